"""Tracks to rANS steps, given their terms."""

import math

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, kernel
from gdpc_stream.codec.bits import Bytes, Flags, Floats, Ints, Singles, Words, at, bit_length, clamp, distance, wide
from gdpc_stream.codec.prediction import (
    BLOCK,
    BLOCK_BITS,
    ERROR_CAP,
    FIRST_RATE,
    HALF,
    SPAN_BITS,
    add_terms,
    fill_floors,
    gather_terms,
    leave_marks,
    level_of,
    locate,
    next_rate,
    older_context,
    remember,
    same_context,
    span_context,
    table_for,
    weight_of,
    without_last,
)
from gdpc_stream.codec.rans import RAW_BITS, Odds, push, push_bit, push_raw
from gdpc_stream.codec.spread import fit_spread
from gdpc_stream.codec.tables import ESCAPE, FRACTION_BITS, REACH
from gdpc_stream.codec.tracks import (
    COEFFICIENT_BITS,
    FEATURES,
    FIRST,
    LEVEL,
    MAX_LEVEL,
    MAX_TERMS,
    REPEATS,
    SHAPE,
    TERMS,
)

MOST_STEPS_A_ROW = 80
_REPEATS_HANDICAP = 0.08  # bits a change that they must save, being slower to decode

# A track is laid out as groups of integers that share a spread: blocks, or single changes if it has repeats.
_VALUE, _PREDICTION, _ERROR = range(3)  # of each integer
_STOP, _BLOCK, _TOTAL, _RECENT, _PAST = range(5)  # of each group


@inlined
def _push_rare(steps: Ints, count: int, value: int, error: int, table: int, width: int, slots: Words) -> int:
    """An integer with more raw bits than a step holds, or with no symbol."""
    count = push_raw(steps, count, value, width * (width > RAW_BITS))
    width *= width <= RAW_BITS
    entry = wide(slots[table * (ESCAPE + 1) + clamp(error, wide(-REACH), wide(REACH)) + REACH])
    escapes = abs(error) > REACH or entry >> 16 == 0
    entry = wide(slots[table * (ESCAPE + 1) + ESCAPE]) if escapes else entry
    count = push(steps, count, entry, value, width)
    if escapes:
        length = bit_length(abs(error) + 32) - 1
        for place in range(4, length + (length < 62)):
            count = push_raw(steps, count, wide(error < 0 if place == 4 else place < length), wide(1))
        count = push_raw(steps, count, abs(error) + 32, length)
    return count


@inlined
def _push_integer(steps: Ints, count: int, value: int, prediction: int, table: int, width: int, slots: Words) -> int:
    cell = prediction >> width
    table = table_for(table, cell)
    error = (value >> width) - (cell >> FRACTION_BITS)
    entry = wide(slots[at(table * (ESCAPE + 1) + ((error + REACH) & ESCAPE))])
    if (abs(error) > REACH) | (entry >> 16 == 0) | (width > RAW_BITS):
        return _push_rare(steps, count, value, error, table, width, slots)
    return push(steps, count, entry, value, width)


@kernel
def _lay_out_plain(
    values: Ints, predictions: Ints, hole: Flags, gappy: bool, coded: Ints, groups: Ints, errors: Ints
) -> int:
    """Returns the number of groups."""
    rows = len(values)
    for t in range(rows - 1):
        coded[_VALUE, t], coded[_PREDICTION, t] = values[t + 1], predictions[t + 1] + HALF
        coded[_ERROR, t] = distance(values[t + 1], (predictions[t + 1] + HALF) >> FRACTION_BITS, wide(ERROR_CAP))
    count, t = wide(0), wide(1)
    for block in range(len(errors)):
        total = wide(0)
        if not gappy and t == block << BLOCK_BITS and t + BLOCK <= rows:
            for within in range(BLOCK):
                total += coded[_ERROR, at(count + within)]
            count, t = count + BLOCK, t + BLOCK
        while t < rows and t >> BLOCK_BITS == block:
            for field in range(3):
                coded[field, at(count)] = coded[field, at(t - 1)]
            total += coded[_ERROR, at(count)] * (not hole[at(t)])
            count, t = count + (not hole[at(t)]), t + 1
        groups[_STOP, block], groups[_BLOCK, block], groups[_TOTAL, block], errors[block] = count, block, total, total
    return len(errors)


@kernel
def _lay_out_repeating(
    values: Ints,
    predictions: Ints,
    repeats: int,
    paired: Bytes,
    outcomes: Bytes,
    coded: Ints,
    groups: Ints,
    errors: Ints,
) -> tuple[int, float]:
    """Returns the number of groups, and about the bits of the flags: their entropy given the partner's."""
    rows, count, tallies = len(values), wide(0), np.zeros(8, np.int64)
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
                shifted, prediction = value - (value > last), without_last(predictions[at(t)], last) + HALF
                error = distance(shifted, prediction >> FRACTION_BITS, wide(ERROR_CAP))
                coded[_VALUE, count], coded[_PREDICTION, count], coded[_ERROR, count] = shifted, prediction, error
                groups[_STOP, count], groups[_BLOCK, count], groups[_TOTAL, count] = count + 1, t >> BLOCK_BITS, error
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


@kernel
def _sample(
    coded: Ints, groups: Ints, count: int, recipe: Ints, paired: Bytes, activity: Ints, features: Singles, picked: Ints
) -> int:
    """Set the level and each group's running means, and pick integers evenly, with their features. Returns how many."""
    listed, total = groups[_STOP, count - 1] if count else wide(0), 0.0
    for group in range(count):
        total += groups[_TOTAL, group]
    recipe[LEVEL] = clamp(wide(2 * math.log2(1 + 256 * total / (listed + 1)) + 0.3), wide(0), wide(MAX_LEVEL))
    recent = past = level = level_of(recipe)
    start = size = due = wide(0)
    stride = listed // picked.shape[1] + 1
    for group in range(count):
        groups[_RECENT, group], groups[_PAST, group], stop = recent, past, groups[_STOP, group]
        while due < stop:
            block = groups[_BLOCK, group]
            features[0, size], features[1, size], features[2, size] = level, recent, past
            features[3, size], features[4, size] = level * wide(paired[block]) >> 4, level * activity[block] >> 8
            features[FEATURES, size] = coded[_ERROR, due] << 8
            picked[0, size], picked[1, size] = coded[_VALUE, due], coded[_PREDICTION, due]
            size, due = size + 1, due + stride
        recent, past = remember(recent, past, groups[_TOTAL, group], stop - start)
        start = stop
    return size


@kernel
def _list_steps(
    coded: Ints,
    groups: Ints,
    count: int,
    recipe: Ints,
    floors: Ints,
    scales: NDArray[np.uint16],
    slots: Words,
    steps: Ints,
    written: int,
) -> int:
    """Add each group's steps, and replace its _STOP by where they end."""
    recent_weight, past_weight, index = weight_of(recipe, wide(1)), weight_of(recipe, wide(2)), wide(0)
    shape = recipe[SHAPE]
    for group in range(count):
        own = groups[_RECENT, group] * recent_weight + groups[_PAST, group] * past_weight
        table, width = locate(floors[at(groups[_BLOCK, group])] + (own >> 10), shape, scales)
        stop = groups[_STOP, group]
        while index < stop:
            written = _push_integer(
                steps, written, coded[_VALUE, at(index)], coded[_PREDICTION, at(index)], table, width, slots
            )
            index += 1
        groups[_STOP, group] = written
    return written


@kernel
def _weave_flags(
    hole: Flags,
    repeats: int,
    track: int,
    partner: int,
    odds: Odds,
    outcomes: Bytes,
    changers: Ints,
    ends: Ints,
    steps: Ints,
    taken: int,
    written: int,
) -> int:
    """Write a track's flags at `written`, with its integers' steps, which lie further on from `taken`, between them."""
    rows, rate, changes, outcome, group = len(hole), wide(FIRST_RATE), wide(0), wide(0), wide(0)
    for place in range(rows, len(changers)):
        start, stop = (place - rows) << SPAN_BITS, clamp((place - rows + 1) << SPAN_BITS, wide(0), rows)
        context = span_context(
            rate, wide(changes > 0), wide(outcomes[partner, place] * (partner != track)), track, changers[place]
        )
        moves, changes = wide(outcomes[track, place]), wide(0)
        written = push_bit(steps, written, odds, context, moves)
        changers[place] = track if moves else changers[place]
        for t in range(start + (start == 0), stop * moves):
            if hole[at(t)]:
                continue
            paired, owed = wide(outcomes[partner, at(t)]) * (partner != track), wide(changes == 0) << (t == stop - 1)
            context = same_context(
                rate, wide(outcomes[track, at(t - 1)] > 0), wide(paired > 0), track, changers[at(t)], owed
            )
            missed = wide(outcomes[track, at(t)])
            written = push_bit(steps, written, odds, context, wide(missed > 0))
            if missed:
                for depth in range(1, missed + (missed < repeats)):
                    written = push_bit(
                        steps, written, odds, older_context(depth, outcome, paired), wide(depth < missed)
                    )
                while missed == repeats and taken < ends[group]:
                    steps[written] = steps[taken]
                    written, taken = written + 1, taken + 1
                changers[at(t)], outcome, changes, group = track, missed, changes + 1, group + (missed == repeats)
        rate = next_rate(rate, changes)
    return written


@kernel
def encode_tracks(
    integers: Ints,
    levels: Ints,
    holes: Flags,
    hole_rows: Ints,
    chosen: Ints,
    recipes: Ints,
    terms: Ints,
    sample: int,
    rounds: int,
    scales: NDArray[np.uint16],
    slots: Words,
    costs: Singles,
    odds: Odds,
    marks: Bytes,
    activity: Ints,
    outcomes: Bytes,
    changers: Ints,
    steps: Ints,
    bits: Floats,
) -> tuple[int, int]:
    """Finish the recipes of the `chosen` tracks, estimate their `bits` and, unless `steps` is empty, code them.

    A recipe comes with its REPEATS to try; if that is negative, none is tried too. Stops early when `steps` may
    not hold another track. Returns the tracks done and the steps written.
    """
    rows, known, blocks = levels.shape[1], len(levels) - len(integers), len(activity)
    predictions, floors, trial = (
        np.empty(rows, np.int64),
        np.empty(blocks, np.int64),
        np.empty(recipes.shape[1], np.int64),
    )
    merged, picked = np.empty((2 * MAX_TERMS, 3), np.int64), np.empty((2, sample), np.int64)
    # One layout without repeats and one with. The rows are padded so that they do not share cache sets.
    coded, groups, errors = (
        np.empty((6, rows + 8), np.int64),
        np.empty((10, rows + 24), np.int64),
        np.empty((2, blocks), np.int64),
    )
    features = np.empty((FEATURES + 1, sample), np.float32)
    written = term = count = wide(0)
    for done in range(len(chosen)):
        if 0 < len(steps) < written + MOST_STEPS_A_ROW * rows:
            return done, written
        track, recipe, values = known + chosen[done], recipes[done], integers[chosen[done]]
        hole, asked = holes[hole_rows[chosen[done]]], recipe[REPEATS]
        recipe[FIRST] = values[0] - (((values[0] << FRACTION_BITS) - levels[track, 0] + HALF) >> FRACTION_BITS)
        if recipe[SHAPE] == 0:
            continue
        _, found, constant, partner = gather_terms(terms, term, term + recipe[TERMS], track, merged)
        term += recipe[TERMS]
        add_terms(predictions, levels, merged, wide(0), found, constant)
        for t in range(rows):
            predictions[t] = (predictions[t] >> COEFFICIENT_BITS) + (values[t] << FRACTION_BITS) - levels[track, t]

        for way in range(asked > 0, 1 + (asked != 0)):
            for index in range(len(trial)):
                trial[index] = recipe[index]
            trial[REPEATS], mine, grouped = abs(asked) * way, coded[3 * way :], groups[5 * way :]
            if way:
                size, cost = _lay_out_repeating(
                    values, predictions, abs(asked), outcomes[partner], outcomes[track], mine, grouped, errors[1]
                )
            else:
                size, cost = (
                    _lay_out_plain(values, predictions, hole, hole_rows[chosen[done]] > 0, mine, grouped, errors[0]),
                    0.0,
                )
            taken = _sample(mine, grouped, size, trial, marks[partner], activity, features, picked)
            share = taken / grouped[_STOP, size - 1] if taken else 1.0
            cost += fit_spread(features, picked, taken, share, rounds, scales, costs, trial)
            if not (way and asked < 0) or cost + _REPEATS_HANDICAP * size < bits[done]:
                bits[done], count = cost, size
                for index in range(len(trial)):
                    recipe[index] = trial[index]

        way = wide(recipe[REPEATS] > 0)
        for place in range(len(changers) * (asked < 0 and not way)):
            outcomes[track, place] = 0
        if len(steps):
            fill_floors(floors, recipe, marks[partner], activity)
            # With repeats, the integers' steps wait beyond the most that the flags can take.
            ahead, grouped = written + way * 4 * rows + way, groups[5 * way :]
            end = _list_steps(coded[3 * way :], grouped, count, recipe, floors, scales, slots, steps, ahead)
            if way:
                end = _weave_flags(
                    hole,
                    recipe[REPEATS],
                    track,
                    partner,
                    odds,
                    outcomes,
                    changers,
                    grouped[_STOP],
                    steps,
                    ahead,
                    written,
                )
            written = end
        leave_marks(errors[way], marks[track], activity)
    return len(chosen), written
