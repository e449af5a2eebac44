"""Tracks to rANS steps, given their terms."""

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, kernel, routine
from gdpc_stream.codec.bits import Bytes, Flags, Floats, Ints, Singles, Words, at, clamp, rarely, wide
from gdpc_stream.codec.groups import (
    IN_BLOCK,
    PAST,
    PREDICTION,
    RECENT,
    STOP,
    VALUE,
    lay_out_plain,
    lay_out_repeating,
    pick_sample,
)
from gdpc_stream.codec.prediction import (
    BLOCK,
    FIRST_RATE,
    HALF,
    SPAN_BITS,
    add_terms,
    fill_floors,
    gather_terms,
    leave_marks,
    locate,
    next_rate,
    older_context,
    same_context,
    span_context,
    spread_of,
    table_for,
    weight_of,
)
from gdpc_stream.codec.rans import LANE_SHIFT, LANES, RAW_BITS, Odds, push, push_bit
from gdpc_stream.codec.spread import fit_spread
from gdpc_stream.codec.symbols import push_integer
from gdpc_stream.codec.tables import ESCAPE, FRACTION_BITS, REACH
from gdpc_stream.codec.tracks import (
    DIRECT,
    FEATURES,
    FIRST,
    MAX_TERMS,
    REPEATS,
    SHAPE,
    TALLIED,
    TERMS,
)

MOST_STEPS_A_ROW = 80
_REPEATS_HANDICAP = 0.15  # bits a change that they must save, being slower to decode


@inlined
def _list_block(errors: Ints, index: int, first: int, width: int, slots: Words, steps: Ints, written: int) -> int:
    """Add the steps of a direct track's whole block, up to an error with no symbol. Returns how many."""
    for i in range(BLOCK):
        error = errors[at(index + i)]
        symbol = at((error >> width) + REACH)
        if rarely(symbol >= at(ESCAPE)) or rarely(slots[at(first) + symbol] >> 16 == 0):
            return i
        push(steps, written + i, wide(slots[at(first) + symbol]) | i % LANES << LANE_SHIFT, error, width)
    return BLOCK


@routine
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
    """Add each group's steps, and replace its STOP by where they end."""
    recent_weight, past_weight, index = weight_of(recipe, wide(1)), weight_of(recipe, wide(2)), wide(0)
    shape, direct = recipe[SHAPE], recipe[REPEATS] == DIRECT
    lanes = LANES - 1 if direct or recipe[REPEATS] == 0 else 0
    for group in range(count):
        floor, recent, past = floors[at(groups[IN_BLOCK, group])], groups[RECENT, group], groups[PAST, group]
        table, width = locate(spread_of(floor, recent, past, recent_weight, past_weight), shape, scales)
        stop = groups[STOP, group]
        if direct and stop - index == BLOCK and width <= RAW_BITS:
            first = table_for(table, wide(HALF)) * (ESCAPE + 1)
            if width:
                done = _list_block(coded[VALUE], index, first, width, slots, steps, written)
            else:  # the same, compiled without the raw bits
                done = _list_block(coded[VALUE], index, first, wide(0), slots, steps, written)
            index, written = index + done, written + done
        while index < stop:
            value, prediction = coded[VALUE, at(index)], wide(HALF) if direct else coded[PREDICTION, at(index)]
            written = push_integer(
                steps, written, value, prediction, table, width, slots, ((index + 1) & lanes) << LANE_SHIFT
            )
            index += 1
        groups[STOP, group] = written
    return written


@routine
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
    direct_below: float,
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
    sums, floors, trial = (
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
        if recipe[SHAPE] >= TALLIED:
            continue
        recipe[FIRST] = values[0] - (((values[0] << FRACTION_BITS) - levels[track, 0] + HALF) >> FRACTION_BITS)
        if recipe[SHAPE] == 0:
            continue
        _, found, constant, partner = gather_terms(terms, term, term + recipe[TERMS], track, merged)
        term += recipe[TERMS]
        add_terms(sums, levels, merged, wide(0), found, constant)
        rowwise = values, levels[track], sums

        for way in range(asked > 0, 1 + (asked != 0)):
            for index in range(len(trial)):
                trial[index] = recipe[index]
            trial[REPEATS], mine, grouped = abs(asked) * way, coded[3 * way :], groups[5 * way :]
            if way:
                size, cost = lay_out_repeating(
                    rowwise, abs(asked), outcomes[partner], outcomes[track], mine, grouped, errors[1]
                )
            else:
                gappy, size, cost = hole_rows[chosen[done]] > 0, blocks, 0.0
                if lay_out_plain(rowwise, hole, gappy, direct_below, mine, grouped, errors[0]):
                    trial[REPEATS] = DIRECT
            taken = pick_sample(mine, grouped, size, trial, marks[partner], activity, features, picked)
            share = taken / grouped[STOP, size - 1] if taken else 1.0
            cost += fit_spread(features, picked, taken, share, rounds, scales, costs, trial)
            if not (way and asked < 0) or cost + _REPEATS_HANDICAP * size < bits[done]:
                bits[done], count = cost, size
                for index in range(len(trial)):
                    recipe[index] = trial[index]

        way = wide(0 < recipe[REPEATS] < DIRECT)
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
                    grouped[STOP],
                    steps,
                    ahead,
                    written,
                )
            written = end
        leave_marks(errors[way], marks[track], activity)
    return len(chosen), written
