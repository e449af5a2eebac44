"""Sentinels for a missing value, such as -9999, are best stored as gaps are: exactly, and out of the fit's way."""

import numpy as np

from gdpc_stream.codec.encode.window import Window
from gdpc_stream.panel import TEXT

_FEWEST_OTHERS = 8  # distinct values: with fewer, the series is more likely a list of states
_DISTANCE = 1 / 3  # of the series' range, that parts a sentinel from all other values


def with_sentinels_as_gaps(window: Window) -> Window:
    """A sentinel is a series' least or greatest value, if that recurs and lies far from all the others."""
    changing = window.lengths - window.found.repeats > _FEWEST_OTHERS
    series = np.flatnonzero(changing & (window.codes != TEXT) & ~window.beyond_floats)
    ordered = window.sorted_sample(series)
    varied = (np.diff(ordered, axis=1) > 0).sum(axis=1) > _FEWEST_OTHERS
    numbers = None
    for ends in (window.found.low[series], window.found.high[series]):
        at_end = ordered == ends[:, None]
        suspects = np.flatnonzero(varied & (at_end.sum(axis=1) >= 2))
        if not len(suspects):
            continue
        distances = np.where(at_end[suspects], np.nan, np.abs(ordered[suspects] - ends[suspects, None]))
        for index in suspects[np.fmin.reduce(distances, axis=1) > _DISTANCE * np.fmax.reduce(distances, axis=1)]:
            hits = np.flatnonzero(window.series_numbers(series[index]) == ends[index])
            numbers = window.numbers.copy() if numbers is None else numbers
            numbers[window.values.starts[series[index]] + hits] = np.nan
    return window if numbers is None else window.with_numbers(numbers)
