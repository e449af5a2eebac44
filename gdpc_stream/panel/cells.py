"""What one cell holds: its dtype code, its bits, and the bits that mean a gap."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gdpc_stream.errors import InputError

# A dtype's position here is its code in the format. The last is TEXT, whose cells are positions in a list of words.
DTYPES: tuple[np.dtype[Any], ...] = tuple(
    map(np.dtype, ("f8", "f4", "i8", "i4", "i2", "i1", "u8", "u4", "u2", "u1", "i4"))
)
FLOAT64 = 0
FLOAT32 = 1
UINT64 = 6
TEXT = 10
NO_WORD = -1  # a gap in a state series
EXACT_IN_FLOAT64 = 2**53  # the largest integer up to which a float64 holds them all

# By dtype code. Integers have no gaps, and are padded with 0. A NaN with other bits counts as a reading, so it is kept.
GAP_BITS = np.zeros(len(DTYPES), np.uint64)
GAP_BITS[[FLOAT64, FLOAT32, TEXT]] = 0x7FF8 << 48, 0x7FC0 << 16, 0xFFFF_FFFF

Words: TypeAlias = Mapping[int, tuple[str, ...]]  # for each state series, by its position in the panel


def dtype_code(dtype: DTypeLike) -> int:
    native = np.dtype(dtype).newbyteorder("=")
    if native not in DTYPES:
        raise InputError(f"values of dtype {np.dtype(dtype)} cannot be stored: use float32, float64 or integers")
    return DTYPES.index(native)


def may_have_gaps(codes: NDArray[np.uint8]) -> NDArray[np.bool_]:
    return np.asarray(GAP_BITS[codes] != 0)


def raw_view(values: NDArray[Any]) -> NDArray[Any]:
    """The same memory as unsigned integers, which copy without touching a NaN's payload."""
    return values.view(f"u{values.itemsize}")


def from_bits(bits: NDArray[Any], code: int) -> NDArray[Any]:
    """The values of one dtype whose own bits these are."""
    dtype = DTYPES[code]
    return bits.astype(f"u{dtype.itemsize}", copy=False).view(dtype)


def cast_bits(bits: NDArray[np.uint64], given: int, wanted: int) -> NDArray[Any]:
    """The bits of the same values in another dtype. Between numbers and text only gaps carry over."""
    if given == wanted:
        return bits
    if TEXT in (given, wanted):
        return np.full(bits.shape, GAP_BITS[wanted])
    with np.errstate(invalid="ignore"):  # a signalling NaN is data too
        return raw_view(from_bits(bits, given).astype(DTYPES[wanted]))


def words_of(words: Words, positions: NDArray[np.intp]) -> Words:
    """The words of the series at these positions, numbered anew."""
    if not words:
        return {}
    return {new: words[old] for new, old in enumerate(positions.tolist()) if old in words}


def renumbered(cells: NDArray[Any], new_positions: NDArray[Any]) -> NDArray[np.uint32]:
    """The bits of a state series' cells, once word i has moved to `new_positions[i]`."""
    # NO_WORD is -1, so it picks the entry added at the end.
    return np.asarray(np.append(new_positions, NO_WORD).astype(np.uint32)[cells])
