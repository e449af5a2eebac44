"""Tables written as CSV, TSV, JSON Lines, Parquet or .npy."""

import os
import struct
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO, Self, cast

import numpy as np
import pandas as pd
import pyarrow as pa

from gdpc_stream.archive.schema.names import name_as_text
from gdpc_stream.codec.settings import Fidelity
from gdpc_stream.errors import OptionError
from gdpc_stream.export.text import TextRows
from gdpc_stream.sources.names import distinct, is_url

_FORMATS = {
    ".csv": "csv",
    ".txt": "csv",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".parquet": "parquet",
    ".pq": "parquet",
}
_FORMATS |= {".npy": "npy", ".tsv": "tsv", "": "csv"}
_PACKINGS = {".gz": "gzip", ".zst": "zstd"}
_NPY_HEADER_BYTES = 128


@dataclass(frozen=True)
class Target:
    output: str | BinaryIO
    form: str
    packing: str | None

    @classmethod
    def of(cls, output: str | BinaryIO, form: str | None) -> Self:
        """With the format that the name tells, unless one is given."""
        path = Path(output.lower() if isinstance(output, str) else "stream")
        packing = _PACKINGS.get(path.suffix)
        form = form or _FORMATS.get(Path(path.stem).suffix if packing else path.suffix)
        if form is None or (packing and form in ("parquet", "npy")):
            raise OptionError(
                f"cannot tell a format from the name {output}: end it in .csv, .tsv or .jsonl (then perhaps .gz or "
                ".zst), .parquet or .npy, or give --format"
            )
        return cls(output, form, packing)

    def write(self, frames: Iterator[pd.DataFrame], fidelity: Fidelity) -> None:
        """Write one or more frames with names in text. `fidelity` says which digits text may drop."""
        first = next(frames)
        frames, names = chain([first], frames), list(first.columns)
        if timed := isinstance(first.index, pd.DatetimeIndex):
            names.insert(0, distinct([*names, name_as_text(first.index.name or "time")])[-1])
        with opened(self.output) as file:
            if self.form == "parquet":
                _write_parquet(file, frames, names, timed)
            elif self.form == "npy":
                _write_npy(file, frames)
            else:
                _write_text(file, frames, TextRows(names, fidelity, timed=timed, form=self.form), self.packing)


@contextmanager
def opened(output: str | BinaryIO) -> Iterator[BinaryIO]:
    """A file, a URL or a stream to write to. A file appears only once it is whole."""
    try:
        if not isinstance(output, str):
            yield output
            output.flush()
        elif is_url(output):
            with tempfile.TemporaryFile() as file:
                yield file
                _upload(file, output)
        elif os.path.exists(output) and not os.path.isfile(output):  # a device or a named pipe
            with open(output, "wb") as file:
                yield file
        else:
            target = Path(output).resolve()
            draft = target.with_name(f".{target.name[:200]}.{os.getpid()}.part")
            try:
                with draft.open("wb") as file:
                    yield file
                draft.replace(target)
            finally:
                draft.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        name = output if isinstance(output, str) else "the output"
        raise OptionError(f"cannot write {name}: {error.strerror or error}") from error


def _upload(file: BinaryIO, url: str) -> None:
    from gdpc_stream.store.stores import store_at

    folder, _, key = url.rpartition("/")
    store = cast(Any, store_at(folder)).store  # the library's own, which can stream
    file.seek(0)
    try:
        store.put(key, file)
    except Exception as error:  # the errors of an optional library
        raise OSError(str(error).splitlines()[0]) from error


def _write_text(file: BinaryIO, frames: Iterable[pd.DataFrame], text: TextRows, packing: str | None) -> None:
    """Both packings allow one frame after another, so each piece is packed alone."""
    for piece in chain([memoryview(text.header())], chain.from_iterable(map(text.lines, frames))):
        file.write(pa.compress(piece, packing) if packing else piece)


def _write_parquet(file: BinaryIO, frames: Iterable[pd.DataFrame], names: list[str], timed: bool) -> None:
    import pyarrow.parquet

    def table(frame: pd.DataFrame) -> pa.Table:
        # NumPy's NaN is a value, with its own bits, where pandas' mask is a null.
        series = [pa.array(s.to_numpy() if isinstance(s.dtype, np.dtype) else s.array) for _, s in frame.items()]
        return pa.table([pa.array(frame.index)] * timed + series, names)

    tables = map(table, frames)
    first = next(tables)
    with pyarrow.parquet.ParquetWriter(file, first.schema, compression="zstd") as writer:
        for rows in chain([first], tables):
            writer.write_table(rows)


def _write_npy(file: BinaryIO, frames: Iterable[pd.DataFrame]) -> None:
    """The values alone, in one dtype. The header has the number of rows, so it is written last."""
    if not file.seekable():
        raise OptionError(".npy cannot go to a pipe: name a file with -o")
    origin, rows = file.tell(), 0
    file.write(bytes(_NPY_HEADER_BYTES))
    for frame in frames:
        masked = not all(isinstance(dtype, np.dtype) for dtype in frame.dtypes)
        dtype = np.dtype(np.float64) if masked else np.result_type(*set(frame.dtypes) or [np.float64])
        if dtype.kind == "f":
            _refuse_rounding(frame)
        values = frame.to_numpy(dtype, na_value=np.nan) if masked else frame.to_numpy(dtype)
        file.write(values.tobytes())
        rows += len(frame)
    header = repr({"descr": dtype.str, "fortran_order": False, "shape": (rows, frame.shape[1])})
    text = header.ljust(_NPY_HEADER_BYTES - 11).encode() + b"\n"
    file.seek(origin)
    file.write(b"\x93NUMPY\x01\x00" + struct.pack("<H", len(text)) + text)
    file.seek(0, os.SEEK_END)


def _refuse_rounding(frame: pd.DataFrame) -> None:
    for position, dtype in enumerate(frame.dtypes):
        series = frame.iloc[:, position].dropna() if dtype.kind in "iu" else ()
        if len(series) and max(int(series.max()), -int(series.min())) > 2**53:  # type: ignore[union-attr]
            raise OptionError(
                f".npy holds one dtype, and floats would round the integers of {frame.columns[position]!r}: "
                "write Parquet, or choose series of one dtype with --columns"
            )
