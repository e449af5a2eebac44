"""Where a table goes, and in which format."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Self

import pyarrow as pa

from gdpc_stream.errors import OptionError
from gdpc_stream.export.formats import FORMATS, LINE_FORMATS, pieces_of, write_npy
from gdpc_stream.export.table import Table
from gdpc_stream.store import disk, transfer, urls

_BY_SUFFIX = {f".{form}": form for form in FORMATS if form != "arrow"}
# Arrow's streaming format has its own suffix: .arrow means the file format, which cannot change a dictionary.
_BY_SUFFIX |= {"": "csv", ".txt": "csv", ".ndjson": "jsonl", ".pq": "parquet", ".arrows": "arrow"}
_COMPRESSIONS = {".gz": "gzip", ".zst": "zstd"}


@dataclass(frozen=True)
class Destination:
    output: str | BinaryIO
    form: str
    compression: str | None

    @classmethod
    def of(cls, output: str | BinaryIO, form: str | None) -> Self:
        """With the format that the name tells, unless one is given."""
        path = Path(urls.file_name(output).lower() if isinstance(output, str) else "stream")
        compression = _COMPRESSIONS.get(path.suffix)
        form = form or _BY_SUFFIX.get(Path(path.stem).suffix if compression else path.suffix)
        if form is None or (compression and form not in (*LINE_FORMATS, "json")):
            raise OptionError(
                f"cannot tell a format from the name {_name(output)}: end it in .csv, .tsv, .jsonl or .json (then "
                "perhaps .gz or .zst), .parquet, .arrows or .npy, or give --format"
            )
        return cls(output, form, compression)

    def write(self, table: Table) -> None:
        with opened(self.output) as file:
            if self.form == "npy":
                write_npy(table, file)
            else:
                self.send(pieces_of(table, self.form), file)

    def send(self, pieces: Iterable[bytes | memoryview], file: BinaryIO) -> None:
        """Both compressions allow one frame after another, so each piece is compressed alone."""
        for piece in pieces:
            file.write(pa.compress(piece, self.compression) if self.compression else piece)


@contextmanager
def opened(output: str | BinaryIO, *, in_place: bool = False) -> Iterator[BinaryIO]:
    """A file, a URL or a stream to write to. A file appears only once it is whole, unless it is written `in_place`."""
    try:
        if not isinstance(output, str):
            yield output
            output.flush()
        elif urls.is_url(output):
            with tempfile.TemporaryDirectory() as folder:
                with open(draft_name := os.path.join(folder, "output"), "wb") as file:
                    yield file
                transfer.upload(draft_name, output)
        elif in_place or (os.path.exists(output) and not os.path.isfile(output)):  # a device or a named pipe
            with open(os.path.expanduser(output), "wb") as file:
                yield file
        else:
            target = Path(output).expanduser().resolve()
            draft = target.with_name(f".{target.name[:200]}.{os.getpid()}.part")
            try:
                with draft.open("wb") as file:
                    yield file
                disk.replace(draft, target)
            finally:
                draft.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OptionError(f"cannot write {_name(output)}: {error.strerror or error}") from error


def _name(output: str | BinaryIO) -> str:
    return urls.redacted(output) if isinstance(output, str) else "the output"
