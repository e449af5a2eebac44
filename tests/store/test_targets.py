"""Archives in Zarr stores, and behind s3:// URLs over real HTTP."""

import json
import os
import pickle
import time

import numpy as np
import pytest
import zarr
from click.testing import CliRunner
from zarr.storage import LocalStore, MemoryStore, StorePath

import gdpc_stream as gs
from gdpc_stream.cli.main import main
from gdpc_stream.store import storage_at, transfer
from gdpc_stream.store.holder import this_machine
from gdpc_stream.store.remote import lease
from tests.archive.support import WINDOW, Watched, assert_same, frame, walks


def test_any_kind_of_target(tmp_path):
    shared = MemoryStore()
    targets = [
        LocalStore(tmp_path / "a"),
        (tmp_path / "b c").as_uri(),
        StorePath(shared, "x/y"),
        StorePath(shared, "x/yy"),
    ]
    for rows, target in enumerate(targets, 20):
        gs.compress(frame(rows), target, window=WINDOW)
    gs.compress(frame(22), targets[2], overwrite=True)
    for rows, target in enumerate(targets, 20):
        assert_same(gs.open(target).read(), frame(rows))
    assert len(gs.open(LocalStore(tmp_path / "b c", read_only=True))) == 21
    with pytest.raises(gs.ArchiveError, match="read-only"):
        gs.Writer(LocalStore(tmp_path / "a", read_only=True))
    with pytest.raises(gs.OptionError, match="not by int"):
        gs.open(3)


@pytest.mark.parametrize("key", ["values/c.1.0", "time/c.1"])
def test_a_failed_request_is_not_damage(key):
    gs.compress(frame(40), store := Watched(), window=WINDOW)
    archive, store.failing_reads = gs.open(store), [key]
    for read in (archive.read, archive.verify, lambda: list(archive.batches(on_damage=print))):
        with pytest.raises(gs.ArchiveError, match="connection reset") as caught:
            read()
        assert not isinstance(caught.value, gs.DamageError)


def plant_lock(store, **holder):
    holder = {"pid": 1, "program": "ingest", "host": "far", "since": "noon", "token": "t", "machine": "far"} | holder
    storage_at(store).write({"writer.lock": json.dumps(holder).encode()})


def test_a_lock_from_another_machine_holds_until_it_runs_out():
    plant_lock(store := MemoryStore(), expires=time.time() + 60)
    with pytest.raises(gs.ArchiveError, match=r"process 1 \(ingest\) on far"):
        gs.Writer(store)
    plant_lock(store, expires=time.time() - 1)
    gs.Writer(store).close()
    assert not [name for name in storage_at(store).entries() if name.startswith("writer.lock")]


def test_a_dead_process_of_this_machine_holds_no_lock():
    plant_lock(store := MemoryStore(), expires=time.time() + 60, machine=this_machine(), pid=os.getppid())
    with pytest.raises(gs.ArchiveError, match="locked"):
        gs.Writer(store)
    plant_lock(store, expires=time.time() + 60, machine=this_machine(), pid=2**22 + 1)
    gs.Writer(store).close()


def test_a_folders_writer_is_seen_through_a_store_and_an_abandoned_one_is_not(tmp_path):
    with gs.Writer(tmp_path), pytest.raises(gs.ArchiveError, match="locked"):
        gs.Writer(Watched(LocalStore(tmp_path)))
    gs.Writer(store := MemoryStore()).append(walks(3))
    with gs.Writer(store) as writer:
        assert len(writer) == 0


def test_an_idle_writer_renews_its_lock(monkeypatch):
    monkeypatch.setattr(lease, "TERM", 0.02)
    store = Watched()
    with gs.Writer(store):
        renewals, deadline = store.sets.count("writer.lock"), time.monotonic() + 30
        while store.sets.count("writer.lock") < renewals + 2 and time.monotonic() < deadline:
            time.sleep(0.005)
        assert store.sets.count("writer.lock") >= renewals + 2


def test_a_writer_that_lost_its_lock_writes_no_more():
    writer = gs.Writer(store := Watched())
    writer.append(walks(3))
    plant_lock(store.inner, expires=time.time() + 60)
    store.sets = []
    with pytest.raises(gs.ArchiveError, match="lost its lock"):
        writer.flush()
    assert store.sets == []


def test_everything_works_on_s3(s3_url, s3_server):
    table = frame(50)
    gs.compress(walks(3), s3_url)
    gs.compress(table[:40], s3_url, window=WINDOW, overwrite=True)
    archive = gs.open(s3_url)
    with gs.Writer(s3_url) as writer:
        with pytest.raises(gs.ArchiveError, match=f"process {os.getpid()} "):
            gs.Writer(s3_url)
        writer.append(table[40:])
    archive.refresh()
    assert_same(pickle.loads(pickle.dumps(archive)).read(), table)
    np.testing.assert_array_equal(zarr.open_group(transfer.zarr_store(s3_url), mode="r")["values"][:], table)
    listed = s3_server[1].list_objects_v2(Bucket=s3_url.split("/")[2])["KeyCount"]
    assert json.loads(CliRunner().invoke(main, ["info", s3_url, "--json"]).output)["files"] == listed
    assert CliRunner().invoke(main, ["verify", s3_url]).exit_code == 0
    with pytest.raises(gs.ArchiveError, match="no archive"):
        gs.open(s3_url + "2")
