"""One file for each compiled kernel, named by all that it depends on.

No index can point at the wrong code, and a file that is empty or torn fails its checksum and is compiled again.
"""

import hashlib
import os
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

try:
    import fcntl
except ImportError:
    fcntl = None  # type: ignore[assignment]

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_KEEP_SECONDS = 24 * 3600  # another checkout or a running service may still want the code of other sources
_MOST_WAIT_SECONDS = 120  # longer than any kernel takes: the process that compiles it must have been suspended
_POLL_SECONDS = 0.05


def _roots() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "gdpc_stream")]
    users = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME") or "~/.cache"
    return [Path(__file__).parent / "__pycache__", Path(os.path.expanduser(users), "gdpc_stream")]


class CodeFiles:
    """The files for one processor and set of libraries.

    All folders are read, so that an image built by one user serves another. The first that is writable is written.
    """

    def __init__(self, machine: str) -> None:
        self._folders = [root / machine for root in _roots() if root.is_absolute() or "NUMBA_CACHE_DIR" in os.environ]

    def exist(self) -> bool:
        return any(map(os.path.isdir, self._folders))

    def writable_folder(self) -> Path | None:
        for folder in self._folders:
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                if os.access(folder, os.W_OK):
                    return folder
        return None

    def read(self, name: str) -> bytes | None:
        for folder in self._folders:
            with suppress(OSError):
                data = (folder / name).read_bytes()
                checksum, code = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
                if hashlib.sha256(code).digest() == checksum:
                    return code
        return None

    def write(self, name: str, code: bytes) -> None:
        folder = self.writable_folder()
        if folder is None:
            raise PermissionError(f"none of {', '.join(map(str, self._folders))} is writable")
        unfinished = folder / f"{name}.{uuid.uuid4().hex[:8]}"
        try:
            unfinished.write_bytes(hashlib.sha256(code).digest() + code)
            os.replace(unfinished, folder / name)
        finally:
            unfinished.unlink(missing_ok=True)

    def remove_outdated(self, kernel: str, fingerprint: str) -> None:
        folder = self.writable_folder()
        for file in folder.glob(f"{kernel}-*") if folder else ():
            with suppress(OSError):
                if fingerprint not in file.name and file.stat().st_mtime < time.time() - _KEEP_SECONDS:
                    file.unlink()

    @contextmanager
    def lock(self, name: str) -> Iterator[None]:
        """Wait while another process compiles this file. Where there are no locks, both compile it."""
        folder = self.writable_folder()
        with ExitStack() as stack:
            if folder and fcntl:
                with suppress(OSError):
                    path = folder / f"{name}.lock"
                    _wait_for_lock(stack.enter_context(path.open("wb")).fileno())
                    stack.callback(_remove, path)
            yield


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _wait_for_lock(descriptor: int) -> None:
    deadline = time.monotonic() + _MOST_WAIT_SECONDS
    while time.monotonic() < deadline:
        with suppress(BlockingIOError):
            return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        time.sleep(_POLL_SECONDS)
    return None
