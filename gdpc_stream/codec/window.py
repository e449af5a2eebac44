"""The encoder's view of a window, and the error that each of its values is allowed."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gdpc_stream._jit import kernel
from gdpc_stream.codec.bits import Bytes, Flags, Floats, Ints, wide
from gdpc_stream.codec.cells import Cells, to_cells, to_numbers
from gdpc_stream.codec.lattices import SPENT
from gdpc_stream.codec.lazy import lazy
from gdpc_stream.codec.settings import SLACK, Fidelity, tighten
from gdpc_stream.panel import FLOAT32, Panel

_SIZE_BITS, _INFINITY = 2**63 - 1, 0x7FF << 52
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
        return cls.surveyed(cells, to_numbers(cells, panel.codes), panel.codes)

    @classmethod
    def surveyed(cls, cells: Cells, numbers: Floats, codes: Bytes) -> Self:
        keys, gappy = np.empty((2, len(codes)), np.int64), np.empty(len(codes), np.int64)
        gappy = gappy[: _extremes(numbers.view(np.int64), keys, gappy)]
        low, high = np.where(keys[0] <= keys[1], (keys ^ (keys >> 63 & _SIZE_BITS)).view(np.float64), np.nan)
        return cls(cells, numbers, codes, low, high, gappy)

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
def _extremes(floats: Ints, keys: Ints, gappy: Ints) -> int:
    """Each row's least and greatest finite float, as integers that order as they do and compare in vectors.

    Lists in `gappy` the rows that have other floats too, and returns their count.
    """
    count = 0
    for j in range(len(floats)):
        least, most, largest = wide(_SIZE_BITS), wide(-_SIZE_BITS), wide(0)
        for t in range(floats.shape[1]):
            size, key = floats[j, t] & _SIZE_BITS, floats[j, t] ^ (floats[j, t] >> 63 & _SIZE_BITS)
            low, high = (key, key) if size < _INFINITY else (wide(_SIZE_BITS), wide(-_SIZE_BITS))
            least, most = low if low < least else least, high if high > most else most
            largest = size if size > largest else largest
        keys[0, j], keys[1, j], gappy[count] = least, most, j
        count += largest >= _INFINITY
    return count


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
