"""Series that move little from row to row are interpolated, and exact ones that a program made are extrapolated."""

import numpy as np
import pytest

from gdpc_stream.codec.bounded import Bounded
from gdpc_stream.codec.chunk import Chunk
from gdpc_stream.codec.extrapolation import MAX_ORDER, extrapolate
from gdpc_stream.codec.interpolation import PAIRS, STYLES, correct, interpolate
from gdpc_stream.codec.lattices import SMOOTH
from tests.codec.panels import computed_floats, random_bits, slow_waves, with_cells
from tests.promises import assert_promise, decode, encode, size
from tests.stream.test_open_window import in_sittings

pytestmark = pytest.mark.filterwarnings("error")
WAVES = slow_waves(3000, [20, 30, 45, 60])
WALKS = np.random.default_rng(0).normal(size=(3000, 3)).cumsum(axis=0) / 3


def interpolated(chunk):
    return Chunk.parse(chunk).parts[0].decoder().predictors[0].of_kind(SMOOTH).tolist()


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
    assert all(interpolated(chunks[0]))
    monkeypatch.setattr(Bounded, "try_again", lambda *_: None)
    assert 1.5 * len(chunks[0]) < size(values, abs_error=bound)


def test_rough_and_exact_series_beside_them_are_left_alone():
    values, bounds = np.hstack([WALKS, WAVES]), np.array([0.01] * 6 + [0])
    chunks = encode(values, abs_error=bounds)
    assert_promise(values, decode(chunks), abs_error=bounds)
    assert interpolated(chunks[0]) == [False] * 3 + [True] * 3 + [False]


def test_a_sealed_window_that_goes_on_is_not_moved_twice():
    stored = in_sittings(WAVES, [(2000, "seal", 0), (1000, "seal", 0)], abs_error=0.01)
    assert all(interpolated(stored))
    assert_promise(WAVES, decode([stored]), abs_error=0.01)


@pytest.mark.parametrize("style", [*range(3 * PAIRS), STYLES - 1])
def test_any_length_and_style_decodes_to_the_values_that_were_corrected(style):
    for rows in range(1, 70):
        given = with_cells(WALKS[:rows, 0], 0.1, np.nan)
        values, integers, decoded = np.empty(rows), np.empty(rows, np.int64), np.empty((1, rows))
        correct(given, 0.2, style, np.inf, values, integers)
        interpolate(integers[None], np.array([0.2]), np.array([style]), decoded)
        assert decoded.tobytes() == values.tobytes()
        assert not (np.abs(values - given) > 0.1).any()


@pytest.mark.parametrize("name", computed_floats(1))
def test_computed_floats_shrink_by_a_fifth_or_more(name, monkeypatch):
    values = computed_floats(3000)[name][:, None]
    chunks = encode(values)
    assert decode(chunks).tobytes() == values.tobytes()
    monkeypatch.setattr(Bounded, "try_again", lambda *_: None)
    assert 1.25 * len(chunks[0]) < size(values)


@pytest.mark.parametrize("order", range(MAX_ORDER + 1))
@pytest.mark.parametrize("dtype", [np.dtype("f8"), np.dtype("f4")], ids=str)
def test_any_finite_floats_come_back_from_their_differences(dtype, order):
    values = with_cells(random_bits(dtype), 0.2, 0.0, -0.0, np.finfo(dtype).max, np.nan)
    cells = values.view(f"u{dtype.itemsize}").astype(np.uint64).view(np.int64)
    differences, decoded, finite = np.empty_like(cells), np.empty_like(cells), np.isfinite(values)
    how = [np.full(len(cells), setting) for setting in (order, 0, dtype.itemsize == 4)]
    extrapolate(cells, differences, *how, True)
    extrapolate(decoded, differences, *how, False)
    assert np.array_equal(decoded[finite], cells[finite])
