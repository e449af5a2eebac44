"""The envelope of a range, for a chart: from the stored summaries where they are fine enough, else by decoding."""

from collections.abc import Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.archive.metadata.summaries.cells import SummaryCells
from gdpc_stream.archive.query.statistics import having, statistic_labels
from gdpc_stream.archive.read.frames import index_of
from gdpc_stream.archive.read.selection import Selection
from gdpc_stream.archive.read.stored_cells import StoredCells
from gdpc_stream.errors import OptionError
from gdpc_stream.panel.segments import envelope

COARSEST = 2.5  # a stored cell may have so many times the rows of a point, which still gives "about" the points asked
_SIDES = pd.Index(["min", "max"])


def overview(selection: Selection, rows: range, points: int, *, named: bool) -> Any:
    if not isinstance(points, Integral) or isinstance(points, bool) or points < 1:
        raise OptionError(f"points must be a whole number of at least 1, not {points!r}")
    selection = selection.take(np.flatnonzero(having(selection, ["envelope"], named=named)))
    points = min(int(points), max(len(rows), 1))
    columns = selection.by_block() if rows else []
    covers = [_covering(selection.take(some), rows, points) for some in columns]
    starts = _starts(min(covers, key=len), points) if covers else np.empty(0, np.int64)
    values = np.empty((len(selection), 2, len(starts)))
    for some, cells in zip(columns, covers, strict=True):
        values[some] = _enclosing(cells, starts).transpose(2, 0, 1)
    positions = np.arange(2 * len(selection))
    labels = statistic_labels(selection, positions // 2, _SIDES, positions % 2)
    return pd.DataFrame(values.reshape(len(labels), len(starts)).T, index_of(selection, starts), labels, copy=False)


def _starts(cells: SummaryCells, points: int) -> NDArray[np.int64]:
    """The first stamp of each point. Points have about equal numbers of rows, and start where cells do."""
    stops = cells.rows.cumsum()
    point = (stops - cells.rows) * points // stops[-1]
    return _without_repeats(cells.first[np.flatnonzero(np.diff(point, prepend=-1))])


def _without_repeats(ascending: NDArray[np.int64]) -> NDArray[np.int64]:
    """Ten times quicker than `np.unique`, which hashes."""
    return np.concatenate([ascending[:1], ascending[1:][ascending[1:] != ascending[:-1]]])


def _enclosing(cells: SummaryCells, starts: NDArray[np.int64]) -> NDArray[np.float64]:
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


def _covering(selection: Selection, rows: range, points: int) -> SummaryCells:
    """Cells that cover the rows exactly, for series of one block."""
    found: list[SummaryCells] = []
    row = rows.start
    for stretch, cells in StoredCells(selection, COARSEST * len(rows) / points).within(selection.whole_windows(rows)):
        found += [*_decoded(selection, range(row, stretch.start), rows, points), cells]
        row = stretch.stop
    cells = SummaryCells.joined([*found, *_decoded(selection, range(row, rows.stop), rows, points)])
    if selection.manifest.clock is None:
        stops = rows.start + cells.rows.cumsum()
        return replace(cells, first=stops - cells.rows, last=stops - 1)
    return cells


def _decoded(selection: Selection, stretch: range, rows: range, points: int) -> Iterator[SummaryCells]:
    """Cells for a stretch of the rows, which end where the points do."""
    for batch in selection.cut(stretch):
        before = batch.start - rows.start
        starting = np.arange(before * points // len(rows), (before + len(batch) - 1) * points // len(rows)) + 1
        first_rows = -(-starting * len(rows) // points) - before
        ticks = selection.ticks(batch)
        edges = np.searchsorted(ticks, ticks[first_rows])  # rows of one stamp stay together
        edges = _without_repeats(np.concatenate([[0], edges, [len(batch)]]))
        extremes = envelope(selection.panel(batch), edges)
        yield SummaryCells(np.diff(edges), ticks[edges[:-1]], ticks[edges[1:] - 1], extremes)
