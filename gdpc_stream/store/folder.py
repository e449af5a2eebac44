"""An archive in a local folder, with the fsyncs and the lock that Zarr's LocalStore lacks."""

import json
import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from io import FileIO
from pathlib import Path

from gdpc_stream.errors import DamageError, OptionError
from gdpc_stream.store import disk
from gdpc_stream.store.holder import locked_error, parse_holder, this_writer
from gdpc_stream.store.storage import LOCK, ByteRange, Storage, Usage

SCRATCH = ".partial-"  # prefixes a file that is still being written


class Folder(Storage):
    appendable = True

    def __init__(self, path: disk.AnyPath) -> None:
        self.name = os.fspath(path)
        if not self.name:
            raise OptionError("the archive's path is empty")
        self.root = os.path.abspath(os.path.expanduser(self.name))

    def _path(self, key: str) -> str:
        return f"{self.root}/{key}" if key else self.root

    def _open(self, key: str) -> FileIO | None:
        try:
            return disk.patiently(FileIO, self._path(key))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def _read(self, keys: Sequence[str]) -> list[bytes | None]:
        with self.reporting("read"):
            return [self._read_file(key) for key in keys]

    def _read_file(self, key: str) -> bytes | None:
        if (file := self._open(key)) is None:
            return None
        with file:
            return file.readall()

    def _read_ranges(self, key: str, ranges: Sequence[ByteRange]) -> list[bytes] | None:
        with self.reporting("read"):
            if (file := self._open(key)) is None:
                return None
            with file:
                size = os.fstat(file.fileno()).st_size
                return [disk.read_at(file, start, size if stop is None else min(stop, size)) for start, stop in ranges]

    def _entries(self, folder: str) -> set[str]:
        with self.reporting("list"), suppress(FileNotFoundError):
            return set(os.listdir(self._path(folder)))
        return set()

    def keys_below(self, folder: str) -> list[str]:
        keys = []
        for name in self._entries(folder):
            key = f"{folder}/{name}"
            keys += self.keys_below(key) if os.path.isdir(self._path(key)) else [key]
        return keys

    def usage(self) -> Usage:
        files = size = on_disk = 0
        with self.reporting("list"):
            for path in Path(self.root).rglob("*"):
                with suppress(FileNotFoundError):  # a writer renamed it meanwhile
                    status = path.stat()
                    on_disk += 512 * getattr(status, "st_blocks", -(-status.st_size // 512))
                    if path.is_file():
                        files += 1
                        size += status.st_size
        return Usage(files, size, on_disk)

    def write(self, objects: Mapping[str, bytes]) -> None:
        self._write(objects, durable=True)

    def write_unsynced(self, objects: Mapping[str, bytes]) -> None:
        self._write(objects, durable=False)

    def _write(self, objects: Mapping[str, bytes], *, durable: bool) -> None:
        with self.reporting("write to"):
            folders = self._make_folders(objects)
            scratch = self._path(f"{SCRATCH}{secrets.token_hex(8)}-")
            drafts = {key: f"{scratch}{number}" for number, key in enumerate(objects)}
            try:
                write_files = _write_synced if durable else _write_files
                write_files({drafts[key]: data for key, data in objects.items()})
                for key, draft in drafts.items():
                    disk.replace(draft, self._path(key))
            except BaseException:
                for draft in drafts.values():
                    with suppress(OSError):
                        os.unlink(draft)
                raise
            if durable:
                for folder in folders:
                    disk.sync_folder(folder)

    def _make_folders(self, keys: Iterable[str]) -> set[str]:
        """Returns the folders that hold these keys."""
        folders = {os.path.dirname(self._path(key)) for key in keys}
        for folder in folders:
            disk.make_folder(folder)
        return folders

    def append(self, key: str, data: bytes, *, at: int, sync: bool = True) -> None:
        with self.reporting("write to"), open(self._path(key), "r+b") as file:
            size = file.seek(0, os.SEEK_END)
            if size < at:
                raise DamageError(f"{self.name} is damaged: {key} has {size} bytes, and {at} were written to it")
            if size > at:
                file.truncate(at)
                file.seek(at)
            file.write(data)
            file.flush()
            if sync:
                disk.sync_file(file.fileno())

    def copy(self, sources: Mapping[str, str]) -> None:
        with self.reporting("write to"):
            folders = self._make_folders(sources)
            for key, source in sources.items():
                try:
                    os.link(self._path(source), self._path(key))
                except OSError:  # FAT and some network file systems have no hard links
                    self.write({key: Path(self._path(source)).read_bytes()})
            for folder in folders:
                disk.sync_folder(folder)

    def delete(self, keys: Sequence[str]) -> None:
        self.remove(keys)

    def remove(self, keys: Sequence[str]) -> None:
        with self.reporting("delete from"):
            for path in map(self._path, keys):
                is_folder = os.path.isdir(path) and not os.path.islink(path)
                with suppress(FileNotFoundError):
                    disk.patiently(shutil.rmtree if is_folder else os.unlink, path)

    def within(self, folder: str) -> "Folder":
        inner = Folder(self._path(folder))
        inner.name = self.name
        return inner

    def lock(self) -> Callable[[], None]:
        with self.reporting("write to"):
            created = disk.make_folder(self.root)
            file = self._locked_file()
        with suppress(OSError):  # the lock holds without a name, and a full disk is reported by the next write
            if os.fstat(file.fileno()).st_size:  # ext4 flushes a file that was truncated when it is closed
                file.truncate(0)
            file.write(json.dumps(this_writer()).encode())

        def unlock() -> None:
            disk.unlock(file)
            if created:
                with suppress(OSError):  # succeeds only if nothing was stored
                    os.rmdir(self.root)

        return unlock

    def _locked_file(self) -> FileIO:
        """The operating system holds the lock, so it ends with its process."""
        while True:
            file = FileIO(self._path(LOCK), "a")
            if not disk.try_lock(file):
                file.close()
                raise locked_error(self.name, parse_holder(self._read_file(LOCK) or b""))
            # The last holder may have unlinked this file between our opening and locking it.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(file.fileno()), os.stat(file.name)):
                    return file
            file.close()


def _write_files(files: Mapping[str, bytes]) -> None:
    for path, data in files.items():
        with open(path, "wb") as file:
            file.write(data)


def _write_synced(files: Mapping[str, bytes]) -> None:
    with ExitStack() as stack:
        descriptors = []
        for path, data in files.items():
            file = stack.enter_context(open(path, "wb"))
            file.write(data)
            file.flush()
            descriptors.append(file.fileno())
            if hasattr(os, "posix_fadvise"):  # starts the write-back now, so that the fsyncs below overlap
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        for descriptor in descriptors:
            disk.sync_file(descriptor)
