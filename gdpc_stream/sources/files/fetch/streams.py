"""The bytes of an input, unpacked."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa

from gdpc_stream.errors import InputError
from gdpc_stream.sources.names import listed

_UNPACKERS = {
    b"\x1f\x8b": lambda raw: gzip.GzipFile(fileobj=raw),
    b"\x28\xb5\x2f\xfd": lambda raw: pa.CompressedInputStream(raw, "zstd"),
    b"\x50\x2a\x4d\x18": lambda raw: pa.CompressedInputStream(raw, "zstd"),  # pzstd starts with a frame to skip
    b"\xfd7zXZ\x00": lzma.LZMAFile,
    **{b"BZh%d1AY" % level: bz2.BZ2File for level in range(1, 10)},
}
ZIP = b"PK\x03\x04"


@dataclass(frozen=True)
class Input:
    """A file or folder on this machine, and its name in messages, which differs for a copy of a pipe or URL."""

    name: str
    path: Path

    def start(self) -> bytes:
        with self.failures(), self.path.open("rb") as raw:
            return raw.read(8)

    def version(self) -> tuple[int, int]:
        """Changes when the file does."""
        with self.failures():
            status = self.path.stat()
        return status.st_size, status.st_mtime_ns

    @contextmanager
    def failures(self, *more: type[Exception]) -> Iterator[None]:
        """Report what a library raises on a broken file as an error of ours."""
        try:
            yield
        except (InputError, MemoryError):
            raise
        except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException, *more) as error:
            raise InputError(f"{self.name} cannot be read: {getattr(error, 'strerror', None) or error}") from error

    def chunks(self, size: int) -> Iterator[bytes]:
        """The content, through any compression. That is told by the first bytes, whatever the file is called."""
        start = self.start()
        with self.failures(RuntimeError), ExitStack() as stack:  # zipfile's errors for passwords and rare methods
            stream: Any = stack.enter_context(self.path.open("rb"))
            if start.startswith(ZIP):
                stream = stack.enter_context(self._only_member(stack.enter_context(zipfile.ZipFile(stream))))
            for magic, unpack in _UNPACKERS.items():
                if start.startswith(magic):
                    stream = stack.enter_context(unpack(stream))  # type: ignore[operator]
            while chunk := stream.read(size):
                yield chunk

    def _only_member(self, bundle: zipfile.ZipFile) -> Any:
        members = [name for name in bundle.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
        if len(members) != 1:
            raise InputError(f"{self.name} holds {listed(members)}. Unpack it, and name the files to read.")
        return bundle.open(members[0])
