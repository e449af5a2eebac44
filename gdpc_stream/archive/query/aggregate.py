"""Statistics for each interval of time, from one batch of rows at a time.

The last interval of a batch may go on in the next batch, so it waits to be merged with that one's first. For that, a
mean is held as a sum and a count until the end.
"""

import sys
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.archive.query.intervals import Intervals, intervals_of, parse_every
from gdpc_stream.archive.query.partials import Partials, partials_of, result_frame
from gdpc_stream.archive.query.statistics import STATISTICS, having, statistic_labels, statistics_of
from gdpc_stream.archive.read.frames import OnDamage, in_batches
from gdpc_stream.archive.read.selection import BATCH_CELLS, Selection
from gdpc_stream.archive.schema.columns import NOT_A_TIME
from gdpc_stream.errors import OptionError
from gdpc_stream.panel import AnyPanel
from gdpc_stream.panel.segments import Segments

MAX_RESULT_CELLS = 1 << 27  # 1 GB of float64: more is likely a mistaken `every`, and might exhaust the memory


class _Slab(NamedTuple):
    """Some consecutive intervals."""

    numbers: range
    partials: list[Partials]  # for each of the selection's kinds


def parse_how(how: str | Iterable[str]) -> list[str]:
    statistics = list(how) if isinstance(how, Iterable) and not isinstance(how, str) else [how]
    if not statistics or not all(isinstance(name, str) and name in STATISTICS for name in statistics):
        raise OptionError(f"how must be one or several of {', '.join(STATISTICS)}, not {how!r}")
    return list(dict.fromkeys(statistics))


class Aggregation:
    """A statistic that a series lacks, as a state lacks a mean, is left out. A `named` series must have one."""

    def __init__(self, selection: Selection, rows: range, every: Any, how: str | Iterable[str], *, named: bool) -> None:
        self.statistics = parse_how(how)
        possible = having(selection, self.statistics, named=named)
        kept = np.flatnonzero(possible.any(axis=1))
        self.selection = selection.take(kept)
        # For each column of the result, its series in the selection and its place in `statistics`.
        self.series, self.which = np.nonzero(possible[kept])
        self._nested = not isinstance(how, str)
        self._rows = rows
        clock = selection.manifest.clock
        # An archive gets its clock with its first rows.
        step = parse_every(every, clock) if clock or selection.snapshot.rows else 1
        self._intervals, self._numbers = _covering(selection, rows, step)
        if len(self._numbers) > len(rows):  # even in pieces, empty intervals must not go on without end
            self._check_size()

    def _check_size(self) -> None:
        if len(self._numbers) * max(len(self.series), 1) > MAX_RESULT_CELLS:
            raise OptionError(
                f"the result would have {len(self._numbers):,} rows of {len(self.series):,} columns: "
                "choose a longer every, a shorter range or fewer series"
            )

    def frame(self) -> Any:
        """The whole result, in the dtypes that pandas gives."""
        self._check_size()
        by_kind = zip(*(slab.partials for slab in self._slabs(None)), strict=True)
        return self._frame(_Slab(self._numbers, [Partials.joined(slabs) for slabs in by_kind]), stable=False)

    def frames(self, on_damage: OnDamage = None) -> Iterator[Any]:
        """The result in one or more pieces, whose dtypes do not depend on the values."""
        return (self._frame(slab, stable=True) for slab in self._slabs(on_damage))

    def _slabs(self, on_damage: OnDamage) -> Iterator[_Slab]:
        """Finished intervals, the empty ones too."""
        waiting: _Slab | None = None
        for numbers, panel in in_batches(self.selection, self._rows, self._read, on_damage):
            if not len(numbers):
                continue
            first = self._numbers.start if waiting is None else waiting.numbers.start
            for slab in self._reduced(numbers, panel, range(first, numbers[-1] + 1)):
                if waiting is not None and waiting.numbers.start == slab.numbers.start:
                    slab = _Slab(slab.numbers, list(map(Partials.after, slab.partials, waiting.partials)))
                elif waiting is not None:
                    yield waiting
                if len(slab.numbers) > 1:
                    yield _Slab(slab.numbers[:-1], [partials.take(slice(-1)) for partials in slab.partials])
                waiting = _Slab(slab.numbers[-1:], [partials.take(slice(-1, None)) for partials in slab.partials])
        yield waiting or next(self._reduced(*self._read(range(0)), range(0)))

    def _read(self, rows: range) -> tuple[NDArray[np.int64], AnyPanel]:
        return self._intervals.numbers(self.selection.ticks(rows)), self.selection.panel(rows)

    def _reduced(self, numbers: NDArray[np.int64], panel: AnyPanel, wanted: range) -> Iterator[_Slab]:
        """The partials of a batch, whose rows lie in the intervals `numbers`. Short intervals may make many slabs."""
        groups = []
        for kind, columns in self.selection.kinds.items():
            part = panel if len(columns) == panel.series else panel.take_series(columns)
            gap = NOT_A_TIME if kind.is_time and kind.stored.kind == "i" else None
            statistics = [name for name in self.statistics if name in statistics_of(kind)]
            groups.append((Segments(part, gap), part.words, statistics))
        step = max(BATCH_CELLS // max(len(self.series), 1), 1)
        for start in range(0, max(len(wanted), 1), step):
            some = wanted[start : start + step]
            edges = np.searchsorted(numbers, np.arange(some.start, some.stop + 1))
            yield _Slab(some, [partials_of(*group, edges) for group in groups])

    def _frame(self, slab: _Slab, *, stable: bool) -> Any:
        parts = []
        places = []
        for (kind, columns), partials in zip(self.selection.kinds.items(), slab.partials, strict=True):
            for which, name in enumerate(self.statistics):
                if name in statistics_of(kind):
                    parts.append(result_frame(kind, name, partials, stable=stable))
                    places.append(columns * len(self.statistics) + which)
        frame = pd.DataFrame(index=range(len(slab.numbers)))
        if parts:
            frame = pd.concat(parts, axis=1, ignore_index=True).iloc[:, np.concatenate(places).argsort()]
        frame.index = self._intervals.index(np.arange(slab.numbers.start, slab.numbers.stop))
        if self._nested:
            frame.columns = statistic_labels(self.selection, self.series, self.statistics, self.which)
        else:
            frame.columns = self.selection.labels
        return frame


def _covering(selection: Selection, rows: range, every: Any) -> tuple[Intervals, range]:
    """The intervals, and the numbers of those from the first row's to the last row's."""
    ends = [_tick_at(selection, row) for row in (rows[0], rows[-1])] if rows else [0, 0]
    intervals = intervals_of(every, selection.manifest.clock, *ends)
    first, last = intervals.numbers(np.array(ends, np.int64)).tolist()
    if last - first >= sys.maxsize:
        raise OptionError(f"the result would have {last - first:,} rows: choose a longer every")
    return intervals, range(first, last + 1) if rows else range(0)


def _tick_at(selection: Selection, row: int) -> int:
    """From the index, if the row starts or ends a window: its stamps may be damaged, and to be skipped."""
    snapshot = selection.snapshot
    window = snapshot.window_of(row)
    start, stop = snapshot.span(window)
    entry = snapshot.entry(window)
    if entry is not None and selection.manifest.clock is not None and row in (start, stop - 1):
        return entry.first if row == start else entry.last
    return int(selection.ticks(range(row, row + 1))[0])
