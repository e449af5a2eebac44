"""Each series' last reading at or before a time."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from gdpc_stream.archive.read.readings import readings_by_kind, value_dtype
from gdpc_stream.archive.read.rows import first_row_from, rows_between
from gdpc_stream.archive.read.selection import Selection
from gdpc_stream.errors import OptionError

_FIRST_ROWS = 16  # looked at before the rest of their window: in most archives they have a reading of every series


def asof(selection: Selection, time: Any) -> Any:
    snapshot = selection.snapshot
    stop, name = _rows_until(selection, time)
    values = np.full(len(selection), None, object)
    sought = np.arange(len(selection))
    length = _FIRST_ROWS
    while stop and len(sought):
        window = snapshot.window_of(stop - 1)
        if not snapshot.amended:  # else a late reading may lie before its series' first window
            sought = sought[selection.series[sought] < selection.manifest.table.count_in(window)]
        start = max(snapshot.span(window)[0], stop - length)
        some = selection.take(sought)
        found = np.zeros(len(sought), bool)
        for readings in readings_by_kind(some, some.panel(range(start, stop)).sparse()):
            lasts = np.flatnonzero(np.diff(readings.columns, append=-1))
            found[readings.columns[lasts]] = True
            values[sought[readings.columns[lasts]]] = readings.values.iloc[lasts].to_numpy(object)
        sought = sought[~found]
        stop = start
        length = snapshot.rows
    return _typed(pd.Series(values, selection.labels, object, name), value_dtype(selection))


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
