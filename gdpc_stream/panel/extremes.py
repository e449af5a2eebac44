"""Each series' finite minimum and maximum, as an array of 2 x series. NaN stands for a series that has none."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.panel.cells import EXACT_IN_FLOAT64


def column_extremes(values: NDArray[Any]) -> NDArray[np.float64]:
    """Of each column of an array with at least one row."""
    with np.errstate(invalid="ignore"):
        extremes = np.array([values.min(axis=0), values.max(axis=0)], np.float64)
        if not np.isfinite(extremes).all():
            finite = np.where(np.isfinite(values), values, np.nan)
            extremes = np.array([np.fmin.reduce(finite), np.fmax.reduce(finite)], np.float64)
    return extremes if values.dtype.kind == "f" else _rounded_inwards(extremes)


def run_extremes(values: NDArray[Any], starts: NDArray[np.int64]) -> NDArray[np.float64]:
    """Of each run of a 1-D array, from one start to the next. No run is empty."""
    with np.errstate(invalid="ignore"):
        finite = np.where(np.isfinite(values), values, np.nan) if values.dtype.kind == "f" else values
        extremes = np.array([np.fmin.reduceat(finite, starts), np.fmax.reduceat(finite, starts)], np.float64)
    return extremes if values.dtype.kind == "f" else _rounded_inwards(extremes)


def _rounded_inwards(extremes: NDArray[np.float64]) -> NDArray[np.float64]:
    """Large integers were rounded on their way to a float, which must not widen their range."""
    low, high = extremes
    low = np.where(np.abs(low) >= EXACT_IN_FLOAT64, np.nextafter(low, high), low)
    high = np.where(np.abs(high) >= EXACT_IN_FLOAT64, np.nextafter(high, low), high)
    return np.array([low, high])


def merged_extremes(first: NDArray[np.float64], second: NDArray[np.float64]) -> NDArray[np.float64]:
    """Of two stretches of rows together. Either may lack the other's last series."""
    merged = np.full((2, max(first.shape[1], second.shape[1])), np.nan)
    merged[:, : first.shape[1]] = first
    shared = merged[:, : second.shape[1]]
    np.fmin(shared[0], second[0], out=shared[0])
    np.fmax(shared[1], second[1], out=shared[1])
    return merged
