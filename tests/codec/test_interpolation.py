"""Series that move little from row to row are interpolated."""

import numpy as np
import pytest

from gdpc_stream.codec.arrays import Channels
from gdpc_stream.codec.chunk import Chunk
from gdpc_stream.codec.encode.quantize import smooth
from gdpc_stream.codec.format2.interpolation import MAX_OCTAVES, MAX_PAIRS, Interpolation, interpolate_in_place
from gdpc_stream.codec.format2.quantizers import INTERPOLATION
from tests.codec.panels import slow_waves, with_cells
from tests.promises import assert_promise, decode, encode, size
from tests.stream.test_open_window import in_sittings

pytestmark = pytest.mark.filterwarnings("error")
WAVES = slow_waves(3000, [20, 30, 45, 60])
WALKS = np.random.default_rng(0).normal(size=(3000, 3)).cumsum(axis=0) / 3


def are_interpolated(chunk):
    return (Chunk.parse(chunk).reader(0).quantizers().transform >= INTERPOLATION).tolist()


@pytest.mark.parametrize(
    ("values", "bound"),
    [
        pytest.param(WAVES, 0.01, id="float64"),
        pytest.param((WAVES + 1000).astype(np.float32), 0.01, id="float32 far from 0"),
        pytest.param(WAVES.round(3), 0.01, id="decimals"),
        pytest.param((WAVES * 1000).round().astype(np.int16), 10, id="int16"),
        pytest.param(np.where(np.arange(3000)[:, None] % 1000 < 40, np.nan, WAVES), 0.01, id="gaps, one at the start"),
    ],
)
def test_smooth_series_shrink_by_a_third_or_more(values, bound, monkeypatch):
    chunks = encode(values, abs_error=bound)
    assert_promise(values, decode(chunks), abs_error=bound)
    assert all(are_interpolated(chunks[0]))
    monkeypatch.setattr(smooth, "offers", lambda *_: {})
    assert 1.5 * len(chunks[0]) < size(values, abs_error=bound)


def test_rough_and_exact_series_beside_them_are_left_alone():
    values = np.hstack([WALKS, WAVES])
    bounds = np.array([0.01] * 6 + [0])
    chunks = encode(values, abs_error=bounds)
    assert_promise(values, decode(chunks), abs_error=bounds)
    assert are_interpolated(chunks[0]) == [False] * 3 + [True] * 3 + [False]


def test_a_sealed_window_that_goes_on_is_not_moved_twice():
    stored = in_sittings(WAVES, [(2000, "seal", 0), (1000, "seal", 0)], abs_error=0.01)
    assert all(are_interpolated(stored))
    assert_promise(WAVES, decode([stored]), abs_error=0.01)


@pytest.mark.parametrize("whole_octaves", [0, 2, MAX_OCTAVES])
@pytest.mark.parametrize("pairs", range(1, MAX_PAIRS + 1))
def test_any_length_decodes_to_the_values_that_were_corrected(pairs, whole_octaves):
    how = Interpolation(pairs, whole_octaves)
    for rows in range(1, 70):
        given = with_cells(5 * WALKS[:rows, 0], 0.1, np.nan)
        room = np.empty((3, rows))
        values = room[0]
        corrections = np.empty(rows, np.int64)
        smooth._correct(given, how, np.inf, room, corrections)
        interpolate_in_place(Channels.end_to_end(corrections, [0, rows]), np.array([how.code]))
        assert corrections.tobytes() == values.tobytes()
        assert not (np.abs(values - given) > 0.5).any()
