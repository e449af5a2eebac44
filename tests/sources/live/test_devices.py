"""No device harms another, whatever its clock says and whatever it sends."""

import json
import time

import numpy as np
import pandas as pd
import pytest

import gdpc_stream as gs
from gdpc_stream.sources.live.rejects import is_rejects_file, read_rejects
from tests.sources.live.conftest import START, eventually, stamp
from tests.sources.live.mosquitto import subscribed

HOUR = 3600
YEAR_2099 = 75 * 365 * 86_400


def readings(*pairs):
    """Single readings whose value is their second."""
    return [{"time": stamp(second), "series": name, "value": second} for name, second in pairs]


@pytest.mark.parametrize("every", [None, "1s"])
@pytest.mark.parametrize("ahead", [30, HOUR])
def test_a_fast_clock_makes_nobody_late(store, ahead, every):
    for part in (range(60), range(60, 100)):
        feed = [pair for at in part for pair in (("a", at), ("fast", at + ahead), ("b", at))]
        assert store.ingest(readings(*feed), every=every, window=64).rejects == 0
    assert store.readings() == {"a": [*range(100)], "fast": [*range(ahead, ahead + 100)], "b": [*range(100)]}
    assert store.frame().index.is_unique
    assert store.frame().bfill(axis=1).iloc[:, 0].dropna().tolist() == sorted({*range(100), *range(ahead, ahead + 100)})


@pytest.mark.parametrize("count", [1, 2, 3])
def test_stamps_an_hour_ahead_block_no_other_series_even_after_a_restart(store, count):
    store.ingest(readings(("a", 0), ("a", 1), *(("wrong", HOUR + at) for at in range(count)), ("a", 2)))
    store.ingest(readings(("a", 3), ("a", 4)))
    assert store.readings()["a"] == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("name", ["a", "wrong"])
@pytest.mark.parametrize("restart", [False, True])
def test_a_feed_that_begins_in_2099_still_stores_the_present(store, name, restart):
    wrong = readings(*((name, YEAR_2099 + at) for at in range(3)))
    right = readings(("a", 0), ("a", 1), (name, YEAR_2099 + 3), ("a", 2))
    for feed in [wrong, right] if restart else [wrong + right]:
        store.ingest(feed)
    assert store.readings()["a"][:3] == [0, 1, 2]
    assert ["past this machine's clock" in reason for reason in store.reasons()] == [True]


def test_a_clock_that_is_set_back_to_the_true_time_is_heard_at_once(store, caplog):
    now = int(time.time())
    store.ingest([{"time": now + HOUR + at, "a": at} for at in range(4)])
    assert store.ingest([{"time": now + at, "a": 10 + at} for at in range(2)]).rejects == 0
    assert store.column() == [10, 11, 0, 1, 2, 3]
    assert "has been set back" in caplog.text


@pytest.mark.parametrize("every", [None, "10s"])
def test_a_backlog_is_stored_also_in_full_windows(store, every):
    seconds = range(0, HOUR, 10)
    store.ingest(readings(("logger", 0), *(("a", at) for at in seconds)), window=64, abs_error=0.25, every=every)
    assert store.ingest(readings(*(("logger", at) for at in seconds[1:]), ("a", HOUR)), every=every).rejects == 0
    assert store.seconds() == [*seconds, HOUR]
    for name, values in store.readings().items():
        assert np.abs(np.subtract(values, [*seconds, HOUR][: len(seconds) + (name == "a")])).max() <= 0.25


@pytest.mark.parametrize("options", [{}, {"lateness": "5s"}, {"every": "2s"}, {"every": "2s", "lateness": "5s"}])
def test_a_replayed_feed_adds_nothing(store, options):
    feed = readings(("once", 0), *(("ab"[at % 2], at) for at in range(20)))
    store.ingest(feed, **options)
    before = store.frame()
    store.ingest(feed, **options)
    pd.testing.assert_frame_equal(store.frame(), before)


def test_a_straggler_after_a_restart_is_stored(store):
    store.ingest(readings(("a", 0), ("a", 10), ("a", 12)), lateness="5s")
    store.ingest(readings(("a", 11), ("a", 6), ("a", 13)), lateness="5s")
    assert (store.column(), len(store.rejects())) == ([0, 10, 11, 12, 13], 1)


def test_a_restart_inside_a_cell_goes_on_with_it(store):
    store.ingest(readings(("a", 10), ("b", 30)), every="1min")
    result = store.ingest(readings(("a", 40), ("b", 20), ("c", 50), ("a", 60)), every="1min")
    assert (result.rejects, result.merged, store.seconds()) == (0, 2, [0, 60])
    assert store.readings() == {"a": [40, 60], "b": [30], "c": [50]}


def test_a_late_field_costs_only_itself_and_update_takes_it(store):
    feed = [{"time": stamp(0), "a": 0}, {"time": stamp(2), "a": 2, "mode": "on"}, {"time": stamp(3), "a": "oops"}]
    store.ingest([*feed, {"time": stamp(1), "a": 1, "b": 1, "mode": "off"}])
    assert store.readings() == {"a": [0, 2], "mode": ["on"], "b": [1]}
    assert is_rejects_file(store.rejects_path)
    with gs.Writer(store.path) as writer:
        for frame in read_rejects(store.rejects_path):
            writer.update(frame)
    assert store.readings() == {"a": [0, 1, 2], "mode": ["off", "on"], "b": [1]}


def test_words_are_states_and_a_bad_field_costs_only_itself(store):
    store.ingest(
        [
            {"time": stamp(0), "state": "ON", "power": [5, 6], "volt": "unavailable", "action": None},
            {"time": stamp(1), "state": "unavailable", "power": [7, "high"], "volt": 230},
            f'{{"time": "{stamp(2)}", "state": 1.10, "volt": 9007199254740993}}',
        ]
    )
    store.ingest([{"time": stamp(3), "action": "single"}])
    states = {"state": ["ON", "unavailable", "1.10"], "action": ["single"]}
    assert store.readings() == {**states, "power.0": [5, 7], "power.1": [6], "volt": [230]}
    assert [reject["fields"] for reject in store.rejects()] == [["volt"], ["power.1"], ["volt"]]


def test_a_trade_id_is_not_taken_for_the_time(store):
    now = time.time_ns() // 10**6
    store.ingest([{"e": "trade", "t": 1_500_000_000 + at, "p": "101.5", "T": now + at} for at in range(3)])
    assert store.frame().index[0].value == now * 10**6
    assert store.column("t") == [1_500_000_000, 1_500_000_001, 1_500_000_002]


def test_time_none_needs_no_exclude(store):
    assert store.ingest([{"time": stamp(0), "a": 1}, {"time": stamp(0), "a": 2}], time="none").rejects == 0
    assert store.column() == [1, 2]
    assert store.frame().index[0].year > START.year


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, -1])
def test_each_topic_has_its_own_format(store, broker, caplog, order):
    local = pd.Timestamp.now().floor("s").isoformat()
    messages = [
        ("weather", "cloudy, windy"),
        ("meter", "volt,amp"),
        ("switch", "ON"),
        ("hall", "21.5"),
        ("tasmota", json.dumps({"Time": local, "ENERGY": {"Power": 12}, "POWER": "OFF"})),
        ("zigbee", json.dumps({"state": "ON", "power": 5}, indent=2)),
        ("influx", "air temp=20.5"),
    ]
    broker.start()
    with store.running(broker.url, key="topic"):
        subscribed(caplog)
        for topic, payload in [*messages[::order], ("meter", "230,2"), ("weather", "sunny"), ("end", "{")]:
            broker.send([payload], f"plant/{topic}")
        eventually(store.rejects)
    broker.send(["231,3"], "plant/meter")
    with store.running(broker.url, key="topic"):
        eventually(lambda: len(store.readings()["plant/meter.amp"]) == 2)
    assert {name.removeprefix("plant/"): values for name, values in store.readings().items()} == {
        "weather": ["cloudy, windy", "sunny"],
        "meter": ["volt,amp"],
        "meter.volt": [230, 231],
        "meter.amp": [2, 3],
        "switch": ["ON"],
        "hall": [21.5],
        "tasmota.ENERGY.Power": [12],
        "tasmota.POWER": ["OFF"],
        "zigbee.state": ["ON"],
        "zigbee.power": [5],
        "influx.air.temp": [20.5],
    }
    assert len(store.rejects()) == 1
    assert store.frame().index[-1] - store.frame().index[0] < pd.Timedelta("2min")


def test_the_ratio_of_sensors_on_their_own_clocks_counts_readings(store):
    rng = np.random.default_rng(0)
    feed = [f"{stamp(at / 8)},s{rng.integers(500)},{rng.normal()!r}" for at in range(4000)]
    result = store.ingest(["time,series,value\n" + "\n".join(feed)])
    assert (result.rows, result.rejects) == (4000, 0)
    assert 0.3 < result.ratio < 3  # random doubles cannot shrink


def test_keep_drops_old_windows_but_a_wrong_clock_cannot_make_it(store):
    wrong = readings(*(("wrong", YEAR_2099 + at) for at in range(3)))
    store.ingest(wrong + readings(*(("a", at) for at in range(400))), window=64, keep="100s")
    kept = store.readings()["a"]
    assert 300 - 2 * 64 < kept[0] <= 299
    assert kept == list(range(int(kept[0]), 400))
