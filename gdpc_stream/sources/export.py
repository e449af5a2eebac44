"""A range of an archive as CSV, TSV, JSON Lines, Parquet or .npy, a few windows at a time."""

import os
import re
import struct
import tempfile
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO, cast

import numpy as np
import pandas as pd
import pyarrow as pa

from gdpc_stream.archive.names import name_as_text
from gdpc_stream.archive.reader import Archive
from gdpc_stream.errors import DamageError, OptionError
from gdpc_stream.sources.names import distinct, is_url, select
from gdpc_stream.sources.text import TextRows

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


def export(
    archive: Archive,
    output: str | BinaryIO,
    *,
    form: str | None = None,
    start: str | None = None,
    end: str | None = None,
    columns: Sequence[str] | None = None,
    preview: bool = False,
    on_damage: Callable[[DamageError], object] | None = None,
    progress: Callable[[int], object] | None = None,
) -> int:
    """Write the rows with start <= time < end, and return how many. The arguments are as `decode` gets them.

    A file appears only once it is whole.
    """
    form, packing = _format_of(output, form)
    everything = distinct([name_as_text(name) for name in archive.columns])
    position = {name: index for index, name in enumerate(everything)}
    names = list(dict.fromkeys(select(columns, everything, flag="--columns"))) if columns else everything
    which = [position[name] for name in names]
    timed = isinstance(archive.times(0, 0), pd.DatetimeIndex)
    bounds = _bound(start, "--start", timed), _bound(end, "--end", timed)
    frames = _frames(archive, bounds, which if columns else None, residuals=not preview, on_damage=on_damage)
    first, rows = next(frames), 0
    if timed:
        names = [distinct([*names, name_as_text(first.index.name or "time")])[-1], *names]

    def counted() -> Iterator[pd.DataFrame]:
        nonlocal rows
        for frame in chain([first], frames):
            yield frame
            rows += len(frame)
            if progress:
                progress(rows)

    with _opened(output) as file:
        if form == "parquet":
            _write_parquet(file, counted(), names, timed)
        elif form == "npy":
            _write_npy(file, counted())
        else:
            level = archive.fidelity.level
            fidelity = replace(archive.fidelity, level=level[which] if isinstance(level, np.ndarray) else level)
            _write_text(file, counted(), TextRows(names, fidelity, timed=timed, form=form), packing)
    return rows


def _format_of(output: str | BinaryIO, form: str | None) -> tuple[str, str | None]:
    path = Path(output.lower() if isinstance(output, str) else "stream")
    packing = _PACKINGS.get(path.suffix)
    form = form or _FORMATS.get(Path(path.stem).suffix if packing else path.suffix)
    if form is None or (packing and form in ("parquet", "npy")):
        raise OptionError(
            f"cannot tell a format from the name {output}: end it in .csv, .tsv or .jsonl (then .gz or .zst, if you "
            "like), .parquet or .npy, or give --format"
        )
    return form, packing


def _bound(text: str | None, flag: str, timed: bool) -> Any:
    """A time as the archive takes it, or a row's position where there is no time."""
    if text is None:
        return None
    if not timed:
        if not re.fullmatch(r"-?\d+", text):
            raise OptionError(f"{flag}: the archive has no time stamps, so give a row's position, not {text!r}")
        return int(text)
    from gdpc_stream.sources.stamps import parse_stamps

    stamps = parse_stamps([text], unit="compact" if text.isdigit() and len(text) in (4, 8, 14) else None)
    if stamps.unordered[0] or (not stamps.valid[0] and not re.match(r"\d{4}-\d\d-\d\d", text)):
        raise OptionError(f"{flag}: write the time with the year first, as in '2026-03-01 12:00', not {text!r}")
    if not stamps.valid[0]:
        return text  # perhaps a year that nanoseconds do not reach
    return pd.Timestamp(int(stamps.nanos[0]), tz="UTC" if stamps.zoned[0] else None)


def _frames(
    archive: Archive, bounds: tuple[Any, Any], which: list[int] | None, **options: Any
) -> Iterator[pd.DataFrame]:
    """By position, since two series may have one name."""
    if which is None:
        return iter(archive.batches(*bounds, **options))
    labels, places = archive.columns, dict[Hashable, list[int]]()
    for index, label in enumerate(labels):
        places.setdefault(label, []).append(index)
    asked = list(dict.fromkeys(labels[index] for index in which))
    given = {index: place for place, index in enumerate(index for label in asked for index in places[label])}
    order = [given[index] for index in which]
    return (frame.iloc[:, order] for frame in archive.batches(*bounds, columns=asked, **options))


@contextmanager
def _opened(output: str | BinaryIO) -> Iterator[BinaryIO]:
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
    from gdpc_stream.archive.stores import store_at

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
