"""A dense and a sparse panel of the same cells must behave alike."""

import numpy as np
import pytest

from gdpc_stream.panel import FLOAT64, TEXT, Panel, SparsePanel, concatenate, merged_extremes, side_by_side

NAN = np.nan
ODD_NAN = np.array([0x7FF8000000000123], np.uint64).view(np.float64)[0]
FORMS = pytest.mark.parametrize("form", ["dense", "sparse"])


def sample(form, words=("idle", "run", "unused")):
    columns = [
        np.array([1.5, NAN, ODD_NAN, np.inf, -2.0]),
        np.array([1, -1, 0, 1, -1], np.int32),
        np.array([0, 0, -3, 7, 0], np.int16),
        np.array([NAN] * 5, np.float32),
    ]
    return getattr(Panel.from_columns(columns, {1: words}), form)()


def texts(panel, index):
    panel = panel.dense()
    return [None if cell < 0 else panel.words[index][cell] for cell in panel.column(index)]


def test_the_sparse_form_holds_only_readings_and_gives_every_bit_back():
    dense, sparse = sample("dense"), sample("sparse")
    assert sparse.counts().tolist() == dense.counts().tolist() == [4, 3, 5, 0]
    assert sparse.readings == dense.readings == 12
    assert np.array_equal(sparse.dense().bits(), dense.bits())


@pytest.mark.parametrize(("cells", "readings"), [([[1.0, 2.0]], 2), ([[1.0, NAN]], 1), ([[-1, 0]], 2), ([[]], 0)])
def test_readings_of_one_dtype_are_counted(cells, readings):
    assert Panel.from_array(np.array(cells)).readings == readings


@FORMS
def test_rows_and_series_are_taken_with_their_words(form):
    part = sample(form).take_rows(1, 4).take_series(np.array([2, 1]))
    assert (part.rows, part.series) == (3, 2)
    assert part.dense().column(0).tolist() == [0, -3, 7]
    assert texts(part, 1) == [None, "idle", "run"]
    assert texts(sample(form).take_series(slice(1, 2)), 0) == ["run", None, "idle", "run", None]


@FORMS
@pytest.mark.parametrize("other", ["dense", "sparse"])
def test_joining_merges_the_words(form, other):
    pair = [sample(form), sample(other, ("off", "idle"))]
    stacked = concatenate(pair)
    assert texts(stacked, 1) == ["run", None, "idle", "run", None, "idle", None, "off", "idle", None]
    assert stacked.dense().column(2).tolist() == [0, 0, -3, 7, 0] * 2
    assert texts(side_by_side(pair), 5) == ["idle", None, "off", "idle", None]
    assert stacked.with_used_words().words == {1: ("run", "idle", "off")}
    assert texts(stacked.with_used_words(), 1) == texts(stacked, 1)


@FORMS
def test_added_series_are_gaps_and_casts_keep_values(form):
    panel = sample(form)
    wide = panel.widened(np.array([*panel.codes, TEXT, FLOAT64, 2], np.uint8))
    assert wide.counts().tolist() == [4, 3, 5, 0, 0, 0, 5]
    assert texts(wide, 4) == [None] * 5
    cast = panel.cast(np.array([FLOAT64, TEXT, FLOAT64, TEXT], np.uint8))
    assert cast.dense().column(2).tolist() == [0.0, 0.0, -3.0, 7.0, 0.0]
    assert texts(cast, 3) == [None] * 5


@FORMS
def test_extremes_are_finite_and_never_overstated(form):
    np.testing.assert_array_equal(sample(form).extremes(), [[-2, NAN, -3, NAN], [1.5, NAN, 7, NAN]])
    low, high = getattr(Panel.from_array(np.array([[2**60 + 1], [2**61 - 1]])), form)().extremes()[:, 0]
    assert 2**60 + 1 <= int(low) < int(high) <= 2**61 - 1
    merged = merged_extremes(np.array([[0.0], [1.0]]), np.array([[-1.0, 5.0], [0.5, 6.0]]))
    assert merged.tolist() == [[-1, 5], [1, 6]]


def test_of_readings_for_one_cell_the_last_counts():
    panel = SparsePanel.from_readings(
        3,
        np.zeros(2, np.uint8),
        row_numbers=np.array([2, 0, 2, 1]),
        series_numbers=np.array([1, 1, 1, 0]),
        bits=np.array([5.0, 6.0, 7.0, NAN]).view(np.uint64),
    )
    assert panel.readings == 2
    np.testing.assert_array_equal(panel.dense().cells, [[NAN, 6], [NAN, NAN], [NAN, 7]])
