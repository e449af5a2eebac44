"""From the cells of any inputs to tables."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.errors import InputError
from gdpc_stream.sources.files.cells import Cells, batch_rows
from gdpc_stream.sources.files.clock import Clock
from gdpc_stream.sources.files.keys import Keys
from gdpc_stream.sources.files.long import Pivot, melt
from gdpc_stream.sources.files.numbers import parse_numbers
from gdpc_stream.sources.files.ordering import SortedRecords
from gdpc_stream.sources.files.reading import Notes, Reading
from gdpc_stream.sources.files.records import packed, to_frame
from gdpc_stream.sources.files.sources import Sources
from gdpc_stream.sources.files.survey import Survey
from gdpc_stream.sources.files.tables import NO_TIME, Tables
from gdpc_stream.sources.files.times import find_time, is_time_name


class ParsedTables(Tables):
    """Looks through all the cells when made, and converts them anew on each pass."""

    def __init__(self, sources: Sources, reading: Reading, notes: Notes) -> None:
        self._sources, self._reading = sources, reading
        batches = iter(self._sources)
        first = next(batches, None)
        if first is None:
            raise InputError(f"{', '.join(sources.names[:3])} has no rows of data.")
        time = find_time(first, reading)
        self._clock = Clock(time, reading, named=first.unnamed.isdisjoint(time.names)) if time.parts else None
        self._survey = Survey(reading, notes)
        self.rows, self.counter, self.size = 0, time.counter, self._sources.size
        self._look_through(chain([first], batches))
        if self._clock:
            self._clock.settle(notes)
        self._survey.settle()
        self.columns, self._dtypes = list(self._survey.dtypes), list(self._survey.dtypes.values())
        if not self.columns:
            raise self._keys.doubt or InputError(f"{first.path} has no column of numbers.")
        self._arranged = self._arrange(notes, by_field=first.key is not None)
        self.notes = self._described(self._describe_time(), notes)

    def __iter__(self) -> Iterator[pd.DataFrame]:
        names, start = pd.Index(self.columns), 0
        for times, bits in self._bits():
            index = self._clock.index(times) if self._clock else pd.RangeIndex(start, start + len(times))
            start += len(times)
            yield to_frame(bits, names, self._dtypes, index)

    def _look_through(self, batches: Iterator[Cells]) -> None:
        timed = self._clock.columns.names if self._clock else []
        for cells in batches:
            if self._clock:
                if absent := [name for name in timed if name not in cells.columns]:
                    raise InputError(f"{cells.place(0)}: there is no column {absent[0]!r}, which holds the time.")
                self._clock.add(cells)
            if not self.rows:
                self._find_keys(cells, [name for name in cells.columns if name not in timed])
            self._keys.encode(cells)
            self._survey.add(cells, [name for name in cells.columns if name not in timed + self._keys.names])
            self.rows += len(cells)

    def _find_keys(self, first: Cells, others: list[str]) -> None:
        repeats = self._clock is not None and self._clock.shares_stamps(first)
        self._keys = Keys(first, others, self._reading, repeats=repeats)
        if self._keys.names and not self._clock:
            for name in filter(is_time_name, self._keys.names):
                raise InputError(
                    f"{first.quote(0, name)} is no time in a known spelling. Give --time-format or --exclude."
                )
            raise self._keys.doubt or InputError(f"{first.path}: --key needs a time, and none was found. See --time.")

    def _arrange(self, notes: Notes, *, by_field: bool) -> Pivot | SortedRecords | None:
        """Sort and pivot, unless the rows can go straight from the files."""
        if self._clock is None or (self._clock.in_order and not self._keys.names):
            return None
        reverse = self._clock.course.newest_first
        if not self._keys.names:
            rows = (np.column_stack([times, *map(packed, columns)]) for times, _, columns in self._converted())
            return SortedRecords(rows, reverse=reverse)
        readings = SortedRecords((melt(*batch) for batch in self._converted()), reverse=reverse)
        pivot = Pivot(readings, self._keys, self._survey, notes, by_field=by_field)
        self.rows, self.columns, self._dtypes = pivot.rows, pivot.names, pivot.dtypes
        return pivot

    def _bits(self) -> Iterator[tuple[NDArray[np.int64], NDArray[np.int64]]]:
        if isinstance(self._arranged, Pivot):
            return iter(self._arranged)
        if self._arranged is not None:
            return ((records[:, 0].copy(), records[:, 1:].T) for records in self._arranged)
        return ((times, np.array(list(map(packed, columns)))) for times, _, columns in self._converted())

    def _converted(self) -> Iterator[tuple[NDArray[np.int64], NDArray[np.int64], list[NDArray[Any]]]]:
        """The time, the key and the values of the rows, as the files have them."""
        dtypes = self._survey.dtypes
        localizer = self._clock.localizer() if self._clock else None
        step = 2 * batch_rows(len(dtypes))  # a batch may have had far fewer columns than all have together
        for batch in self._sources:
            for cells in (batch.slice(start, step) for start in range(0, len(batch), step)):
                keys = self._keys.encode(cells)
                numbers = parse_numbers(cells, list(dtypes), self._reading, self._survey.comma)
                times = self._clock.read(cells, keys, localizer) if self._clock else keys
                yield times, keys, [numbers.column(index, dtype) for index, dtype in enumerate(dtypes.values())]

    def _describe_time(self) -> str:
        if self._clock:
            return self._clock.describe()
        if self.counter is None:
            return NO_TIME
        return f"Time: none. {self.counter!r} has no dates and is kept as a series; --time-unit makes it the time."
