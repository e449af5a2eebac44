"""A flush costs what its rows cost, a feed may come in any order of time, and no kill tears either."""

import os
import pickle
from itertools import count

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from zarr.storage import MemoryStore

import gdpc_stream as gs
from gdpc_stream.archive.write import committer, feed
from gdpc_stream.archive.write.feed import FeedWriter
from tests.archive.support import Killed, Watched, add, assert_same, files, frame, killing, through_zarr


def past(rows, series=3, **options):
    return frame(rows, series, start="2024-03-01", **options).rename_axis(None).pipe(in_nanoseconds)


def in_nanoseconds(table):
    return table.set_axis(table.index.as_unit("ns"))


@pytest.fixture
def quick_folds(monkeypatch):
    monkeypatch.setattr(feed, "FOLD_RECORDS", 4)
    monkeypatch.setattr(feed, "MAX_RECORDS", 4)


def test_a_flush_adds_to_files_and_syncs_twice(tmp_path, monkeypatch):
    table, syncs = past(40, 200), []
    with gs.Writer(tmp_path, window=64, abs_error=0.1) as writer:
        writer.append(table[:1])
        writer.flush()
        monkeypatch.setattr(os, "fsync", syncs.append)
        for row in range(1, 40):
            before = files(tmp_path)
            syncs.clear()
            writer.append(table[row : row + 1])
            writer.flush(checkpoint={"row": row, "held": [row] * 400})
            after = files(tmp_path)
            grown = [key for key in after if not key.endswith("zarr.json") and after[key] != before[key]]
            assert all(after[key].startswith(before[key]) for key in grown)
            assert len(after["values/c.0.0"]) - len(before["values/c.0.0"]) < 8 * 200 + 32
            assert (len(syncs), sorted(grown)) == (2, ["meta/log.1.0", "time/c.0", "values/c.0.0"])
        assert_same(gs.open(tmp_path).read(), table)
        for consolidated in (True, False):
            np.testing.assert_array_equal(
                xr.open_zarr(tmp_path, consolidated=consolidated, chunks=None)["values"], table
            )
    assert not (tmp_path / "meta" / "log.1.0").exists()


def test_a_long_log_is_begun_anew(tmp_path, monkeypatch):
    monkeypatch.setattr(committer, "LOG_RECORDS", 4)
    table = past(14)
    with gs.Writer(tmp_path) as writer:
        for row in range(14):
            writer.append(table[row : row + 1])
            writer.flush()
            assert_same(gs.open(tmp_path).read(), table[: row + 1])
        assert [file.name for file in tmp_path.glob("meta/log.*")] == ["log.4.0"]


@pytest.mark.slow
def test_a_feed_takes_under_two_requests_a_flush():
    table, store = past(220), Watched()
    with FeedWriter(store, window=64) as writer:
        for row in range(220):
            add(writer, table[row : row + 1])
            writer.flush(checkpoint={"row": row})
        assert_same(gs.open(store.inner).read(), table)
        assert 0 < len(through_zarr(store.inner)) < 220
    assert len(store.gets) + len(store.sets) + store.lists < 1.7 * 220
    assert_same(through_zarr(store.inner), table)


@pytest.mark.slow
@pytest.mark.parametrize("skew", ["30s", "1h"])
def test_a_clock_that_is_ahead_leaves_the_windows_in_order(tmp_path, quick_folds, skew):
    sound = past(100, 2)
    ahead = past(100, 1, seed=1).add_prefix("ahead ").shift(freq=skew)
    with FeedWriter(tmp_path, window=8) as writer:
        for row in range(100):
            add(writer, ahead[row : row + 1])
            add(writer, sound[row : row + 1])
            writer.flush()
        expected = ahead.join(sound, how="outer")
        assert_same(gs.open(tmp_path).read(), expected)
        assert_same(pickle.loads(pickle.dumps(gs.open(tmp_path))).read(), expected)
        assert len(writer) == writer.summary.rows == len(expected)
    assert_same(through_zarr(tmp_path), expected)
    assert not list(tmp_path.glob("meta/late.*"))


def test_stamps_of_the_future_stay_in_the_log_and_out_of_the_way(tmp_path):
    wild, sound = in_nanoseconds(frame(3, 1, start="2199").add_prefix("wild ")), past(20)
    for table in (wild, sound[:10], sound[10:]):
        with FeedWriter(tmp_path, window=8) as writer:
            add(writer, table)
    gs.Writer(tmp_path).close()
    assert_same(gs.open(tmp_path).read(), wild.join(sound, how="outer"))
    assert_same(through_zarr(tmp_path)[sound.columns], sound)
    with gs.Writer(tmp_path) as writer:
        with pytest.raises(gs.InputError, match="out of order"):
            writer.append({"s0": 1.0}, time="2100-01-01")
        writer.append({"s0": 1.0}, time="2200-01-01")
    assert len(through_zarr(tmp_path)) == 24


def test_a_clock_that_is_years_behind_holds_nobody_back(tmp_path, quick_folds):
    sound, stuck = past(30), in_nanoseconds(frame(30, 1, start="1970").add_prefix("stuck "))
    with FeedWriter(tmp_path, window=8) as writer:
        for row in range(30):
            add(writer, sound[row : row + 1])
            add(writer, stuck[row : row + 1])
            writer.flush()
            assert len(gs.open(tmp_path)) == 2 * row + 2
        assert through_zarr(tmp_path)["s0"].count() > 22
    assert_same(gs.open(tmp_path).read(), sound.join(stuck, how="outer"))


def test_the_log_does_not_grow_while_it_waits_for_a_slow_series(tmp_path, quick_folds, monkeypatch):
    monkeypatch.setattr(feed, "MAX_READINGS", 40)
    fast, slow = past(60).shift(freq="1h"), past(60, 1).add_prefix("slow ")
    with FeedWriter(tmp_path, window=8) as writer:
        for row in range(60):
            add(writer, fast[row : row + 1])
            add(writer, slow[row : row + 1])
            writer.flush()
        assert len(through_zarr(tmp_path)) > 40
    assert_same(gs.open(tmp_path).read(), fast.join(slow, how="outer"))


@pytest.mark.parametrize("options", [{}, {"abs_error": 0.1}, {"range_error": 0.01}, {"explained_variance": 0.9}])
@pytest.mark.parametrize("offset", ["0s", "30s"])
def test_a_backlog_reaches_into_full_windows(tmp_path, options, offset):
    table, backlog = past(50), past(40, 1, seed=1).add_prefix("logger ").shift(freq=offset)
    gs.compress(table, tmp_path, window=16, **options)
    before = gs.open(tmp_path).read()
    with FeedWriter(tmp_path) as writer:
        add(writer, backlog)
        writer.flush()
        assert_same(gs.open(tmp_path).read(), before.join(backlog, how="outer"))
    found = gs.open(tmp_path).read()
    assert_same(found[table.columns].dropna(), before)
    bound = options.get("abs_error", options.get("range_error", 0) * np.ptp(backlog.to_numpy()))
    assert np.abs(found[backlog.columns].dropna() - backlog).to_numpy().max() <= bound
    assert gs.open(tmp_path).verify() == []


def test_a_repeated_stamp_is_a_further_row_unless_it_is_to_replace():
    store, row = MemoryStore(), past(1, 1)
    for value, replace in ((1.0, False), (2.0, False), (3.0, True)):
        with FeedWriter(store) as writer:
            add(writer, row.assign(s0=value), replace=replace)
    with FeedWriter(store) as writer:
        add(writer, row.assign(s0=9.0).add_prefix("other "))
    np.testing.assert_array_equal(gs.open(store)[:], [[1, np.nan], [3, 9]])


def test_each_series_last_stamp_is_known_whoever_wrote_it(tmp_path):
    table = past(40)
    table.iloc[5:, 1] = np.nan
    gs.compress(table, tmp_path, window=4)
    expected = {name: column.last_valid_index().value for name, column in table.items()}
    with FeedWriter(tmp_path) as writer:
        assert writer.last_stamps() == expected
        add(writer, table[:1].shift(freq="1D")[["s0"]])
    expected["s0"] = table.index[0].value + 86400 * 10**9
    with FeedWriter(tmp_path) as writer:
        assert writer.trim(table.index[20]) == 20
        assert writer.last_stamps() == expected
    with gs.Writer(tmp_path) as writer:
        writer.append({"s1": 1.0}, time="2025-01-01")
    with FeedWriter(tmp_path) as writer:
        assert writer.last_stamps()["s1"] == pd.Timestamp("2025-01-01").value


def test_a_feed_without_time_is_appended_as_it_comes(quick_folds):
    store, table = MemoryStore(), past(11).reset_index(drop=True)
    with FeedWriter(store, window=4) as writer:
        for row in range(11):
            add(writer, table[row : row + 1])
            writer.flush()
            assert_same(gs.open(store).read(), table[: row + 1])
    assert_same(gs.open(store).read(), table)


def test_the_ratio_counts_readings():
    table = past(64, 50).where(np.arange(64)[:, None] % 50 == np.arange(50))
    summary = gs.compress(table, MemoryStore())
    assert summary.ratio == 64 * 16 / summary.bytes


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["folder", "store"])
def test_a_kill_at_any_step_of_a_feed_keeps_rows_and_checkpoint_together(tmp_path, monkeypatch, quick_folds, kind):
    table = past(9)
    arrivals = [[0, 2, 3], [4, 5], [7], [1], [8], [6]]

    def run(target):
        with FeedWriter(target, window=4, threads=1) as writer:
            for step in range((writer.checkpoint or {"done": 0})["done"], len(arrivals)):
                add(writer, table.iloc[arrivals[step]])
                writer.flush(checkpoint={"done": step + 1})
                flushed.append(step + 1)

    for number in count():
        target, flushed = tmp_path / str(number) if kind == "folder" else MemoryStore(), []
        try:
            with killing(monkeypatch, number):
                run(target)
            break
        except Killed:
            pass
        if flushed:
            found, shown = gs.open(target).read(), through_zarr(target)
            done = next(n for n in range(flushed[-1], 7) if sum(map(len, arrivals[:n])) == len(found))
            assert_same(found, table.iloc[sorted(row for rows in arrivals[:done] for row in rows)])
            assert shown.empty or shown.equals(table.loc[shown.index])
        with killing(monkeypatch, None):
            run(target)
        assert_same(gs.open(target).read(), table)
        assert gs.open(target).verify() == []
    assert number > 25


def running(path):
    """An archive with full windows, and rows that are only in its log."""
    gs.compress(past(8), path, window=4)
    writer = FeedWriter(path)
    for row in range(8, 12):
        add(writer, past(12)[row : row + 1])
        writer.flush()
    [log] = path.glob("meta/log.*")
    return writer, log


def test_the_next_writer_shows_zarr_what_a_dead_feed_left(tmp_path):
    running(tmp_path)[0]._end("closed")
    with gs.Writer(tmp_path) as writer:
        assert (len(writer), len(through_zarr(tmp_path))) == (12, 8)
        writer.flush()
        assert_same(through_zarr(tmp_path), past(12))


def test_a_record_that_is_cut_short_was_never_flushed(tmp_path):
    _, log = running(tmp_path)
    data = log.read_bytes()
    for rest in (data[:-1], data[:-30], data[:-30] + bytes(30), data + bytes(100)):
        log.write_bytes(rest)
        assert_same(gs.open(tmp_path).read(), past(12)[: 11 + rest.startswith(data)])


@pytest.mark.slow
def test_damage_to_the_log_is_never_taken_for_its_end(tmp_path):
    writer, log = running(tmp_path)
    data = log.read_bytes()
    for position in [*range(0, len(data), 7), None]:
        if position is None:
            log.unlink()
        else:
            log.write_bytes(data[:position] + bytes([data[position] ^ 4]) + data[position + 1 :])
        archive = gs.open(tmp_path)
        with pytest.raises(gs.DamageError, match=f"meta/{log.name}"):
            archive.read()
    assert_same(archive.read(end=4), past(4))
    assert any(log.name in str(damage) for damage in archive.verify())
    writer._end("closed")
    with pytest.raises(gs.DamageError, match="skip-damaged"):
        gs.Writer(tmp_path)


@pytest.mark.filterwarnings("error")
def test_zarr_is_not_troubled_by_the_log(tmp_path):
    writer, _ = running(tmp_path)
    writer._end("closed")
    assert sorted(zarr.open_group(tmp_path, mode="r", use_consolidated=False)) == ["meta", "series", "time", "values"]
