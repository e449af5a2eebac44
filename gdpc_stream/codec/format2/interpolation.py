"""Smooth series: each value is interpolated from those decoded before it, at strides that halve, and then corrected.

Most corrections are 0, where a prediction from the last rows would be swamped by their rounding. Values are in steps.
"""

from typing import NamedTuple

import numpy as np

from gdpc_stream._jit import inlined, kernel, rehearsal
from gdpc_stream.codec.arrays import Floats, Ints, u64

MAX_PAIRS = 4
MAX_OCTAVES = 21
# Of the polynomial through 1 to 4 pairs of neighbours, nearest pair first.
_WEIGHTS = np.array([[1024, 0, 0, 0], [1152, -128, 0, 0], [1200, -200, 24, 0], [1225, -245, 49, -5]]) / 2048


class Interpolation(NamedTuple):
    pairs: int  # of neighbours
    whole_octaves: int  # the finest strides take whole steps. Half steps at the others spare corrections at these

    @classmethod
    def from_code(cls, code: int) -> "Interpolation":
        return cls(code % MAX_PAIRS + 1, code // MAX_PAIRS)

    @property
    def code(self) -> int:
        return self.pairs - 1 + MAX_PAIRS * self.whole_octaves


@inlined
def between(values: Floats, t: int, octave: int, most_pairs: int) -> float:
    """From the neighbours at odd multiples of 2^octave from t."""
    stride = 1 << octave
    pairs = min(((min(len(values) - 1 - t, t) >> octave) + 1) >> 1, most_pairs)
    if pairs == 0:
        before = values[u64(t - stride)]
        return float(1.5 * before - 0.5 * values[u64(t - 3 * stride)] if t >= 3 * stride else before)
    total = 0.0
    for pair in range(pairs):
        distance = (2 * pair + 1) * stride
        total += _WEIGHTS[u64(pairs - 1), pair] * (values[u64(t - distance)] + values[u64(t + distance)])
    return total


@kernel
def _interpolate(corrections: Ints, how: Interpolation, values: Floats) -> None:
    values[0] = corrections[0] * 0.5
    index = 1
    for octave in range(MAX_OCTAVES - 1, -1, -1):
        unit = 1.0 if octave < how.whole_octaves else 0.5
        for t in range(1 << octave, len(values), 2 << octave):
            values[u64(t)] = between(values, t, octave, how.pairs) + corrections[u64(index)] * unit
            index += 1


def interpolated(corrections: Ints, how: Interpolation) -> Floats:
    values = np.empty(len(corrections))
    if len(values):
        _interpolate(corrections, how, values)
    return values


@rehearsal
def _rehearse() -> None:
    interpolated(np.zeros(1, np.int64), Interpolation(1, 0))
