"""Rows that are stored, taken over and stored again are never quantized twice."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gdpc_stream.codec.chunk import Chunk, pack
from gdpc_stream.panel import Panel
from gdpc_stream.stream.engine import Engine
from tests.codec.panels import WAVES
from tests.promises import assert_promise, decode, encode, factor_panel, settings_for, size

FIDELITIES = [{}, {"abs_error": 0.012}, {"range_error": 0.01}, {"rel_error": 0.01}, {"explained_variance": 0.9}]
BASE = factor_panel(420, 6)
PANELS = [
    BASE,
    BASE.astype(np.float32),
    np.vstack([BASE[:200].round(2), BASE[200:]]),
    np.vstack([np.ones((150, 6)), BASE[150:] * np.geomspace(1, 1e3, 270)[:, None]]),
    (BASE * 100).astype(np.int16),
    WAVES[:420],
]


def in_sittings(values, sittings, **options):
    """Each sitting is (rows, how it ends, rows that it stores but never publishes)."""
    stored, done = None, 0
    for rows, ending, lost in sittings:
        engine = Engine(settings_for(**options))
        engine.resume(finished=None, unfinished=stored and Chunk.parse(stored), rows=done)
        assert engine.rows == done
        engine.extend(Panel.from_array(values[done : done + rows]))
        done = engine.rows
        engine.extend(Panel.from_array(values[:lost]))
        stored = pack(engine.seal()() if ending == "seal" else getattr(engine, ending)())
    return stored


@settings(max_examples=120)
@given(
    st.integers(0, len(PANELS) - 1),
    st.sampled_from(FIDELITIES),
    st.lists(
        st.tuples(st.sampled_from([1, 2, 5, 40, 70, 140]), st.sampled_from(["draft", "park", "seal"])), max_size=5
    ),
)
def test_any_run_of_flushes_closes_and_reopenings(panel, fidelity, sittings):
    stored = in_sittings(PANELS[panel], [*((*sitting, 0) for sitting in sittings), (420, "seal", 0)], **fidelity)
    assert_promise(PANELS[panel], decode([stored]), **fidelity)


@pytest.mark.parametrize("ending", ["draft", "park", "seal"])
@pytest.mark.parametrize("fidelity", FIDELITIES[:4], ids=str)
def test_rows_that_were_never_published_are_dropped(fidelity, ending):
    stored = in_sittings(BASE, [(150, ending, 60), (270, "seal", 0)], **fidelity)
    assert_promise(BASE, decode([stored]), **fidelity)


@pytest.mark.parametrize("fidelity", [{}, {"abs_error": 1e-3}], ids=str)
@pytest.mark.parametrize("values", [BASE, BASE.round(3)], ids=["floats", "decimals"])
def test_reopening_costs_under_two_percent(values, fidelity):
    stored = in_sittings(values, [(rows, "park", 0) for rows in (1, 1, 1, 2, 5, 10, 100, 300)], **fidelity)
    assert len(stored) <= 1.02 * size(values, **fidelity)


def test_series_added_in_the_middle_read_as_nan_before():
    engine = Engine(settings_for(abs_error=0.01))
    engine.extend(Panel.from_array(BASE[:200, :4]))
    engine.draft()
    engine.extend(Panel.from_array(BASE[200:210]))
    expected = BASE[:210].copy()
    expected[:200, 4:] = np.nan
    for parts in (engine.draft(), engine.park(), engine.seal()()):
        assert_promise(expected, decode([pack(parts)]), abs_error=0.01)


def test_a_window_too_large_for_one_part_goes_on_in_another(monkeypatch):
    monkeypatch.setattr("gdpc_stream.stream.engine._PART_CELLS", 2000)
    values = factor_panel(330, 20)
    chunks = encode(values, abs_error=0.05)
    assert [part.rows for part in Chunk.parse(chunks[0]).parts] == [100, 100, 100, 30]
    assert_promise(values, decode(chunks), abs_error=0.05)
