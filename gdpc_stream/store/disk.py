"""Syncing, renaming, reading and locking files, alike on Linux, macOS and Windows."""

import errno
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from io import FileIO
from typing import TypeAlias, TypeVar
from weakref import WeakSet

from gdpc_stream.store.failures import attempts

T = TypeVar("T")
AnyPath: TypeAlias = str | os.PathLike[str]

WINDOWS = sys.platform == "win32"
IN_USE_SECONDS = 10.0  # our readers hold a file for milliseconds, a virus scanner for seconds


def sync_file(descriptor: int) -> None:
    os.fsync(descriptor)
    if sys.platform == "darwin":  # where fsync stops short of the drive's own cache
        import fcntl

        with suppress(OSError):  # network file systems have no such cache, and say so
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


def sync_folder(path: AnyPath) -> None:
    """Make the names in a folder durable."""
    if WINDOWS:  # it cannot, and NTFS journals renames itself
        return
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            sync_file(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:  # some network file systems cannot, and a parent may be unreadable
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EACCES):
            raise


def make_folder(path: str) -> bool:
    """Create the folder and its parents durably. Returns whether it was missing."""
    if os.path.isdir(path):
        return False
    parent = os.path.dirname(path)
    if parent != path:
        make_folder(parent)
    try:
        os.mkdir(path)
    except FileExistsError:
        if not os.path.isdir(path):
            raise
    sync_folder(parent)
    return True


def patiently(operation: Callable[..., T], *arguments: object) -> T:
    """Windows refuses to replace or delete a file that is open, and to open one that is being replaced."""
    if WINDOWS:
        for _ in attempts(IN_USE_SECONDS):
            with suppress(PermissionError):
                return operation(*arguments)
    return operation(*arguments)


def replace(source: AnyPath, target: AnyPath) -> None:
    patiently(os.replace, source, target)


def read_at(file: FileIO, start: int, stop: int) -> bytes:
    data = b""
    while (missing := stop - start - len(data)) > 0:  # one call reads at most 2 GB
        if sys.platform == "win32":
            file.seek(start + len(data))
            more = file.read(missing)
        else:
            more = os.pread(file.fileno(), missing, start + len(data))
        if not more:
            break
        data += more
    return data


if sys.platform == "win32":
    import msvcrt

    def try_lock(file: FileIO) -> bool:
        file.seek(1 << 20)  # a locked byte cannot be read, so it lies beyond the holder's name
        try:
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        except PermissionError:
            return False
        return True

    def unlock(file: FileIO) -> None:
        file.close()
        with suppress(OSError):
            os.unlink(file.name)

else:
    _locked: WeakSet[FileIO] = WeakSet()

    def _drop_inherited_locks() -> None:
        for file in _locked:
            file.close()

    # A forked child would keep its dead parent's lock alive.
    os.register_at_fork(after_in_child=_drop_inherited_locks)

    def try_lock(file: FileIO) -> bool:
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        _locked.add(file)
        return True

    def unlock(file: FileIO) -> None:
        if not file.closed:
            with file, suppress(OSError):
                os.unlink(file.name)
