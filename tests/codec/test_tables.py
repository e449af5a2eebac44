"""States, series on their own clocks, and corrections."""

import numpy as np
import pytest

from gdpc_stream.codec.chunk import Chunk, pack
from gdpc_stream.codec.encode.fitting import encode_cold
from gdpc_stream.panel import FLOAT64, NO_WORD, TEXT, Panel, SparsePanel, raw_view
from gdpc_stream.stream.corrections import corrected
from tests.codec.panels import BASE, FIDELITIES
from tests.promises import assert_promise, encode, settings_for

pytestmark = pytest.mark.filterwarnings("error")


def through_codec(panel, **fidelity):
    return Chunk.parse(pack([encode_cold(panel, settings_for(**fidelity))]))


def readings(rows, series, row_numbers, series_numbers, values):
    codes = np.full(series, FLOAT64, np.uint8)
    return SparsePanel.from_readings(
        rows, codes, row_numbers=row_numbers, series_numbers=series_numbers, bits=raw_view(values), words={}
    )


@pytest.mark.parametrize("fidelity", FIDELITIES, ids=str)
@pytest.mark.parametrize("gap_share", [0, 0.1, 0.9])
def test_states_are_exact_under_every_fidelity(fidelity, gap_share):
    rng = np.random.default_rng(0)
    words = ("", "ON", "=1+1", "naïve\0\n")
    states = np.where(rng.random(len(BASE)) < gap_share, NO_WORD, rng.integers(0, 4, len(BASE))).astype(np.int32)
    bits = np.column_stack([raw_view(BASE), raw_view(states).astype(np.uint64)])
    panel = Panel.from_bits(bits, np.array([FLOAT64] * 20 + [TEXT], np.uint8), {20: words})
    found = through_codec(panel, **fidelity).decode()
    assert_promise(BASE, found.take_series(np.arange(20)).cells, **fidelity)
    assert [(*found.words[20], None)[state] for state in found.column(20)] == [
        (*words, None)[state] for state in states
    ]


@pytest.mark.parametrize("fidelity", [{}, {"abs_error": 0.05}, {"rel_error": 1e-3}], ids=str)
def test_an_event_feed_costs_what_its_readings_cost(fidelity):
    rng = np.random.default_rng(0)
    rows, series = 60_000, 200
    owners = rng.integers(0, series, rows)
    order = np.argsort(owners, kind="stable")
    values = np.empty(rows)
    values[order] = (5000 + rng.integers(-2, 3, rows).cumsum()) / 10
    chunk = through_codec(readings(rows, series, np.arange(rows), owners, values), **fidelity)
    found = chunk.decode(sparse=True)
    assert chunk.sparse
    assert np.array_equal(found.row_numbers, order)
    assert_promise(values[order, None], found.bits.view(np.float64)[:, None], **fidelity)
    assert 8 * chunk.size / rows < 1.1 * (np.log2(series) + np.log2(5))


@pytest.mark.parametrize("count", [1, 400])
def test_corrections_are_exact_and_move_no_other_cell(count):
    rng = np.random.default_rng(count)
    chunk = Chunk.parse(encode(BASE, abs_error=0.5)[0])
    expected = chunk.decode().cells.copy()
    for _ in range(3):
        series, rows = np.divmod(np.sort(rng.choice(BASE.size, count, replace=False)), len(BASE))
        values = np.where(rng.random(count) < 0.2, np.nan, rng.normal(size=count))
        expected[rows, series] = values
        starts = np.searchsorted(series, np.arange(BASE.shape[1] + 1))
        changes = SparsePanel(len(BASE), chunk.decode().codes, starts, rows, raw_view(values), {})
        chunk = Chunk.parse(pack(corrected(chunk, changes, settings_for(abs_error=0.5))))
        assert np.array_equal(chunk.decode().cells, expected, equal_nan=True)
