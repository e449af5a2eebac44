"""Smooth series: each value is interpolated from those decoded before it, at strides that halve, and then corrected.

Most corrections are 0, where a prediction from the last rows would be swamped by their rounding.
"""

import math

import numpy as np

from gdpc_stream._jit import inlined, kernel
from gdpc_stream.codec.bits import Floats, Ints, at, bit_length, clamp, nearest, wide

# A style is the pairs of neighbours, less 1, plus PAIRS times the number of finest strides that take a whole step.
PAIRS = 4
STYLES = 32 * PAIRS
_WEIGHTS = np.array([[1024, 0, 0, 0], [1152, -128, 0, 0], [1200, -200, 24, 0], [1225, -245, 49, -5]]) / 2048


@inlined
def _between(values: Floats, t: int, octave: int, pairs: int) -> float:
    """The polynomial through up to so many pairs of neighbours, which lie at odd multiples of 2^octave from t."""
    stride = wide(1) << octave
    pairs = clamp(((clamp(len(values) - 1 - t, wide(0), t) >> octave) + 1) >> 1, wide(0), pairs)
    if pairs == 0:
        before = values[at(t - stride)]
        return float(1.5 * before - 0.5 * values[at(t - 3 * stride)] if t >= 3 * stride else before)
    weights = _WEIGHTS[at(pairs - 1)]
    total = weights[0] * (values[at(t - stride)] + values[at(t + stride)])
    if pairs > 1:
        total += weights[1] * (values[at(t - 3 * stride)] + values[at(t + 3 * stride)])
    if pairs > 2:
        total += weights[2] * (values[at(t - 5 * stride)] + values[at(t + 5 * stride)])
    if pairs > 3:
        total += weights[3] * (values[at(t - 7 * stride)] + values[at(t + 7 * stride)])
    return float(total)


@inlined
def _step_at(octave: int, step: float, style: int) -> float:
    """Finer values at the long strides can spare many corrections at the short ones."""
    return step if octave < style // PAIRS else 0.5 * step


@kernel
def interpolate(integers: Ints, steps: Floats, styles: Ints, numbers: Floats) -> None:
    """Fill each row of `numbers` from its corrections."""
    for j in range(len(integers)):
        values, index = numbers[j], wide(1)
        values[0] = integers[j, 0] * (0.5 * steps[j])
        for octave in range(bit_length(len(values) - 1) - 1, -1, -1):
            step, pairs = _step_at(octave, steps[j], styles[j]), styles[j] % PAIRS + 1
            for t in range(1 << octave, len(values), 2 << octave):
                values[at(t)] = _between(values, t, octave, pairs) + integers[j, at(index)] * step
                index += 1


@kernel
def correct(given: Floats, step: float, style: int, most_bits: float, values: Floats, integers: Ints) -> float:
    """Fill `integers` with one series' corrections; a gap gets none. `values` is room for a row.

    Returns about their entropy in bits, and gives up once that is past `most_bits`.
    """
    first = wide(0)
    while first < len(given) - 1 and not math.isfinite(given[first]):
        first += 1
    integers[0] = nearest(given[first] / (0.5 * step))
    values[0], index, bits = integers[0] * (0.5 * step), wide(1), 0.0
    for octave in range(bit_length(len(values) - 1) - 1, -1, -1):
        own_step, pairs, start, used, lengths = _step_at(octave, step, style), style % PAIRS + 1, index, 0, 0
        for t in range(1 << octave, len(values), 2 << octave):
            expected = _between(values, t, octave, pairs)
            integers[at(index)] = integer = nearest((given[at(t)] - expected) / own_step)
            values[at(t)] = expected + integer * own_step
            index, used, lengths = index + 1, used + (integer != 0), lengths + bit_length(abs(integer))
        share = (used + 0.01) / (index - start + 0.02)
        bits -= (index - start) * (share * math.log2(share) + (1 - share) * math.log2(1 - share))
        bits += lengths + clamp(2 * (lengths - used), wide(0), 2 * used)
        if bits > most_bits:
            break
    return bits
