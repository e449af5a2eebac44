"""Long form, and tables that are mostly gaps: readings in, and never a wide table on the way."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import gdpc_stream as gs
from gdpc_stream.archive.check.compare import compare
from gdpc_stream.archive.input import long
from gdpc_stream.archive.input.inputs import source_of
from gdpc_stream.panel import SparsePanel
from tests.archive.support import stored

START = pd.Timestamp("2026-03-01", tz="UTC")


def feed(readings, sensors, stamps):
    """No sensor has two readings at one time."""
    rng = np.random.default_rng(0)
    ticks, sensor = np.divmod(np.sort(rng.choice(stamps * sensors, readings, replace=False)), sensors)
    names = pd.Categorical.from_codes(sensor, [f"s{number}" for number in range(sensors)])
    values = rng.normal(size=readings).round(2)
    return pd.DataFrame({"time": START + pd.to_timedelta(ticks, "s"), "series": names, "value": values})


def wide(readings):
    names = readings["series"].astype(str)
    table = readings.assign(series=names).pivot(index="time", columns="series", values="value")
    return table[names.unique()].rename_axis(columns=None)


FEED = feed(200, 9, 90)
FORMS = {
    "in order": lambda: FEED,
    "time as the index": lambda: FEED.set_index("time"),
    "a MultiIndex": lambda: FEED.set_index(["series", "time"]),
    "a Series": lambda: FEED.set_index(["time", "series"])["value"],
    "pieces that split a stamp": lambda: (FEED[start : start + 7] for start in range(0, 210, 7)),
}


@pytest.mark.parametrize("form", FORMS)
def test_long_form_is_the_wide_table(form, monkeypatch):
    monkeypatch.setattr(long, "PIECE_READINGS", 31)
    assert_frame_equal(stored(FORMS[form](), key="series").read(), wide(FEED), check_freq=False)


@pytest.mark.parametrize("fidelity", [{"abs_error": 0.1}, {"range_error": 0.01}, {"explained_variance": 0.9}])
def test_readings_in_any_order_keep_the_promise(fidelity):
    shuffled = FEED.sample(frac=1, random_state=0)
    archive = stored(shuffled, key="series", **fidelity)
    found = compare(archive, source_of(shuffled, key="series"))
    assert (found.faults, found.rows) == (0, FEED["time"].nunique())
    assert found.worst_error == (archive.read() - wide(FEED)).abs().max(axis=None)
    assert compare(archive, source_of(FEED.assign(value=FEED["value"].mask(FEED.index == 9)), key="series")).faults


def test_a_repeat_at_one_stamp_opens_another_row():
    got = stored(pd.DataFrame({"t": [START] * 3, "id": [7, 7, 9], "v": [1, 2, 3]}), key="id").read()
    assert (got.columns.tolist(), got.fillna(0).to_numpy().tolist()) == ([7, 9], [[1, 3], [2, 0]])


def test_several_keys_and_columns_of_values():
    readings = pd.DataFrame(
        {
            "time": START + pd.to_timedelta([0, 0, 1], "s"),
            "site": "north",
            "pump": [1, 2, 1],
            "flow": np.float32([1.5, 2.5, 3.5]),
            "mode": ["idle", None, "run"],
            "open": [True, False, False],
        }
    )
    readings.attrs["units"] = {"flow": "l/s"}
    archive = stored(readings, key=["site", "pump"], abs_error=9)
    got = archive.read()
    assert archive.columns == [f"north.{pump}.{name}" for pump in (1, 2) for name in ("flow", "mode", "open")]
    assert archive.units == {"north.1.flow": "l/s", "north.2.flow": "l/s"}
    assert (got["north.1.mode"].tolist(), got["north.2.open"].tolist()) == (["idle", "run"], [False, pd.NA])
    assert got["north.1.flow"].dtype == np.float32
    assert stored(readings, key="pump", columns=["flow"]).columns == [1, 2]


def test_what_a_long_read_gives_can_be_stored_again():
    table = pd.DataFrame({"flow": [1.5, np.nan], "mode": ["idle", "run"]}, pd.date_range(START, periods=2))
    again = stored(stored(table).read(long=True), key="series").read()
    assert_frame_equal(again, table, check_dtype=False, check_freq=False, check_names=False)


@pytest.mark.parametrize(
    ("data", "key", "message"),
    [
        (FEED, "sensor", "no column 'sensor'"),
        (FEED.drop(columns="time"), "series", "needs a time"),
        (FEED.drop(columns="value"), "series", "one or more of values"),
        (FEED.assign(series=FEED["series"].mask(FEED.index == 4)), "series", "empty in row 4"),
        (FEED.assign(value=2**60), "series", "would round"),
        (FEED[:2].assign(series="a", value=[1.5, "off"]), "series", "'a' has both numbers and text"),
        (FEED[:2].assign(series=["a.b", "a"], part=["c", "b.c"]), ["series", "part"], "series name 'a.b.c'"),
        ([FEED[100:], FEED[:100]], "series", "out of order"),
        (np.zeros((2, 2)), "series", "is an array"),
    ],
)
def test_bad_long_form_is_refused(data, key, message):
    with pytest.raises(gs.GdpcStreamError, match=message):
        stored(data, key=key)


@pytest.mark.parametrize("sparse_dtype", [False, True])
def test_a_table_of_mostly_gaps_is_held_as_readings(sparse_dtype):
    table = wide(feed(500, 40, 400))
    given = table.astype("Sparse[float64]") if sparse_dtype else table
    [batch] = source_of(given)
    assert (type(batch.panel), batch.panel.readings) == (SparsePanel, 500)
    assert_frame_equal(stored(given, window=128).read(), table, check_freq=False)


def test_a_wide_table_that_starts_with_gaps_gets_no_window_too_long_for_its_later_rows():
    start = pd.DataFrame(np.where(np.eye(500), 1.0, np.nan))
    assert stored(iter([start]), window=None).window * 500 <= 2**25 < stored(start, window=None).window * 500


@pytest.mark.slow
def test_memory_follows_the_readings(tmp_path):
    readings = feed(60_000, 800, 600_000)  # 370 MB as a wide table
    gs.compress(readings[:3000], tmp_path / "warm", key="series", abs_error=0.1)
    tracemalloc.start()
    try:
        gs.compress(readings, tmp_path / "a", key="series", abs_error=0.1)
        found = compare(gs.open(tmp_path / "a"), source_of(readings, key="series"))
        gs.compress(gs.open(tmp_path / "a"), tmp_path / "b")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (found.faults, found.rows) == (0, readings["time"].nunique())
    assert peak < 100e6
