"""Find the series that interpolation would code in fewer bits than a prediction from their last rows."""

import math
from typing import NamedTuple

import numpy as np

from gdpc_stream._jit import kernel, rehearsal
from gdpc_stream.codec.arrays import Floats, Ints, bits_of_float, i64, nearest, u64
from gdpc_stream.codec.encode.window import Window
from gdpc_stream.codec.format2.adaptive.integers import bit_length
from gdpc_stream.codec.format2.interpolation import (
    MAX_OCTAVES,
    MAX_PAIRS,
    Interpolation,
    guess_between,
    interleave,
    octave_of,
)
from gdpc_stream.codec.scratch import scratch

FEWEST_ROWS = 64
MOST_BITS = 2.5  # a value: above this the rounding no longer swamps a prediction
CHANNEL_BITS = 170  # what a series must save to pay for its own quantizer and plan
_SCREEN = 24
_ENTROPY_SHARE = 0.75  # of the corrections that the coders need, given their contexts and the other series
_FIRST_TRY = Interpolation(2, MAX_OCTAVES)
_TUNING_GAIN = 1.5  # what the best way to interpolate may save over the first


class Smoothed(NamedTuple):
    bits: float
    how: Interpolation
    corrections: Ints


@kernel
def _correct(given: Floats, how: Interpolation, most_bits: float, room: Floats, corrections: Ints) -> float:
    """`given` is in steps; a gap gets no correction. Returns about their entropy, giving up once past `most_bits`."""
    first = 0
    while first < len(given) - 1 and not math.isfinite(given[first]):
        first += 1
    octaves = bit_length(len(given) - 1)
    corrections[0] = nearest(2 * given[first])
    room[octaves & 1, 0] = corrections[0] * 0.5
    bits = 0.0
    for octave in range(octaves - 1, -1, -1):
        unit = 1.0 if octave < how.whole_octaves else 0.5
        known, between, both = octave_of(len(given), octave, room)
        guess_between(known, how.pairs, between)
        for gap in range(len(between)):
            both[gap] = given[u64(2 * gap + 1 << octave)]
        own = corrections[len(known) :]
        used = digits = 0
        for gap in range(len(between)):
            correction = np.rint((both[gap] - between[gap]) * (1 / unit))
            correction = correction if abs(correction) < 2.0**53 else 0.0
            own[gap] = nearest(correction)
            between[gap] += correction * unit
            used += correction != 0
            digits += max(i64(u64(bits_of_float(abs(correction))) >> u64(52)) - 1022, 0)
        interleave(known, between, both)
        share = (used + 0.01) / (len(between) + 0.02)
        bits -= len(between) * (share * math.log2(share) + (1 - share) * math.log2(1 - share))
        bits += digits + min(2 * (digits - used), 2 * used)
        if bits > most_bits:
            break
    return bits


def _smoothed(given: Floats, bits_now: float) -> Smoothed | None:
    """Of a series in steps, if that promises fewer bits."""
    most = (bits_now - CHANNEL_BITS) / _ENTROPY_SHARE
    room = scratch("interpolation", (3, len(given)), np.float64)
    corrections = np.empty(len(given), np.int64)

    def priced(how: Interpolation, limit: float) -> tuple[float, Interpolation]:
        return _correct(given, how, limit, room, corrections), how

    best = priced(_FIRST_TRY, _TUNING_GAIN * most)
    if best[0] > _TUNING_GAIN * most:
        return None
    # Half steps pay at about the strides that have corrections.
    octaves = int(np.log2(len(given) / (np.count_nonzero(corrections) + 1)).clip(1, MAX_OCTAVES - 1))
    for pairs in set(range(1, MAX_PAIRS + 1)) - {_FIRST_TRY.pairs}:
        best = min(best, priced(Interpolation(pairs, MAX_OCTAVES), best[0]))
    for whole in range(max(octaves - 1, 1), octaves + 2):
        best = min(best, priced(Interpolation(best[1].pairs, whole), best[0]))
    if best[0] >= most:
        return None
    return Smoothed(_ENTROPY_SHARE * priced(best[1], np.inf)[0] + CHANNEL_BITS, best[1], corrections)


def offers(window: Window, series: Ints, steps: Floats, bits: Floats) -> dict[int, Smoothed]:
    """For those of the series that would take less than their `bits`. A few tell whether to try the others."""
    screen = series[:: len(series) // _SCREEN + 1].tolist()
    found: dict[int, Smoothed] = {}
    for j in [*screen, *np.setdiff1d(series, screen).tolist()]:
        if not found and j not in screen:
            break
        if offer := _smoothed(window.series_numbers(j) / steps[j], bits[j]):
            found[j] = offer
    return found


@rehearsal
def _rehearse() -> None:
    _smoothed(np.zeros(2), 0.0)
