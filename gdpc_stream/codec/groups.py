"""A track as the encoder works on it: groups of integers that share a spread.

A group is a block of rows, or a single change if the track has repeats.
"""

import math

import numpy as np

from gdpc_stream._jit import inlined, routine
from gdpc_stream.codec.bits import Bytes, Flags, Ints, Singles, at, clamp, distance, minus, wide
from gdpc_stream.codec.prediction import (
    BLOCK,
    BLOCK_BITS,
    ERROR_CAP,
    HALF,
    SPAN_BITS,
    level_of,
    remember,
    without_last,
)
from gdpc_stream.codec.tables import FRACTION_BITS
from gdpc_stream.codec.tracks import (
    COEFFICIENT_BITS,
    DIRECT,
    FEATURES,
    LEVEL,
    MAX_LEVEL,
    REPEATS,
)

VALUE, PREDICTION, ERROR = range(3)  # of each integer; a direct track has errors as values, and no predictions
STOP, IN_BLOCK, ERRORS, RECENT, PAST = range(5)  # of each group
Rowwise = tuple[Ints, Ints, Ints]  # a track's integers, its levels and the sums of its terms


@inlined
def _prediction(rowwise: Rowwise, t: int) -> int:
    values, levels, sums = rowwise
    return wide((sums[at(t)] >> COEFFICIENT_BITS) + (values[at(t)] << FRACTION_BITS) - levels[at(t)])


@routine
def lay_out_plain(
    rowwise: Rowwise,
    hole: Flags,
    gappy: bool,
    direct_below: float,
    coded: Ints,
    groups: Ints,
    errors: Ints,
) -> bool:
    """A group for each block. Returns whether the track is to be direct: if under that share of its errors are 0."""
    values, rows, zeros = rowwise[0], len(hole), wide(0)
    for t in range(rows - 1):
        error = minus(values[t + 1], (_prediction(rowwise, t + 1) + HALF) >> FRACTION_BITS)
        coded[VALUE, t], coded[ERROR, t] = error, distance(error, wide(0), wide(ERROR_CAP))
        zeros += error == 0
    # The fraction tells much only where errors are often 0.
    direct = not gappy and zeros < direct_below * rows
    for t in range(0 if direct else rows - 1):
        coded[VALUE, t], coded[PREDICTION, t] = values[t + 1], _prediction(rowwise, t + 1) + HALF
    count, t = wide(0), wide(1)
    for block in range(len(errors)):
        total = wide(0)
        if not gappy and t == block << BLOCK_BITS and t + BLOCK <= rows:
            for within in range(BLOCK):
                total += coded[ERROR, at(count + within)]
            count, t = count + BLOCK, t + BLOCK
        while t < rows and t >> BLOCK_BITS == block:
            for field in range(3):
                coded[field, at(count)] = coded[field, at(t - 1)]
            total += coded[ERROR, at(count)] * (not hole[at(t)])
            count, t = count + (not hole[at(t)]), t + 1
        groups[STOP, block], groups[IN_BLOCK, block], groups[ERRORS, block], errors[block] = count, block, total, total
    return direct


@routine
def lay_out_repeating(
    rowwise: Rowwise,
    repeats: int,
    paired: Bytes,
    outcomes: Bytes,
    coded: Ints,
    groups: Ints,
    errors: Ints,
) -> tuple[int, float]:
    """Returns the number of groups, and about the bits of the flags: their entropy given the partner's."""
    values, rows, count, tallies = rowwise[0], len(rowwise[0]), wide(0), np.empty(8, np.int64)
    for index in range(8):
        tallies[index] = 0
    last = second = third = values[0]
    for block in range(len(errors)):
        errors[block] = 0
    for t in range(rows):
        tallies[4] += paired[t] > 0
    tallies[0] = rows - tallies[4]
    for t in range(1, rows):
        value = values[at(t)]
        if value != last:
            missed, error = (
                wide(1 if repeats == 1 or value == second else 2 if repeats == 2 or value == third else 3),
                wide(0),
            )
            if missed == repeats:
                shifted, prediction = value - (value > last), without_last(_prediction(rowwise, t), last) + HALF
                error = distance(shifted, prediction >> FRACTION_BITS, wide(ERROR_CAP))
                coded[VALUE, count], coded[PREDICTION, count], coded[ERROR, count] = shifted, prediction, error
                groups[STOP, count], groups[IN_BLOCK, count], groups[ERRORS, count] = count + 1, t >> BLOCK_BITS, error
                count += 1
            tallies[4 * (paired[at(t)] > 0)] -= 1
            tallies[4 * (paired[at(t)] > 0) + missed] += 1
            last, second, third = value, last, third if missed == 1 else second
            outcomes[at(t)], outcomes[at(rows + (t >> SPAN_BITS))] = missed, 1
            errors[at(t >> BLOCK_BITS)] += error + 1
    bits = 0.0
    for index in range(8):
        total = tallies[index & 4] + tallies[index & 4 | 1] + tallies[index & 4 | 2] + tallies[index & 4 | 3]
        bits += tallies[index] * math.log2((total + 0.5) / (tallies[index] + 0.5))
    return count, bits


@routine
def pick_sample(
    coded: Ints, groups: Ints, count: int, recipe: Ints, paired: Bytes, activity: Ints, features: Singles, picked: Ints
) -> int:
    """Set the level and each group's running means, and pick integers evenly, with their features. Returns how many."""
    listed, total = groups[STOP, count - 1] if count else wide(0), 0.0
    for group in range(count):
        total += groups[ERRORS, group]
    recipe[LEVEL] = clamp(wide(2 * math.log2(1 + 256 * total / (listed + 1)) + 0.3), wide(0), wide(MAX_LEVEL))
    recent = past = level = level_of(recipe)
    start = size = due = wide(0)
    stride = listed // picked.shape[1] + 1
    for group in range(count):
        groups[RECENT, group], groups[PAST, group], stop = recent, past, groups[STOP, group]
        while due < stop:
            block = groups[IN_BLOCK, group]
            features[0, size], features[1, size], features[2, size] = level, recent, past
            features[3, size], features[4, size] = level * wide(paired[block]) >> 4, level * activity[block] >> 8
            features[FEATURES, size] = coded[ERROR, due] << 8
            picked[0, size] = coded[VALUE, due]
            picked[1, size] = HALF if recipe[REPEATS] == DIRECT else coded[PREDICTION, due]
            size, due = size + 1, due + stride
        recent, past = remember(recent, past, groups[ERRORS, group], stop - start)
        start = stop
    return size
