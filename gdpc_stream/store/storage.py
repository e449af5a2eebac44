"""Where an archive's objects are kept: the operations that folders and object stores share."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias, TypeVar

from gdpc_stream.errors import DamageError
from gdpc_stream.store.failures import reporting
from gdpc_stream.store.redirect import FORMAT1_STAGING, ROOT, Redirect, format1_redirect, parse_redirect

if TYPE_CHECKING:
    from zarr.abc.store import Store

T = TypeVar("T")
Target: TypeAlias = "str | os.PathLike[str] | Store"
ByteRange: TypeAlias = tuple[int, int | None]  # start and stop; None is the object's end

LOCK = "writer.lock"
BATCH_OBJECTS = 32  # read or written together, so that they share a round trip or a journal commit
BATCH_BYTES = 16 << 20

_NO_REDIRECT = Redirect("", ())


@dataclass(frozen=True)
class Usage:
    files: int
    bytes: int
    disk_bytes: int | None  # unknown for object stores


class Storage(ABC):
    """Objects by key. A failure raises ArchiveError: None always means that the object is not there.

    Once the root document has been read, reads follow a redirect in it. Writes never do: a writer first ends it.
    """

    name: str
    remote = False  # whether a request costs a round trip
    appendable = False  # whether `append` grows an object in place
    _redirect = _NO_REDIRECT

    def get(self, key: str) -> bytes | None:
        return self.read([key])[0]

    def read(self, keys: Sequence[str]) -> list[bytes | None]:
        def read_through(redirect: Redirect) -> list[bytes | None]:
            return self._read([redirect.applied(key) for key in keys])

        found = self._following(read_through)
        if ROOT in keys and (redirect := self._redirect_in(found[keys.index(ROOT)])):
            self._redirect = redirect
            return self._following(read_through)
        return found

    def read_ranges(self, key: str, ranges: Sequence[ByteRange]) -> list[bytes] | None:
        """These parts of one object, each cut short at the object's end."""
        return self._following(lambda redirect: self._read_ranges(redirect.applied(key), ranges))

    def entries(self, folder: str = "") -> set[str]:
        """The names at the top level, or in one of its folders."""
        return self._following(lambda redirect: self._entries(redirect.applied(folder)))

    def find_redirect(self) -> Redirect | None:
        """Where the archive is, if an overwrite is moving it into place or was interrupted at that."""
        return self._redirect_in(self._read([ROOT])[0])

    def _redirect_in(self, root: bytes | None) -> Redirect | None:
        if root is not None:
            try:
                return parse_redirect(root)
            except ValueError as error:
                raise DamageError(f"{self.name} is damaged: the redirect in {ROOT} cannot be read ({error})") from error
        [staged] = self._read([f"{FORMAT1_STAGING}/{ROOT}"])
        return None if staged is None else format1_redirect(staged, self._entries(FORMAT1_STAGING))

    def _following(self, request: Callable[[Redirect], T]) -> T:
        """A staging folder is deleted only after its redirect, so an answer holds if the redirect outlasts it."""
        while True:
            redirect = self._redirect
            answer = request(redirect)
            if not redirect.names:
                return answer
            self._redirect = self.find_redirect() or _NO_REDIRECT
            if self._redirect == redirect:
                return answer

    @abstractmethod
    def _read(self, keys: Sequence[str]) -> list[bytes | None]: ...

    @abstractmethod
    def _read_ranges(self, key: str, ranges: Sequence[ByteRange]) -> list[bytes] | None: ...

    @abstractmethod
    def _entries(self, folder: str) -> set[str]: ...

    @abstractmethod
    def keys_below(self, folder: str) -> list[str]:
        """The keys of all objects beneath a folder, at any depth."""

    @abstractmethod
    def usage(self) -> Usage: ...

    @abstractmethod
    def write(self, objects: Mapping[str, bytes]) -> None:
        """Replace each object atomically, in no set order. All are durable when this returns."""

    def write_unchecked(self, objects: Mapping[str, bytes]) -> None:
        """`write`, but trusting a lock that has time left, which saves a request to an object store."""
        self.write(objects)

    def write_unsynced(self, objects: Mapping[str, bytes]) -> None:
        """`write`, but a power cut may leave a file as it was, or empty. For what can be rebuilt."""
        self.write(objects)

    def append(self, key: str, data: bytes, *, at: int, sync: bool = True) -> None:
        """Make an existing object its first `at` bytes and then `data`. A crash may leave part of `data`.

        With `sync`, it is durable when this returns.
        """
        raise NotImplementedError(f"{self.name} is not appendable")

    @abstractmethod
    def copy(self, sources: Mapping[str, str]) -> None:
        """Create each key as a copy of its source, durably. The source must then not be appended to."""

    @abstractmethod
    def delete(self, keys: Sequence[str]) -> None:
        """Delete these objects, where they exist."""

    @abstractmethod
    def remove(self, keys: Sequence[str]) -> None:
        """Delete these objects and all that lie beneath them, in order, where they exist."""

    @abstractmethod
    def within(self, folder: str) -> "Storage":
        """One of its folders as a storage, under the same name and the same lock."""

    @abstractmethod
    def lock(self) -> Callable[[], None]:
        """Become the only writer, or raise naming the one there is. Returns the function that unlocks."""

    def reporting(self, action: str) -> AbstractContextManager[None]:
        return reporting(f"{action} {self.name}")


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
