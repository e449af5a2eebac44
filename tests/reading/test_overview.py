"""`overview` encloses every value, from summaries where they will do."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import gdpc_stream as gs
from gdpc_stream.archive.metadata.summaries.cells import Cells
from gdpc_stream.archive.metadata.summaries.pages import EntrySummary, SummaryPage
from tests.archive.support import stored, walks
from tests.reading.support import mixed


def assert_encloses(found, table, slack):
    """Each row encloses the values from its time up to the next row's, and by no more than `slack` of their range."""
    assert (found.index[0], found.index.is_unique) == (table.index[0], True)
    groups = table.astype(float).groupby(found.index.searchsorted(table.index, side="right") - 1)
    for name, column in table.items():
        exact = np.array([-groups[name].min(), groups[name].max()])
        excess = np.array([-found[name, "min"], found[name, "max"]]) - exact
        assert (excess >= 0)[np.isfinite(exact)].all()
        assert np.isposinf(exact).tolist() == np.isposinf([-found[name, "min"], found[name, "max"]]).tolist()
        assert np.nanmedian(excess) <= slack * np.ptp(column[np.isfinite(column)].to_numpy(float))


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("points", [3, 7, 50, 10**12])
def test_a_small_archive_is_decoded(points):
    table = mixed(200)
    table.iloc[[5, 90], 0] = np.inf, -np.inf
    found = stored(table).overview(table.index[3], points=points)
    table = table[table.index >= table.index[3]].drop(columns=["mode", "note", "wait"])
    assert list(found.columns) == [(name, side) for name in table for side in ("min", "max")]
    assert 0.8 * min(points, len(table)) <= len(found) <= points
    assert_encloses(found, table.astype(float), 0)


def test_rows_with_no_time_no_rows_and_bad_requests():
    archive = stored(walks(100, 2))
    assert archive.overview(20, 60, points=4).index.tolist() == [20, 30, 40, 50]
    assert archive.overview(5, 5).shape == (0, 4)
    assert stored(np.array([2**62 + 1])).overview().iloc[0].map(int).tolist() == [2**62 - 512, 2**62 + 1024]
    with pytest.raises(gs.OptionError, match="points must"):
        archive.overview(points=0)
    with pytest.raises(gs.OptionError, match="'mode' holds text"):
        stored(mixed(5)).overview(columns=["mode"])


def page_of(extremes):
    stamps = np.arange(extremes.shape[1]) * 2**60 - 2**62
    cells = Cells(np.full(len(stamps), 1024), stamps, stamps + 5, extremes)
    return SummaryPage.of({3: EntrySummary(cells, 10**6, 2**32 - 1)})


@settings(max_examples=60)
@given(arrays(float, (2, 7, 3), elements=st.floats()))
def test_a_page_rounds_any_floats_outwards(extremes):
    page = page_of(extremes)
    back = SummaryPage.unpack(page.pack())
    np.testing.assert_array_equal(np.isnan(back.cells.extremes), np.isnan(extremes))
    assert not (back.cells.extremes[0] > extremes[0]).any()
    assert not (back.cells.extremes[1] < extremes[1]).any()
    np.testing.assert_array_equal([back.cells.first, back.cells.last], [page.cells.first, page.cells.last])
    assert (back.slots, back.checksums, back.covered_bytes) == (3, 2**32 - 1, 10**6)


def test_a_spike_does_not_blur_its_page_and_rewriting_does_not_widen_it():
    values = walks(200, 1)
    extremes = np.array([values, values + 1])
    extremes[1, 50] = 1e9
    once = SummaryPage.unpack(page_of(extremes).pack())
    assert np.abs(once.cells.extremes - extremes).max() < np.ptp(values) / 100
    np.testing.assert_array_equal(SummaryPage.unpack(once.pack()).cells.extremes, once.cells.extremes)
