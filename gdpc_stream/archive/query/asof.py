"""Each series' last reading at or before a time."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.archive.metadata.summaries.cells import SummaryCells
from gdpc_stream.archive.read.readings import readings_by_kind, value_dtype
from gdpc_stream.archive.read.rows import first_row_from, rows_between
from gdpc_stream.archive.read.selection import Selection
from gdpc_stream.archive.read.stored_cells import StoredCells
from gdpc_stream.errors import OptionError

_FIRST_ROWS = 16  # looked at before the rest of their window: in most archives they have a reading of every series


def asof(selection: Selection, time: Any) -> Any:
    stop, name = _rows_until(selection, time)
    values = np.full(len(selection), None, object)
    start = max(stop - _FIRST_ROWS, selection.snapshot.span(selection.snapshot.window_of(stop - 1))[0]) if stop else 0
    sought = _take_last(selection, np.arange(len(selection)), range(start, stop), values)
    for columns in selection.take(sought).by_block():
        _search(selection, sought[columns], start, values)
    return _typed(pd.Series(values, selection.labels, object, name), value_dtype(selection))


def _search(selection: Selection, sought: NDArray[np.intp], stop: int, values: NDArray[Any]) -> None:
    """Go back from row `stop` for series of one block, and skip the windows where summaries show only gaps."""
    snapshot = selection.snapshot
    some = selection.take(sought)
    summarized = list(StoredCells(some, np.inf).within(some.whole_windows(range(stop))))
    waiting = np.ones(len(sought), bool)
    while waiting.any():
        if not some.is_state[waiting].any():  # summaries tell nothing of states
            stop = _before_gaps(summarized, waiting, stop)
        if not stop:
            return
        window = snapshot.window_of(stop - 1)
        if not snapshot.amended:  # else a late reading may lie before its series' first window
            waiting &= some.series < selection.manifest.table.count_in(window)
        start = snapshot.span(window)[0]
        waiting = np.isin(sought, _take_last(selection, sought[waiting], range(start, stop), values))
        stop = start


def _before_gaps(summarized: list[tuple[range, SummaryCells]], series: NDArray[np.bool_], stop: int) -> int:
    """The first row from which the series are known to have no reading up to `stop`."""
    for rows, cells in reversed(summarized):
        if rows.start < stop <= rows.stop:
            stops = rows.start + cells.rows.cumsum()
            filled = ~np.isnan(cells.extremes[0][:, series]).all(axis=1) & (stops - cells.rows < stop)
            stop = min(stop, int(stops[filled].max(initial=rows.start)))
    return stop


def _take_last(selection: Selection, sought: NDArray[np.intp], rows: range, values: NDArray[Any]) -> NDArray[np.intp]:
    """Put the last reading that each sought series has in these rows into `values`. Returns those that have none."""
    some = selection.take(sought)
    found = np.zeros(len(sought), bool)
    for readings in readings_by_kind(some, some.panel(rows).sparse()):
        lasts = np.flatnonzero(np.diff(readings.columns, append=-1))
        found[readings.columns[lasts]] = True
        values[sought[readings.columns[lasts]]] = readings.values.iloc[lasts].to_numpy(object)
    return sought[~found]


def _rows_until(selection: Selection, time: Any) -> tuple[int, Any]:
    """How many rows lie at or before the time, and the time as the result names it."""
    clock = selection.manifest.clock
    rows = selection.snapshot.rows
    if time is None:
        raise OptionError("asof needs a time, such as '2026-03-01 12:00', or a row's position")
    if isinstance(time, Integral):
        return min(max(int(time) + 1 + rows * (time < 0), 0), rows), time
    if clock is None:
        return rows_between(selection.source, None, time).stop, time
    tick = clock.first_tick_from(time)
    stamp = pd.Timestamp(time)
    between_ticks = clock.tick != "ns" and stamp.nanosecond > 0
    return first_row_from(selection.source, tick if between_ticks else tick + 1), stamp


def _typed(values: Any, dtype: Any) -> Any:
    """None, for a series with no reading yet, becomes the dtype's own gap."""
    gaps = values.isna()
    if isinstance(dtype, np.dtype) and dtype.kind in "biuO" and gaps.any():
        values = values.mask(gaps, np.nan)
        return values if dtype.hasobject else values.astype(np.float64)
    return values.astype(dtype)
