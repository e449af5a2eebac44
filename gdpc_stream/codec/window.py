"""The encoder's view of a window, and the error that each of its values is allowed."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from gdpc_stream._jit import kernel
from gdpc_stream.codec.bits import Bytes, Flags, Floats, Ints
from gdpc_stream.codec.cells import Cells, to_cells, to_numbers
from gdpc_stream.codec.lattices import SPENT
from gdpc_stream.codec.lazy import lazy
from gdpc_stream.codec.panel import FLOAT32, Panel
from gdpc_stream.codec.settings import SLACK, Fidelity, tighten

_LARGEST_BOUND = 2.0**1000  # twice a bound must stay finite


@dataclass(frozen=True)
class Window:
    """Series by row. `low` and `high` leave out the gaps (NaN, ±Inf), and are NaN for a series that is all gaps."""

    cells: Cells
    numbers: Floats
    codes: Bytes
    low: Floats
    high: Floats
    gappy: Ints

    @classmethod
    def of(cls, panel: Panel) -> Self:
        cells = to_cells(panel)
        numbers = to_numbers(cells, panel.codes)
        low, high = numbers.min(axis=1), numbers.max(axis=1)
        gappy = np.flatnonzero(~(np.isfinite(low) & np.isfinite(high)))
        if len(gappy):
            _finite_extremes(numbers, gappy, low, high)
        return cls(cells, numbers, panel.codes, low, high, gappy)

    @property
    def series(self) -> int:
        return int(self.cells.shape[0])

    @property
    def rows(self) -> int:
        return int(self.cells.shape[1])

    @property
    def floats(self) -> Flags:
        return self.codes <= FLOAT32

    @lazy
    def largest(self) -> Floats:
        return np.fmax(np.maximum(-self.low, self.high), 0)

    @lazy
    def repeats(self) -> Floats:
        """About the share of rows at which each series has the very value of the row before."""
        stride = self.rows // 96 | 1
        same = self.numbers[:, 1::stride] == self.numbers[:, :-1:stride]
        return np.asarray(same.sum(axis=1) / max(same.shape[1], 1))

    @property
    def beyond_floats(self) -> Flags:
        """The integer series that `numbers` may have rounded."""
        return ~self.floats & (self.largest >= 2.0**53)


@kernel
def _finite_extremes(numbers: Floats, series: Ints, low: Floats, high: Floats) -> None:
    for j in series:
        least, most = math.inf, -math.inf
        for value in numbers[j]:
            if math.isfinite(value):
                least, most = value if value < least else least, value if value > most else most
        low[j], high[j] = (least, most) if least <= most else (math.nan, math.nan)


@dataclass(frozen=True, kw_only=True)
class Allowance:
    """For each series an absolute or a relative bound; a series with neither is kept exact.

    `stable` asks for values that coding again would not move. `earlier` is the lattice table of a coding that
    the first `settled` rows have been through: those of its SPENT series must not move again.
    """

    absolute: Floats
    relative: Floats
    snapped: bool = False
    stable: bool = False
    earlier: Ints | None = None
    settled: int = 0

    @property
    def exact(self) -> Flags:
        return np.asarray((self.absolute == 0) & (self.relative == 0))

    @property
    def spent(self) -> Flags:
        spent = np.zeros(len(self.absolute), np.bool_)
        if self.earlier is not None:
            spent[: len(self.earlier)] = self.earlier[:, SPENT]
        return spent


def bounds(fidelity: Fidelity, window: Window, spans: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """The absolute and relative bounds that the encoder keeps to. `spans` are the series' ranges, for range_error."""
    nothing = np.zeros(window.series)
    levels = tighten(np.minimum(nothing + fidelity.level, _LARGEST_BOUND))
    if fidelity.kind == "rel_error":
        return nothing, tighten(levels * (1 - SLACK))
    if fidelity.kind == "range_error":
        levels = np.minimum(levels * spans, _LARGEST_BOUND)
        levels[levels < 2.0**-1000] = 0  # the product may have been rounded up
    elif fidelity.kind != "abs_error":
        return nothing, nothing
    return np.where(window.floats, tighten(levels * (1 - SLACK)), np.floor(levels)), nothing
