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
from gdpc_stream.codec.format2.lanes.vector import (
    Vector,
    bits_of,
    float32_with_bits,
    load,
    magnitude,
    rint,
    store,
    to_float32,
    to_int32,
    where,
)

RAW_PIECE = 15  # the most low bits that a state gives up at once
_MAX_RAW_BITS = 3 * RAW_PIECE
_FIRST_SCALE_BITS = 2 * (127 + SMALLEST_SCALE_EXPONENT)  # the top bits of a float32 count half-octaves

_RECENT_RATE = f32(1 / 4)
_PAST_RATE = f32(1 / 32)
_ACTIVITY_RATE = f32(1 / 8)
_LEAST_MISS = f32(2.0**-12)  # keeps the means away from subnormal numbers, which are slow
_MOST_SURPRISE = f32(16)
_DISTANCE_SHARE = f32(1 / 8)
_HALF = f32(0.5)

Features = tuple[Vector, Vector, Vector, Vector, Vector]  # all but the typical miss, which is one number
Weights = tuple[float, float, float, float, float, float]


class Surprises(NamedTuple):
    """Misses relative to each channel's typical one, by position."""

    by_channel: Singles
    activity: Singles  # their running mean from channel to channel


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
def features_of(
    surprises: Surprises, reference: int, position: int, typical: float, means: Means, last_levels: Vector
) -> Features:
    return (
        means.recent,
        means.past,
        load(surprises.by_channel[reference], position) * typical,
        load(surprises.activity, position) * typical,
        to_float32(magnitude(last_levels)) * _DISTANCE_SHARE,
    )


@inlined
def scale_of(weights: Weights, typical: float, features: Features) -> Vector:
    """The features that wait for the step before come last."""
    recent, past, beside, common, distance = features
    total = beside * weights[3] + f32(typical * weights[0])
    return total + common * weights[4] + distance * weights[5] + past * weights[2] + recent * weights[1]


@inlined
def remember(means: Means, sizes: Vector, present: Vector) -> Means:
    """`sizes` are the magnitudes of a step's misses."""
    sizes = sizes + _LEAST_MISS
    recent = means.recent + (sizes - means.recent) * _RECENT_RATE
    past = means.past + (sizes - means.past) * _PAST_RATE
    return Means(where(present, recent, means.recent), where(present, past, means.past))


@inlined
def note_surprise(surprises: Surprises, channel: int, position: int, share: float, sizes: Vector, means: Means) -> None:
    """`share` is 1 over the channel's typical miss."""
    surprise = (sizes + means.recent) * f32(share * _HALF)
    store(surprises.by_channel[channel + 1], position, where(surprise < _MOST_SURPRISE, surprise, _MOST_SURPRISE))


@inlined
def blend_activity(surprises: Surprises, channel: int) -> None:
    own = surprises.by_channel[channel + 1]
    for position in range(len(own)):
        surprises.activity[position] += (own[position] - surprises.activity[position]) * _ACTIVITY_RATE


class Choice(NamedTuple):
    """How a miss is coded: symbol = sign · floor((miss + half) / unit), and the rest in `raw_bits` bits."""

    table: Vector
    raw_bits: Vector
    mirrored: Vector


@inlined
def choose_table(scale: Vector, fraction: Vector) -> Choice:
    """`fraction` is the prediction less its nearest integer, in float64."""
    index = (bits_of(scale) >> 22) - _FIRST_SCALE_BITS
    index = where(index > 0, index, 0)
    index = where(index < SCALES + 2 * _MAX_RAW_BITS, index, SCALES + 2 * _MAX_RAW_BITS - 1)
    raw_bits = where(index < SCALES, 0, (index - (SCALES - 2)) >> 1)
    fine = index < FINE_SCALES
    eighths = to_int32(rint(magnitude(fraction) * 8.0))
    table = where(fine, index * FRACTIONS + eighths, index - raw_bits * 2 + FINE_SCALES * (FRACTIONS - 1))
    return Choice(table, raw_bits, fine & (fraction < 0.0))


@inlined
def power_of_two(exponents: Vector) -> Vector:
    return float32_with_bits((exponents + 127) << 23)
