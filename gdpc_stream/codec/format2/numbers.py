"""The one form in which the codec holds values: an int64 for each, with the bits of a float64 or the integer itself."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.codec.arrays import Floats, Ints
from gdpc_stream.panel import DTYPES, FLOAT32, FLOAT64

SPARE_BITS = 29  # that a float64's mantissa has beyond a float32's
_MANTISSA_32 = (1 << 23) - 1


def widened(values: NDArray[Any]) -> Ints:
    """Values of any dtype in the codec's form. The processor would change a signalling NaN, so NaN go by hand."""
    if values.dtype != np.float32:
        return values.view(np.int64) if values.itemsize == 8 else values.astype(np.int64)
    wide = values.astype(np.float64).view(np.int64)
    if (missing := np.isnan(values)).any():
        bits = values[missing].view(np.int32).astype(np.int64)
        wide[missing] = (bits >> 31 << 63) | (0x7FF << 52) | (bits & _MANTISSA_32) << SPARE_BITS
    return wide


def narrowed(wide: Ints, code: int) -> NDArray[Any]:
    """The way back."""
    if code != FLOAT32:
        return wide.view(DTYPES[code]) if DTYPES[code].itemsize == 8 else wide.astype(DTYPES[code])
    values = wide.view(np.float64).astype(np.float32)
    if (missing := np.isnan(values)).any():
        bits = wide[missing]
        values.view(np.int32)[missing] = (bits >> 63 << 31) | (0xFF << 23) | (bits >> SPARE_BITS & _MANTISSA_32)
    return values


def nearest_of_dtype(numbers: Floats, code: int) -> Ints:
    """For an integer dtype the nearest that a float64 holds, and 0 for NaN."""
    if code == FLOAT64:
        return numbers.view(np.int64)
    if code == FLOAT32:
        return numbers.astype(np.float32).astype(np.float64).view(np.int64)
    limits = np.iinfo(DTYPES[code])
    highest = min(float(limits.max), float(np.nextafter(float(limits.max + 1), 0)))
    return widened(np.clip(np.rint(np.nan_to_num(numbers)), limits.min, highest).astype(DTYPES[code]))


def ordinals(numbers: Floats, single: bool) -> Ints:
    """Each float's place among the float32 or the float64 numbers, counted from zero, which has no sign here."""
    bits = numbers.astype(np.float32).view(np.int32).astype(np.int64) if single else numbers.view(np.int64)
    magnitudes = bits & (2**31 - 1 if single else 2**63 - 1)
    return np.where(bits < 0, -magnitudes, magnitudes)


def from_ordinals(places: Ints, single: bool) -> Floats:
    magnitudes = np.abs(places) & (2**31 - 1 if single else 2**63 - 1)
    numbers = magnitudes.astype(np.int32).view(np.float32).astype(np.float64) if single else magnitudes.view(np.float64)
    return np.asarray(np.copysign(numbers, places))


def power_of_two(exponents: Floats) -> Floats:
    """2^x by its Taylor series about the nearest integer: libm's own differs from one machine to the next."""
    exponents = np.clip(np.nan_to_num(exponents), -1100, 1100)
    whole = np.rint(exponents)
    rest = (exponents - whole) * 0.6931471805599453
    total = np.zeros_like(rest)
    for order in range(13, -1, -1):
        total *= rest
        total += 1 / math.factorial(order)
    return np.asarray(np.ldexp(total, whole.astype(np.int32)))
