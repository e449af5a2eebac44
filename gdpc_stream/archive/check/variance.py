"""How much of a window's variance its errors take away."""

import numpy as np
from numpy.typing import NDArray


class VarianceSums:
    """Sums over one window. They are taken about a value of each series, so that a constant one gives exactly 0."""

    def __init__(self, series: int) -> None:
        self._origins = np.full(series, np.nan)
        self._sums = np.zeros((4, series))  # count, offsets, their squares, and squared errors

    def add(self, series: NDArray[np.int64], values: NDArray[np.float64], errors: NDArray[np.float64]) -> None:
        new = np.isnan(self._origins[series])
        self._origins[series[new]] = values[new]
        offsets = values - self._origins[series]
        for sums, weights in zip(self._sums, (None, offsets, offsets**2, errors**2), strict=True):
            sums += np.bincount(series, weights, len(sums))

    def share_lost(self) -> float:
        """The mean of MSE / variance over the series that vary."""
        count, offsets, squares, errors = self._sums
        with np.errstate(all="ignore"):
            squares = squares - offsets**2 / np.maximum(count, 1)
            varying = squares > 0
            return float(np.mean(errors[varying] / squares[varying])) if varying.any() else 0.0
