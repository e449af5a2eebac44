"""A set of files, as rows for workers. Each worker reads its own files, just as `compress` would."""

import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.archive.input.batch import Batch
from gdpc_stream.archive.input.conform import conform, union
from gdpc_stream.archive.input.inputs import source_of_files
from gdpc_stream.archive.input.intake import expected_readings, with_table
from gdpc_stream.archive.input.sources import Frames, Source
from gdpc_stream.archive.metadata.manifest import Manifest
from gdpc_stream.archive.schema.clock import Clock, Stamps
from gdpc_stream.archive.schema.series import SeriesTable
from gdpc_stream.cluster.arrays import between, with_first_row
from gdpc_stream.cluster.runs import RUN_WINDOWS, Span
from gdpc_stream.cluster.tasks import Recipe, as_finished
from gdpc_stream.errors import InputError, OptionError
from gdpc_stream.panel import merged_extremes
from gdpc_stream.sources.files import NO_TIME, ArrayTables, Notes, Tables, expanded, is_zarr, read_files
from gdpc_stream.store.urls import is_url, redacted


@dataclass(frozen=True)
class _Files:
    """Files that are read as one table."""

    paths: tuple[str, ...]
    reading: Mapping[str, Any]
    rows: int
    size: int

    def batches(self) -> Source:
        tables = read_files(self.paths, **self.reading)
        if (tables.rows, tables.size) != (self.rows, self.size):
            raise InputError(f"{self.paths[0]} changed while it was read.")
        return source_of_files(tables.arguments())


@dataclass(frozen=True)
class _Surveyed:
    """What a worker found in some files."""

    files: _Files
    counter: str | None
    roles: tuple[Any, ...]  # the key columns, and those of one constant word, which became attributes
    remarks: list[str]
    omissions: list[str]
    table: SeriesTable
    extremes: NDArray[np.float64]
    first: Batch  # the first row
    last: Batch
    readings_per_row: float | None  # if the rows are mostly gaps

    @property
    def zoned(self) -> bool | None:
        """None if there are no stamps."""
        return None if self.first.stamps is None else self.first.stamps.zone is not None


def _survey(paths: tuple[str, ...], reading: Mapping[str, Any]) -> _Surveyed | None:
    """None for a Parquet file with no rows, which is an ordinary member of a set."""
    import pyarrow.parquet

    with suppress(OSError, ValueError):
        if len(paths) == 1 and os.path.isfile(paths[0]) and not pyarrow.parquet.read_metadata(paths[0]).num_rows:
            return None
    tables = read_files(paths, **reading)
    table = SeriesTable()
    extremes = np.empty((2, 0))
    ends: list[Batch] = []
    readings_per_row = None
    for batch in filter(len, source_of_files(tables.arguments())):
        table, panel = conform(table, batch, window=0, has_rows=bool(ends))
        extremes = merged_extremes(extremes, panel.extremes())
        readings_per_row = readings_per_row if ends else expected_readings(batch)
        ends = [ends[0] if ends else _row(batch, 0), _row(batch, len(batch) - 1)]
    return _Surveyed(
        _Files(paths, reading, tables.rows, tables.size),
        tables.counter,
        roles=(tables.keys, tables.constants),
        remarks=tables.notes[2:],  # after those on the time and the series
        omissions=list(tables.omissions),
        table=table,
        extremes=extremes,
        first=ends[0],
        last=ends[1],
        readings_per_row=readings_per_row,
    )


def _row(batch: Batch, row: int) -> Batch:
    one = batch.take_rows(row, row + 1)
    return replace(one, panel=one.panel.with_used_words().dense().copy())


def _time(row: Batch) -> Any:
    if row.stamps is None:
        return None
    clock, ticks = Clock.of(row.stamps).accept(row.stamps, after=None, first_row=0)
    return clock.stamp(int(ticks[0]))


def _reporting(row: Batch) -> set[Hashable]:
    return {name for name, count in zip(row.names or (), row.panel.counts().tolist(), strict=False) if count}


def _follows(earlier: _Surveyed, later: _Surveyed) -> bool:
    """Whether reading the two as one would only put the later's rows after the earlier's."""
    if earlier.zoned is None:
        return True
    if _time(earlier.last) != _time(later.first):
        return bool(_time(earlier.last) < _time(later.first))
    # In long form, the readings of one time may be split between two files.
    return bool(_reporting(earlier.last) & _reporting(later.first))


@dataclass(frozen=True)
class _Spans:
    """Spans of rows, each of some files. Iterating reads them."""

    spans: Sequence[tuple[_Files, int, int]]
    table: SeriesTable

    def __iter__(self) -> Iterator[Batch]:
        for files, start, stop in self.spans:
            for batch in between(files.batches(), start, stop):
                table, panel = conform(self.table, batch, window=0, has_rows=False)
                yield replace(batch, panel=panel, types=table.types, names=table.names)


class FileSet(Tables):
    """Files that follow each other in time. Only their ends, types and extremes have come to this process."""

    def __init__(self, parts: Sequence[_Surveyed], notes: Notes) -> None:
        self.parts = parts
        self.counter = parts[0].counter
        self.rows = sum(part.files.rows for part in parts)
        self.size = sum(part.files.size for part in parts)
        self.table = union([part.table for part in parts])
        self.columns = self.table.names
        self.omissions = list(dict.fromkeys(omission for part in parts for omission in part.omissions))
        for part in parts:
            for remark in part.remarks:
                notes.add(remark, remark, part.files.paths[0])
        time = NO_TIME if parts[0].zoned is None else f"Time: from {_time(parts[0].first)} to {_time(parts[-1].last)}."
        self.notes = self._described(time, notes)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.between(0, self.rows))

    def between(self, start: int, stop: int) -> _Spans:
        offsets = accumulate((part.files.rows for part in self.parts), initial=0)
        spans = [
            (part.files, max(start - offset, 0), min(stop - offset, part.files.rows))
            for part, offset in zip(self.parts, offsets, strict=False)
            if start < offset + part.files.rows and offset < stop
        ]
        return _Spans(spans, self.table)


def read_on_cluster(client: Any, names: Sequence[Any], reading: Mapping[str, Any]) -> Tables:
    """What `read_files` gives, with the looking through done by workers."""
    if "-" in names:
        raise OptionError("workers cannot read standard input: save it to a file that they can reach")
    # A worker has its own working directory.
    paths = tuple(
        path if is_url(path) else os.path.abspath(path) for name in names for path in expanded(os.fspath(name))
    )
    if len(paths) == 1 and (is_zarr(paths[0]) or (paths[0].endswith(".npy") and not is_url(paths[0]))):
        tables = read_files(paths, **reading)
        if isinstance(tables, ArrayTables):
            return tables
    surveys = [Recipe(partial(_survey, (path,), reading)) for path in paths]
    found = {part.files.paths: part for part in as_finished(client, "survey", surveys) if part}
    parts = [found[path,] for path in paths if (path,) in found]
    if not parts:
        raise InputError(f"{', '.join(map(redacted, paths[:3]))} has no rows of data.")
    alike = len({part.zoned for part in parts}) == 1
    if alike and parts[0].zoned is not None:
        parts.sort(key=lambda part: _time(part.first))
    notes = Notes()
    reason = "overlap in time"
    if alike and all(_follows(*pair) for pair in pairwise(parts)):
        reason = "differ in what their text means"
        if all(part.roles == parts[0].roles for part in parts):
            with suppress(InputError):  # a column has numbers in one file and text in another
                return FileSet(parts, notes)
    notes.add("overlap", f"The files {reason}, so every task has to read all of them.")
    return FileSet(list(as_finished(client, "survey", [Recipe(partial(_survey, paths, reading))])), notes)


class FileRows:
    """`source` has the caller's own stamps and choice of columns."""

    def __init__(self, files: FileSet, source: Frames) -> None:
        self._files = files
        self._source = source
        self.count = files.rows
        if isinstance(source.time, Stamps) and len(source.time) != self.count:
            raise InputError(f"there are {self.count} rows but {len(source.time)} time stamps")

    def _frames(self, batches: Any, span: Span) -> Frames:
        time = self._source.time
        return Frames(batches, time.take(*span) if isinstance(time, Stamps) else None, self._source.names, False)

    def planned(self, client: Any, blank: Manifest) -> Manifest:
        parts = self._files.parts
        table, panel = conform(self._files.table, parts[0].first, window=0, has_rows=False)
        units = {name: unit for part in reversed(parts) for name, unit in part.first.attributes.units.items()}
        attributes = replace(parts[0].first.attributes, units=units)
        first = replace(
            parts[0].first, panel=panel.dense(), types=table.types, names=table.names, attributes=attributes
        )
        window = blank.window or with_table(blank, table, parts[0].readings_per_row).window
        [first] = self._frames([first], (0, 1))
        if parts[0].readings_per_row is not None:
            first = replace(first, panel=first.panel.sparse())
        return with_first_row(replace(blank, window=window), first)

    def run_windows(self, manifest: Manifest, slots: int) -> int:
        """A file is read from its start, so a large one is cut no finer than it takes to keep the slots busy."""
        return max(RUN_WINDOWS, -(-max(part.files.rows for part in self._files.parts) // (manifest.window * slots)))

    def sources(self, spans: Sequence[Span]) -> list[Recipe]:
        return [Recipe.of(self._frames(self._files.between(*span), span)) for span in spans]

    def extremes(self, client: Any, manifest: Manifest, spans: Sequence[Span]) -> NDArray[np.float64]:
        extremes = np.full((2, len(manifest.table)), np.nan)
        for part in self._files.parts:
            # A series that these files lack picks the NaN added at the end.
            places = [part.table.positions.get(key, -1) for key in manifest.table.positions]
            padded = np.pad(part.extremes, ((0, 0), (0, 1)), constant_values=np.nan)
            extremes = merged_extremes(extremes, padded[:, places])
        return extremes
