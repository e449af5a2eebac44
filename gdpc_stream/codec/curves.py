"""The lattices that are not evenly spaced: the leading bits of floats, and logarithms. Arrays are series by row."""

import math

import numpy as np

from gdpc_stream.codec.bits import Bytes, Flags, Floats, Ints
from gdpc_stream.codec.cells import Cells

NEGATIVE, NOUGHT = 1, 2  # bits of a LOG series' side track


def _layout(single: Flags) -> tuple[Ints, Ints]:
    """The widths of the mantissa and of the magnitude."""
    return np.where(single, 23, 52)[:, None], np.where(single, 31, 63)[:, None]


def bit_lengths(values: Ints) -> Ints:
    """Exact below 2^53, and at least 53 from there on."""
    return np.frexp(values.astype(np.float64))[1].astype(np.int64)


def binary_widths(integers: Ints, single: Flags, floors: Ints, drops: Ints) -> Bytes:
    """The bits of each float that its integer leaves open."""
    mantissa, magnitude = _layout(single)
    heads, floors, drops = integers ^ (integers >> 63), floors[:, None], drops[:, None]
    widths = np.where(heads == 0, magnitude, np.maximum(mantissa + 1 - bit_lengths(heads), drops))
    return np.where(floors == 0, drops, widths).astype(np.uint8)


def split_binary(cells: Cells, single: Flags, floors: Ints, drops: Ints) -> tuple[Ints, Ints]:
    """Integers in the floats' order, evenly spaced up to exponent floor + 1, and the tails that complete them."""
    mantissa, magnitude = _layout(single)
    bits, floor = cells.view(np.int64), floors[:, None]
    sizes = bits & ~(-1 << magnitude)
    below = floor + 1 - (sizes >> mantissa)
    spread = (sizes & ~(-1 << mantissa) | 1 << mantissa) >> below.clip(0, 63)
    spread[sizes >> mantissa == 0] = 0
    heads = np.where((below > 0) & (floor > 0), spread, sizes - (floor << mantissa)) >> drops[:, None]
    integers = heads ^ -((bits >> magnitude) & 1)
    return integers, sizes & ~(-1 << binary_widths(integers, single, floors, drops).astype(np.int64))


def join_binary(integers: Ints, tails: Ints, single: Flags, floors: Ints, drops: Ints) -> Cells:
    mantissa, magnitude = _layout(single)
    heads, floor, drop = integers ^ (integers >> 63), floors[:, None], drops[:, None]
    below = np.where(floor == 0, 0, np.maximum(mantissa + 1 - drop - bit_lengths(heads), 0))
    sizes = np.where(heads == 0, 0, (heads << (drop + below)) + ((floor - below) << mantissa)) | tails
    return np.asarray(sizes & ~(-1 << magnitude) | (integers < 0).astype(np.int64) << magnitude).view(np.uint64)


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


def join_log(integers: Ints, sides: Ints, steps: Floats) -> Floats:
    sizes = np.where(sides & NOUGHT, 0.0, power_of_two(integers * steps[:, None]))
    return np.where(sides & NEGATIVE, -sizes, sizes)
