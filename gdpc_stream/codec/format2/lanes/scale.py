"""How far each integer is expected to miss its prediction, and so which table codes it.

    scale = Σ weight · feature

The features are the channel's typical miss; running means of its last 4 and last 32 misses; how unusual the same row
was in its first reference, and in the last few channels; and how far the row before was from the offset.
All of this is float32.
"""

from typing import NamedTuple

from gdpc_stream._jit import inlined
from gdpc_stream.codec.arrays import Ints, Singles, f32, u64
from gdpc_stream.codec.format2.lanes.header import GAIN, WEIGHTS, Terms
from gdpc_stream.codec.format2.lanes.tables import FINE_SCALES, FRACTIONS, SCALES, SMALLEST_SCALE_EXPONENT
from gdpc_stream.codec.vectors import (
    Vector,
    bits_of,
    magnitude,
    to_float32,
    where,
)

MAX_RAW_BITS = 24
RAW_BITS_AT_ONCE = 15  # that a state can give up
_FIRST_SCALE_BITS = 2 * (127 + SMALLEST_SCALE_EXPONENT)  # the top bits of a float32 count half-octaves
_LAST_SCALE_BITS = _FIRST_SCALE_BITS + SCALES + 2 * MAX_RAW_BITS - 1

_RECENT_RATE = f32(1 / 4)
_PAST_RATE = f32(1 / 32)
_ACTIVITY_RATE = f32(1 / 8)
_LEAST_MEAN = f32(2.0**-16)  # keeps the means away from subnormal numbers, which are slow
_MOST_SURPRISE = f32(16)
_DISTANCE_SHARE = f32(1 / 8)
_HALF = f32(0.5)

Features = tuple[Vector, Vector, Vector, Vector, Vector]  # all but the typical miss, which is one number
Weights = tuple[float, float, float, float, float, float]


class Surprises(NamedTuple):
    """Misses relative to each channel's typical one, by position."""

    by_channel: Singles
    activity: Singles  # their running mean from channel to channel


@inlined
def fresh_surprises(room: Singles, size: int) -> Surprises:
    """`room` has a row for each channel and two more, longer than the `size` in use."""
    for row in range(len(room)):
        for position in range(size if row > 1 else 0, room.shape[1]):
            room[row, position] = 1
    return Surprises(room[1:], room[0])


class Means(NamedTuple):
    recent: Vector
    past: Vector


@inlined
def half_octaves(code: int) -> float:
    """2^-12, then 1.5 times that, 2 times, 3 times, 4 times, 6 times and so on."""
    return f32((2 + (code & 1)) * 2.0**-13 * (u64(1) << u64(code >> 1)))


@inlined
def weight_of(code: int, gain: int) -> float:
    return f32(code * code * (8 + gain) / 512)


@inlined
def weights_of(scales: Ints, channel: int) -> Weights:
    gain = scales[GAIN, channel]
    return (
        weight_of(scales[WEIGHTS, channel], gain),
        weight_of(scales[WEIGHTS + 1, channel], gain),
        weight_of(scales[WEIGHTS + 2, channel], gain),
        weight_of(scales[WEIGHTS + 3, channel], gain),
        weight_of(scales[WEIGHTS + 4, channel], gain),
        weight_of(scales[WEIGHTS + 5, channel], gain),
    )


@inlined
def first_reference(terms: Terms, channel: int) -> int:
    """Its row in `Surprises.by_channel`. Without one, that of the channel before; row 0 is all ones."""
    first = terms.references_start[channel]
    return terms.sources[first] + 1 if first < terms.stop[channel] else channel


@inlined
def features_of(beside: Vector, activity: Vector, typical: float, means: Means, last_levels: Vector) -> Features:
    return means.recent, means.past, beside * typical, activity * typical, magnitude(last_levels) * _DISTANCE_SHARE


@inlined
def scale_of(weights: Weights, typical: float, features: Features) -> Vector:
    """The features that wait for the step before come last."""
    recent, past, beside, common, distance = features
    total = beside * weights[3] + f32(typical * weights[0])
    return total + common * weights[4] + distance * weights[5] + past * weights[2] + recent * weights[1]


@inlined
def sizes_of(misses: Vector, counted: Vector, means: Means) -> Vector:
    """A gap, and a stretch's first row, count as the recent mean."""
    return where(counted, magnitude(to_float32(misses)), means.recent)


@inlined
def remember(means: Means, sizes: Vector) -> Means:
    recent = means.recent * f32(1 - _RECENT_RATE) + _LEAST_MEAN + sizes * _RECENT_RATE
    return Means(recent, means.past * f32(1 - _PAST_RATE) + _LEAST_MEAN + sizes * _PAST_RATE)


@inlined
def surprise_of(sizes: Vector, means: Means, share: float) -> Vector:
    """`share` is 1 over the channel's typical miss."""
    surprise = (sizes + means.recent) * f32(share * _HALF)
    return where(surprise < _MOST_SURPRISE, surprise, _MOST_SURPRISE)


@inlined
def blend_activity(surprises: Surprises, channel: int) -> None:
    own = surprises.by_channel[channel + 1]
    for position in range(len(own)):
        surprises.activity[position] += (own[position] - surprises.activity[position]) * _ACTIVITY_RATE


class Choice(NamedTuple):
    """How a miss is coded: with half of 2^raw_bits added, its low bits raw and the rest as a symbol, maybe negated."""

    table: Vector
    raw_bits: Vector
    mirror: Vector  # -1 where it is negated, and else 0


@inlined
def choose_table(scale: Vector, fractions: Vector) -> Choice:
    index = _clipped(bits_of(scale) >> 22, _FIRST_SCALE_BITS, _LAST_SCALE_BITS) - _FIRST_SCALE_BITS
    raw_bits = (where(index > SCALES - 2, index, SCALES - 2) - (SCALES - 2)) >> 1
    fractions = where(index < FINE_SCALES, fractions, 0)
    mirror = fractions >> 31
    return Choice((index - raw_bits - raw_bits) * FRACTIONS + mirrored(fractions, mirror), raw_bits, mirror)


@inlined
def mirrored(numbers: Vector, mirror: Vector) -> Vector:
    return (numbers ^ mirror) - mirror


@inlined
def _clipped(numbers: Vector, low: int, high: int) -> Vector:
    numbers = where(numbers > low, numbers, low)
    return where(numbers < high, numbers, high)
