"""However an overwrite ends, the old archive or the new one opens, for a reader and for a Writer."""

import json
import os
import shutil
from contextlib import contextmanager, suppress
from itertools import count

import pandas as pd
import pytest
import zarr
from zarr.storage import LocalStore, MemoryStore

import gdpc_stream as gs
from gdpc_stream.store import storage_at
from tests.archive.support import Watched, assert_same, files, frame

pytestmark = pytest.mark.slow

OLD = frame(9, 2, seed=1)
NEW = frame(6, 1, seed=2).reset_index(drop=True)  # with no stamps, so that the old archive has an entry more


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


def store(rows, target):
    gs.compress(rows, target, window=4, threads=1, effort="fast", overwrite=True)
    return target


@contextmanager
def before_each_file_operation(action):
    busy = False

    def watched(operation):
        def call(*arguments, **keywords):
            nonlocal busy
            if not busy:
                busy = True
                try:
                    action()
                finally:
                    busy = False
            return operation(*arguments, **keywords)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in ("replace", "rename", "link", "unlink", "mkdir", "rmdir", "fsync"):
            patch.setattr(os, name, watched(getattr(os, name)))
        yield


def check(target, old=OLD, new=NEW):
    """Returns which of the two is there."""
    found = gs.open(target).read()
    expected = old if len(found) == len(old) else new
    assert_same(found, expected)
    with gs.Writer(target, threads=1) as writer:
        assert len(writer) == len(expected)
        writer.append(expected[-1:])
    assert gs.open(target).read().to_numpy().tolist() == pd.concat([expected, expected[-1:]]).to_numpy().tolist()
    assert not gs.open(target).verify()
    names = storage_at(target).entries()
    assert not [name for name in names if name.startswith(".")]
    assert ("time" in names) == isinstance(expected.index, pd.DatetimeIndex)
    return "old" if expected is old else "new"


def assert_switches_once(outcomes):
    assert set(outcomes) == {"old", "new"}
    assert outcomes == sorted(outcomes, reverse=True)


def states_during(action, path):
    """Copies of the folder as a kill before each file operation would leave it."""
    states = []

    def keep():
        if not states or files(path) != files(states[-1]):
            states.append(shutil.copytree(path, path.with_name(f"{path.name}-{len(states)}")))

    with before_each_file_operation(keep):
        action()
    return states


def test_a_kill_at_every_file_operation(tmp_path):
    path = store(OLD, tmp_path / "a")
    (path / "notes.txt").write_text("mine")
    states = states_during(lambda: store(NEW, path), path)
    for state in states:  # plain Zarr may find no array, but never one with chunks missing
        if (state / "values/zarr.json").exists():
            values = zarr.open_array(state / "values", mode="r")[:].tolist()
            assert values in (OLD.to_numpy().tolist(), NEW.to_numpy().tolist())
    assert_switches_once([check(state) for state in states])
    assert all((state / "notes.txt").read_text() == "mine" for state in states)


def test_a_kill_while_a_writer_finishes_the_overwrite(tmp_path):
    path = store(OLD, tmp_path / "a")
    redirected = next(s for s in states_during(lambda: store(NEW, path), path) if storage_at(s).find_redirect())
    for mode in ("r", "a"):
        with pytest.raises((TypeError, ValueError)):
            zarr.open(redirected, mode=mode)
    assert {check(state) for state in states_during(lambda: gs.Writer(redirected).close(), redirected)} == {"new"}


@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError])
def test_an_exception_at_every_file_operation(tmp_path, error):
    original = store(OLD, tmp_path / "old")
    outcomes = []
    for number in count():
        path = shutil.copytree(original, tmp_path / str(number))
        calls = count()

        def interrupt(calls=calls, number=number):
            if next(calls) == number:
                raise error

        with suppress(KeyboardInterrupt, gs.ArchiveError), before_each_file_operation(interrupt):
            store(NEW, path)
        outcomes.append(check(path))
        if next(calls) <= number:
            break
    assert set(outcomes) == {"old", "new"}


@pytest.mark.parametrize("lands", [False, True])
def test_a_store_that_fails_at_every_write(lands):
    original = store(OLD, MemoryStore())._store_dict
    outcomes = []
    for number in count():
        failing = Watched(MemoryStore(dict(original)), fail_at=number, lands=lands)
        with suppress(gs.ArchiveError):
            store(NEW, failing)
        outcomes.append(check(failing.inner))
        if len(failing.sets) <= number:
            break
    assert_switches_once(outcomes)


@pytest.mark.parametrize(("old", "new"), [(OLD, NEW), (NEW, OLD)])
def test_an_overwrite_that_release_1_left_half_done(tmp_path, old, new):
    path = store(old, tmp_path / "a")
    staging = store(new, tmp_path / "new").rename(path / ".partial-new")

    def as_release_1_did():
        names = ["zarr.json", "values", "time", "series", "meta"]
        (staging / "old").mkdir()
        moves = [(path / name, staging / "old" / name) for name in names]
        for source, target in moves + [(staging / name, path / name) for name in reversed(names)]:
            with suppress(FileNotFoundError):
                source.rename(target)
        shutil.rmtree(staging)

    assert_switches_once([check(state, old, new) for state in states_during(as_release_1_did, path)])


@pytest.mark.parametrize("kind", ["folder", "memory", "wrapped folder", "s3"])
def test_an_archive_can_replace_its_own_source(kind, tmp_path, request):
    targets = {"folder": tmp_path, "memory": MemoryStore(), "wrapped folder": Watched(LocalStore(tmp_path))}
    target = store(OLD, targets[kind] if kind in targets else request.getfixturevalue("s3_url"))
    gs.compress(gs.open(target), target, window=8, overwrite=True)
    assert gs.open(target).window == 8
    assert_same(gs.open(target).read(), OLD)


def test_a_reader_follows_the_archive_out_of_the_staging_folder(tmp_path):
    path = store(OLD, tmp_path / "a")
    readers = []
    with before_each_file_operation(lambda: storage_at(path).find_redirect() and readers.append(gs.open(path))):
        store(NEW, path)
    assert readers
    for reader in readers:
        assert_same(reader.read(), NEW)


def test_a_file_system_without_hard_links(tmp_path, monkeypatch):
    def refuse(*arguments):
        raise PermissionError(1, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    assert check(store(NEW, store(OLD, tmp_path))) == "new"


def test_neither_switch_runs_ahead_of_the_disk(tmp_path, monkeypatch):
    store(OLD, tmp_path)
    synced_files, unsynced_folders, switches = set(), set(), []

    def syncing(descriptor):
        synced_files.add(os.fstat(descriptor).st_ino)
        unsynced_folders.discard(os.fstat(descriptor).st_ino)

    def watched(operation):
        def name(source, target):
            assert os.stat(source).st_ino in synced_files
            if target == str(tmp_path / "zarr.json"):
                switches.append(set(unsynced_folders))
            unsynced_folders.add(os.stat(os.path.dirname(target)).st_ino)
            operation(source, target)

        return name

    monkeypatch.setattr(os, "fsync", syncing)
    monkeypatch.setattr(os, "link", watched(os.link))
    monkeypatch.setattr(os, "replace", watched(os.replace))
    store(NEW, tmp_path)
    assert switches == [set(), set()]


def test_rows_that_a_killed_feed_had_only_logged_last_until_the_switch(tmp_path):
    with gs.Writer(tmp_path / "live", window=4) as writer:
        for row in range(len(OLD)):
            writer.append(OLD[row : row + 1])
            writer.flush()
        path = shutil.copytree(tmp_path / "live", tmp_path / "a")
    assert_switches_once([check(state) for state in states_during(lambda: store(NEW, path), path)])


def test_a_damaged_redirect_deletes_nothing(tmp_path):
    path = store(OLD, tmp_path / "a")
    (tmp_path / "beside").write_text("mine")
    store(NEW, path / ".staging-00")
    redirect = {"folder": ".staging-00", "names": ["zarr.json", "../beside"]}
    (path / "zarr.json").write_text(json.dumps({"gdpc_stream_redirect": redirect}))
    before = files(tmp_path)
    with pytest.raises(gs.DamageError, match="redirect"):
        gs.Writer(path)
    assert files(tmp_path) == before
