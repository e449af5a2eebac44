"""Workers die and tasks fail, and the archive is whole or is not there."""

import os
import signal

import numpy as np
import pytest

import gdpc_stream as gs
from gdpc_stream.cluster.fencing import issued
from gdpc_stream.models.simulate import sensor_panel
from gdpc_stream.store.folder import SCRATCH, Folder

pytestmark = pytest.mark.slow

VALUES = sensor_panel(4096, 3).to_numpy()


class Trap:
    """An array that springs when this row is read."""

    shape, dtype = VALUES.shape, VALUES.dtype

    def __init__(self, row, spring):
        self.row, self.spring = row, spring

    def __getitem__(self, key):
        if self.row in range(len(VALUES))[key[0]]:
            self.spring()
        return VALUES[key]


def test_a_worker_killed_in_the_middle_of_its_run_costs_nothing(client, tmp_path):
    target, died = tmp_path / "a.zarr", tmp_path / "died"
    stamps = sensor_panel(4096, 1).index

    def die_once():
        if not died.exists():
            died.write_text(str(len(list(target.glob("values/c.*")))))
            (target / f"{SCRATCH}half-written").touch()
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

    options = {"client": client, "window": 64, "abs_error": 0.01, "time": stamps}
    gs.compress(VALUES, tmp_path / "calm.zarr", **options)
    gs.compress(Trap(2000, die_once), target, **options)
    client.wait_for_workers(2)

    assert int(died.read_text()) > 0
    assert gs.open(target).verify() == []
    assert np.abs(gs.open(target)[:] - VALUES).max() <= 0.01
    calm, retried = (
        {file.relative_to(path): file.read_bytes() for file in path.rglob("*") if file.is_file()}
        for path in (tmp_path / "calm.zarr", target)
    )
    assert calm == retried


def test_a_failed_task_leaves_the_old_archive(client, tmp_path):
    def fail():
        raise gs.InputError("the disk is on fire")

    gs.compress(VALUES[:10], tmp_path)
    with pytest.raises(gs.InputError, match="on fire"):
        gs.compress(Trap(4000, fail), tmp_path, client=client, window=512, overwrite=True)
    np.testing.assert_array_equal(gs.open(tmp_path)[:], VALUES[:10])


def test_a_straggler_cannot_write_once_its_backfill_is_over(tmp_path):
    storage = Folder(tmp_path)
    with issued(storage) as token:
        straggler = token.guarding(storage)
        straggler.write({"values/c.0.0": b"in time"})
    with pytest.raises(gs.ArchiveError, match="does not see"):
        straggler.write({"values/c.0.0": b"after the end"})
    with issued(storage), pytest.raises(gs.ArchiveError, match="does not see"):
        straggler.write({"values/c.0.0": b"during the next"})
    assert storage.get("values/c.0.0") == b"in time"


def test_a_worker_with_another_disk_under_the_same_path_writes_nothing(tmp_path):
    with issued(Folder(tmp_path / "client")) as token, pytest.raises(gs.ArchiveError, match="share"):
        token.guarding(Folder(tmp_path / "worker")).write({"values/c.0.0": b"lost"})
    assert not (tmp_path / "worker").exists()
