"""When to refresh: a drift detector on the criterion, which is in bits a value and so has no unit."""

import math
from typing import Any

_STEADYING = 4  # times that the detector is shown a search's own criterion, to anchor its mean
# A search now and then also finds structure that has appeared without making anything worse.
_LONGEST_RUN = 128


class Watch:
    """Follows the windows after one search."""

    def __init__(self, baseline: float) -> None:
        self._baseline, self._seen = baseline, 0
        self._detector: Any = None

    def degraded(self, criterion: float, cells: int) -> bool:
        if self._detector is None:
            from river.drift import PageHinkley  # slow to import, and a single window needs none

            noise = 1 / math.sqrt(cells)  # about the criterion's standard error
            self._detector = PageHinkley(min_instances=1, delta=0.04 + 2 * noise, threshold=0.12 + 6 * noise, mode="up")
            for _ in range(_STEADYING):
                self._detector.update(self._baseline)
        self._detector.update(criterion)
        self._seen += 1
        return bool(self._detector.drift_detected) or self._seen >= _LONGEST_RUN
