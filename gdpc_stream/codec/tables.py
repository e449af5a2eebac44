"""The fixed distributions of a prediction's error, by shape, scale and the prediction's fraction.

They are built from + - * / and square roots alone, which IEEE 754 makes the same on every machine.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.codec.bits import Bytes, Floats, Singles
from gdpc_stream.codec.rans import PRECISION, TOTAL

REACH = 63  # symbols are the errors -REACH..REACH, then the escape
ESCAPE = 2 * REACH + 1
FRACTION_BITS = 3
FRACTIONS = 1 << FRACTION_BITS
SPREAD_BITS = 11  # a spread counts 1/256ths; from 8 units on, low bits go raw
SCALES = 36
_FINE_SCALES = 24  # for errors of a step or more the fraction tells little, and a decoder need not wait for it
COARSE_SPREAD = 4 << (_FINE_SCALES // 4)
TABLES_A_SHAPE = _FINE_SCALES * FRACTIONS + SCALES - _FINE_SCALES
GUESS_SHIFT = PRECISION - 9

# From light tails to heavy. Each stretch makes the best spread about the same for all, which speeds the search.
_STUDENT = ((40, 1.42), (10, 1.34), (6, 1.27), (4, 1.2), (2, 1.0))  # degrees of freedom, stretch
_LOMAX = ((8, 8.6), (3, 2.85), (1, 0.62))  # power, stretch
SHAPES = len(_STUDENT) + len(_LOMAX)


class Tables(NamedTuple):
    """Tables are numbered by shape, then by scale, then, for the fine scales, by fraction."""

    scales: NDArray[np.uint16]  # spread -> its first table * FRACTIONS + the mask of the fraction's bits that count
    slots: NDArray[np.uint32]  # table * 128 + symbol -> start | frequency << 16
    guesses: Bytes  # table * 512 + (slot >> GUESS_SHIFT) -> the first symbol that the slot can be, never the escape


def _student(x: Floats, freedom: int) -> Floats:
    """The distribution function of Student's t, which is algebraic for even degrees of freedom."""
    sine = x / np.sqrt(freedom + x * x)
    squared_cosine = 1 - sine * sine
    total = np.ones_like(x)
    for i in range(freedom // 2 - 1, 0, -1):
        total = 1 + total * squared_cosine * ((2 * i - 1) / (2 * i))
    return np.asarray(0.5 + 0.5 * sine * total)


def _lomax(x: Floats, power: int) -> Floats:
    tail = np.full_like(x, 0.5)
    for _ in range(power):
        tail = tail / (1 + np.abs(x))
    return np.where(x < 0, tail, 1 - tail)


@cache
def tables() -> Tables:
    scale = np.arange(SCALES)
    spreads = np.ldexp(4.5 + scale % 4, scale // 4 - 8)
    counts = np.where(scale < _FINE_SCALES, FRACTIONS, 1)
    fractions = np.r_[np.tile(np.arange(FRACTIONS), _FINE_SCALES), np.full(SCALES - _FINE_SCALES, (FRACTIONS - 1) / 2)]
    x = (np.arange(-REACH, REACH + 2) - fractions[:, None] / FRACTIONS) / np.repeat(spreads, counts)[:, None]
    curves = [_student(x / stretch, freedom) for freedom, stretch in _STUDENT]
    curves += [_lomax(x / stretch, power) for power, stretch in _LOMAX]
    chances = np.diff(np.array(curves).reshape(-1, ESCAPE + 1))
    frequencies = np.zeros((len(chances), ESCAPE + 1), np.int64)
    frequencies[:, :ESCAPE] = np.maximum(chances, 0) * (TOTAL - 2)
    frequencies[:, ESCAPE] = TOTAL - frequencies.sum(axis=1)
    starts = np.cumsum(frequencies, axis=1) - frequencies
    stride = 1 << GUESS_SHIFT
    owned = -(-(starts + frequencies) // stride) + (-starts // stride)
    guesses = np.repeat(np.tile(np.arange(ESCAPE + 1, dtype=np.uint8).clip(0, ESCAPE - 1), len(chances)), owned.ravel())
    spread = np.maximum(np.arange(1 << SPREAD_BITS), 4)
    octave = np.frexp(spread)[1] - 3
    scales = ((np.cumsum(counts) - counts) * FRACTIONS + counts - 1)[4 * octave + (spread >> octave) - 4]
    return Tables(scales.astype(np.uint16), (starts | frequencies << 16).astype(np.uint32).ravel(), guesses)


@cache
def symbol_costs() -> Singles:
    """Bits by entry of the first shape's `slots`, and by shape. A symbol with no slots costs an escape and more."""
    frequencies = (tables().slots >> 16).reshape(-1, ESCAPE + 1)
    bits = PRECISION - np.log2(np.maximum(frequencies, 1))
    bits = np.where(frequencies > 0, bits, bits[:, ESCAPE:] + 8)
    return np.ascontiguousarray(bits.reshape(SHAPES, -1).T, np.float32)
