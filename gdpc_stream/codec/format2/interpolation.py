"""Smooth series: each value is interpolated from those decoded before it, at strides that halve, and then corrected.

Most corrections are 0, where a prediction from the last rows would be swamped by their rounding. Values are in steps.
"""

from typing import NamedTuple

import numpy as np

from gdpc_stream._jit import inlined, kernel, rehearsal, routine
from gdpc_stream.codec.arrays import Channels, Floats, Ints, bits_of_float, to_float, u64
from gdpc_stream.codec.format2.adaptive.integers import bit_length
from gdpc_stream.codec.scratch import scratch

MAX_PAIRS = 4
MAX_OCTAVES = 21
# Of the polynomial through 1 to 4 pairs of neighbours, nearest pair first.
_WEIGHTS = np.array([[1024, 0, 0, 0], [1152, -128, 0, 0], [1200, -200, 24, 0], [1225, -245, 49, -5]]) / 2048


class Interpolation(NamedTuple):
    pairs: int  # of neighbours
    whole_octaves: int  # the finest strides take whole steps. Half steps at the others spare corrections at these

    @property
    def code(self) -> int:
        return self.pairs - 1 + MAX_PAIRS * self.whole_octaves


@inlined
def _guess(known: Floats, gap: int, most_pairs: int) -> float:
    pairs = min(gap + 1, len(known) - 1 - gap, most_pairs)
    if pairs == 0:
        return float(1.5 * known[gap] - 0.5 * known[gap - 1] if gap else known[gap])
    total = 0.0
    for pair in range(pairs):
        total += _WEIGHTS[u64(pairs - 1), pair] * (known[u64(gap - pair)] + known[u64(gap + 1 + pair)])
    return total


@routine
def guess_between(known: Floats, pairs: int, out: Floats) -> None:
    """out[gap] lies midway between known[gap] and the next, which the last gap may lack."""
    first = min(MAX_PAIRS - 1, len(out))
    stop = max(len(known) - MAX_PAIRS, first)
    nearest, second, third, fourth = _WEIGHTS[pairs - 1]
    for gap in range(first, stop):  # in vectors, with weights of 0 for the pairs that are not used
        total = 0.0 + nearest * (known[u64(gap)] + known[u64(gap + 1)])
        total += second * (known[u64(gap - 1)] + known[u64(gap + 2)])
        total += third * (known[u64(gap - 2)] + known[u64(gap + 3)])
        out[u64(gap)] = total + fourth * (known[u64(gap - 3)] + known[u64(gap + 4)])
    for edge in range(first + len(out) - stop):
        gap = edge if edge < first else stop + edge - first
        out[gap] = _guess(known, gap, pairs)


@routine
def interleave(known: Floats, between: Floats, out: Floats) -> None:
    for gap in range(len(between)):
        out[u64(2 * gap)] = known[gap]
        out[u64(2 * gap + 1)] = between[gap]
    out[2 * len(known) - 2] = known[-1]


@inlined
def octave_of(rows: int, octave: int, room: Floats) -> tuple[Floats, Floats, Floats]:
    """The values known before an octave, room for those between them, and for both. `room` has three rows."""
    count = (rows - 1 >> octave) + 1
    return room[~octave & 1, : count + 1 >> 1], room[2, : count >> 1], room[octave & 1, :count]


@routine
def interpolate(corrections: Ints, how: Interpolation, room: Floats) -> None:
    """The values go to the first of the three rows of `room`."""
    octaves = bit_length(len(corrections) - 1)
    room[octaves & 1, 0] = corrections[0] * 0.5
    for octave in range(octaves - 1, -1, -1):
        unit = 1.0 if octave < how.whole_octaves else 0.5
        known, between, both = octave_of(len(corrections), octave, room)
        guess_between(known, how.pairs, between)
        for gap in range(len(between)):
            between[gap] += to_float(corrections[u64(len(known) + gap)]) * unit
        interleave(known, between, both)


@kernel
def _interpolate_all(given: Channels, codes: Ints, room: Floats) -> None:
    for j in range(len(codes)):
        own = given.integers[given.starts[j] :][: given.lengths[j]]
        if len(own):
            interpolate(own, Interpolation(codes[j] % MAX_PAIRS + 1, codes[j] // MAX_PAIRS), room)
        for t in range(len(own)):
            own[t] = bits_of_float(room[0, t])


def interpolate_in_place(corrections: Channels, codes: Ints) -> None:
    """Each channel becomes the bits of its float64 values. `codes` are those of their interpolations."""
    _interpolate_all(corrections, codes, scratch("interpolation", (3, int(corrections.lengths.max())), np.float64))


@rehearsal
def _rehearse() -> None:
    interpolate_in_place(Channels.end_to_end(np.zeros(1, np.int64), np.arange(2)), np.zeros(1, np.int64))
