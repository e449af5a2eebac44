"""The operations that folders and stores share."""

import os

import pytest
from zarr.storage import MemoryStore

import gdpc_stream as gs
from gdpc_stream.store import disk, storage_at
from tests.archive.support import Watched


@pytest.fixture(params=["folder", "memory", "s3"])
def storage(request, tmp_path):
    if request.param == "s3":
        return storage_at(request.getfixturevalue("s3_url"))
    return storage_at(tmp_path if request.param == "folder" else MemoryStore())


def test_ranges_are_cut_short_at_the_end(storage):
    storage.write({"values/a": b"0123456789", "empty": b""})
    ranges = [(0, 3), (8, 2**40), (4, None), (10, None), (10, 12), (99, 100), (5, 5)]
    assert storage.read_ranges("values/a", ranges) == [b"012", b"89", b"456789", b"", b"", b"", b""]
    assert storage.read_ranges("empty", [(0, 9)]) == [b""]
    assert storage.read_ranges("values/b", [(0, 3)]) is None


def test_an_append_replaces_a_torn_tail(tmp_path):
    folder = storage_at(tmp_path)
    folder.write({"a": b"wholetorn tail"})
    folder.append("a", b"next", at=5)
    folder.append("a", b"!", at=9)
    assert folder.get("a") == b"wholenext!"
    with pytest.raises(gs.DamageError, match="a has 10 bytes"):
        folder.append("a", b"?", at=11)


def test_an_unchecked_write_is_one_request():
    storage = storage_at(store := Watched())
    release = storage.lock()
    store.gets, store.sets = [], []
    storage.write_unchecked({"a": b"1"})
    assert (store.gets, store.sets) == ([], ["a"])
    release()


def test_on_windows_a_rename_waits_for_a_reader(tmp_path, monkeypatch):
    refusals = [PermissionError(13, "Access is denied")] * 2
    rename = os.replace

    def refusing(source, target):
        if refusals:
            raise refusals.pop()
        rename(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(disk, "WINDOWS", True)
    storage_at(tmp_path).write({"a": b"1"})
    assert ((tmp_path / "a").read_bytes(), refusals) == (b"1", [])
    monkeypatch.setattr(disk, "IN_USE_SECONDS", 0)
    refusals += [PermissionError(13, "Access is denied")] * 2
    with pytest.raises(gs.ArchiveError, match="Access is denied"):
        storage_at(tmp_path).write({"a": b"2"})


def test_on_macos_a_sync_reaches_the_drive(tmp_path, monkeypatch):
    fcntl = pytest.importorskip("fcntl")
    calls = []
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda descriptor, command: calls.append(command))
    monkeypatch.setattr("sys.platform", "darwin")
    storage_at(tmp_path).write({"a": b"1"})
    assert calls == [51, 51]  # the file, and its folder


def test_deleting_minds_no_missing_key(storage):
    storage.write({"a": b"1", "b": b"2", "c/d": b"3"})
    storage.delete(["a", "missing", "c/d"])
    assert storage.read(["a", "b", "c/d"]) == [None, b"2", None]


def test_an_unsynced_write_waits_for_no_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", pytest.fail)
    storage_at(tmp_path).write_unsynced({"a": b"1"})
    storage_at(tmp_path).append("a", b"2", at=1, sync=False)
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("a", b"12")]
