"""Where an archive's objects are kept: the few operations that folders and Zarr stores share."""

import os
import socket
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, TypeAlias
from urllib.parse import urlsplit

from gdpc_stream.errors import ArchiveError, GdpcStreamError

if TYPE_CHECKING:
    from zarr.abc.store import Store

Target: TypeAlias = "str | os.PathLike[str] | Store"

ByteRange: TypeAlias = tuple[int, int | None]  # start and stop; None is the object's end

LOCK = "writer.lock"
BATCH_OBJECTS = 32  # read or written together, so that they share a round trip or a journal commit
BATCH_BYTES = 16 << 20


@dataclass(frozen=True)
class Usage:
    files: int
    bytes: int
    disk_bytes: int | None  # unknown for object stores


class Storage(ABC):
    """Objects by key. A failure raises ArchiveError: None always means that the object is not there."""

    name: str
    remote = False  # whether a request costs a round trip
    appendable = False  # whether `append` grows an object in place

    @abstractmethod
    def read(self, keys: Sequence[str]) -> list[bytes | None]: ...

    @abstractmethod
    def read_ranges(self, key: str, ranges: Sequence[ByteRange]) -> list[bytes] | None:
        """These parts of one object, each cut short at the object's end."""

    @abstractmethod
    def write(self, objects: Mapping[str, bytes]) -> None:
        """Replace each object atomically, in no set order. All are durable when this returns."""

    def write_unchecked(self, objects: Mapping[str, bytes]) -> None:
        """`write`, but trusting a lock that has time left, which saves a request to an object store."""
        self.write(objects)

    def append(self, key: str, data: bytes, *, at: int) -> None:
        """Make an existing object its first `at` bytes and then `data`, durably. A crash may leave part of `data`."""
        raise NotImplementedError(f"{self.name} is not appendable")

    @abstractmethod
    def delete(self, keys: Sequence[str]) -> None:
        """Delete these objects, where they exist."""

    @abstractmethod
    def remove(self, keys: Sequence[str]) -> None:
        """Delete these objects and all that lie beneath them, in order, where they exist."""

    @abstractmethod
    def entries(self, folder: str = "") -> set[str]:
        """The names at the top level, or in one of its folders."""

    @abstractmethod
    def usage(self) -> Usage: ...

    @abstractmethod
    def lock(self) -> Callable[[], None]:
        """Become the only writer, or raise naming the one there is. Returns the function that lets go."""

    def get(self, key: str) -> bytes | None:
        return self.read([key])[0]

    def reporting(self, action: str) -> AbstractContextManager[None]:
        return reporting(f"{action} {self.name}")

    def busy(self, holder: Mapping[str, Any]) -> ArchiveError:
        who = "another writer"
        if {"pid", "program", "host", "since"} <= holder.keys():
            who = "process {pid} ({program}) on {host}, since {since}".format_map(holder)
        return ArchiveError(
            f"{self.name} is locked: it is being written by {who}. An archive takes one writer at a time"
        )


@contextmanager
def reporting(attempt: str) -> Iterator[None]:
    """Turn whatever a file system or store raises into our error."""
    try:
        yield
    except GdpcStreamError:
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0] or type(error).__name__
        raise ArchiveError(f"cannot {attempt}: {cause}") from error


def this_machine() -> str:
    """Names the scope of our process ids: containers may share a host name."""
    try:
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return socket.gethostname()


def this_writer() -> dict[str, Any]:
    """What a lock says of its holder. The program's arguments stay out: they may hold a password."""
    return {
        "pid": os.getpid(),
        "program": os.path.basename(sys.argv[0]) if sys.argv and sys.argv[0] else "python",
        "host": socket.gethostname(),
        "machine": this_machine(),
        "since": datetime.now(UTC).isoformat(timespec="seconds"),
    }


class Outbox:
    """Objects waiting to be written together."""

    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        self._objects: dict[str, bytes] = {}
        # A folder gains little from large batches, and the last one is written when no thread has work left.
        self._most_bytes = BATCH_BYTES if storage.remote else 2 << 20

    def put(self, key: str, data: bytes) -> None:
        self._objects[key] = data
        if len(self._objects) >= BATCH_OBJECTS or sum(map(len, self._objects.values())) >= self._most_bytes:
            self.send()

    def send(self) -> None:
        if self._objects:
            self._storage.write(self._objects)
            self._objects = {}


def storage_at(target: Target) -> Storage:
    """The storage behind a path, a URL or a Zarr store. Importing Zarr is slow, so paths go without."""
    from gdpc_stream.store.folder import Folder

    if isinstance(target, str) and target.startswith("file://"):
        from urllib.request import url2pathname

        return Folder(url2pathname(urlsplit(target).path))
    if isinstance(target, os.PathLike) or (isinstance(target, str) and "://" not in target):
        return Folder(target)
    from gdpc_stream.store.stores import storage_in_store

    return storage_in_store(target)
