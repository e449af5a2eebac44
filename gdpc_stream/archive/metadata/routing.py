"""Which window each row of a patch belongs to.

A row goes to the last window that has its stamp, or else to the first that reaches beyond it, or else to the open
window. So no row changes the last stamp of a full window, and the index stays right as it is.
"""

from collections.abc import Sequence

import numpy as np

from gdpc_stream.archive.metadata.manifest import Manifest
from gdpc_stream.archive.metadata.patches import Ints, Patch, chosen_rows, place, split_like, ticks_of
from gdpc_stream.archive.metadata.stored import StoredWindows


def reaches_stored_rows(manifest: Manifest, patches: Sequence[Patch]) -> bool:
    """Whether any of their rows is not after all stored ones, so that they cannot simply be appended."""
    last = manifest.last_tick
    return manifest.clock is not None and last is not None and bool((ticks_of(patches) <= last).any())


def by_window(stored: StoredWindows, patches: Sequence[Patch]) -> dict[int, list[Patch]]:
    """The rows of the patches for each window that gets any, in their order."""
    if not patches:
        return {}
    ticks = ticks_of(patches)
    windows = windows_of(stored, ticks)
    back = np.concatenate([patch.back for patch in patches])
    if (back > 0).any():
        _step_back(stored, ticks, windows, back)
        backs = split_like(back, patches)
        patches = [
            Patch(p.ticks, np.asarray(b, np.int64), p.series, p.load) for p, b in zip(patches, backs, strict=True)
        ]
    return {window: chosen_rows(patches, windows == window) for window in np.unique(windows).tolist()}


def windows_of(stored: StoredWindows, ticks: Ints) -> Ints:
    manifest = stored.manifest
    windows = np.full(len(ticks), manifest.full_windows)
    if manifest.clock is None or manifest.last_tick is None or not manifest.kept_rows:
        return windows
    earlier = np.flatnonzero(ticks <= manifest.last_tick)
    earlier = earlier[np.argsort(ticks[earlier])]
    ordered = ticks[earlier]
    start = 0
    while start < len(earlier):
        tick = int(ordered[start])
        window = stored.first_window_reaching(tick)
        while window + 1 < manifest.windows and stored.time_range(window + 1)[0] == tick:
            window += 1
        # A later row with the window's last stamp may belong to the next one.
        stop = int(max(ordered.searchsorted(stored.time_range(window)[1]), ordered.searchsorted(tick, "right")))
        windows[earlier[start:stop]] = window
        start = stop
    return windows


def _step_back(stored: StoredWindows, ticks: Ints, windows: Ints, back: Ints) -> None:
    """Rows of one stamp may lie on both sides of a window's start. Count back across it, in place."""
    manifest = stored.manifest
    for window in range(min(int(windows.max()), manifest.windows - 1), manifest.first_window, -1):
        here = (windows == window) & (back > 0)
        if not here.any():
            if not (back[windows < window] > 0).any():
                break
            continue
        first = stored.time_range(window)[0]
        if first == stored.time_range(window - 1)[1]:
            count = np.count_nonzero(place(stored.ticks(window), stored.overlay(window)).ticks == first)
            beyond = here & (ticks == first) & (back >= count)
            windows[beyond] -= 1
            back[beyond] -= count
