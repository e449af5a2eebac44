"""A set of files, as rows for workers. Each worker reads its own files, just as `compress` would."""

import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.archive.input import inputs
from gdpc_stream.archive.metadata.manifest import Manifest
from gdpc_stream.archive.schema.clock import stamps_from
from gdpc_stream.cluster.arrays import time_of, with_first_row
from gdpc_stream.cluster.runs import RUN_WINDOWS, Span
from gdpc_stream.cluster.tasks import Recipe, as_finished
from gdpc_stream.errors import InputError, OptionError
from gdpc_stream.sources.files import Tables, read_files
from gdpc_stream.sources.files.inputs import expanded, is_zarr
from gdpc_stream.sources.files.reading import Notes
from gdpc_stream.sources.files.tables import NO_TIME, ArrayTables
from gdpc_stream.sources.names import is_url


@dataclass(frozen=True)
class _Part:
    """Files that are read as one table, and what a worker found in them."""

    paths: tuple[str, ...]
    reading: Mapping[str, Any]
    rows: int
    size: int
    counter: str | None
    remarks: list[str]
    first: Any  # the first row, as a DataFrame
    last: Any
    extremes: Any  # a DataFrame of two rows

    @property
    def timed(self) -> bool:
        return isinstance(self.first.index, pd.DatetimeIndex)


def _survey(paths: tuple[str, ...], reading: Mapping[str, Any]) -> _Part | None:
    """None for a Parquet file with no rows, which is an ordinary member of a set."""
    import pyarrow.parquet

    with suppress(OSError, ValueError):
        if len(paths) == 1 and os.path.isfile(paths[0]) and not pyarrow.parquet.read_metadata(paths[0]).num_rows:
            return None
    tables = read_files(paths, **reading)
    first = last = None
    extremes = np.empty((2, 0))
    for frame in filter(len, tables):
        first, last = frame.iloc[:1].copy() if first is None else first, frame.iloc[-1:].copy()
        extremes = inputs.merged_extremes(extremes, inputs.extremes_of(inputs.source_of(frame)))
    by_name = pd.DataFrame(extremes, columns=tables.columns)
    return _Part(paths, reading, tables.rows, tables.size, tables.counter, tables.notes[2:], first, last, by_name)


def _follows(earlier: _Part, later: _Part) -> bool:
    """Whether reading the two as one would only put the later's rows after the earlier's."""
    if not earlier.timed:
        return True
    if earlier.last.index[0] != later.first.index[0]:
        return bool(earlier.last.index[0] < later.first.index[0])
    # In long format, the readings of one time may be split between two files.
    return bool((earlier.last.iloc[0].notna() & later.first.iloc[0].notna()).any())


@dataclass(frozen=True)
class _Frames:
    """Spans of rows, each of one part. Iterating reads them."""

    pieces: Sequence[tuple[_Part, int, int]]
    columns: Sequence[Hashable]

    def __iter__(self) -> Iterator[pd.DataFrame]:
        for part, start, stop in self.pieces:
            tables, row = read_files(part.paths, **part.reading), 0
            if (tables.rows, tables.size) != (part.rows, part.size):
                raise InputError(f"{part.paths[0]} changed while it was read.")
            for frame in tables:
                if row + len(frame) > start:
                    yield frame.iloc[max(start - row, 0) : stop - row].reindex(columns=self.columns)
                if (row := row + len(frame)) >= stop:
                    break


class FileSet(Tables):
    """Parts that follow each other in time. Only their ends and extremes have come to this process."""

    def __init__(self, parts: Sequence[_Part], notes: Notes) -> None:
        self.parts, self.counter = parts, parts[0].counter
        self.rows, self.size = sum(part.rows for part in parts), sum(part.size for part in parts)
        # pandas gives the union of the series, each in a dtype that holds every part's values and gaps.
        self.first_row = pd.concat([part.first for part in parts], ignore_index=True)[:1].set_axis(parts[0].first.index)
        self.columns = self.first_row.columns.tolist()
        for part in parts:
            for remark in part.remarks:
                notes.add(remark, remark, part.paths[0])
        time = f"Time: from {parts[0].first.index[0]} to {parts[-1].last.index[0]}." if parts[0].timed else NO_TIME
        self.notes = self._described(time, notes)

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return iter(self.between(0, self.rows))

    def between(self, start: int, stop: int) -> _Frames:
        offsets = accumulate((part.rows for part in self.parts), initial=0)
        pieces = [
            (part, max(start - offset, 0), min(stop - offset, part.rows))
            for part, offset in zip(self.parts, offsets, strict=False)
            if start < offset + part.rows and offset < stop
        ]
        return _Frames(pieces, self.columns)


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
    surveys, notes = [Recipe(partial(_survey, (path,), reading)) for path in paths], Notes()
    found = {part.paths: part for part in as_finished(client, "survey", surveys) if part}
    parts = [found[path,] for path in paths if (path,) in found]
    if not parts:
        raise InputError(f"{', '.join(paths[:3])} has no rows of data.")
    alike = len({(part.timed, part.timed and part.first.index.tz is None) for part in parts}) == 1
    if alike and parts[0].timed:
        parts.sort(key=lambda part: part.first.index[0])
    if not (alike and all(_follows(*pair) for pair in pairwise(parts))):
        notes.add("overlap", "The files overlap in time, so every task has to read all of them.")
        parts = list(as_finished(client, "survey", [Recipe(partial(_survey, paths, reading))]))
    return FileSet(parts, notes)


class FileRows:
    def __init__(self, files: FileSet, time: Any, names: Sequence[Hashable] | None) -> None:
        self._files, self._names, self.count = files, names, files.rows
        self._stamps = None if time is None else stamps_from(time)
        if self._stamps is not None and len(self._stamps) != self.count:
            raise InputError(f"there are {self.count} rows but {len(self._stamps)} time stamps")

    def planned(self, client: Any, blank: Manifest) -> Manifest:
        first = inputs.Tables([self._files.first_row], time_of(self._stamps, (0, 1)), self._names, borrowed=False)
        return with_first_row(blank, next(iter(first)))

    def run_windows(self, manifest: Manifest, slots: int) -> int:
        """A file is read from its start, so a large one is cut no finer than it takes to keep the slots busy."""
        return max(RUN_WINDOWS, -(-max(part.rows for part in self._files.parts) // (manifest.window * slots)))

    def sources(self, spans: Sequence[Span]) -> list[Recipe]:
        return [
            Recipe.of(
                inputs.Tables(self._files.between(*span), time_of(self._stamps, span), self._names, borrowed=False)
            )
            for span in spans
        ]

    def extremes(self, client: Any, manifest: Manifest, spans: Sequence[Span]) -> NDArray[np.float64]:
        ends = pd.concat([part.extremes for part in self._files.parts])[list(manifest.table.names)]
        return np.array([ends.min(), ends.max()], np.float64)
