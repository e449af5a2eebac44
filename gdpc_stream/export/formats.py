"""A table as the bytes of each format, a piece at a time."""

import io
import os
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.lib import format as npy

from gdpc_stream.archive.query.arrow import annotated, to_arrow
from gdpc_stream.errors import OptionError
from gdpc_stream.export.table import Table, values_by_type
from gdpc_stream.export.text import TextRows
from gdpc_stream.panel import EXACT_IN_FLOAT64

LINE_FORMATS = ("csv", "tsv", "jsonl")
FORMATS = (*LINE_FORMATS, "json", "arrow", "parquet", "npy")


def pieces_of(table: Table, form: str) -> Iterator[bytes | memoryview]:
    """Of any format but .npy."""
    if form in LINE_FORMATS:
        text = TextRows(table, form)
        return chain([text.header()], chain.from_iterable(map(text.lines, table.frames)))
    if form == "json":
        return _json_array(table)
    if form == "arrow":
        return _arrow(table, pa.ipc.new_stream, nan_is_null=True)
    if form == "parquet":
        from pyarrow.parquet import ParquetWriter

        # A NaN stays a value, with its own bits, so that a lossless archive comes out bit for bit.
        return _arrow(table, lambda sink, schema: ParquetWriter(sink, schema, compression="zstd"), nan_is_null=False)
    if form == "npy":
        raise OptionError(".npy cannot go to a pipe: name a file with -o")
    raise OptionError(f"the format must be one of {', '.join(FORMATS)}, not {form!r}")


def _json_array(table: Table) -> Iterator[bytes]:
    """JSON Lines with commas: a line break in text is escaped, so each one ends a record."""
    separator = b"[\n"
    for lines in pieces_of(table, "jsonl"):
        if len(lines):
            yield separator + bytes(lines[:-1]).replace(b"\n", b",\n")
            separator = b",\n"
    yield b"[]\n" if separator == b"[\n" else b"\n]\n"


def _arrow(table: Table, writer_for: Callable[[Any, pa.Schema], Any], *, nan_is_null: bool) -> Iterator[bytes]:
    batches = (_batch(table, frame, nan_is_null) for frame in table.frames)
    first = next(batches)
    schema = annotated(first.schema, table.units, table.attrs)
    sink = io.BytesIO()
    with writer_for(sink, schema) as writer:
        for batch in chain([first], batches):
            writer.write_batch(batch)
            yield sink.getvalue()
            sink.seek(0)  # Arrow counts its position itself
            sink.truncate()
    yield sink.getvalue()


def _batch(table: Table, frame: pd.DataFrame, nan_is_null: bool) -> pa.RecordBatch:
    names = table.names
    columns = [*([frame.index] if table.index_name else []), *(column for _, column in frame.items())]
    kinds = table.long_types
    if kinds and frame["value"].dtype == object and not all(kind.is_state for kind in kinds):
        names = [*names, "text"]
        columns[-1:] = _numbers_and_text(table, frame)
    elif kinds and frame["value"].dtype == object:
        columns[-1] = frame["value"].map(str).astype(object)  # categories may be numbers
    return pa.record_batch([to_arrow(column, nan_is_null=nan_is_null) for column in columns], names)


def _numbers_and_text(table: Table, frame: pd.DataFrame) -> list[Any]:
    """An Arrow column has one type, so what a float64 cannot hold goes to a column of text beside it."""
    numbers = np.full(len(frame), np.nan)
    texts = np.full(len(frame), None, object)
    for rows, _, values in values_by_type(table, frame):
        fits = np.full(len(rows), values.dtype.kind in "biuf")
        if values.dtype.kind in "iu":
            fits = np.abs(values.to_numpy(np.float64)) < EXACT_IN_FLOAT64
        if fits.any():
            numbers[rows[fits]] = values[fits].to_numpy(np.float64)
        texts[rows[~fits]] = [str(value) for value in values[~fits]]
    return [pd.Series(numbers, dtype="Float64"), pd.Series(texts, dtype=object)]


def write_npy(table: Table, file: BinaryIO) -> None:
    """The values alone, in one dtype. NumPy leaves room in the header for the number of rows, which comes last."""
    if not file.seekable():
        raise OptionError(".npy cannot go to a pipe: name a file with -o")
    if table.long_types is not None:
        raise OptionError(".npy holds only numbers, and long form has names: write Parquet or CSV")
    origin = file.tell()
    arrays = (_plain_array(table, frame) for frame in table.frames)
    first = next(arrays)
    header = {"descr": first.dtype.str, "fortran_order": False, "shape": first.shape}
    npy.write_array_header_1_0(file, header)
    rows = 0
    for values in chain([first], arrays):
        file.write(values.tobytes())
        rows += len(values)
    file.seek(origin)
    npy.write_array_header_1_0(file, header | {"shape": (rows, first.shape[1])})
    file.seek(0, os.SEEK_END)


def _plain_array(table: Table, frame: pd.DataFrame) -> Any:
    dtypes = list(frame.dtypes)
    for name, dtype in zip(table.columns, dtypes, strict=True):
        if dtype.kind not in "biuf":
            raise OptionError(
                f".npy holds only numbers, and {name!r} holds {'times' if dtype.kind in 'mM' else 'text'}: "
                "write Parquet or CSV, or choose the series with --columns"
            )
    masked = not all(isinstance(dtype, np.dtype) for dtype in dtypes)
    common = np.dtype(np.float64) if masked else np.result_type(*set(dtypes) or [np.float64])
    for position, dtype in enumerate(dtypes if common.kind == "f" else []):
        integers: Any = frame.iloc[:, position].dropna() if dtype.kind in "iu" else ()
        if len(integers) and max(int(integers.max()), -int(integers.min())) > EXACT_IN_FLOAT64:
            raise OptionError(
                f".npy holds one dtype, and floats would round the integers of {table.columns[position]!r}: "
                "write Parquet, or choose series of one dtype with --columns"
            )
    return frame.to_numpy(common, na_value=np.nan) if masked else frame.to_numpy(common)
