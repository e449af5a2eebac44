"""Exact floats that a program made, by interpolating or summing: the last rows' polynomial finds them within ulps.

The predictor of a track cannot, since its sums hold only the leading bits of a float.
"""

import math

import numpy as np

from gdpc_stream._jit import inlined, kernel
from gdpc_stream.codec.bits import Flags, Floats, Ints, at, clamp, minus, plus_product, wide

MAX_ORDER = 8
SIDE_SHIFT = 56  # a side track has the bits of a difference from here on, which a level could not hold
_WEIGHTS = np.array([[-((-1.0) ** i) * math.comb(n, i) for i in range(MAX_ORDER + 1)] for n in range(MAX_ORDER + 1)])


@inlined
def _ordinal(bits: int, sign_bit: int, power: int) -> int:
    """The float's place among those whose low `power` bits are 0."""
    return (bits & ~(wide(-1) << sign_bit)) >> power ^ -(bits >> sign_bit & 1)


@inlined
def _expected(values: Floats, t: int, order: int, single: bool) -> int:
    """The bits of the polynomial's next value."""
    order, total = clamp(t, wide(0), order), 0.0
    for lag in range(1, order + 1):
        total += _WEIGHTS[at(order), at(lag)] * values[at(t - lag)]
    total = total if abs(total) < (2.0**127 if single else math.inf) else 0.0
    return wide(np.float32(total).view(np.uint32)) if single else wide(np.float64(total).view(np.int64))


@inlined
def _number(bits: int, single: bool) -> float:
    return np.float64(np.uint32(bits & 0xFFFFFFFF).view(np.float32)) if single else np.int64(bits).view(np.float64)


@kernel
def extrapolate(cells: Ints, differences: Ints, orders: Ints, powers: Ints, singles: Flags, encoding: bool) -> None:
    """Fill each row of `cells` from its differences, or if `encoding` the other way round; a gap then gets none."""
    values = np.empty(cells.shape[1])
    for j in range(len(cells)):
        power, single, sign_bit = powers[j], singles[j], wide(31 if singles[j] else 63)
        for t in range(len(values)):
            expected = _ordinal(_expected(values, t, orders[j], single), sign_bit, power)
            if encoding:
                finite = math.isfinite(_number(cells[j, t], single))
                differences[j, t] = minus(_ordinal(cells[j, t], sign_bit, power), expected) if finite else 0
            ordinal = plus_product(expected, differences[j, t], wide(1))
            bits = (ordinal ^ ordinal >> 63) << power & ~(wide(-1) << sign_bit) | wide(ordinal < 0) << sign_bit
            values[t] = _number(bits, single)
            if not encoding:
                cells[j, t] = bits
