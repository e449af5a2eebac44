"""When to refresh: drift detectors on how the last loadings fit each new window.

They watch logarithms of the errors against those of the last search, so the data's units do not matter.
"""

import math
from typing import Any

import numpy as np

from gdpc_stream.codec.arrays import Floats

_STEADYING = 4  # times that a detector is shown the search's own errors, to anchor its mean
_MOST_BITS = 4  # that one series can count for, as when it wakes or fails
# A search now and then also finds structure that has appeared without making anything worse.
_LONGEST_RUN = 128


class DriftDetector:
    """Follows the windows after one search. `reference` is that search's errors; None takes the next window's."""

    def __init__(self, reference: Floats | None = None) -> None:
        self._reference = reference
        self._seen = 0
        self._detectors: list[Any] = []

    def _start(self, cells: int) -> None:
        from river.drift import PageHinkley  # slow to import, and a single window needs none

        noise = 1 / math.sqrt(cells)  # about the standard error of a mean logarithm
        self._detectors = [
            PageHinkley(min_instances=1, delta=0.04 + 2 * noise, threshold=0.12 + 6 * noise, mode="up"),
            PageHinkley(min_instances=1, delta=0.3 + 2 * noise, threshold=0.6 + 6 * noise, mode="up"),
        ]
        for _ in range(_STEADYING):
            self._detectors[0].update(0.0)

    def degraded(self, errors: Floats, cells: int) -> bool:
        """`errors` are log2 of each series' errors in its levels (row 0) and in its changes (row 1).

        The first detector follows the lesser of the two, which sets the cost in bits. The second follows the
        levels, where a slow factor shows; old loadings never fit a trend well, so it learns what is usual.
        """
        if self._reference is None or self._reference.shape != errors.shape:  # other series are modelled now
            self._reference = errors
        if not self._detectors:
            self._start(cells)
        rises = errors.min(axis=0) - self._reference.min(axis=0), errors[0] - self._reference[0]
        for detector, rise in zip(self._detectors, rises, strict=True):
            detector.update(float(np.nan_to_num(rise).clip(-_MOST_BITS, _MOST_BITS).mean()))
        self._seen += 1
        return any(detector.drift_detected for detector in self._detectors) or self._seen >= _LONGEST_RUN
