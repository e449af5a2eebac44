"""What the encoder and the decoder of a track must compute alike: prediction, spread and contexts."""

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined
from gdpc_stream.codec.bits import Bytes, Ints, at, bit_length, clamp, plus_product, wide
from gdpc_stream.codec.tables import FRACTION_BITS, FRACTIONS, SCALES, SPREAD_BITS
from gdpc_stream.codec.tracks import COEFFICIENT_BITS, DROP, GAIN, LEVEL, MANTISSA, SOURCE, TAP, WEIGHTS

HALF = FRACTIONS // 2
ERROR_CAP = 1 << 40  # keeps the spread's sums inside 64 bits
REPEAT_CONTEXTS = 3 * 256
ROUNDING = 1 << (COEFFICIENT_BITS - 1)


@inlined
def add_term(total: Ints, levels: Ints, source: int, lag: int, coefficient: int) -> None:
    """total[t] += coefficient * levels[source, t - lag], with the end rows standing in for those beyond them."""
    rows = len(total)
    start, stop = clamp(lag, wide(0), rows), clamp(rows + lag, wide(0), rows)
    for t in range(start):
        total[t] = plus_product(total[t], coefficient, levels[source, 0])
    for t in range(start, stop):
        total[at(t)] = plus_product(total[at(t)], coefficient, levels[source, at(t - lag)])
    for t in range(stop, rows):
        total[t] = plus_product(total[t], coefficient, levels[source, rows - 1])


@inlined
def gather_terms(terms: Ints, first: int, last: int, track: int, merged: Ints) -> tuple[int, int, int]:
    """Rewrite a track's terms as (source, lag, coefficient) on levels, with equal lags added up.

    Returns how many there are, the constant, and the partner: the first other track named, or else the one before.
    """
    count, constant, partner = wide(0), wide(ROUNDING), wide(-1)
    for term in range(first, last):
        source, tap = terms[term, SOURCE], terms[term, TAP]
        coefficient = terms[term, MANTISSA] << terms[term, DROP]
        if source == track and tap == 0:
            constant += coefficient << FRACTION_BITS
            continue
        if partner < 0 and source != track:
            partner = source
        for side in range(1 + (tap & 1)):
            lag, place = (tap >> 1) + side, wide(0)
            while place < count and (merged[place, 0] != source or merged[place, 1] != lag):
                place += 1
            if place == count:
                merged[place, 0], merged[place, 1], merged[place, 2] = source, lag, 0
                count += 1
            merged[place, 2] += -coefficient if side else coefficient
    return count, constant, partner if partner >= 0 else track - (track > 0)


@inlined
def level_of(code: int) -> int:
    """A typical error in 1/256ths, on a scale of two to the octave."""
    return (2 + (code & 1)) << (code >> 1) >> 1


@inlined
def first_mean(recipe: Ints) -> int:
    """Where the running means of the error start."""
    return clamp(level_of(recipe[LEVEL]), wide(0), wide(ERROR_CAP << 4))


@inlined
def weight_of(recipe: Ints, feature: int) -> int:
    """A feature's weight in 1/1024ths: its code squared over 64, times a gain with eight steps to the octave."""
    code, gain = recipe[WEIGHTS + feature], recipe[GAIN] + 32
    return (code * code * (8 + (gain & 7))) << (gain >> 3) >> 3


@inlined
def partner_feature(marks: Bytes, partner: int, t: int) -> int:
    """The partner's errors about row t; 256 on average. Marks have a spare column at each end."""
    return 4 * (wide(marks[partner, at(t)]) + 2 * wide(marks[partner, at(t + 1)]) + wide(marks[partner, at(t + 2)]))


@inlined
def fill_floors(floors: Ints, recipe: Ints, marks: Bytes, partner: int, activity: Ints) -> None:
    """The part of each row's spread that does not depend on the track's own errors."""
    level = level_of(recipe[LEVEL])
    steady, paired, common = weight_of(recipe, wide(0)), weight_of(recipe, wide(3)), weight_of(recipe, wide(4))
    down = clamp(bit_length(level) - 30, wide(0), wide(18))
    for t in range(len(floors)):
        mix = 256 * steady + paired * partner_feature(marks, partner, t) + common * activity[t]
        floors[t] = (level >> down) * mix >> (18 - down)


@inlined
def spread_of(floor: int, recent: int, past: int, recent_weight: int, past_weight: int) -> int:
    return floor + ((recent * recent_weight + past * past_weight) >> 10)


@inlined
def remember(recent: int, past: int, error: int) -> tuple[int, int]:
    """Running means of the error, in 1/256ths, over about 4 and 32 rows."""
    error = clamp(error, wide(0), wide(ERROR_CAP >> 4))
    return (3 * recent >> 2) + (error << 6), (31 * past >> 5) + (error << 3)


@inlined
def locate(prediction: int, spread: int, shape: int, scales: NDArray[np.uint16]) -> tuple[int, int, int]:
    """The table to use, the count of low bits that go raw, and the integer that symbol 0 stands for."""
    width = bit_length(spread >> SPREAD_BITS)
    cell = (prediction + HALF) >> width
    table = (shape - 1) * (SCALES * FRACTIONS) + wide(scales[at(spread >> width)]) + (cell & (FRACTIONS - 1))
    return table, width, cell >> FRACTION_BITS


@inlined
def without_last(prediction: int, last: int) -> int:
    """The prediction once the last integer, known not to recur, is taken out of the number line."""
    return prediction - clamp((prediction - (last << FRACTION_BITS) + FRACTIONS) >> 1, wide(0), wide(FRACTIONS))


@inlined
def repeat_context(rate: int, outcome: int, mark: int, activity: int) -> int:
    """From how often the track changes, what it last did, and what the others do at this row."""
    busy = wide(activity > 64) + wide(activity > 512) + wide(activity > 1400)
    return 32 * bit_length(rate >> 9) + 8 * outcome + 4 * wide(mark > 0) + busy


@inlined
def next_rate(rate: int, changed: int) -> int:
    """The share of rows that change, out of 2^16."""
    return rate + ((changed * 0xFFFF - rate) >> 5)


@inlined
def leave_marks(errors: Ints, marks: Bytes, track: int, activity: Ints) -> None:
    """Record a track's errors for later tracks, scaled to a mean of 16, and blend them into the activity."""
    total = wide(0)
    for t in range(len(errors)):
        total += errors[t]
    if total:
        scale = 16.0 * len(errors) / total
        for t in range(len(errors)):
            mark = clamp(wide(errors[t] * scale + 0.5), wide(errors[t] > 0), wide(255))
            marks[track, at(t + 1)] = mark
            activity[t] += (16 * mark - activity[t] + 4) >> 3
