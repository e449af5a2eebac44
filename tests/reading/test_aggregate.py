"""`aggregate` and `asof` give what pandas gives for the decoded rows."""

import datetime

import numpy as np
import pandas as pd
import pytest

import gdpc_stream as gs
from gdpc_stream.archive.query import aggregate
from gdpc_stream.archive.read import selection
from tests.archive.support import frame, stored, walks
from tests.reading.support import Counting, events, irregular, mixed

pytestmark = pytest.mark.filterwarnings("ignore:The 'origin' keyword")

TABLE = mixed(120)
STATES = ["mode", "note"]
ALL = ["min", "max", "mean", "sum", "count", "first", "last"]


@pytest.fixture(scope="module")
def archive():
    return stored(TABLE)


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(selection, "BATCH_CELLS", 1)
    monkeypatch.setattr(aggregate, "BATCH_CELLS", 200)


def assert_resampled(found, table, every, how):
    expected = table.resample(every, origin="epoch").agg(how)
    pd.testing.assert_frame_equal(found, expected, check_freq=False, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("how", ALL)
@pytest.mark.parametrize("every", ["50min", "1D"])
def test_every_statistic_of_every_dtype(archive, every, how):
    table = TABLE if how in ("count", "first", "last") else TABLE.drop(columns=STATES)
    found = archive.aggregate(every, how=how)
    if how == "mean":  # pandas gives float32 or float64, depending on whether there are empty intervals
        assert found["single"].dtype == np.float32
        found = found.astype({"single": table[["single"]].resample(every).mean().dtypes.iloc[0]})
    assert_resampled(found, table, every, how)


@pytest.mark.slow
@pytest.mark.parametrize("zone", [None, "Europe/Oslo", "Asia/Kolkata", "America/New_York"])
def test_steps_and_calendars_in_a_zone(zone):
    table = pd.DataFrame(walks(150, 2), irregular(150, step="23h", zone=zone, start="1969-11-03"))
    table = pd.concat([table, table.set_axis(irregular(150, step="31min", zone=zone, start="1971-09-22"))])
    archive = stored(table, window=128)
    for every in ["5h", "24h", "1D", "3D", "W", "2W-MON", "MS", "ME", "3MS", "QE", "YS", "B"]:
        assert_resampled(archive.aggregate(every, how="sum"), table, every, "sum")


@pytest.mark.parametrize("start", ["2026-03-28", "2026-10-24"])
def test_days_on_which_the_clocks_change(start):
    table = pd.DataFrame({"a": 1}, pd.date_range(start, periods=72, freq="h", tz="Europe/Oslo"))
    archive = stored(table)
    assert archive.aggregate("1D", how="count")["a"].iloc[1] == (23 if "03" in start else 25)
    assert_resampled(archive.aggregate("2h", how="count"), table, "2h", "count")


def test_a_day_that_has_no_midnight():
    table = pd.DataFrame({"a": 1}, pd.date_range("2026-09-05", periods=48, freq="h", tz="America/Santiago"))
    found = stored(table).aggregate("1D", how="count")["a"]
    assert [(time.hour, count) for time, count in found.items()] == [(0, 24), (1, 23), (0, 1)]


def test_a_range_and_several_statistics(archive):
    start, end = TABLE.index[[21, 99]]
    table = TABLE.loc[(TABLE.index >= start) & (TABLE.index < end), ["count", "level"]]
    assert_resampled(archive.aggregate("3h", start, end, columns=table.columns, how=ALL), table, "3h", ALL)
    found = archive.aggregate("3h", columns=["mode", "level"], how=["mean", "last"])
    assert list(found.columns) == [("mode", "last"), ("level", "mean"), ("level", "last")]
    assert archive.aggregate("1h", "2030", how=["min", "max"], columns="level").shape == (0, 2)
    assert archive.aggregate("1D", columns=[]).shape == (len(TABLE.resample("1D").count()), 0)


@pytest.mark.parametrize(("given", "meant"), [("1d", "1D"), ("1mo", "MS"), (datetime.timedelta(hours=2), "2h")])
def test_other_spellings_of_a_step(archive, given, meant):
    assert_resampled(archive.aggregate(given, columns=["level"]), TABLE[["level"]], meant, "mean")


def test_infinities_and_large_integers():
    table = frame(40, 1).assign(big=2**62 + np.arange(40))
    table.iloc[[3, 20], 0] = np.inf, -np.inf
    archive = stored(table)
    assert_resampled(archive.aggregate("7min"), table, "7min", "mean")
    assert archive.aggregate("1h", how="max")["big"].tolist() == [2**62 + 39]


def test_an_event_feed():
    feed = events(900, 40)
    archive = stored(feed, key="series", window=256)
    table = feed.pivot(index="time", columns="series", values="value").rename_axis(columns=None)
    assert_resampled(archive.aggregate("10min", how=ALL), table, "10min", ALL)
    moment = table.index[500]
    pd.testing.assert_series_equal(archive.asof(moment), table.ffill().iloc[500])


def test_rows_are_counted_where_there_is_no_time():
    values = walks(50, 2)
    found = stored(values).aggregate(20, 5, how="max")
    assert found.index.tolist() == [0, 20, 40]
    np.testing.assert_array_equal(found, [values[5:20].max(0), values[20:40].max(0), values[40:].max(0)])


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda archive: archive.aggregate("soon"), "every must be a length of time"),
        (lambda archive: archive.aggregate(60), "every must be a length of time"),
        (lambda archive: archive.aggregate("0s"), "positive"),
        (lambda archive: archive.aggregate("1us"), "choose a longer every"),
        (lambda archive: archive.aggregate("99999999999999h"), "every|steps"),
        (lambda archive: archive.aggregate("1h", how="median"), "how must be one or several of min"),
        (lambda archive: archive.aggregate("1h", how=[]), "how must"),
        (lambda archive: archive.aggregate("1h", columns=["mode"]), "'mode' holds text, so it has no mean"),
        (lambda _: stored(walks(3)).aggregate("1h"), "no time stamps"),
        (lambda _: stored(walks(1), time=[pd.Timestamp.min]).aggregate("1h"), "beyond the times"),
        (lambda archive: archive.asof(None), "needs a time"),
        (lambda archive: archive.asof("soon"), "cannot read 'soon'"),
    ],
)
def test_bad_queries_say_why(archive, ask, message):
    with pytest.raises(gs.OptionError, match=message):
        ask(archive)


@pytest.mark.parametrize("row", [0, 15, 16, 70, 119])
@pytest.mark.parametrize("shift", [-1, 0])
def test_asof_gives_each_series_last_reading(archive, row, shift):
    moment = TABLE.index[row] + pd.Timedelta(shift, "ns")
    found = archive.asof(moment)
    assert (found.name, list(found.index)) == (moment, list(TABLE))
    for name, column in TABLE[TABLE.index <= moment].items():
        readings = column.dropna()
        assert found[name] == readings.iloc[-1] if len(readings) else pd.isna(found[name])


def test_asof_by_position_and_beyond_the_ends():
    archive = stored(np.array([[1, 2**62], [3, 2**62 + 1]]))
    assert archive.asof(0).tolist() == [1, 2**62]
    assert archive.asof(-1).tolist() == archive.asof(99).tolist() == [3, 2**62 + 1]
    assert stored(frame(3)).asof("0001-01-01").isna().all()


def test_queries_read_only_the_windows_that_they_need():
    table = frame(100, 2)
    table.iloc[40:, 1] = np.nan
    gs.compress(table, store := Counting(), window=16)
    archive = gs.open(store)
    store.chunks()
    archive.aggregate("5min", table.index[35], table.index[60])
    assert store.chunks() == ["values/c.2.0", "values/c.3.0"]
    assert archive.asof(table.index[90], columns="s0").item() == table.iloc[90, 0]
    assert store.chunks() == ["values/c.5.0"]
    assert archive.asof(table.index[70]).tolist() == [table.iloc[70, 0], table.iloc[39, 1]]
    assert store.chunks() == ["values/c.2.0", "values/c.3.0", "values/c.4.0"]
