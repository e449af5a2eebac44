"""Rows of series in memory, each series in its own dtype."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gdpc_stream.errors import InputError

# A dtype's position here is its code in the format.
DTYPES: tuple[np.dtype[Any], ...] = tuple(map(np.dtype, ("f8", "f4", "i8", "i4", "i2", "i1", "u8", "u4", "u2", "u1")))
FLOAT64, FLOAT32, UINT64 = 0, 1, 6


def dtype_code(dtype: DTypeLike) -> int:
    native = np.dtype(dtype).newbyteorder("=")
    if native not in DTYPES:
        raise InputError(f"values of dtype {np.dtype(dtype)} cannot be stored: use float32, float64 or integers")
    return DTYPES.index(native)


def raw_view(values: NDArray[Any]) -> NDArray[Any]:
    """The same memory as unsigned integers, which copy without touching a NaN's payload."""
    return values.view(f"u{values.itemsize}")


@dataclass(frozen=True)
class Panel:
    """Values by time and series.

    Where all series share a dtype, `cells` has it and may be a view of the caller's array. Where they
    differ, `cells` is uint64 and holds each value's own bits, zero-extended.
    """

    cells: NDArray[Any]
    codes: NDArray[np.uint8]

    @classmethod
    def from_array(cls, values: NDArray[Any]) -> Self:
        code = dtype_code(values.dtype)
        if not values.dtype.isnative:
            values = values.byteswap().view(DTYPES[code])
        return cls(values, np.full(values.shape[1], code, np.uint8))

    @classmethod
    def from_bits(cls, bits: NDArray[np.uint64], codes: NDArray[np.uint8]) -> Self:
        if len(codes) and (codes == codes[0]).all():
            dtype = DTYPES[codes[0]]
            return cls(bits.astype(f"u{dtype.itemsize}", copy=False).view(dtype), codes)
        return cls(bits, codes)

    @classmethod
    def from_columns(cls, columns: Sequence[NDArray[Any]]) -> Self:
        singles = [cls.from_array(column[:, None]) for column in columns]
        bits = np.array([single.bits()[:, 0] for single in singles], np.uint64).T
        return cls.from_bits(bits, np.concatenate([single.codes for single in singles]))

    @classmethod
    def concatenate(cls, panels: Sequence[Self]) -> Self:
        """Stack panels of the same series and dtypes in time."""
        if len(panels) == 1:
            return panels[0]
        return cls(np.concatenate([panel.cells for panel in panels]), panels[0].codes)

    @property
    def rows(self) -> int:
        return int(self.cells.shape[0])

    @property
    def series(self) -> int:
        return int(self.cells.shape[1])

    @property
    def mixed(self) -> bool:
        return bool((self.codes != self.codes[:1]).any())

    def bits(self) -> NDArray[np.uint64]:
        return raw_view(self.cells).astype(np.uint64, copy=False)

    def take_rows(self, start: int, stop: int) -> Self:
        return type(self)(self.cells[start:stop], self.codes)

    def take_series(self, which: slice | NDArray[np.intp]) -> Self:
        if self.mixed:
            return self.from_bits(self.cells[:, which], self.codes[which])
        return type(self)(self.cells[:, which], self.codes[which])

    def column(self, index: int) -> NDArray[Any]:
        """One series in its own dtype."""
        dtype = DTYPES[self.codes[index]]
        return np.asarray(raw_view(self.cells[:, index]).astype(f"u{dtype.itemsize}", copy=False).view(dtype))

    def to_array(self, dtype: DTypeLike) -> NDArray[Any]:
        """All series cast to one dtype, with no copy if they have it already."""
        with np.errstate(invalid="ignore"):  # a signalling NaN is data too
            if not self.mixed:
                return self.cells.astype(dtype, copy=False)
            out = np.empty(self.cells.shape, dtype)
            for code in np.unique(self.codes):
                which = np.flatnonzero(self.codes == code)
                out[:, which] = self.take_series(which).cells
            return out

    def widened(self, codes: NDArray[np.uint8]) -> Self:
        """The panel with further series, NaN throughout (0 if they are integers), up to those of `codes`."""
        if len(codes) == self.series:
            return self
        added = codes[self.series :]
        gaps = np.select([added == FLOAT64, added == FLOAT32], [0x7FF8 << 48, 0x7FC0 << 16], 0).astype(np.uint64)
        bits = np.hstack([self.bits(), np.broadcast_to(gaps, (self.rows, len(added)))])
        return self.from_bits(bits, np.concatenate([self.codes, added]))
