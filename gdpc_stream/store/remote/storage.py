"""An archive in a Zarr store, or behind a URL."""

import weakref
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from zarr.abc.store import Store
from zarr.storage import LocalStore, ObjectStore, StorePath

from gdpc_stream.errors import OptionError
from gdpc_stream.store.folder import Folder
from gdpc_stream.store.remote.bucket import BucketClient, connect
from gdpc_stream.store.remote.client import StoreClient
from gdpc_stream.store.remote.lease import Lease
from gdpc_stream.store.storage import LOCK, ByteRange, Storage, Usage
from gdpc_stream.store.urls import redacted_text


def remote_storage_at(target: object) -> Storage:
    if isinstance(target, str):
        return RemoteStorage(connect(target), "", name=target)
    store, folder = (target.store, target.path) if isinstance(target, StorePath) else (target, "")
    if not isinstance(store, Store):
        raise OptionError(f"an archive is named by a path, a URL or a Zarr store, not by {type(target).__name__}")
    if type(store) is LocalStore and not store.read_only:
        return Folder(Path(store.root, folder))
    client = BucketClient(store) if type(store) is ObjectStore else StoreClient(store)
    return RemoteStorage(client, f"{folder}/" if folder else "", name=redacted_text(str(target)))


class RemoteStorage(Storage):
    remote = True

    def __init__(self, client: StoreClient, prefix: str, *, name: str) -> None:
        self.name = name
        self._client = client
        self._prefix = prefix
        self._lease: weakref.ref[Lease] | None = None  # weak, so that the lock goes with an abandoned writer

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_lease": None}

    def _read(self, keys: Sequence[str]) -> list[bytes | None]:
        with self.reporting("read"):
            return self._client.get([self._prefix + key for key in keys])

    def _read_ranges(self, key: str, ranges: Sequence[ByteRange]) -> list[bytes] | None:
        with self.reporting("read"):
            found = self._client.get_ranges(self._prefix + key, ranges)
        parts = [part for part in found if part is not None]
        return parts if len(parts) == len(found) else None

    def _entries(self, folder: str) -> set[str]:
        with self.reporting("list"):
            names = self._client.list_keys(self._prefix + folder, recursive=False)
        return set(names) - {""}  # the empty object "folder/", by which a web console shows a folder

    def keys_below(self, folder: str) -> list[str]:
        with self.reporting("list"):
            keys = self._client.list_keys(f"{self._prefix}{folder}/", recursive=True)
        return [key.removeprefix(self._prefix) for key in keys]

    def usage(self) -> Usage:
        with self.reporting("list"):
            keys = self._client.list_keys(self._prefix, recursive=True)
            files = [key for key in keys if key.rstrip("/") != self._prefix.rstrip("/")]
            return Usage(len(files), self._client.size(self._prefix), None)

    def _confirm_lock(self) -> None:
        if lease := self._lease and self._lease():
            lease.confirm()

    def write(self, objects: Mapping[str, bytes]) -> None:
        with self.reporting("write to"):
            self._confirm_lock()
            self._client.put({self._prefix + key: data for key, data in objects.items()})

    def write_unchecked(self, objects: Mapping[str, bytes]) -> None:
        with self.reporting("write to"):
            if lease := self._lease and self._lease():
                lease.confirm_if_due()
            self._client.put({self._prefix + key: data for key, data in objects.items()})

    def copy(self, sources: Mapping[str, str]) -> None:
        with self.reporting("write to"):
            self._confirm_lock()
            self._client.copy({self._prefix + key: self._prefix + source for key, source in sources.items()})

    def delete(self, keys: Sequence[str]) -> None:
        with self.reporting("delete from"):
            if lease := self._lease and self._lease():
                lease.confirm_if_due()
            self._client.delete([self._prefix + key for key in keys])

    def remove(self, keys: Sequence[str]) -> None:
        with self.reporting("delete from"):
            self._confirm_lock()
        for key in keys:
            self.delete([key])
            self.delete(self.keys_below(key))

    def within(self, folder: str) -> "RemoteStorage":
        inner = RemoteStorage(self._client, f"{self._prefix}{folder}/", name=self.name)
        inner._lease = self._lease
        return inner

    def lock(self) -> Callable[[], None]:
        with self.reporting("write to"):
            lease = Lease(self._client, self._prefix + LOCK, self.name)
        self._lease = weakref.ref(lease)
        return lease.release
