"""Tracks to rANS steps, given their terms."""

import math

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, kernel
from gdpc_stream.codec.bits import Bytes, Flags, Floats, Ints, Singles, Words, at, bit_length, clamp, distance, wide
from gdpc_stream.codec.prediction import (
    ERROR_CAP,
    HALF,
    add_term,
    fill_floors,
    first_mean,
    gather_terms,
    leave_marks,
    level_of,
    locate,
    next_rate,
    partner_feature,
    remember,
    repeat_context,
    spread_of,
    weight_of,
    without_last,
)
from gdpc_stream.codec.rans import RAW_BITS, Odds, push, push_bit, push_raw
from gdpc_stream.codec.spread import fit_spread
from gdpc_stream.codec.tables import ESCAPE, FRACTION_BITS, REACH
from gdpc_stream.codec.tracks import COEFFICIENT_BITS, FEATURES, FIRST, LEVEL, MAX_TERMS, REPEATS, SHAPE, TERMS

MOST_STEPS_A_ROW = 80


@inlined
def _push_integer(steps: Ints, count: int, value: int, table: int, width: int, centre: int, slots: Words) -> int:
    if width > RAW_BITS:
        count = push_raw(steps, count, value, width)
    error, raw_width = (value >> width) - centre, width if width <= RAW_BITS else wide(0)
    raw = value & ((wide(1) << raw_width) - 1)
    entry = wide(slots[at(table * (ESCAPE + 1) + (error + REACH if -REACH <= error <= REACH else ESCAPE))])
    if -REACH <= error <= REACH and entry >> 16:
        return push(steps, count, entry & 0xFFFF, entry >> 16, raw, raw_width)
    entry = wide(slots[at(table * (ESCAPE + 1) + ESCAPE)])
    count = push(steps, count, entry & 0xFFFF, entry >> 16, raw, raw_width)
    size = abs(error) + 32
    length = bit_length(size) - 1
    for place in range(4, length + (length < 62)):
        count = push_raw(steps, count, wide(error < 0 if place == 4 else place < length), wide(1))
    return push_raw(steps, count, size, length)


@inlined
def _sort_out(
    integers: Ints, predictions: Ints, hole: Flags, repeats: int, misses: Bytes, errors: Ints, coded: Ints
) -> int:
    """Find which rows repeat a recent integer. List the others in `coded` (row, integer, prediction, error)."""
    last = second = third = integers[0]
    count, errors[0] = wide(0), 0
    for t in range(1, len(integers)):
        value, missed, error = integers[at(t)], wide(0), wide(0)
        if repeats and value != last:
            missed = wide(1 if repeats == 1 or value == second else 2 if repeats == 2 or value == third else 3)
            second, third, error = last, third if missed == 1 else second, distance(value, last, wide(ERROR_CAP))
        if missed == repeats and not hole[at(t)]:
            prediction = without_last(predictions[at(t)], last) if repeats else predictions[at(t)]
            shifted = value - (value > last) if repeats else value
            error = distance(shifted, (prediction + HALF) >> FRACTION_BITS, wide(ERROR_CAP))
            coded[0, at(count)], coded[1, at(count)], coded[2, at(count)], coded[3, at(count)] = (
                t,
                shifted,
                prediction,
                error,
            )
            count += 1
            error += repeats > 0
        misses[at(t)], errors[at(t)], last = missed, error, value
    return count


@inlined
def _flag_bits(misses: Bytes, repeats: int, paired: Bytes, counts: Ints) -> float:
    """About what the repeat flags will cost: their entropy given the row before and the partner."""
    for index in range(len(counts)):
        counts[index] = 0
    for t in range(1, len(misses)):
        counts[at(8 * (misses[at(t - 1)] > 0) + 4 * (paired[at(t + 1)] > 0) + wide(misses[at(t)]))] += 1
    bits = 0.0
    for index in range(len(counts)):
        first = index & ~3
        total = counts[first] + counts[first + 1] + counts[first + 2] + counts[first + 3]
        bits += counts[index] * math.log2((total + 0.5) / (counts[index] + 0.5))
    return bits + 4.0 * repeats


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
    steps: Ints,
    bits: Floats,
) -> tuple[int, int]:
    """Finish the recipes of the `chosen` tracks, estimate their `bits` and, unless `steps` is empty, code them.

    A recipe comes with its REPEATS to try; if that is negative, none is tried too. Stops early when `steps` may
    not hold another track. Returns the tracks done and the steps written.
    """
    rows, known = levels.shape[1], len(levels) - len(integers)
    predictions, floors, errors = np.empty(rows, np.int64), np.empty(rows, np.int64), np.empty(rows, np.int64)
    coded, picked, merged = (
        np.empty((4, rows), np.int64),
        np.empty((2, rows), np.int64),
        np.empty((2 * MAX_TERMS, 3), np.int64),
    )
    features, sizes = np.empty((FEATURES, sample), np.float32), np.empty(sample, np.float32)
    misses, counts, trial = np.zeros(rows, np.uint8), np.empty(16, np.int64), np.empty(recipes.shape[1], np.int64)
    count = term = listed = wide(0)
    for done in range(len(chosen)):
        if 0 < len(steps) < count + MOST_STEPS_A_ROW * rows:
            return done, count
        track, recipe, values = known + chosen[done], recipes[done], integers[chosen[done]]
        hole = holes[hole_rows[chosen[done]]]
        recipe[FIRST] = values[0] - (((values[0] << FRACTION_BITS) - levels[track, 0] + HALF) >> FRACTION_BITS)
        if recipe[SHAPE] == 0:
            continue
        found, constant, partner = gather_terms(terms, term, term + recipe[TERMS], track, merged)
        term += recipe[TERMS]
        for t in range(rows):
            predictions[t] = constant
        for index in range(found):
            add_term(predictions, levels, merged[index, 0], merged[index, 1], merged[index, 2])
        for t in range(rows):
            predictions[t] = (predictions[t] >> COEFFICIENT_BITS) + (values[t] << FRACTION_BITS) - levels[track, t]
        paired = marks[partner]

        # Try with repeats, then without if asked; go over the winner again if it was not the last one tried.
        asked, bits[done] = recipe[REPEATS], math.inf
        for index in range(len(trial)):
            trial[index] = recipe[index]
        for attempt in range(3 if asked < 0 else 1):
            if attempt == 2 and recipe[REPEATS] == 0:
                break
            trial[REPEATS] = repeats = wide(0) if attempt == 1 else abs(asked)
            listed = _sort_out(values, predictions, hole, repeats, misses, errors, coded)
            if attempt == 2:
                break
            total = 0.0
            for index in range(listed):
                total += coded[3, index]
            trial[LEVEL] = clamp(wide(2 * math.log2(1 + 256 * total / (listed + 1)) + 0.3), wide(0), wide(99))
            level = level_of(trial[LEVEL]) / 256
            recent = past = first_mean(trial)
            stride, size, due = listed // sample + 1, wide(0), wide(0)
            for index in range(listed):
                if index == due:
                    t = coded[0, index]
                    features[0, size], features[1, size], features[2, size] = 256 * level, recent, past
                    features[3, size], features[4, size] = (
                        level * partner_feature(marks, partner, t),
                        level * activity[t],
                    )
                    picked[0, size], picked[1, size], sizes[size] = (
                        coded[1, index],
                        coded[2, index],
                        256 * coded[3, index],
                    )
                    size, due = size + 1, due + stride
                recent, past = remember(recent, past, coded[3, at(index)])
            share = (size + 1e-9) / (listed + 1e-9)
            cost = fit_spread(features, sizes, picked[0, :size], picked[1, :size], share, rounds, scales, costs, trial)
            cost += _flag_bits(misses, repeats, paired, counts) if repeats else 0.0
            if cost < bits[done]:
                bits[done] = cost
                for index in range(len(trial)):
                    recipe[index] = trial[index]

        if len(steps):
            fill_floors(floors, recipe, marks, partner, activity)
            recent = past = first_mean(recipe)
            recent_weight, past_weight = weight_of(recipe, wide(1)), weight_of(recipe, wide(2))
            shape, repeats, rate, outcome, index = recipe[SHAPE], recipe[REPEATS], wide(1 << 14), wide(0), wide(0)
            for t in range(1, rows):
                if hole[at(t)]:
                    continue
                missed = wide(misses[at(t)])
                if repeats:
                    context = repeat_context(rate, outcome, wide(paired[at(t + 1)]), activity[at(t)])
                    for place in range(missed + (missed < repeats)):
                        count = push_bit(steps, count, odds, 256 * place + context, wide(place < missed))
                    rate, outcome = next_rate(rate, wide(missed > 0)), missed if missed < repeats else wide(3)
                if missed == repeats:
                    spread = spread_of(floors[at(t)], recent, past, recent_weight, past_weight)
                    table, width, centre = locate(coded[2, at(index)], spread, shape, scales)
                    count = _push_integer(steps, count, coded[1, at(index)], table, width, centre, slots)
                    recent, past = remember(recent, past, coded[3, at(index)])
                    index += 1
        leave_marks(errors, marks, track, activity)
    return len(chosen), count
