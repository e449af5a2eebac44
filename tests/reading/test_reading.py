"""Reads by position and by time, and what they touch."""

import dateutil.tz
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gdpc_stream as gs
from gdpc_stream.archive.read import selection
from tests.archive.support import WINDOW, Watched, assert_same, frame, stored, walks
from tests.reading.support import shrink_index_pages

TABLE = frame(50, 4)


@pytest.fixture(scope="module")
def archive():
    return stored(TABLE)


@pytest.mark.parametrize(
    "rows",
    [7, -1, np.int64(16), slice(5, 40), slice(-3, 99), slice(9, 2), slice(3, 48, 20), slice(None, None, -3), ...],
)
@pytest.mark.parametrize("series", [slice(None), -1, slice(1, 3), [3, 0, 3], [], np.array([True, False, True, False])])
def test_indexing_is_numpys(archive, rows, series):
    np.testing.assert_array_equal(archive[rows, series], TABLE.to_numpy()[rows][..., series], strict=True)


def test_an_archive_is_a_sequence_of_rows(archive):
    np.testing.assert_array_equal(list(archive), TABLE)
    np.testing.assert_array_equal(np.asarray(archive), TABLE)
    np.testing.assert_array_equal(archive[2:4, ["s3", "s1"]], TABLE[["s3", "s1"]][2:4])
    for key in (50, (0, 4), (0, 0, 0)):
        with pytest.raises(IndexError) as caught:
            archive[key]
        assert isinstance(caught.value, gs.GdpcStreamError)


@pytest.mark.parametrize(
    ("read", "message"),
    [
        (lambda archive: archive.read(columns=["S1"]), "Did you mean 's1'"),
        (lambda archive: archive.read("soon"), "cannot read 'soon'"),
        (lambda archive: archive.read(1.5), "neither a time nor"),
        (lambda archive: archive.read("2026-03-01T00:00Z"), "zoned but"),
        (lambda archive: archive["2026":], "use read"),
        (lambda _: stored(walks(3)).read("2026"), "no time stamps"),
    ],
)
def test_bad_reads_say_why(archive, read, message):
    with pytest.raises(gs.OptionError, match=message):
        read(archive)


@pytest.mark.parametrize(
    "stamps",
    [
        pd.DatetimeIndex(np.array([-(2**62), -1, 0, 0, 1, 2**62 + 1], "M8[ns]"), name="when"),
        pd.date_range("2026-10-25 01:00", periods=6, freq="30min", tz="Europe/Oslo"),
        pd.date_range("2026-01-01T00:00+05:30", periods=6, unit="ms"),
        pd.DatetimeIndex(np.array(["1659", "1700", "1900", "2000", "2300", "2500"], "M8[s]")),
        pd.DatetimeIndex(np.array(["2000", "2001", "2002", "2003", "2300", "2500"], "M8[s]")),
    ],
)
def test_stamps_are_exact(stamps):
    table = pd.DataFrame(walks(6), stamps)
    for archive in (stored(table, window=4), stored(walks(6), time=stamps, window=4)):
        assert_same(archive.read(), table)
        assert_same(archive.read(stamps[1], stamps[5]), table.iloc[1:5])
        assert (archive.windows[1].start_time, archive.windows[1].end_time) == (stamps[4], stamps[5])


def test_time_may_come_as_a_column_as_text_or_as_periods():
    table = frame(5).rename_axis("when")
    assert_same(stored(table.reset_index()).read(), table)
    assert_same(stored(table.reset_index().astype({"when": str}), time="when").read(), table)
    assert (stored(table.to_period()).times() == table.index).all()
    assert str(stored(table.tz_localize(dateutil.tz.gettz("Asia/Tokyo"))).times().tz) == "Asia/Tokyo"


def test_a_naive_bound_is_in_the_archives_zone():
    table = frame(50, zone="America/New_York")
    assert_same(stored(table).read("2026-03-01 00:10", "2026-03-01T05:20Z"), table.iloc[10:20])


@pytest.fixture(scope="module")
def deep():
    """Repeated, irregular stamps under an index of three levels."""
    seconds = np.random.default_rng(1).integers(0, 3, 151).cumsum()
    seconds[20:33] = seconds[20]
    table = pd.DataFrame(walks(151, 2), pd.to_datetime(seconds, unit="s"))
    store = Watched()
    with pytest.MonkeyPatch.context() as patch:
        shrink_index_pages(patch)
        gs.compress(table.iloc[:101], store, window=2)
        with gs.Writer(store) as writer:
            writer.append(table.iloc[101:])
    return table, store


@pytest.mark.slow
@settings(max_examples=60)
@given(start=st.integers(-4, 340), length=st.integers(-2, 12))
def test_a_time_range_is_half_open(deep, start, length):
    table, store = deep
    start, end = (pd.Timestamp(500 * half, unit="ms") for half in (start, start + length))
    with pytest.MonkeyPatch.context() as patch:
        shrink_index_pages(patch)
        found = gs.open(store).read(start, end)
    assert_same(found, table[(table.index >= start) & (table.index < end)])


def test_bounds_beyond_any_stamp(archive):
    assert_same(archive.read("0001-01-01", "9999-01-01"), TABLE)
    assert_same(archive.read("2030"), TABLE.iloc[:0])


def test_reads_opens_and_appends_touch_only_what_they_need():
    table, store = frame(300, 2), Watched()
    gs.compress(table, store, window=2)
    store.gets, store.lists = [], 0
    archive = gs.open(store)
    assert store.gets == ["zarr.json", "series/0"]
    archive[141:144]
    assert sorted(store.gets[2:]) == ["meta/index.0.1", "values/c.70.0", "values/c.71.0"]
    store.gets = []
    assert_same(archive.read(table.index[11], table.index[15]), table.iloc[11:15])
    assert sorted(store.gets) == ["meta/index.0.0"] + [
        f"{key}".format(w) for key in ("time/c.{}", "values/c.{}.0") for w in (5, 6, 7)
    ]
    assert store.lists == 0
    store.gets = []
    with gs.Writer(store) as writer:
        writer.append(frame(1, 2, start="2027"))
    assert {key for key in store.gets if "/c." in key or "index" in key} == {"values/c.149.0"}


def test_batches_are_bounded_and_add_up(archive, monkeypatch):
    monkeypatch.setattr(selection, "BATCH_CELLS", 1)
    monkeypatch.setattr(archive._source, "threads", 1)
    batches = list(archive.batches(5, TABLE.index[45], columns=["s1"]))
    assert [len(batch) for batch in batches] == [11, 16, 13]
    assert_same(pd.concat(batches), TABLE.iloc[5:45][["s1"]])
    assert [batch.shape for batch in archive.batches(3, 3)] == [(0, 4)]


def test_windows_tell_where_they_lie_and_how_they_were_fitted():
    values = np.outer(walks(300, 1), np.arange(1, 21)) + 0.01 * walks(300, 20, seed=1)
    archive = stored(values, abs_error=0.01, window=128, components=1)
    assert [(window.start, window.stop) for window in archive.windows] == [(0, 128), (128, 256), (256, 300)]
    first = archive.windows[0]
    assert (first.origin, first.start_time) == ("cold", None)
    assert 0 < first.criterion < 64 < first.size
    [component] = first.components
    assert (component.f.shape, component.beta.shape, component.alpha.shape) == ((128,), (20, component.k + 1), (20,))
    preview = archive.read(residuals=False).to_numpy()
    assert 0 < np.mean((preview - values) ** 2) < 0.05 * values.var(axis=0).mean()


def test_series_are_cut_into_blocks():
    values, store = walks(WINDOW + 3, 2050).astype("f4"), Watched()
    gs.compress(values, store, window=WINDOW, effort="fast")
    archive, store.gets = gs.open(store), []
    np.testing.assert_array_equal(archive[:5, [2049, 2048]], values[:5, [2049, 2048]])
    assert store.gets == ["values/c.0.1"]
    np.testing.assert_array_equal(archive[:], values)
    np.testing.assert_array_equal(archive[:, [2049, 3, 2048, 4]], values[:, [2049, 3, 2048, 4]])
    assert {component.beta.shape[0] for component in archive.windows[0].components} == {2050}


@pytest.mark.parametrize("fidelity", [{"abs_error": 0.01}, {"explained_variance": 0.99}])
def test_components_say_which_rows_they_describe(tmp_path, fidelity):
    table = frame(1000, 20) * 0.01 + np.outer(walks(1000, 1, seed=1), np.arange(1, 21))
    gs.compress(table[:300], tmp_path, window=1000, components=1, **fidelity)
    with gs.Writer(tmp_path) as writer:
        writer.append(table[300:])
        if "abs_error" in fidelity:
            writer.update(table[500:501].shift(freq="1s") * 0)
    archive = gs.open(tmp_path)
    [component] = archive.windows[0].components
    rows = archive[:][archive.windows[0].component_rows]
    assert len(rows) >= 700
    history = np.concatenate([component.initial_f, component.f])
    lagged = np.array([history[component.k - lag :][: len(rows)] for lag in range(component.k + 1)])
    assert np.mean((component.alpha + (component.beta @ lagged).T - rows) ** 2) < 0.05 * rows.var(axis=0).mean()


def test_late_rows_and_trims_shift_positions(tmp_path):
    table = frame(70, 2)
    late = table.iloc[[20, 21, 66]].shift(freq="1s").assign(new=1.0)
    gs.compress(table, tmp_path, window=WINDOW)
    with gs.Writer(tmp_path) as writer:
        writer.update(late)
        writer.trim(table.index[18])
    expected = pd.concat([table[WINDOW:], late]).sort_index()
    archive = gs.open(tmp_path)
    assert_same(archive.read(), expected)
    assert_same(archive.read(expected.index[5], 40, columns=["new", "s0"]), expected[["new", "s0"]][5:40])
    assert [window.start for window in archive.windows] == [0, 18, 34, 50]
    for view in (archive, archive.to_dask(), archive.to_xarray()):
        np.testing.assert_array_equal(view[::-3], expected[::-3])
    assert archive.asof(expected.index[12])["new"] == 1
    assert archive.verify() == []
