"""An archive in a local folder, with the fsyncs and the lock that Zarr's LocalStore lacks."""

import errno
import json
import os
import secrets
import shutil
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from io import FileIO
from pathlib import Path
from weakref import WeakSet

from gdpc_stream.errors import DamageError, OptionError
from gdpc_stream.store.storage import LOCK, ByteRange, Storage, Usage, this_writer

SCRATCH = ".partial-"  # prefixes all that is not yet, or no longer, part of the archive

if sys.platform == "win32":
    import msvcrt

    def _try_lock(file: FileIO) -> bool:
        file.seek(1 << 20)  # a locked byte cannot be read, so it lies beyond the holder's name
        try:
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        except PermissionError:
            return False
        return True

    def _unlock(file: FileIO) -> None:
        file.close()
        with suppress(OSError):
            os.unlink(file.name)

    def _sync_folder(path: str) -> None:
        """Windows cannot sync a folder; NTFS journals renames itself."""

else:
    _locks: WeakSet[FileIO] = WeakSet()

    def _drop_inherited_locks() -> None:
        for file in _locks:
            file.close()

    # A forked child would keep its dead parent's lock alive.
    os.register_at_fork(after_in_child=_drop_inherited_locks)

    def _try_lock(file: FileIO) -> bool:
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        _locks.add(file)
        return True

    def _unlock(file: FileIO) -> None:
        if not file.closed:
            with file, suppress(OSError):
                os.unlink(file.name)

    def _sync_folder(path: str) -> None:
        try:
            descriptor = os.open(path, os.O_RDONLY)
            try:
                _sync(descriptor)
            finally:
                os.close(descriptor)
        except OSError as error:  # some network file systems cannot, and a parent may be unreadable
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EACCES):
                raise


class Folder(Storage):
    appendable = True

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.name = os.fspath(path)
        if not self.name:
            raise OptionError("the archive's path is empty")
        self.root = os.path.abspath(os.path.expanduser(self.name))

    def read(self, keys: Sequence[str]) -> list[bytes | None]:
        with self.reporting("read"):
            return [self._read(key) for key in keys]

    def _read(self, key: str) -> bytes | None:
        try:
            with FileIO(f"{self.root}/{key}") as file:
                return file.readall()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def read_ranges(self, key: str, ranges: Sequence[ByteRange]) -> list[bytes] | None:
        with self.reporting("read"):
            try:
                descriptor = os.open(f"{self.root}/{key}", os.O_RDONLY | getattr(os, "O_BINARY", 0))
            except (FileNotFoundError, NotADirectoryError):
                return None
            try:
                size = os.fstat(descriptor).st_size
                stops = [size if stop is None else min(stop, size) for _, stop in ranges]
                return [_read_at(descriptor, start, stop) for (start, _), stop in zip(ranges, stops, strict=True)]
            finally:
                os.close(descriptor)

    def append(self, key: str, data: bytes, *, at: int) -> None:
        with self.reporting("write to"), open(f"{self.root}/{key}", "r+b") as file:
            size = file.seek(0, os.SEEK_END)
            if size < at:
                raise DamageError(f"{self.name} is damaged: {key} has {size} bytes, and {at} were written to it")
            if size > at:
                file.truncate(at)
                file.seek(at)
            file.write(data)
            file.flush()
            _sync(file.fileno())

    def write(self, objects: Mapping[str, bytes]) -> None:
        with self.reporting("write to"):
            folders = {os.path.dirname(f"{self.root}/{key}") for key in objects}
            for folder in [folder for folder in folders if not os.path.isdir(folder)]:
                _make_folder(self.root)
                Path(folder).mkdir(exist_ok=True)
                folders.add(self.root)
            scratch = f"{self.root}/{SCRATCH}{secrets.token_hex(8)}-"
            drafts = {key: f"{scratch}{number}" for number, key in enumerate(objects)}
            try:
                _write_synced({drafts[key]: data for key, data in objects.items()})
                for key, draft in drafts.items():
                    os.replace(draft, f"{self.root}/{key}")
            except BaseException:
                for draft in drafts.values():
                    with suppress(OSError):
                        os.unlink(draft)
                raise
            for folder in folders:
                _sync_folder(folder)

    def delete(self, keys: Sequence[str]) -> None:
        self.remove(keys)

    def remove(self, keys: Sequence[str]) -> None:
        with self.reporting("delete from"):
            for key in keys:
                path = Path(self.root, key)
                if path.is_dir() and not path.is_symlink():
                    shutil.rmtree(path)
                else:
                    path.unlink(missing_ok=True)

    def entries(self, folder: str = "") -> set[str]:
        with self.reporting("list"):
            path = os.path.join(self.root, folder) if folder else self.root
            return set(os.listdir(path)) if os.path.lexists(path) else set()

    def usage(self) -> Usage:
        files = size = on_disk = 0
        with self.reporting("list"):
            for path in Path(self.root).rglob("*"):
                with suppress(FileNotFoundError):  # a writer renamed it meanwhile
                    status = path.stat()
                    on_disk += 512 * getattr(status, "st_blocks", -(-status.st_size // 512))
                    if path.is_file():
                        files, size = files + 1, size + status.st_size
        return Usage(files, size, on_disk)

    def lock(self) -> Callable[[], None]:
        with self.reporting("write to"), ExitStack() as undo:
            created = _make_folder(self.root)
            file = self._locked_file()
            undo.callback(_unlock, file)
            with suppress(OSError):  # the lock holds without a name, and a full disk is reported by the next write
                if os.fstat(file.fileno()).st_size:  # ext4 flushes a file that was truncated when it is closed
                    file.truncate(0)
                file.write(json.dumps(this_writer()).encode())
            self.remove([name for name in self.entries() if name.startswith(SCRATCH)])
            undo.pop_all()

        def release() -> None:
            _unlock(file)
            if created:
                with suppress(OSError):  # succeeds only if nothing was stored
                    os.rmdir(self.root)

        return release

    def _locked_file(self) -> FileIO:
        """The operating system holds the lock, so it ends with its process."""
        while True:
            file = FileIO(f"{self.root}/{LOCK}", "a")
            if not _try_lock(file):
                file.close()
                holder = {}
                with suppress(ValueError):
                    holder = json.loads(self._read(LOCK) or b"")
                raise self.busy(holder)
            # The last holder may have unlinked this file between our opening and locking it.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(file.fileno()), os.stat(file.name)):
                    return file
            file.close()

    def annex(self) -> "Folder":
        """A folder inside this one, in which to build its replacement."""
        annex = Folder(f"{self.root}/{SCRATCH}new")
        annex.name = self.name
        return annex

    def adopt(self, annex: "Folder", names: Sequence[str]) -> None:
        """Replace these entries by the annex's. The first leaves first and arrives last."""
        with self.reporting("replace"):
            old = Path(annex.root, "old")
            old.mkdir()
            for name in names:
                with suppress(FileNotFoundError):
                    Path(self.root, name).rename(old / name)
            _sync_folder(self.root)
            for name in reversed(names):
                with suppress(FileNotFoundError):
                    Path(annex.root, name).rename(Path(self.root, name))
            _sync_folder(self.root)
            shutil.rmtree(annex.root)


def _sync(descriptor: int) -> None:
    os.fsync(descriptor)
    if sys.platform == "darwin":  # where fsync stops short of the drive's own cache
        import fcntl

        with suppress(OSError):  # network file systems have no such cache, and say so
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


def _read_at(descriptor: int, start: int, stop: int) -> bytes:
    data = b""
    while (missing := stop - start - len(data)) > 0:  # one call reads at most 2 GB
        if sys.platform == "win32":
            os.lseek(descriptor, start + len(data), os.SEEK_SET)
            more = os.read(descriptor, missing)
        else:
            more = os.pread(descriptor, missing, start + len(data))
        if not more:
            break
        data += more
    return data


def _make_folder(path: str) -> bool:
    """Create the folder and its parents durably. Returns whether it was missing."""
    if os.path.isdir(path):
        return False
    parent = os.path.dirname(path)
    if parent != path:
        _make_folder(parent)
    Path(path).mkdir(exist_ok=True)
    _sync_folder(parent)
    return True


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
            _sync(descriptor)
