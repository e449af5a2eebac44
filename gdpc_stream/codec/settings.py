"""What the encoder is asked for. Callers have checked these values already."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Kind = Literal["lossless", "abs_error", "range_error", "rel_error", "explained_variance"]
Effort = Literal["fast", "default", "max"]

MAX_ROWS = 1 << 20
MAX_SERIES = 1 << 16
MAX_CELLS = 1 << 26  # what a decoder will allocate for one window, at most
MAX_COMPONENTS = 64
MAX_LAGS = 32
BLOCK_SERIES = 2048  # wider panels are cut into blocks of this many series
_WINDOW_CELLS = 1 << 21
_LONGEST_DENSE_WINDOW = 1 << 17
LEVEL_BITS = 11  # a bound loses under 0.1% to this rounding, and costs two bytes a series
SLACK = 2.0**-10  # the share of a bound that floats leave unused, so that text output can drop spurious digits


def tighten(levels: NDArray[np.float64]) -> NDArray[np.float64]:
    """Bounds rounded down to LEVEL_BITS significant bits. The encoder keeps to these, so they are all it needs."""
    fraction, exponent = np.frexp(levels)
    return np.asarray(np.ldexp(np.floor(np.ldexp(fraction, LEVEL_BITS)), exponent - LEVEL_BITS))


def default_window(series: int, readings_per_row: float | None = None) -> int:
    """Rows enough to spread each series' parameters thin, yet few enough for a quick read of a short range.

    In an event feed, where a row has few of the series' readings, it is the readings that count.
    """
    dense = readings_per_row is None or 2 * readings_per_row > series
    rows = int(_WINDOW_CELLS / max(series if dense or readings_per_row is None else 2 * readings_per_row, 1))
    return min(max(1 << rows.bit_length() >> 1, 1024), _LONGEST_DENSE_WINDOW if dense else MAX_ROWS)


@dataclass(frozen=True)
class Fidelity:
    """The promise: its kind, and its number for all series or for each."""

    kind: Kind = "lossless"
    level: float | NDArray[np.float64] = 0.0


@dataclass(frozen=True, kw_only=True)
class Settings:
    fidelity: Fidelity = field(default_factory=Fidelity)
    components: int | Literal["auto"] = "auto"
    k_max: int = 3
    effort: Effort = "default"
    robust: bool = False
    warm: bool = True  # False searches every window from scratch, to measure what the warm start gives
