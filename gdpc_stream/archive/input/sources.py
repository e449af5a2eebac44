"""The two sources of batches: an array that is read by slices, and tables one after another."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.archive.input import slabs
from gdpc_stream.archive.input.batch import Batch, as_array, from_array
from gdpc_stream.archive.input.conform import conform
from gdpc_stream.archive.input.frames import (
    PIECE_CELLS,
    as_pandas,
    batches_of,
    dated_text,
    is_table,
    is_time,
    split_time,
)
from gdpc_stream.archive.input.long import long_batches
from gdpc_stream.archive.schema.attributes import Attributes
from gdpc_stream.archive.schema.clock import Stamps
from gdpc_stream.archive.schema.names import unknown_series
from gdpc_stream.archive.schema.series import SeriesTable
from gdpc_stream.codec.settings import BLOCK_SERIES, default_window
from gdpc_stream.errors import InputError
from gdpc_stream.panel import Panel, merged_extremes


@dataclass(frozen=True)
class ArraySource:
    """An array of one dtype, read by slices. Iterating it gives batches."""

    array: Any
    stamps: Stamps | None
    names: Sequence[Hashable] | None
    attributes: Attributes = field(default_factory=Attributes)
    omissions: list[str] = field(default_factory=list)  # what of the input is not stored, in words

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
        return replace(from_array(values, stamps, self.names), attributes=self.attributes)

    def blocks(self, start: int, stop: int, block: int) -> Iterator[Panel]:
        array = self.array
        if isinstance(array, np.ndarray) and slabs.mapping_of(array) is None:
            pieces: Iterable[Any] = (array[start:stop, left : left + block] for left in range(0, array.shape[1], block))
        else:
            pieces = slabs.read_blocks(array, start, stop, block)
        return (from_array(piece, None, None).panel.dense() for piece in pieces)

    def batch(self, start: int, stop: int) -> Batch:
        stop = min(stop, self.rows)
        if not self.series:
            return self._batch(np.empty((stop - start, 0)), start)
        return self._batch(next(slabs.read_blocks(self.array, start, stop, self.series)), start)

    def __iter__(self) -> Iterator[Batch]:
        step = max(1, PIECE_CELLS // max(1, self.series))
        return (self.batch(start, start + step) for start in range(0, max(self.rows, 1), step))


@dataclass(frozen=True)
class Frames:
    """DataFrames, arrays or batches, one after another. Iterating it gives batches."""

    tables: Iterable[Any]
    time: Stamps | str | None  # the stamps of all rows, or a column's name
    names: Sequence[Hashable] | None
    borrowed: bool  # a table may be refilled once the next is asked for
    key: Sequence[Hashable] = ()  # the columns that name the series, if the tables are in long form
    omissions: list[str] = field(default_factory=list)  # what of the input is not stored, as far as it has been read

    @property
    def repeatable(self) -> bool:
        return not isinstance(self.tables, Iterator)

    def __iter__(self) -> Iterator[Batch]:
        for batch in long_batches(self.tables, self.key, self.time, self.names) if self.key else self._wide_batches():
            for key in batch.attributes.dropped:
                self._omit(f"Left out the attribute {key!r}, which JSON cannot hold.")
            yield batch

    def _omit(self, message: str) -> None:
        if message not in self.omissions:
            self.omissions.append(message)

    def _wide_batches(self) -> Iterator[Batch]:
        row = 0
        for table in self.tables:
            for batch in self._batches(as_pandas(table) if is_table(table) else table, row):
                row += batch.panel.rows
                yield replace(batch, may_fill=True) if self.borrowed and is_table(table) else batch
        if isinstance(self.time, Stamps) and len(self.time) != row:
            raise InputError(f"there are {row} rows but {len(self.time)} time stamps")

    def _batches(self, table: Any, row: int) -> Iterable[Batch]:
        if not isinstance(table, pd.DataFrame | Batch) and np.ndim(table) != 2:
            raise InputError(f"an iterable must yield DataFrames or 2-D arrays, not {type(table).__name__}")
        stamps = self.time.take(row, row + len(table)) if isinstance(self.time, Stamps) else None
        if isinstance(table, Batch):
            table = table if stamps is None else replace(table, stamps=stamps)
            return [table if self.names is None else table.take_series(_picked(table.names or (), self.names))]
        if not isinstance(table, pd.DataFrame):
            return [from_array(as_array(table), stamps, self.names)]
        self._note_index(table.index, row)
        if stamps is None:
            if self.time is not None and self.time not in table.columns:
                if self.time not in table.index.names:
                    raise InputError(f"there is no column {self.time!r} to take the time from")
                table = table.reset_index()
            table, stamps = split_time(table, self.time)
            if stamps is None and row == 0 and (name := dated_text(table)) is not None:
                self._omit(f"The rows have no time stamps, and {name!r} is kept as text: time={name!r} would read it.")
        elif len(stamps) != len(table):
            raise InputError(f"there are {row + len(table)} rows or more, but {row + len(stamps)} time stamps")
        if self.names is None or isinstance(table.columns, pd.RangeIndex):
            return batches_of(table, stamps, self.names)
        # As in pandas, names pick among a DataFrame's own: renaming by position could mislabel series.
        return batches_of(table.iloc[:, _picked(table.columns.tolist(), self.names)], stamps, None)

    def _note_index(self, index: Any, row: int) -> None:
        """An index is stored only as time. One that just counts the rows is no loss."""
        if is_time(index) or (isinstance(self.time, str) and self.time in index.names):
            return
        if not any(index.equals(pd.RangeIndex(first, first + len(index))) for first in (0, row)):
            name = "" if index.name is None else f" {index.name!r}"
            self._omit(f"Left out the index{name}, which is not time: reset_index() would keep it as a series.")


Source = ArraySource | Frames


def _picked(known: Sequence[Hashable], wanted: Sequence[Hashable]) -> list[int]:
    places: dict[Hashable, list[int]] = {}
    for place, name in enumerate(known):
        places.setdefault(name, []).append(place)
        if isinstance(name, tuple) and name:  # the first level of a MultiIndex picks all that is under it
            places.setdefault(name[0], []).append(place)
    if absent := [name for name in wanted if name not in places]:
        raise unknown_series(absent[0], known, "the input")
    return [place for name in dict.fromkeys(wanted) for place in places[name]]


def survey(source: Source, table: SeriesTable) -> tuple[SeriesTable, NDArray[np.float64]]:
    """A first pass: the series as they will end up, and each one's finite minimum and maximum (NaN if it has none)."""
    if isinstance(source, ArraySource):
        extremes = np.full((2, source.series), np.nan)
        for start in range(0, source.rows, step := default_window(source.series)):
            found = [piece.extremes() for piece in source.blocks(start, min(start + step, source.rows), BLOCK_SERIES)]
            extremes = merged_extremes(extremes, np.hstack(found)) if found else extremes
        return table, extremes
    extremes = np.empty((2, 0))
    rows = 0
    for batch in source:
        if batch.panel.rows or not len(table):
            table, panel = conform(table, batch, window=0, has_rows=rows > 0)
            extremes = merged_extremes(extremes, panel.extremes())
            rows += panel.rows
    return table, extremes
