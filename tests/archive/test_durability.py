"""Whenever a writer stops, every flushed row is there."""

import os
import subprocess
import sys
import threading
from itertools import count

import numpy as np
import pandas as pd
import pytest
import zarr
from zarr.storage import MemoryStore

import gdpc_stream as gs
from gdpc_stream.archive.metadata import index, zarr_documents
from gdpc_stream.store import disk
from tests.archive.support import WINDOW, Watched, assert_same, files, frame, walks

TABLE = frame(19, 2)
TABLE["s0"] = TABLE["s0"].where(np.arange(19) >= 7, TABLE["s0"].round())
TABLE["late"] = np.where(np.arange(19) >= 7, 1.5, np.nan)


def feed(target, flushed, **options):
    """Appends what the archive lacks of TABLE, with a promotion, a new series and a reopening on the way."""
    for stops in ([3, 7], [10, 19]):
        with gs.Writer(target, window=4, threads=1, **options) as writer:
            for stop in stops:
                if len(writer) < stop:
                    assert (writer.checkpoint or {"rows": 0})["rows"] == len(writer)
                    rows = TABLE[len(writer) : stop]
                    writer.flush(checkpoint={"rows": len(writer)})
                    writer.append(rows if stop > 7 else rows[["s0", "s1"]].astype({"s0": "i2"}))
                    writer.flush(checkpoint={"rows": stop})
                    flushed.append(stop)


def check_and_resume(target, flushed, options):
    if flushed:
        archive = gs.open(target)
        found = archive.read()
        assert len(found) >= flushed[-1]
        np.testing.assert_allclose(found, TABLE[: len(found)][found.columns], 0, options.get("abs_error", 0))
        shown = zarr.open_group(target, mode="r")["values"][:]
        assert len(shown) >= flushed[-1]
        np.testing.assert_array_equal(shown, archive[: len(shown), : shown.shape[1]])
        assert archive.verify() == []
    feed(target, [], **options)
    archive = gs.open(target)
    np.testing.assert_allclose(archive[:], TABLE, 0, options.get("abs_error", 0))
    assert (archive.times() == TABLE.index).all()
    assert archive.verify() == []


@pytest.mark.slow
def test_each_store_write_may_fail(monkeypatch):
    options = {"abs_error": 0.4}
    for module in (index, zarr_documents):
        monkeypatch.setattr(module, "FAN", 2)
    feed(MemoryStore(), [], **options)  # compiles, which may take so long that renewals of the lock would be counted
    feed(whole := Watched(), [], **options)
    assert len(whole.sets) > 40
    # A commit may also arrive and yet be reported as failed.
    commits = [(number, True) for number, key in enumerate(whole.sets) if key == "zarr.json"]
    for number, lands in [(number, False) for number in range(len(whole.sets))] + commits:
        store, flushed = Watched(fail_at=number, lands=lands), []
        try:
            feed(store, flushed, **options)
        except gs.ArchiveError:
            pass
        else:
            assert whole.sets[number:] == ["writer.lock"]
        check_and_resume(store.inner, flushed, options)


@pytest.mark.slow
def test_the_disk_may_fill_at_each_step(tmp_path, monkeypatch):
    """Renames are where a folder's state changes; a failed write or sync leaves it as the rename before."""
    rename = os.replace
    monkeypatch.setattr(disk, "sync_file", lambda _: None)
    for number in count():
        calls = count()

        def filling(source, target, calls=calls, number=number):
            if next(calls) >= number:
                raise OSError(28, "No space left on device")
            rename(source, target)

        path, flushed, error = tmp_path / str(number), [], None
        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", filling)
            try:
                feed(path, flushed)
            except gs.ArchiveError as caught:
                error = caught
        if error is None:
            break
        assert "No space left" in str(error)
        assert not list(path.glob(".partial*"))
        check_and_resume(path, flushed, {})
    assert number > 30


@pytest.mark.parametrize("unsynced", ["as they were", "empty"])
def test_a_power_cut_after_any_flush_loses_nothing(tmp_path, monkeypatch, unsynced):
    """The cut leaves a file's bytes as they were at its last sync, and a folder's names as at its own."""
    contents, listings = {}, {}
    path, table = tmp_path / "a", frame(12)

    def everything():
        return [path, *path.rglob("*")]

    def syncing(descriptor):
        for found in everything():
            if found.stat().st_ino == os.fstat(descriptor).st_ino:
                if found.is_dir():
                    listings[found] = {child.name: child.stat().st_ino for child in found.iterdir()}
                else:
                    contents[found.stat().st_ino] = found.read_bytes()
                    pins.append(found.open("rb"))  # so that no later file gets its number

    def survivors(folder, copy):
        copy.mkdir()
        now = {child.name: child.stat().st_ino for child in folder.iterdir()}
        for name, number in listings.get(folder, {}).items():
            if (folder / name).is_dir():
                survivors(folder / name, copy / name)
            elif name in now and name != "writer.lock":
                (copy / name).write_bytes(contents.get(now[name] if unsynced == "empty" else number, b""))

    pins = []
    monkeypatch.setattr(os, "fsync", syncing)
    with gs.Writer(path, window=5, attrs={"site": "north"}) as writer:
        for row in range(1, 11):
            writer.append(table[row - 1 : row])
            writer.flush(checkpoint={"rows": row})
            survivors(path, tmp_path / str(row))
    monkeypatch.undo()
    for file in pins:
        file.close()
    for row in range(1, 11):
        cut = tmp_path / str(row)
        assert_same(gs.open(cut).read(), table[:row])
        with gs.Writer(cut) as writer:
            assert writer.checkpoint == {"rows": row}
        assert (gs.open(cut).verify(), gs.open(cut).attrs) == ([], {"site": "north"})
        np.testing.assert_array_equal(zarr.open_group(cut)["time"][:], table.index[:row].as_unit("ns").asi8)


def test_a_failed_writer_says_what_was_saved():
    store = Watched()
    writer = gs.Writer(store)
    writer.append(walks(3))
    writer.flush()
    store.fail_at = 0
    writer.append(walks(3))
    with pytest.raises(gs.ArchiveError, match="No space left"):
        writer.flush()
    for call in (writer.flush, writer.close):
        with pytest.raises(gs.ArchiveError, match="3 rows flushed"):
            call()


CHILD = """
import sys, numpy as np, gdpc_stream as gs
with gs.Writer(sys.argv[1], window=16) as writer:
    while True:
        rows = np.arange(len(writer), len(writer) + 5)
        writer.append(np.c_[rows, -rows] / 4, time=rows.astype("M8[s]"))
        writer.flush()
        print(len(writer), flush=True)
"""


@pytest.mark.slow
def test_a_reader_follows_a_writer_that_is_killed(tmp_path):
    def check(archive):
        rows = np.arange(len(archive))
        assert_same(archive.read(), pd.DataFrame(np.c_[rows, -rows] / 4, rows.astype("M8[s]")))

    for reads in (25, 4):
        with subprocess.Popen([sys.executable, "-c", CHILD, tmp_path], stdout=subprocess.PIPE) as child:
            try:
                flushed = int(child.stdout.readline())
                archive = gs.open(tmp_path)
                with pytest.raises(gs.ArchiveError, match=f"process {child.pid} "):
                    gs.Writer(tmp_path)
                for _ in range(reads):
                    flushed = int(child.stdout.readline())
                    archive.refresh()
                    assert len(archive) >= flushed
                    np.testing.assert_array_equal(archive[-20:, 0], np.arange(len(archive))[-20:] / 4)
            finally:
                child.kill()
            flushed = max([flushed, *map(int, child.stdout.read().split())])
        check(archive)
        archive.refresh()
        assert len(archive) >= flushed
        check(archive)
        assert archive.verify() == []
    gs.Writer(tmp_path).close()
    assert sorted(os.listdir(tmp_path)) == ["time", "values", "zarr.json"]


def test_a_reader_outlives_writers_that_reopen_its_last_window(tmp_path):
    values = walks(60)
    gs.compress(values[:3], tmp_path, window=WINDOW, abs_error=0.1)
    first = gs.open(tmp_path)

    def write():
        for row in range(3, 60, 3):
            with gs.Writer(tmp_path) as writer:
                writer.append(values[row : row + 3])

    thread = threading.Thread(target=write)
    thread.start()
    while thread.is_alive():
        for archive in (first, gs.open(tmp_path)):
            assert np.abs(archive[:] - values[: len(archive)]).max() <= 0.1
        thread.join(0.002)
    assert (len(first), len(gs.open(tmp_path))) == (3, 60)


@pytest.fixture(params=["folder", "store"])
def target(request, tmp_path):
    return tmp_path / "a" if request.param == "folder" else MemoryStore()


def test_one_writer_at_a_time(target):
    with gs.Writer(target):
        for second in (lambda: gs.Writer(target), lambda: gs.compress(walks(3), target, overwrite=True)):
            with pytest.raises(gs.ArchiveError, match=f"process {os.getpid()} "):
                second()
    gs.Writer(target).close()


def test_overwriting_must_be_asked_for(target):
    gs.compress(frame(40), target, window=WINDOW)
    stale = gs.open(target)
    with pytest.raises(gs.ArchiveError, match="overwrite=True"):
        gs.compress(walks(3), target)
    assert len(gs.open(target)) == 40
    gs.compress(walks(3), target, overwrite=True)
    np.testing.assert_array_equal(gs.open(target)[:], walks(3))
    assert list(zarr.open_group(target, mode="r", use_consolidated=False)) == ["values"]
    with pytest.raises(gs.DamageError):
        stale[:3]


def failing_input():
    yield frame(40 * WINDOW)
    raise gs.InputError("line 700 is broken")


def test_a_failed_overwrite_keeps_the_old_archive(tmp_path):
    gs.compress(frame(40), tmp_path, window=WINDOW)
    before = files(tmp_path)
    with pytest.raises(gs.InputError):
        gs.compress(failing_input(), tmp_path, window=WINDOW, overwrite=True)
    assert files(tmp_path) == before
    gs.compress(gs.open(tmp_path), tmp_path, window=7, overwrite=True)
    assert_same(gs.open(tmp_path).read(), frame(40))


def test_an_interrupted_compress_is_never_taken_for_whole():
    gs.compress(frame(40), whole := Watched(), window=WINDOW)
    for number in range(whole.sets.index("zarr.json") + 1):
        store = Watched(fail_at=number)
        with pytest.raises(gs.ArchiveError, match="No space left"):
            gs.compress(frame(40), store, window=WINDOW)
        with pytest.raises(gs.ArchiveError, match="incomplete" if number else "no archive"):
            gs.open(store.inner)
        with pytest.raises(zarr.errors.GroupNotFoundError):
            zarr.open_group(store.inner, mode="r")
        if any("/" in key for key in whole.sets[:number]):
            with pytest.raises(gs.ArchiveError):
                gs.Writer(store.inner)
        gs.compress(walks(3), store.inner, overwrite=True)
        assert len(gs.open(store.inner)) == 3


def test_what_a_killed_compress_left_is_cleared_unasked(tmp_path):
    gs.compress(walks(40), tmp_path, window=WINDOW)
    for name in ("zarr.json", "values/zarr.json"):
        (tmp_path / name).unlink()
    gs.compress(walks(3), tmp_path)
    assert set(files(tmp_path)) == {"zarr.json", "values/zarr.json", "values/c.0.0"}


@pytest.mark.parametrize("name", ["thesis.tex", "values/mine.csv", "zarr.json", ""])
def test_other_peoples_files_are_never_touched(tmp_path, name):
    file = tmp_path / "a" / name
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text('{"zarr_format": 3, "node_type": "group"}')
    before = files(tmp_path)
    for write in (gs.Writer, lambda path: gs.compress(walks(3), path, overwrite=True), gs.open):
        with pytest.raises(gs.ArchiveError):
            write(tmp_path / "a")
    assert files(tmp_path) == before
