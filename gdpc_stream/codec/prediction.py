"""What the encoder and the decoder of a track must compute alike: prediction, spread and contexts.

The spread, an expected size of the error in 1/256ths, holds for a block of rows. Renewing it at every row
would save about 1% of the bytes, and make each row wait for the one before.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, routine
from gdpc_stream.codec.bits import Bytes, Ints, at, bit_length, clamp, plus_product, wide
from gdpc_stream.codec.rans import EVEN_ODDS, Odds
from gdpc_stream.codec.tables import FRACTION_BITS, FRACTIONS, SPREAD_BITS, TABLES_A_SHAPE
from gdpc_stream.codec.tracks import COEFFICIENT_BITS, DROP, GAIN, LEVEL, MANTISSA, SOURCE, TAP, WEIGHTS

BLOCK_BITS = 3
BLOCK = 1 << BLOCK_BITS
SPAN_BITS = 4  # a track with repeats says of each span of rows whether it changes at all
SPAN = 1 << SPAN_BITS
HALF = FRACTIONS // 2
ERROR_CAP = (1 << 36) - 1  # keeps the spread's sums inside 64 bits
ROUNDING = 1 << (COEFFICIENT_BITS - 1)
FIRST_RATE = 1 << 14

# The adaptive bits of repeats: for spans, for "same as before", and for the two integers before that.
_SAME_ODDS, _OLDER_ODDS = 128, 128 + 384
REPEAT_CONTEXTS = _OLDER_ODDS + 64


class Contexts(NamedTuple):
    """What the tracks coded so far leave for the next."""

    odds: Odds
    marks: Bytes  # track, block
    activity: Ints  # block
    outcomes: Bytes  # track, row: 0 if it did not change, else how many recent integers it differs from; then spans
    changers: Ints  # row, then span: the last track that changed there

    @classmethod
    def fresh(cls, tracks: int, rows: int) -> Self:
        blocks, places = -(-rows // BLOCK), rows - (-rows // SPAN)
        return cls(
            np.full(REPEAT_CONTEXTS, EVEN_ODDS, np.int32),
            np.zeros((tracks, blocks), np.uint8),
            np.full(blocks, 256, np.int64),
            np.zeros((tracks, places), np.uint8),
            np.full(places, -99, np.int64),
        )


@routine
def add_terms(total: Ints, levels: Ints, merged: Ints, first: int, stop: int, constant: int) -> None:
    """total[t] = constant + Σ coefficient * levels[source, t - lag], with the end rows standing in beyond the ends."""
    rows = len(total)
    for t in range(rows):
        total[t] = constant
    for index in range(first, stop, 4):
        # Four terms to a pass spare most of the loads and stores of the total. Terms past the last are 0.
        last = stop - 1
        one, two = (index + 1 if index < last else last), (index + 2 if index + 1 < last else last)
        three = index + 3 if index + 2 < last else last
        a, b, c, d = levels[merged[index, 0]], levels[merged[one, 0]], levels[merged[two, 0]], levels[merged[three, 0]]
        la, lb, lc, ld = merged[index, 1], merged[one, 1], merged[two, 1], merged[three, 1]
        ca, cb, cc, cd = (
            merged[index, 2],
            merged[one, 2] * (one > index),
            merged[two, 2] * (two > one),
            merged[three, 2] * (three > two),
        )
        start = clamp(_greater(_greater(la, lb), _greater(lc, ld)), wide(0), rows)
        end = clamp(rows - _greater(_greater(-la, -lb), _greater(-lc, -ld)), start, rows)
        for t in range(start, end):
            part = plus_product(plus_product(total[at(t)], ca, a[at(t - la)]), cb, b[at(t - lb)])
            total[at(t)] = plus_product(plus_product(part, cc, c[at(t - lc)]), cd, d[at(t - ld)])
        for term in range(index, three + 1):
            row, lag, t = levels[merged[term, 0]], merged[term, 1], wide(0) if start else end
            while t < rows:
                total[t] = plus_product(total[t], merged[term, 2], row[clamp(t - lag, wide(0), rows - 1)])
                t = end if t + 1 == start else t + 1


@inlined
def _greater(a: int, b: int) -> int:
    return a if a > b else b


@routine
def gather_terms(terms: Ints, first: int, last: int, track: int, merged: Ints) -> tuple[int, int, int, int]:
    """Rewrite a track's terms as (source, lag, coefficient) on levels, its own first, with equal lags added up.

    Returns how many are its own, how many there are, the constant, and the partner: the first other track named,
    or else the one before.
    """
    own = count = wide(0)
    constant, partner = wide(ROUNDING), wide(-1)
    for others in range(2):
        own = count
        for term in range(first, last):
            source, tap = terms[term, SOURCE], terms[term, TAP]
            coefficient = terms[term, MANTISSA] << terms[term, DROP]
            if (source != track) != others:
                continue
            if source == track and tap == 0:
                constant = plus_product(constant, coefficient, wide(FRACTIONS))
                continue
            partner = source if partner < 0 and others else partner
            for side in range(1 + (tap & 1)):
                lag, place = (tap >> 1) + side, wide(0)
                while place < count and (merged[place, 0] != source or merged[place, 1] != lag):
                    place += 1
                if place == count:
                    merged[place, 0], merged[place, 1], merged[place, 2] = source, lag, 0
                    count += 1
                merged[place, 2] = plus_product(merged[place, 2], coefficient, wide(1 - 2 * side))
    return own, count, constant, partner if partner >= 0 else track - (track > 0)


@inlined
def level_of(recipe: Ints) -> int:
    """The track's typical error in 1/256ths, on a scale of two to the octave."""
    code = wide(recipe[LEVEL])
    return (2 + (code & 1)) << (code >> 1) >> 1


@inlined
def weight_of(recipe: Ints, feature: int) -> int:
    """A feature's weight in 1/1024ths: its code squared over 64, times a gain with eight steps to the octave."""
    code, gain = wide(recipe[WEIGHTS + feature]), wide(recipe[GAIN]) + 32
    return (code * code * (8 + (gain & 7))) << (gain >> 3) >> 3


@routine
def fill_floors(floors: Ints, recipe: Ints, paired: Bytes, activity: Ints) -> None:
    """The part of each block's spread that does not depend on the track's own errors."""
    steady, beside, common = weight_of(recipe, wide(0)), weight_of(recipe, wide(3)), weight_of(recipe, wide(4))
    level = level_of(recipe)
    down = clamp(bit_length(level) - 30, wide(0), wide(18))
    for block in range(len(floors)):
        mix = 256 * steady + 16 * beside * wide(paired[block]) + common * activity[block]
        floors[block] = (level >> down) * mix >> (18 - down)


@inlined
def remember(recent: int, past: int, errors: int, count: int) -> tuple[int, int]:
    """Running means of the error, in 1/256ths, over about 8 and 64 rows, after `count` more that add up to `errors`."""
    errors <<= 8
    return recent + ((errors - count * recent) >> 3), past + ((errors - count * past) >> 6)


@inlined
def remember_block(past: int, errors: int) -> tuple[int, int]:
    """`remember` for a whole block, which the next can start from sooner."""
    return errors << 5, (errors << 2) + (past + (-past >> 3))


@inlined
def spread_of(floor: int, recent: int, past: int, recent_weight: int, past_weight: int) -> int:
    return floor + ((recent * recent_weight + past * past_weight) >> 10)


@inlined
def locate(spread: int, shape: int, scales: NDArray[np.uint16]) -> tuple[int, int]:
    """The tables to use, for `table_for`, and the count of low bits that go raw."""
    width = bit_length(spread >> SPREAD_BITS)
    return (shape - 1) * (TABLES_A_SHAPE * FRACTIONS) + wide(scales[at(spread >> width)]), width


@inlined
def table_for(tables: int, cell: int) -> int:
    """`cell` is the prediction in eighths of a symbol. The low bits of `tables` are a mask for its fraction."""
    return (tables >> FRACTION_BITS) + (cell & (tables & (FRACTIONS - 1)))


@inlined
def without_last(prediction: int, last: int) -> int:
    """The prediction once the last integer, known not to recur, is taken out of the number line."""
    return prediction - clamp((prediction - (last << FRACTION_BITS) + FRACTIONS) >> 1, wide(0), wide(FRACTIONS))


@inlined
def _nearness(track: int, changer: int) -> int:
    """How lately another track changed at the same place: the one before, within 4, within 16, or not."""
    return wide(track - changer > 1) + wide(track - changer > 4) + wide(track - changer > 16)


@inlined
def span_context(rate: int, before: int, partner: int, track: int, changer: int) -> int:
    """`before` is whether the last span changed, and `partner` whether the partner's does."""
    return 16 * bit_length(rate >> 9) + 8 * before + 4 * partner + _nearness(track, changer)


@inlined
def same_context(rate: int, before: int, partner: int, track: int, changer: int, owed: int) -> int:
    """As for spans, of rows. `owed` is 0 once the span has changed, else 1, and 2 on its last row."""
    return _SAME_ODDS + 128 * owed + span_context(rate, before, partner, track, changer)


@inlined
def older_context(depth: int, outcome: int, partner: int) -> int:
    """For the integer `depth` changes back, from how the track's last change went, and the partner's at this row."""
    return _OLDER_ODDS + 32 * (depth - 1) + 4 * outcome + partner


@inlined
def next_rate(rate: int, changes: int) -> int:
    """The share of rows that change, out of 2^16, after a span with so many."""
    return (7 * rate + changes * (0xFFFF >> SPAN_BITS)) >> 3


@routine
def leave_marks(errors: Ints, marks: Bytes, activity: Ints) -> None:
    """Record a track's errors by block for later tracks, scaled to a mean of 16, and blend them into the activity."""
    total = wide(0)
    for block in range(len(errors)):
        total += errors[block]
    if total:
        scale = 16.0 * len(errors) / total
        for block in range(len(errors)):
            marks[block] = mark = clamp(wide(errors[block] * scale + 0.5), wide(0), wide(255))
            activity[block] += (16 * mark - activity[block] + 4) >> 3
