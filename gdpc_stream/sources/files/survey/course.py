"""How time runs through the rows: forwards, backwards, or with a step back where the clocks changed."""

import zlib
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.sources.parse import Cells
from gdpc_stream.sources.parse.texts.stamps import DAY, HOUR


@dataclass
class Steps:
    """The steps in one direction, and those among them that look like the end of daylight saving."""

    count: int = 0
    first: str = ""
    folds: int = 0
    first_fold: str = ""


@dataclass
class Course:
    forwards: Steps = field(default_factory=Steps)
    backwards: Steps = field(default_factory=Steps)
    low: int = 2**63
    high: int = -(2**63)
    hourly: bool = True  # every stamp is on the hour
    daily: bool = True  # every stamp is at midnight
    monthly: bool = True  # every stamp is on the first of a month
    checksum: int = 0
    last: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))

    @property
    def newest_first(self) -> bool:
        return self.backwards.count > self.forwards.count

    @property
    def contrary(self) -> Steps:
        return self.forwards if self.newest_first else self.backwards

    @property
    def span(self) -> int:
        return self.high - self.low

    def add(self, nanos: NDArray[np.int64], cells: Cells) -> None:
        joined = np.concatenate([self.last, nanos])
        before, after = joined[:-1], joined[1:]
        folds = _is_fold(np.minimum(before, after), np.maximum(before, after))
        first_row = 1 - len(self.last)
        for steps, taken in ((self.forwards, after > before), (self.backwards, after < before)):
            if not steps.count and taken.any():
                steps.first = cells.place(first_row + int(taken.argmax()))
            if not steps.folds and (taken & folds).any():
                steps.first_fold = cells.place(first_row + int((taken & folds).argmax()))
            steps.count += int(taken.sum())
            steps.folds += int((taken & folds).sum())
        self.low, self.high = min(self.low, int(nanos.min())), max(self.high, int(nanos.max()))
        self.hourly = self.hourly and not (nanos % HOUR).any()
        self.daily = self.hourly and self.daily and not (nanos % DAY).any()
        self.monthly = (
            self.daily and self.monthly and bool((nanos.view("M8[ns]").astype("M8[M]") == nanos.view("M8[ns]")).all())
        )
        self.checksum = zlib.crc32(nanos.tobytes(), self.checksum)
        self.last = nanos[-1:]


@dataclass
class Repeats:
    """How many stamps equal the one before."""

    rows: int = 0
    count: int = 0
    longest_run: int = 0
    _run: int = 0
    _last: int | None = None

    def add(self, nanos: NDArray[np.int64]) -> None:
        runs = np.diff(np.flatnonzero(nanos[1:] != nanos[:-1]), prepend=-1, append=len(nanos) - 1)
        goes_on = int(nanos[0]) == self._last
        self.rows += len(nanos)
        self.count += len(nanos) - len(runs) + goes_on
        runs[0] += self._run * goes_on
        self.longest_run = max(self.longest_run, int(runs.max()))
        self._run, self._last = int(runs[-1]), int(nanos[-1])


def _is_fold(early: NDArray[np.int64], late: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Steps of half an hour to an hour, in the small hours of a Sunday in spring or autumn."""
    folds = (late - early >= HOUR // 2) & (late - early < HOUR)
    if folds.any():
        months = early.view("M8[ns]").astype("M8[M]").astype(np.int64) % 12 + 1
        folds &= (early // DAY % 7 == 3) & (early % DAY < 4 * HOUR) & np.isin(months, (3, 4, 9, 10, 11))
    return folds
