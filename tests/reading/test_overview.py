"""`overview` encloses every value, from summaries where they will do."""

import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from zarr.storage import LocalStore

import gdpc_stream as gs
from gdpc_stream.archive.metadata.summaries.cells import SummaryCells
from gdpc_stream.archive.metadata.summaries.pages import EntrySummary, SummaryPage
from tests.archive.support import stored, walks
from tests.reading.support import Counting, irregular, mixed, shrink_index_pages

pytestmark = pytest.mark.slow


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
    cells = SummaryCells(np.full(len(stamps), 1024), stamps, stamps + 5, extremes)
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


WINDOW = 4096
ROWS = 22 * WINDOW + 3000


@pytest.fixture
def fan(monkeypatch):
    shrink_index_pages(monkeypatch)


@pytest.fixture(scope="module")
def long_table():
    table = pd.DataFrame(walks(ROWS, 4), irregular(ROWS, step="1s"), list("abcd"))
    table.iloc[[777, 50_000, ROWS - 1], 0] = 1e6, -np.inf, -1e6
    table.iloc[20_000:41_000, 1] = np.nan
    return table


@pytest.fixture(scope="module")
def original(long_table, tmp_path_factory):
    """Written in three sessions, of which two end inside a window."""
    path = tmp_path_factory.mktemp("summaries")
    with pytest.MonkeyPatch.context() as patch:
        shrink_index_pages(patch)
        gs.compress(long_table.iloc[:27_000], path, window=WINDOW, abs_error=1e-4, effort="fast")
        for rows in (slice(27_000, 60_000), slice(60_000, None)):
            with gs.Writer(path) as writer:
                writer.append(long_table.iloc[rows])
    return path


@pytest.fixture
def path(original, tmp_path, fan):
    return shutil.copytree(original, tmp_path / "copy")


def checked_overview(path, *bounds, points):
    """The chunks of values that it decoded."""
    archive = gs.open(store := Counting(LocalStore(path)))
    found = archive.overview(*bounds, points=points)
    decoded = store.chunks()
    assert points / 2.5 <= len(found) <= points
    with np.errstate(invalid="ignore"):
        assert_encloses(found, archive.read(*bounds), 0.05)
    return [int(key.split(".")[1]) for key in decoded]


def test_summaries_are_small_and_spare_the_decoding(path, long_table):
    sizes = {file: file.stat().st_size for file in path.rglob("*") if file.is_file()}
    assert 0 < sum(size for file, size in sizes.items() if "summary" in file.name) < 0.01 * sum(sizes.values())
    assert checked_overview(path, points=40) == []
    assert checked_overview(path, long_table.index[5000], long_table.index[70_000], points=30) == [1, 17]
    assert len(checked_overview(path, points=1000)) == 23


def test_a_coarse_overview_reads_the_upper_pages(path):
    archive = gs.open(store := Counting(LocalStore(path)))
    archive.overview(points=5)
    assert sorted(key for key, size in store.reads if "summary.0" in key and size) == ["values/summary.0.5.0"]
    assert checked_overview(path, points=5) == []


def test_asof_skips_the_windows_that_hold_only_gaps(path):
    archive = gs.open(store := Counting(LocalStore(path)))
    found = archive.asof(40_000)
    assert store.chunks() == ["values/c.4.0", "values/c.9.0"]
    assert found.equals(archive.read(0, 40_001).ffill().iloc[-1])


def test_summaries_follow_updates_late_readings_and_trims(path, long_table):
    late = long_table.index[33_000] + pd.Timedelta(1, "ms")
    with gs.Writer(path) as writer:
        writer.update(pd.DataFrame({"c": [5e5, -5e5]}, [long_table.index[45_000], late]).sort_index())
        writer.trim(long_table.index[9000])
        writer.append(pd.DataFrame({"d": 7e5, "new": 1.0}, long_table.index[-1:] + pd.Timedelta(1, "s")))
        writer.flush()
        assert sorted(checked_overview(path, points=40)) == [8, 10, 22]
    checked_overview(path, points=5)


@pytest.mark.parametrize("harm", ["missing", "zeros", "corrupt", "misplaced"])
def test_a_bad_page_only_costs_time(path, harm):
    page = path / "values/summary.0.1.0"
    data = {"corrupt": page.read_bytes()[:-1] + b"?", "misplaced": (path / "values/summary.0.2.0").read_bytes()}
    data["zeros"] = bytes(99)
    page.write_bytes(data[harm]) if harm in data else page.unlink()
    assert checked_overview(path, points=60) == [4, 5, 6, 7]
    assert [damage.key for damage in gs.open(path).verify()] == ["values/summary.0.1.0"] * (harm == "corrupt")
