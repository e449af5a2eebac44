"""Cells of rows, each with its first and last stamp and every series' extremes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class SummaryCells:
    """Consecutive stretches of rows. The stamps are 0 where there is no time."""

    rows: NDArray[np.int64]  # how many each has
    first: NDArray[np.int64]
    last: NDArray[np.int64]
    extremes: NDArray[np.float64]  # 2 x cells x series: at most its least value, at least its greatest; else NaN

    @classmethod
    def joined(cls, stretches: Sequence[Self]) -> Self:
        """One after another. Series that the narrower ones lack have no readings there."""
        if len(stretches) == 1:
            return stretches[0]
        series = max(cells.series for cells in stretches)
        return cls(
            np.concatenate([cells.rows for cells in stretches]),
            np.concatenate([cells.first for cells in stretches]),
            np.concatenate([cells.last for cells in stretches]),
            np.concatenate([cells.widened(series) for cells in stretches], axis=1),
        )

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def series(self) -> int:
        return int(self.extremes.shape[2])

    def widened(self, series: int) -> NDArray[np.float64]:
        """The extremes of at least so many series."""
        if series <= self.series:
            return self.extremes
        return np.pad(self.extremes, [(0, 0), (0, 0), (0, series - self.series)], constant_values=np.nan)

    def take(self, cells: slice, series: NDArray[Any] | None = None) -> Self:
        extremes = self.extremes[:, cells] if series is None else self.widened(series.max() + 1)[:, cells][:, :, series]
        return type(self)(self.rows[cells], self.first[cells], self.last[cells], extremes)

    def merged(self, count: int) -> Self:
        """With each `count` cells made one."""
        starts = np.arange(0, len(self), count)
        lasts = np.minimum(starts + count, len(self)) - 1
        extremes = np.array([np.fmin.reduceat(self.extremes[0], starts), np.fmax.reduceat(self.extremes[1], starts)])
        return type(self)(np.add.reduceat(self.rows, starts), self.first[starts], self.last[lasts], extremes)
