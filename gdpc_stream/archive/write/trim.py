"""Which windows a trim drops, and what they had added to the archive's totals."""

from contextlib import suppress
from functools import reduce
from numbers import Integral
from typing import Any

from gdpc_stream.archive.metadata.index import first_page
from gdpc_stream.archive.metadata.manifest import Totals, compact_json
from gdpc_stream.archive.metadata.stored import StoredWindows
from gdpc_stream.archive.read.snapshot import Snapshot
from gdpc_stream.errors import DamageError, OptionError


def first_kept(snapshot: Snapshot, before: Any) -> int:
    """The first window that is open, or has a row at or after this time or position."""
    manifest = snapshot.manifest
    if isinstance(before, Integral) and not isinstance(before, bool):
        row = int(before)
        if row < 0:
            raise OptionError(f"a trim takes a time, or a row's position from 0 on, not {row}")
        if manifest.clock is not None:  # 2025 could be meant as a year, and a trim cannot be undone
            raise OptionError(f"{snapshot.storage.name} has time stamps: give a time such as '2026-03-01', not {row}")
        window = snapshot.window_of(row) if row < snapshot.rows else manifest.full_windows
    elif manifest.clock is not None:
        window = snapshot.stored.first_window_reaching(manifest.clock.first_tick_from(before))
    elif snapshot.rows:
        raise OptionError(f"{snapshot.storage.name} has no time stamps: give a row's position, not {before!r}")
    else:
        window = 0
    return max(min(window, manifest.full_windows), manifest.first_window)


def cost_before(stored: StoredWindows, first_window: int) -> Totals:
    """Of the windows that a trim up to this one drops, and of their index pages."""
    windows = range(stored.manifest.first_window, first_window)
    cost = reduce(Totals.plus, (_cost_of(stored, window) for window in windows), Totals())
    for level, number in stored.index.stored_pages():
        if number < first_page(level, first_window):
            with suppress(DamageError):
                cost = cost.plus(Totals(len(compact_json(stored.index.page(level, number)))))
    return cost


def _cost_of(stored: StoredWindows, window: int) -> Totals:
    """Of a full window. Where the index does not say, as in format 1, the average must do."""
    entry = stored.entry(window)
    if entry is not None and entry.cost:
        size, refreshes, readings = entry.cost
        return Totals(size, refreshes, readings=readings)
    totals = stored.manifest.totals
    count = stored.manifest.full_windows - stored.manifest.first_window
    return Totals(totals.bytes // count, totals.refreshes // count, readings=totals.readings // count)
