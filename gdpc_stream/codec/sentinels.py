"""Stand-ins for a missing value, such as -9999, are best stored as gaps are: exactly, and out of the fit's way."""

import numpy as np

from gdpc_stream.codec.window import Window

_SAMPLE = 256
_FEWEST_OTHERS = 8  # distinct values: with fewer, the series is more likely a list of states


def with_sentinels_as_gaps(window: Window) -> Window:
    """A sentinel is a series' least or greatest value, if that recurs and lies far from all the others."""
    ordered = np.sort(window.numbers[:, :: window.rows // _SAMPLE | 1], axis=1)
    varied = (np.diff(ordered, axis=1) > 0).sum(axis=1) > _FEWEST_OTHERS
    numbers = None
    for end in (window.low, window.high):
        at_end = ordered == end[:, None]
        suspects = np.flatnonzero(varied & (at_end.sum(axis=1) >= 2))
        distances = np.where(at_end[suspects], np.nan, np.abs(ordered[suspects] - end[suspects, None]))
        for j in suspects[3 * np.fmin.reduce(distances, axis=1) > np.fmax.reduce(distances, axis=1)]:
            hits = window.numbers[j] == end[j]
            numbers = window.numbers.copy() if numbers is None else numbers
            numbers[j, hits] = np.nan
    return window if numbers is None else Window.surveyed(window.cells, numbers, window.codes)
