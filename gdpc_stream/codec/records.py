"""What a window tells about itself."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

# "draft" marks rows stored in haste by a flush, with no fit.
Origin = Literal["cold", "warm", "refreshed", "draft"]


@dataclass(frozen=True)
class Component:
    """One stored component: series j gets alpha[j] + Σ_h beta[j, h] · f[t - h], for lags h = 0..k."""

    f: NDArray[np.float64]
    initial_f: NDArray[np.float64]
    beta: NDArray[np.float64]
    alpha: NDArray[np.float64]

    @property
    def k(self) -> int:
        return len(self.initial_f)


@dataclass(frozen=True)
class FitRecord:
    """How a window was fitted. The criterion is an estimate of bits per value: lower is better."""

    origin: Origin
    iterations: int
    criterion: float
