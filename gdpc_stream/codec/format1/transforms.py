"""The inverses of the transforms along time, each for one sequence."""

import math

import numpy as np

from gdpc_stream._jit import kernel
from gdpc_stream.codec.format1.integers import Floats, Ints, i64, multiply_add

MOST_POLYNOMIAL_ORDER = 8

# CDF 9/7 by lifting: the weight of each pass, on the even and odd places in turn.
_LIFTS = (-0.443506852043971, -0.882911075530934, 0.052980118572961, 1.586134342059924)
_GAIN = 1.139764007654642
_SHORTEST = 8

# For 1 to 4 pairs of neighbours, the weights of the polynomial through them, nearest pair first.
_PAIR_WEIGHTS = np.array([[1024, 0, 0, 0], [1152, -128, 0, 0], [1200, -200, 24, 0], [1225, -245, 49, -5]]) / 2048

_ORDERS = range(MOST_POLYNOMIAL_ORDER + 1)
_BINOMIALS = np.array([[(-1.0) ** (lag + 1) * math.comb(order, lag) for lag in _ORDERS] for order in _ORDERS])


def inverse_wavelet(coefficients: Ints) -> Floats:
    """Along the last axis, where the coarsest coefficients come first."""
    values = coefficients.astype(np.float64)
    rows = values.shape[-1]
    for depth in reversed(range(rows.bit_length())):
        size = -(-rows >> depth)
        if size < _SHORTEST:
            continue
        half = (size + 1) // 2
        padded = np.empty((*values.shape[:-1], size + 2))  # place i is at i + 1, between two mirrored ends
        padded[..., 1 : size + 1 : 2] = values[..., :half] / _GAIN
        padded[..., 2 : size + 1 : 2] = values[..., half:size] * _GAIN
        for turn, weight in enumerate(_LIFTS):
            padded[..., 0] = padded[..., 2]
            padded[..., -1] = padded[..., -3]
            first = 1 + turn % 2
            neighbours = padded[..., first - 1 : size : 2] + padded[..., first + 1 :: 2]
            padded[..., first : size + 1 : 2] += weight * neighbours
        values[..., :size] = padded[..., 1:-1]
    return values


@kernel
def interpolate(corrections: Ints, step: float, style: int, values: Floats) -> None:
    """Each value is interpolated from those found before it, at strides that halve, and then corrected.

    The style's low two bits are the most pairs of neighbours, less 1. The others count the finest strides, whose
    corrections are whole steps rather than halves.
    """
    values[0] = corrections[0] * (0.5 * step)
    index = 1
    octave = 0
    while 2 << octave < len(values):
        octave += 1
    while octave >= 0:
        stride = 1 << octave
        own_step = step if octave < style >> 2 else 0.5 * step
        for t in range(stride, len(values), 2 * stride):
            pairs = 0
            while pairs <= style & 3 and (2 * pairs + 1) * stride <= min(t, len(values) - 1 - t):
                pairs += 1
            if pairs:
                expected = _PAIR_WEIGHTS[pairs - 1, 0] * (values[t - stride] + values[t + stride])
                for pair in range(1, pairs):
                    reach = (2 * pair + 1) * stride
                    expected += _PAIR_WEIGHTS[pairs - 1, pair] * (values[t - reach] + values[t + reach])
            elif t == stride:
                expected = values[0]
            else:
                expected = 1.5 * values[t - stride] - 0.5 * values[t - 3 * stride]
            values[t] = expected + corrections[index] * own_step
            index += 1
        octave -= 1


@kernel
def extrapolate(differences: Ints, order: int, shift: int, is_float32: bool, bits: Ints) -> None:
    """Each float lies `difference` places from the next value of the polynomial through the last `order` floats.

    Places count, in order of size, the floats whose low `shift` bits are 0.
    """
    values = np.empty(len(bits))
    sign_bit = i64(31 if is_float32 else 63)
    size_mask = ~(i64(-1) << sign_bit)
    limit = 2.0**127 if is_float32 else math.inf
    for t in range(len(bits)):
        known = min(t, order)
        expected = 0.0
        for lag in range(1, known + 1):
            expected += _BINOMIALS[known, lag] * values[t - lag]
        if not abs(expected) < limit:
            expected = 0.0
        if is_float32:
            expected_bits = i64(np.float32(expected).view(np.uint32))
        else:
            expected_bits = i64(np.float64(expected).view(np.int64))

        place = ((expected_bits & size_mask) >> shift) ^ -((expected_bits >> sign_bit) & 1)
        place = multiply_add(place, i64(1), differences[t])
        bits[t] = ((place ^ (place >> 63)) << shift) & size_mask | i64(place < 0) << sign_bit
        if is_float32:
            values[t] = np.uint32(bits[t]).view(np.float32)
        else:
            values[t] = np.int64(bits[t]).view(np.float64)
