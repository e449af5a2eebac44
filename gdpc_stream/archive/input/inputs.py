"""The whole input of `compress`, in whichever form it comes."""

import os
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.archive.input import slabs
from gdpc_stream.archive.input.batch import (
    EXACT_IN_FLOAT64,
    Batch,
    as_array,
    from_array,
    from_frame,
    names_from,
    split_time,
)
from gdpc_stream.archive.input.conform import conform
from gdpc_stream.archive.read.reader import Archive
from gdpc_stream.archive.schema.clock import Stamps, stamps_from
from gdpc_stream.archive.schema.names import unknown_series
from gdpc_stream.archive.schema.series import SeriesTable
from gdpc_stream.codec.settings import BLOCK_SERIES, default_window
from gdpc_stream.errors import InputError
from gdpc_stream.panel import Panel

PIECE_CELLS = 1 << 22  # of a DataFrame, converted at once


@dataclass(frozen=True)
class Grid:
    """An array of one dtype, read by slices. Iterating it gives batches."""

    array: Any
    stamps: Stamps | None
    names: Sequence[Hashable] | None

    @property
    def rows(self) -> int:
        return int(self.array.shape[0])

    @property
    def series(self) -> int:
        return int(np.prod(self.array.shape[1:]))

    def sample(self) -> Batch:
        """Stands for the first row. Only its first block is read, and only that goes into the archive's identity."""
        values = np.zeros((min(self.rows, 1), self.series), self.array.dtype)
        if values.size:
            values[:, :BLOCK_SERIES] = next(slabs.read_blocks(self.array, 0, 1, BLOCK_SERIES))
        return self._batch(values, 0)

    def _batch(self, values: NDArray[Any], start: int) -> Batch:
        stamps = None if self.stamps is None else self.stamps.take(start, start + len(values))
        return from_array(values, stamps, self.names)

    def blocks(self, start: int, stop: int, block: int) -> Iterator[Panel]:
        array = self.array
        if isinstance(array, np.ndarray) and slabs.mapping_of(array) is None:
            pieces: Iterable[Any] = (array[start:stop, left : left + block] for left in range(0, array.shape[1], block))
        else:
            pieces = slabs.read_blocks(array, start, stop, block)
        return (from_array(piece, None, None).panel for piece in pieces)

    def batch(self, start: int, stop: int) -> Batch:
        stop = min(stop, self.rows)
        if not self.series:
            return self._batch(np.empty((stop - start, 0)), start)
        return self._batch(next(slabs.read_blocks(self.array, start, stop, self.series)), start)

    def __iter__(self) -> Iterator[Batch]:
        step = max(1, PIECE_CELLS // max(1, self.series))
        return (self.batch(start, start + step) for start in range(0, max(self.rows, 1), step))


@dataclass(frozen=True)
class Tables:
    """DataFrames or arrays, one after another. Iterating it gives batches."""

    tables: Iterable[Any]
    time: Stamps | str | None  # the stamps of all rows, or a column's name
    names: Sequence[Hashable] | None
    borrowed: bool  # a table may be refilled once the next is asked for

    @property
    def repeatable(self) -> bool:
        return not isinstance(self.tables, Iterator)

    def __iter__(self) -> Iterator[Batch]:
        row = 0
        for table in self.tables:
            for batch in self._batches(table, row):
                row += batch.panel.rows
                yield batch
        if isinstance(self.time, Stamps) and len(self.time) != row:
            raise InputError(f"there are {row} rows but {len(self.time)} time stamps")

    def _batches(self, table: Any, row: int) -> Iterator[Batch]:
        if hasattr(table, "to_pandas") and not hasattr(table, "dims"):
            table = table.to_pandas()
        if not isinstance(table, pd.DataFrame) and np.ndim(table) != 2:
            raise InputError(f"an iterable must yield DataFrames or 2-D arrays, not {type(table).__name__}")
        stamps = self.time.take(row, row + len(table)) if isinstance(self.time, Stamps) else None
        if not isinstance(table, pd.DataFrame):
            yield from_array(as_array(table), stamps, self.names)
            return
        if stamps is None:
            if self.time is not None and self.time not in table.columns:
                raise InputError(f"there is no column {self.time!r} to take the time from")
            table, stamps = split_time(table, self.time)
        elif len(stamps) != len(table):
            raise InputError(f"there are {row + len(table)} rows or more, but {row + len(stamps)} time stamps")
        names = self.names
        if names is not None and not isinstance(table.columns, pd.RangeIndex):
            # As in pandas, names pick among a DataFrame's own: renaming by position could mislabel series.
            if absent := [name for name in names if name not in table.columns]:
                raise unknown_series(absent[0], table.columns.tolist(), "the input")
            table, names = table[list(dict.fromkeys(names))], None
        step = max(1, PIECE_CELLS // max(1, table.shape[1]))
        for start in range(0, max(len(table), 1), step):
            piece = table if len(table) <= step else table.iloc[start : start + step]
            yield from_frame(piece, None if stamps is None else stamps.take(start, start + step), names)


@dataclass(frozen=True)
class _Decoded:
    """An archive as input. Slicing it would lose its names, stamps and dtypes."""

    archive: Archive

    def __iter__(self) -> Iterator[Any]:
        return self.archive.batches()


Source = Grid | Tables


def paths_in(data: Any) -> list[Any]:
    """The path or paths that `data` is; none if it is anything else."""
    items = list(data) if isinstance(data, list | tuple) else [data]
    return items if all(isinstance(item, str | os.PathLike) for item in items) else []


def source_of(data: Any, *, time: Any = None, columns: Iterable[Hashable] | None = None) -> Source:
    names = names_from(columns)
    if isinstance(data, Archive):
        data = _Decoded(data)
    if hasattr(data, "data_vars"):
        raise InputError(f"choose one variable of the Dataset: {', '.join(map(str, data.data_vars))}")
    if hasattr(data, "dims"):
        data, time, names = _from_xarray(data, time, names)
    if isinstance(data, pd.Series):
        data = data.to_frame()
    elif isinstance(data, Mapping):
        try:
            data = pd.DataFrame(data)
        except ValueError as error:
            raise InputError(f"a mapping must hold one column for each series: {error}") from error
    elif isinstance(data, list | tuple) and data and isinstance(data[0], Number | list | tuple | None):
        data = as_array(data)
    one_table = isinstance(data, pd.DataFrame) or (hasattr(data, "to_pandas") and not hasattr(data, "dims"))
    if not one_table and hasattr(data, "shape") and hasattr(data, "dtype"):
        if not (np.ma.is_masked(data) or data.dtype == object):
            return _grid(data, time, names)
        data, one_table = np.reshape(array := as_array(data), (len(array), -1)), True
    if not one_table and (isinstance(data, str | bytes) or not isinstance(data, Iterable)):
        raise InputError(f"data must be an array, a DataFrame or an iterable of DataFrames, not {type(data).__name__}")
    stamps = time if time is None or isinstance(time, str) else stamps_from(time)
    return Tables([data] if one_table else data, stamps, names, borrowed=not one_table)


def _grid(array: Any, time: Any, names: Sequence[Hashable] | None) -> Grid:
    if len(array.shape) not in (1, 2):
        raise InputError(f"data must be time x series, not of shape {tuple(array.shape)}")
    if np.isnan(array.shape).any():
        raise InputError("the array's shape is not known yet: call its compute_chunk_sizes() first")
    if isinstance(array, np.ndarray):
        array = np.asarray(array)
        array = array[:, None] if array.ndim == 1 else array
    grid = Grid(array, None if time is None else stamps_from(time), names)
    if grid.stamps is not None and len(grid.stamps) != grid.rows:
        raise InputError(f"there are {grid.rows} rows but {len(grid.stamps)} time stamps")
    return grid


def _from_xarray(array: Any, time: Any, names: Sequence[Hashable] | None) -> tuple[Any, Any, Sequence[Hashable] | None]:
    """The array with time first, and what its coordinates say where the caller did not."""
    indexes = getattr(array, "indexes", {})
    dated = [dim for dim in array.dims if isinstance(indexes.get(dim), pd.DatetimeIndex)]
    if len(dated) == 1:
        array = array.transpose(dated[0], ...)
        time = indexes[dated[0]] if time is None else time
    if names is None and array.ndim == 2 and array.dims[1] in indexes:
        names = names_from(indexes[array.dims[1]])
    return array, time, names


def survey(source: Source, table: SeriesTable) -> tuple[SeriesTable, NDArray[np.float64]]:
    """A first pass: the series as they will end up, and each one's finite minimum and maximum (NaN if it has none)."""
    if isinstance(source, Grid):
        extremes = np.full((2, source.series), np.nan)
        for start in range(0, source.rows, step := default_window(source.series)):
            found = [extremes_in(piece) for piece in source.blocks(start, min(start + step, source.rows), BLOCK_SERIES)]
            extremes = merged_extremes(extremes, np.hstack(found)) if found else extremes
        return table, extremes
    extremes, rows = np.empty((2, 0)), 0
    for batch in source:
        if batch.panel.rows or not len(table):
            table, panel = conform(table, batch, window=0, has_rows=rows > 0)
            extremes, rows = merged_extremes(extremes, extremes_in(panel)), rows + panel.rows
    return table, extremes


def extremes_of(source: Source) -> NDArray[np.float64]:
    return survey(source, SeriesTable())[1]


def merged_extremes(known: NDArray[np.float64], found: NDArray[np.float64]) -> NDArray[np.float64]:
    known = np.pad(known, ((0, 0), (0, found.shape[1] - known.shape[1])), constant_values=np.nan)
    return np.array([np.fmin(known[0], found[0]), np.fmax(known[1], found[1])])


def extremes_in(panel: Panel) -> NDArray[np.float64]:
    extremes = np.full((2, panel.series), np.nan)
    if not panel.rows:
        return extremes
    for code in np.unique(panel.codes):
        which = np.flatnonzero(panel.codes == code)
        values = panel.take_series(which).cells if panel.mixed else panel.cells
        with np.errstate(invalid="ignore"):
            low, high = values.min(axis=0).astype(np.float64), values.max(axis=0).astype(np.float64)
            if not (np.isfinite(low) & np.isfinite(high)).all():
                finite = np.where(np.isfinite(values), values, np.nan)
                low, high = np.fmin.reduce(finite, axis=0), np.fmax.reduce(finite, axis=0)
        if values.dtype.kind != "f":  # rounding to a float must not widen the range
            low = np.where(np.abs(low) >= EXACT_IN_FLOAT64, np.nextafter(low, high), low)
            high = np.where(np.abs(high) >= EXACT_IN_FLOAT64, np.nextafter(high, low), high)
        extremes[:, which] = low, high
    return extremes
