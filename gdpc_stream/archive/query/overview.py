"""The envelope of a range, for a chart: from the stored summaries where they are fine enough, else by decoding."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.archive.metadata import index
from gdpc_stream.archive.metadata.manifest import UNCHECKED
from gdpc_stream.archive.metadata.summaries.cells import Cells
from gdpc_stream.archive.metadata.summaries.pages import SummaryPage, checksum_of, summary_key
from gdpc_stream.archive.query.statistics import having, statistic_labels
from gdpc_stream.archive.read.frames import index_of
from gdpc_stream.archive.read.selection import Selection
from gdpc_stream.errors import DamageError, OptionError
from gdpc_stream.panel.segments import envelope

COARSEST = 2.5  # a stored cell may have so many times the rows of a point, which still gives "about" the points asked
_SIDES = pd.Index(["min", "max"])


def overview(selection: Selection, rows: range, points: int, *, named: bool) -> Any:
    if not isinstance(points, Integral) or isinstance(points, bool) or points < 1:
        raise OptionError(f"points must be a whole number of at least 1, not {points!r}")
    selection = selection.take(np.flatnonzero(having(selection, ["envelope"], named=named)))
    points = min(int(points), max(len(rows), 1))
    blocks = selection.series // selection.manifest.block
    columns = [np.flatnonzero(blocks == block) for block in np.flatnonzero(np.bincount(blocks))] if rows else []
    covers = [_Cover(selection.take(some), rows, points).cells() for some in columns]
    starts = _starts(min(covers, key=len), points) if covers else np.empty(0, np.int64)
    values = np.empty((len(selection), 2, len(starts)))
    for some, cells in zip(columns, covers, strict=True):
        values[some] = _enclosing(cells, starts).transpose(2, 0, 1)
    positions = np.arange(2 * len(selection))
    labels = statistic_labels(selection, positions // 2, _SIDES, positions % 2)
    return pd.DataFrame(values.reshape(len(labels), len(starts)).T, index_of(selection, starts), labels, copy=False)


def _starts(cells: Cells, points: int) -> NDArray[np.int64]:
    """The first stamp of each point. Points have about equal numbers of rows, and start where cells do."""
    stops = cells.rows.cumsum()
    point = (stops - cells.rows) * points // stops[-1]
    return _without_repeats(cells.first[np.flatnonzero(np.diff(point, prepend=-1))])


def _without_repeats(ascending: NDArray[np.int64]) -> NDArray[np.int64]:
    """Ten times quicker than `np.unique`, which hashes."""
    return np.concatenate([ascending[:1], ascending[1:][ascending[1:] != ascending[:-1]]])


def _enclosing(cells: Cells, starts: NDArray[np.int64]) -> NDArray[np.float64]:
    """The extremes of all cells that have a stamp from each start up to the next. A cell may count in two points."""
    first = np.searchsorted(cells.last, starts)
    stop = np.append(np.searchsorted(cells.first, starts[1:]), len(cells))
    # reduceat reduces from each position to the next, so every other result is of what lies between two points.
    bounds = np.stack([first, np.minimum(stop, len(cells) - 1)], axis=1).ravel()[:-1]
    lows = np.fmin.reduceat(cells.extremes[0], bounds)[::2]
    highs = np.fmax.reduceat(cells.extremes[1], bounds)[::2]
    to_end = stop == len(cells)
    lows[to_end] = np.fmin(lows[to_end], cells.extremes[0, -1])
    highs[to_end] = np.fmax(highs[to_end], cells.extremes[1, -1])
    return np.array([lows, highs])


class _Cover:
    """Cells that cover the rows exactly, for series of one block."""

    def __init__(self, selection: Selection, rows: range, points: int) -> None:
        self._selection = selection
        self._snapshot = selection.snapshot
        self._rows = rows
        self._points = points
        self._block = int(selection.series[0]) // selection.manifest.block
        self._longest = COARSEST * len(rows) / points

    def cells(self) -> Cells:
        snapshot = self._snapshot
        windows = self._selection.windows(self._rows)
        cut_at_start = snapshot.span(windows[0])[0] < self._rows.start
        cut_at_end = snapshot.span(windows[-1])[1] > self._rows.stop
        whole = range(windows.start + cut_at_start, windows.stop - cut_at_end)
        found: list[Cells] = []
        row = self._rows.start
        top = max(len(snapshot.manifest.index) - 1, 0)
        for stretch, cells in self._stored(top, 0, whole):
            found += self._decoded(range(row, snapshot.span(stretch[0])[0]))
            found.append(cells)
            row = snapshot.span(stretch[-1])[1]
        cells = Cells.joined([*found, *self._decoded(range(row, self._rows.stop))])
        if snapshot.manifest.clock is None:
            stops = self._rows.start + cells.rows.cumsum()
            return replace(cells, first=stops - cells.rows, last=stops - 1)
        return cells

    def _stored(self, level: int, number: int, windows: range) -> Iterator[tuple[range, Cells]]:
        """In order, the stretches of these windows under one page for which stored cells will do."""
        span = index.FAN**level
        first = number * index.FAN * span
        slots = range(max(windows.start - first, 0) // span, min(-(-(windows.stop - first) // span), index.FAN))
        inside = range(max(-(-(windows.start - first) // span), 0), min((windows.stop - first) // span, index.FAN))
        page = self._page(level, number) if inside and windows else None
        places = {} if page is None else self._usable(page, level, number, inside)
        slot = slots.start
        while slot < slots.stop:
            stop = slot + 1
            if page is not None and slot in places:
                while stop in places:
                    stop += 1
                wanted = slice(page.starts[places[slot]], page.starts[places[stop - 1] + 1])
                series = self._selection.series % self._selection.manifest.block
                yield range(first + slot * span, first + stop * span), page.cells.take(wanted, series)
            elif level:
                yield from self._stored(level - 1, number * index.FAN + slot, windows)
            slot = stop

    def _page(self, level: int, number: int) -> SummaryPage | None:
        data = self._snapshot.storage.get(summary_key(level, number, self._block))
        if data is not None:
            with suppress(DamageError):
                return SummaryPage.unpack(data)
        return None

    def _usable(self, page: SummaryPage, level: int, number: int, slots: range) -> dict[int, int]:
        """The place in the page of each slot whose cells are short enough, and are those of the snapshot's values."""
        manifest = self._snapshot.manifest
        span = index.FAN**level
        fine = np.maximum.reduceat(page.cells.rows, page.starts[:-1]) <= self._longest
        if not fine.any():
            return {}
        try:
            rows = self._snapshot.index.page(level, number) if manifest.index else ()
        except DamageError:
            return {}
        if level == 0 and number == manifest.full_windows // index.FAN and manifest.tail is not None:
            rows = (*rows, manifest.tail.row())
        amended = {window // span - number * index.FAN for window in self._snapshot.amended}
        places = {}
        for place, (slot, checksum) in enumerate(zip(page.slots.tolist(), page.checksums.tolist(), strict=True)):
            wanted = fine[place] and slot in slots and slot < len(rows) and slot not in amended
            if wanted and checksum != UNCHECKED and checksum == checksum_of(rows[slot], level, self._block):
                places[slot] = place
        return places

    def _decoded(self, rows: range) -> Iterator[Cells]:
        """Cells that end where the points do."""
        total = len(self._rows)
        for batch in self._selection.cut(rows):
            before = batch.start - self._rows.start
            points = np.arange(before * self._points // total, (before + len(batch)) * self._points // total + 1)
            edges = np.clip(-(-points * total // self._points) - before, 0, len(batch))
            ticks = self._selection.ticks(batch)
            edges = np.searchsorted(ticks, ticks[edges[edges < len(batch)]])  # rows of one stamp stay together
            edges = _without_repeats(np.concatenate([[0], edges, [len(batch)]]))
            extremes = envelope(self._selection.panel(batch), edges)
            yield Cells(np.diff(edges), ticks[edges[:-1]], ticks[edges[1:] - 1], extremes)
