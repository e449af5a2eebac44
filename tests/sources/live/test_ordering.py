"""Readings become rows in order of time, and each is either stored or rejected."""

import json
import math
import queue

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gdpc_stream.sources.live.ordering import grid, rows
from gdpc_stream.sources.live.ordering.jumps import Gate
from gdpc_stream.sources.live.ordering.record import Record, held_origin, pack, unpack
from tests.sources.live.conftest import csv_rows, eventually, stamp

NAN = math.nan
DAY = 86_400
CENTURY = 36_500 * DAY


def readings(*triples):
    return ["time,series,value", *(f"{stamp(second)},{name},{value}" for second, name, value in triples)]


def test_equal_stamps_make_a_row_and_a_repeat_begins_another(store):
    store.ingest(readings((0, "a", 1), (1, "b", 2), (1, "a", 3), (1, "a", 4), (2, "c", 5)))
    assert store.seconds() == [0, 1, 1, 2]
    np.testing.assert_equal(
        store.frame().to_dict("list"), {"a": [1, 3, 4, NAN], "b": [NAN, 2, NAN, NAN], "c": [NAN, NAN, NAN, 5]}
    )


def test_a_grid_keeps_the_latest_reading_counts_the_merged_and_fills_gaps(store):
    feed = readings(
        (0.7, "a", 1), (0.2, "a", 2), (0.8, "a", ""), (0.9, "b", 3), (3.1, "a", 4), (3.2, "a", 5), (2.5, "a", 6)
    )
    result = store.ingest(feed, every="1s")
    assert (result.merged, result.rejects, store.seconds()) == (2, 1, [0, 1, 2, 3])
    assert "2 readings merged" in str(result)
    store.ingest(readings((3.5, "b", 7), (5, "b", 8)), every="1s")
    np.testing.assert_equal(
        store.frame().to_dict("list"), {"a": [1, NAN, NAN, 5, NAN, NAN], "b": [3, NAN, NAN, 7, NAN, 8]}
    )
    assert len(store.rejects()) == 1


def test_a_very_long_gap_gets_no_rows(store):
    store.ingest(readings((0, "a", 1), (grid.MAX_GAP + 2, "a", 2)), every="1s")
    assert store.column() == [1, 2]


@pytest.mark.parametrize(
    ("arrivals", "lateness", "rejected"),
    [
        ([0, 1, 2, 4, 3, 5], 0, [3]),
        ([3, 1, 0, 6, 3, 2, 7], 3, [2]),
        ([0, 1, 2, CENTURY, 3, 4], 0, [CENTURY]),
        ([0, 1, 2, 3600, 3, 4], 5, [3600]),
        ([0, 1, 2, 3600, 3601, 3, 4], 0, [3600, 3601]),
        ([0, 1, 2, *range(CENTURY, CENTURY + 5), 3], 0, list(range(CENTURY, CENTURY + 5))),
        ([0, 1, 2, CENTURY], 0, [CENTURY]),
        ([CENTURY, 0, 1, 2], 0, [CENTURY]),
        ([DAY, 0], 0, [DAY]),
        ([0, -DAY, 1, 2], 0, [-DAY]),
        ([0, 1, 2, 3600, DAY, 3601, 3602], 0, [DAY]),
        ([0, 1, 2, 3600, 3601, 3602, DAY], 0, []),
        ([DAY * day for day in (0, 1, 2, 3, 4, 7, 8, 400, 9)], 0, [400 * DAY]),
        ([CENTURY + second for second in range(5)], 0, []),
    ],
)
def test_late_and_wild_rows_are_rejected_and_no_others(store, arrivals, lateness, rejected):
    store.ingest(["time,a", csv_rows(arrivals)], lateness=lateness)
    assert store.seconds() == store.column() == sorted(second for second in arrivals if second not in rejected)
    assert [reject["record"] for reject in store.rejects()] == csv_rows(rejected).split()


def test_a_silence_publishes_held_rows_but_no_wild_one(store):
    lines = queue.Queue()
    with store.running(iter(lines.get, None), lateness="100ms") as run:
        lines.put("\n".join(readings((0, "a", 0), (1, "a", 1), (2, "a", 2), (3600, "a", 9))))
        store.wait_for(3)
    assert run.result().waiting == 1
    lines.put(None)
    store.ingest(readings((3, "a", 3)))
    assert store.column() == [0, 1, 2, 3]
    assert store.rejects()[0]["record"] == f"{stamp(3600)},a,9"


def test_a_lone_jump_is_believed_once_that_much_time_has_passed(monkeypatch):
    now, accepted = [10**18], []
    monkeypatch.setattr("time.time_ns", lambda: now[0])
    gate = Gate(newest=0, lateness=0, accept=accepted.append, reject=pytest.fail)
    for second in (1, 2, 3600):
        gate.offer(Record(second * 10**9, ("a",), [1.0], held_origin))
    gate.settle(final=False)
    assert len(accepted) == 2
    now[0] += 3600 * 10**9
    gate.settle(final=False)
    assert len(accepted) == 3


def test_past_the_limit_on_held_values_the_oldest_rows_go_early(store, monkeypatch):
    monkeypatch.setattr(rows, "MAX_HELD", 5)
    lines = queue.Queue()
    with store.running(iter(lines.get, None), lateness="1h"):
        lines.put("time,a\n" + csv_rows(range(8)))
        eventually(lambda: len(store) == 3)
        lines.put(csv_rows([1.5, 3.5]))
        lines.put(None)
    assert store.column() == [0, 1, 1.5, 2, 3, 3.5, 4, 5, 6, 7]


@settings(max_examples=150)
@given(
    st.lists(st.tuples(st.integers(0, 12), st.sampled_from(["a", "b", "ab"]), st.booleans()), max_size=25),
    st.integers(0, 5),
    st.sampled_from([None, 3]),
)
def test_saving_and_restoring_held_rows_at_any_point_changes_nothing(arrivals, lateness, every):
    def play(interrupt):
        held, out, newest = rows.Rows(lateness=lateness, every=every), [], 0
        for number, (time, names, restart) in enumerate(arrivals):
            newest = max(newest, time)
            held.add(Record(time, tuple(names), [str(number) if name == "b" else number / 2 for name in names], None))
            out += held.release(newest, series=2)
            if restart and interrupt:
                saved = json.dumps(pack(held.held()))
                held = rows.Rows(lateness=lateness, every=every)
                for record in unpack(json.loads(saved)):
                    held.add(record)
        out += held.release(newest, series=2, everything=True)
        return [(row.stamp, row.readings()) for row in out]

    assert play(True) == play(False)
