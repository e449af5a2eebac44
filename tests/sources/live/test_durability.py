"""Rows, held rows, rejects and the source's position always agree, however a run ends."""

import io
import itertools
import os
import signal
import threading
import time

import numpy as np
import pandas as pd
import pytest

import gdpc_stream as gs
from gdpc_stream.archive.write.feed import FeedWriter
from gdpc_stream.sources.live.rejects import Rejects
from gdpc_stream.sources.live.transports import follow, pipe
from tests.sources.live.conftest import Store, csv_rows, eventually, stamp


def untidy_feed(seconds):
    """Single readings, each up to 3 s late, and a malformed line after every tenth."""
    rng = np.random.default_rng(0)
    readings = sorted(itertools.product(range(seconds), "abc"), key=lambda reading: reading[0] + rng.uniform(0, 3))
    lines = ["time,series,value\n"]
    for count, (second, name) in enumerate(readings):
        lines += [f"{stamp(second)},{name},{second}\n", f"bad {count}\n"][: 1 + (count % 10 == 9)]
    return lines


def assert_each_line_once(store, lines, seconds):
    assert store.seconds() == list(range(seconds))
    assert store.frame().to_dict("list") == dict.fromkeys("abc", store.seconds())
    assert [reject["record"] for reject in store.rejects()] == [line.strip() for line in lines if "bad" in line]


@pytest.mark.slow
def test_real_kills_lose_and_double_nothing(store, tmp_path):
    log, lines = tmp_path / "plant.csv", untidy_feed(5000)
    log.touch()
    rest = iter(lines)

    def write(count):
        with log.open("a") as file:
            file.writelines(itertools.islice(rest, count))

    for life in range(2):
        before = len(store)
        with store.process(log, "--lateness", "20s", "--flush-every", "10ms", "--window", "64") as process:
            assert b"reading" in (write(200) or process.stderr.readline())
            eventually(lambda: write(3) or len(store) > before + 100)  # noqa: B023
            write(500)
            time.sleep(0.02 * life)
        log.rename(tmp_path / f"plant.csv-2024030{life}")
        log.touch()
    assert len(store) < 5000
    write(len(lines))
    store.ingest(log, lateness="20s", follow=False)
    assert_each_line_once(store, lines, 5000)


def test_a_stop_in_the_middle_of_a_backlog_makes_no_line_late(store, tmp_path, monkeypatch):
    log, lines, stop = tmp_path / "plant.csv", untidy_feed(30), threading.Event()
    log.write_text("".join(lines))
    monkeypatch.setattr(follow, "BLOCK", 500)
    read = follow.FollowedFile.read
    monkeypatch.setattr(follow.FollowedFile, "read", lambda *args: stop.set() or read(*args))
    waiting = []
    while len(store) < 30 and len(waiting) < 10:
        stop.clear()
        waiting.append(store.ingest(log, lateness="4s", stop=stop).waiting)
    assert min(waiting[:-1]) > waiting[-1] == 0
    assert_each_line_once(store, lines, 30)


@pytest.mark.slow
def test_a_full_disk_at_each_sync_in_turn_loses_and_doubles_nothing(tmp_path, monkeypatch):
    log, lines = tmp_path / "plant.csv", untidy_feed(14)
    log.write_text("".join(lines))
    monkeypatch.setattr(follow, "BLOCK", 500)
    options = {"lateness": "4s", "flush_every": "1ns", "follow": False, "window": 8, "effort": "fast"}
    for failing in itertools.count():
        calls = itertools.count()

        def fsync(descriptor):
            if next(calls) == failing:  # noqa: B023
                raise OSError(28, "No space left on device")

        monkeypatch.setattr(os, "fsync", fsync)
        (tmp_path / str(failing)).mkdir()
        store = Store(tmp_path / str(failing))
        try:
            store.ingest(log, **options)
        except gs.ArchiveError as error:
            assert "No space left" in str(error)  # noqa: PT017
            store.ingest(log, **options)
        assert_each_line_once(store, lines, 14)
        if next(calls) <= failing:
            break
    assert failing > 10


@pytest.mark.parametrize("written", [0, 30, None])
def test_rejects_are_completed_after_a_death_while_writing_them(store, monkeypatch, written):
    def die(rejects, state):
        if state:
            rejects.path.write_text(state["text"][:written])
            raise SystemExit

    with monkeypatch.context() as patch:
        patch.setattr(Rejects, "write", die)
        with pytest.raises(SystemExit):
            store.ingest(["time,a\n" + csv_rows([0]) + "1\n2\n"])
    store.ingest([csv_rows([1])])
    assert [reject["record"] for reject in store.rejects()] == ["1", "2"]
    store.rejects_path.unlink()
    store.ingest([csv_rows([2])])
    assert (store.column(), store.rejects()) == ([0, 1, 2], [])


@pytest.mark.slow
def test_a_silent_pipe_is_flushed_and_sigterm_flushes_the_rest(store):
    with store.process("-") as process:
        process.stdin.write(f"time,a\n{csv_rows(range(3))}".encode())
        store.wait_for(3)
        process.stdin.write(f"{csv_rows(range(3, 6))}{stamp(6)},12".encode())
        process.send_signal(signal.SIGTERM)
        assert process.wait(30) == 0
        assert "6 rows (6 new) of 1 series" in process.stderr.read().decode()
    assert store.column() == list(range(6))
    assert store.reasons() == ["the input broke off before this line's end"]


def test_sigint_publishes_held_rows_and_gives_the_handler_back(store):
    over = threading.Event()

    def lines():
        yield "time,a\n" + csv_rows([2, 0, 1, 3])
        signal.raise_signal(signal.SIGINT)
        over.wait()

    handler = signal.getsignal(signal.SIGINT)
    store.ingest(lines(), lateness="1h", flush_every="1h")
    over.set()
    assert store.column() == [0, 1, 2, 3]
    assert signal.getsignal(signal.SIGINT) is handler


def test_rows_are_flushed_before_a_failure_of_the_source_is_raised(store):
    def lines():
        yield "time,a\n" + csv_rows(range(3))
        raise ConnectionError("the socket closed")

    with pytest.raises(ConnectionError, match="the socket closed"):
        store.ingest(lines(), lateness="1h")
    assert store.column() == [0, 1, 2]


@pytest.mark.slow
def test_a_stalled_disk_holds_the_source_back_and_is_no_silence(store, monkeypatch):
    taken, ahead, append = itertools.count(), [], FeedWriter.add

    def lines():
        yield "time,a"
        for second in range(400):
            next(taken)
            yield csv_rows([second ^ 1])

    def stalling(*given, **options):
        if not ahead:
            time.sleep(0.1)
            first = next(taken)
            time.sleep(0.4)
            ahead.extend([first, next(taken) - 1])
        append(*given, **options)

    monkeypatch.setattr(pipe, "BLOCK", 200)
    monkeypatch.setattr(FeedWriter, "add", stalling)
    store.ingest(lines(), lateness="1s", flush_every="10ms")
    assert ahead[0] <= ahead[1] < 100
    assert store.column() == list(range(400))


def test_a_second_run_is_refused_before_it_reads(store):
    source = io.BytesIO(b"time,a\n")
    with gs.Writer(store.path), pytest.raises(gs.ArchiveError, match="writ"):
        store.ingest(source)
    assert source.tell() == 0


def test_the_bound_and_a_callers_checkpoint_survive_a_resume(store):
    values = np.random.default_rng(0).normal(size=300).cumsum()
    with gs.Writer(store.path, abs_error=0.1, window=64) as writer:
        writer.append(pd.DataFrame({"a": values[:1]}, pd.DatetimeIndex([stamp(0)])))
        writer.flush(checkpoint={"mine": 1})
    for part in (range(1, 100), range(100, 300)):
        store.ingest({"time": stamp(at), "a": values[at]} for at in part)
    assert 0 < np.abs(store.column() - values).max() <= 0.1
    with gs.Writer(store.path) as writer:
        assert writer.checkpoint["mine"] == 1
