"""The fixed distributions of a symbol: one table for each distribution, scale and fraction of the prediction.

They are built from + - * / and square roots alone, which IEEE 754 makes the same on every machine.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

PRECISION = 11  # finer tables would save 0.2% of the bytes, and no longer stay in a core's cache
SLOTS = 1 << PRECISION
REACH = 127  # symbols run from -REACH to REACH
ESCAPE = -REACH - 1  # stands for any symbol that has no slot
SYMBOLS = 2 * REACH + 2

SCALES = 20  # two to the octave, up to 8. Beyond that, low bits are stored raw
SMALLEST_SCALE_EXPONENT = -7
FINE_SCALES = 16  # from a scale of 2 on, the prediction's fraction tells nothing
FRACTIONS = 5  # 0 to 4 eighths; below the nearest integer the tables are mirrored
TABLES = SCALES * FRACTIONS  # of each distribution

# From light tails to heavy. Each width makes the mean size of an error about the best scale.
_STUDENT = ((40, 1.42), (10, 1.34), (6, 1.27), (4, 1.2), (2, 1.0))  # degrees of freedom, width
_LOMAX = ((8, 8.6), (3, 2.85), (1, 0.62))  # power, width
DISTRIBUTIONS = len(_STUDENT) + len(_LOMAX)
GAP_TABLE = DISTRIBUTIONS * TABLES


def _student(x: NDArray[np.float64], freedom: int) -> NDArray[np.float64]:
    """The distribution function of Student's t, which is algebraic for even degrees of freedom."""
    sine = x / np.sqrt(freedom + x * x)
    squared_cosine = 1 - sine * sine
    total = np.ones_like(x)
    for i in range(freedom // 2 - 1, 0, -1):
        total = 1 + total * squared_cosine * ((2 * i - 1) / (2 * i))
    return np.asarray(0.5 + 0.5 * sine * total)


def _lomax(x: NDArray[np.float64], power: int) -> NDArray[np.float64]:
    tail = np.full_like(x, 0.5)
    for _ in range(power):
        tail = tail / (1 + np.abs(x))
    return np.where(x < 0, tail, 1 - tail)


@cache
def frequencies() -> NDArray[np.int64]:
    """By table and by symbol, from ESCAPE up. Each table's add up to SLOTS."""
    scales, eighths = np.divmod(np.arange(TABLES), FRACTIONS)
    fractions = eighths / 8
    sizes = np.ldexp(1.25 + scales % 2 / 2, scales // 2 + SMALLEST_SCALE_EXPONENT)
    edges = (np.arange(-REACH, REACH + 2) - 0.5 - fractions[:, None]) / sizes[:, None]
    curves = [_student(edges / width, freedom) for freedom, width in _STUDENT]
    curves += [_lomax(edges / width, power) for power, width in _LOMAX]
    shares = np.diff(np.concatenate(curves)) * SLOTS
    found = np.zeros((len(shares), SYMBOLS), np.int64)
    found[:, 1:] = np.rint(shares)
    found[:, 0] = np.maximum(np.rint(SLOTS * (1 - np.diff(np.concatenate(curves)[:, [0, -1]])[:, 0])), 1)
    found[:, 0] += np.rint(np.cumsum(shares * (found[:, 1:] == 0), axis=1)[:, -1]).astype(np.int64)
    found[:, REACH + 1] += SLOTS - found.sum(axis=1)
    return found


class DecodingTables(NamedTuple):
    """In two stages, so that the tables in use stay in a core's cache."""

    places: NDArray[np.uint8]  # at table · SLOTS + slot: the place of its symbol in the table
    entries: NDArray[np.int32]  # at table · SYMBOLS + place: symbol << 24 | its frequency << 12 | its first slot


@cache
def decoding_tables() -> DecodingTables:
    """After the last table comes one more, for gaps: its symbol 0 has all slots, and so leaves a state as it is."""
    counts = np.vstack([frequencies(), SLOTS * (np.arange(ESCAPE, REACH + 1) == 0)])
    entries = (np.arange(ESCAPE, REACH + 1) << 24) + (counts << 12) + np.cumsum(counts, axis=1) - counts
    places = np.tile(np.arange(SYMBOLS, dtype=np.uint8), len(counts)).repeat(counts.ravel())
    return DecodingTables(places, entries.astype(np.int32).ravel())
