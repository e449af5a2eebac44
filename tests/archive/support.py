"""Small panels, and a store that watches and fails on request."""

import asyncio
from contextlib import contextmanager
from itertools import count

import numpy as np
import pandas as pd
import zarr
from zarr.storage import MemoryStore, WrapperStore

import gdpc_stream as gs
from gdpc_stream.archive.input.rows import from_rows
from gdpc_stream.store import disk
from gdpc_stream.store.folder import Folder
from gdpc_stream.store.remote.storage import RemoteStorage

WINDOW = 16


def walks(rows, series=3, seed=0):
    return np.random.default_rng(seed).normal(size=(rows, series)).cumsum(axis=0)


def frame(rows, series=3, seed=0, start="2026-03-01", zone=None):
    index = pd.date_range(start, periods=rows, freq="min", tz=zone)
    return pd.DataFrame(walks(rows, series, seed), index, [f"s{j}" for j in range(series)])


def stored(data, **options):
    """An archive of the data, in memory."""
    store = MemoryStore()
    gs.compress(data, store, **({"window": WINDOW} | options))
    return gs.open(store)


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_freq=False, check_exact=True)


def files(path):
    return {str(file.relative_to(path)): file.read_bytes() for file in sorted(path.rglob("*")) if file.is_file()}


def through_zarr(target):
    """What plain Zarr shows of an archive with naive time and names."""
    group = zarr.open_group(target, mode="r")
    if not group["values"].shape[0]:
        return pd.DataFrame()
    return pd.DataFrame(group["values"][:], group["time"][:].astype("M8[ns]"), list(group["series"][:]))


def add(feed, table, **options):
    """Give a FeedWriter a frame with naive time, or none."""
    batch = from_rows(table, None, None, 0)
    stamps = None if batch.stamps is None else table.index.as_unit("ns").asi8
    feed.add(batch.names, batch.panel, stamps, None, **options)


class Killed(BaseException):
    pass


@contextmanager
def killing(monkeypatch, at):
    """Stop the writer at its change number `at` to any object, and let no later one through. An append is torn."""
    numbers = count()

    def dead():
        return at is not None and next(numbers) >= at

    def one_by_one(method, single):
        def changing(storage, objects):
            for key in objects:
                if dead():
                    raise Killed
                method(storage, single(key, objects))

        return changing

    def append(storage, key, data, *, at, sync=True, method=Folder.append):
        if dead():
            method(storage, key, data[: len(data) // 2], at=at)
            raise Killed
        method(storage, key, data, at=at, sync=sync)

    with monkeypatch.context() as patch:
        patch.setattr(disk, "sync_file", lambda _: None)
        patch.setattr(Folder, "append", append)
        for kind, writes in ((Folder, ("write", "write_unsynced")), (RemoteStorage, ("write", "write_unchecked"))):
            for name in writes:
                patch.setattr(kind, name, one_by_one(getattr(kind, name), lambda key, objects: {key: objects[key]}))
            for name in ("delete", "remove"):
                patch.setattr(kind, name, one_by_one(getattr(kind, name), lambda key, _: [key]))
        yield


class Watched(WrapperStore):
    """Logs requests. From write number `fail_at` on, the store is down; with `lands`, that write still arrives."""

    def __init__(self, store=None, *, fail_at=None, lands=False):
        super().__init__(MemoryStore() if store is None else store)
        self.inner, self.fail_at, self.lands = self._store, fail_at, lands
        self.gets, self.sets, self.lists = [], [], 0
        self.in_flight = self.most_in_flight = 0
        self.failing_reads = ()

    async def get(self, key, prototype, byte_range=None):
        self.gets.append(key)
        if key in self.failing_reads:
            raise ConnectionError("connection reset")
        self.in_flight += 1
        self.most_in_flight = max(self.most_in_flight, self.in_flight)
        await asyncio.sleep(0)
        self.in_flight -= 1
        return await super().get(key, prototype, byte_range)

    async def _write(self, key, request):
        number = len(self.sets)
        self.sets.append(key)
        failing = self.fail_at is not None and number >= self.fail_at
        if not failing or (self.lands and number == self.fail_at):
            await request()
        if failing:
            raise OSError(28, "No space left on device")

    async def set(self, key, value):
        await self._write(key, lambda: self.inner.set(key, value))

    async def set_if_not_exists(self, key, value):
        await self._write(key, lambda: self.inner.set_if_not_exists(key, value))

    async def delete(self, key):
        await self._write(key, lambda: self.inner.delete(key))

    def list_prefix(self, prefix):
        self.lists += 1
        return super().list_prefix(prefix)

    def list_dir(self, prefix):
        self.lists += 1
        return super().list_dir(prefix)
