"""From times to row positions."""

from numbers import Integral
from typing import Any

import numpy as np

from gdpc_stream.archive.read.source import Source
from gdpc_stream.errors import DamageError, OptionError


def rows_between(source: Source, start: Any, end: Any, *, tolerant: bool = False) -> range:
    """The rows with start <= time < end. If `tolerant`, a window whose stamps are damaged is taken whole."""
    first = _position(source, start, fallback=0 if tolerant else None)
    stop = _position(source, end, fallback=1 if tolerant else None)
    rows = range(source.snapshot.rows)[first:stop]
    return rows or range(rows.start, rows.start)


def _position(source: Source, bound: Any, fallback: int | None) -> int | None:
    """`fallback` is the side of a window's span that stands in for a position among its damaged stamps."""
    snapshot = source.snapshot
    if bound is None:
        return None
    if isinstance(bound, Integral):
        return int(bound)
    if snapshot.manifest.clock is None:
        if snapshot.rows:
            raise OptionError(f"{snapshot.storage.name} has no time stamps: give row positions, not {bound!r}")
        return 0
    tick = snapshot.manifest.clock.first_tick_from(bound)
    try:
        return first_row_from(source, tick)
    except DamageError:
        if fallback is None:
            raise
        return snapshot.span(snapshot.first_window_reaching(tick))[fallback]


def first_row_from(source: Source, tick: int) -> int:
    """The first row stamped at or after `tick`; the number of rows if there is none."""
    snapshot = source.snapshot
    window = snapshot.first_window_reaching(tick)
    if window not in snapshot.windows:
        return snapshot.rows
    start = snapshot.span(window)[0]
    entry = snapshot.entry(window)
    if entry is not None and tick <= entry.first:
        return start
    ticks = source.ticks(window, keep=True)
    return start if tick <= int(ticks[0]) else start + int(np.searchsorted(ticks, tick))


def shared_rows(first: range, second: range) -> range:
    start = max(first.start, second.start)
    return range(start, max(start, min(first.stop, second.stop)))
