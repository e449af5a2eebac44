"""Tracks from bytes."""

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, kernel
from gdpc_stream.codec.bits import Bytes, Flags, Ints, Words, at, clamp, distance, minus, plus_product, wide
from gdpc_stream.codec.fields import SectionReader
from gdpc_stream.codec.prediction import (
    BLOCK,
    BLOCK_BITS,
    ERROR_CAP,
    FIRST_RATE,
    HALF,
    SPAN,
    SPAN_BITS,
    Contexts,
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
from gdpc_stream.codec.rans import (
    FLOOR,
    POSITION,
    RAW_BITS,
    Odds,
    pull_bit,
)
from gdpc_stream.codec.symbols import find_symbol, pull_integer
from gdpc_stream.codec.tables import ESCAPE, FRACTION_BITS, FRACTIONS, REACH, tables
from gdpc_stream.codec.tracks import COEFFICIENT_BITS, FIRST, MAX_TERMS, REPEATS, SHAPE, TERMS, Recipes

Near = tuple[int, int, int, int]  # the coefficients of a track's own last four rows


@inlined
def _own_sum(total: int, own: Ints, row: Ints, t: int) -> int:
    index = wide(0)
    # No lag is 0. Asking keeps LLVM from vectorizing a loop that mostly has no turns at all.
    while index < len(own) and own[at(index), 1]:
        earlier = t - own[at(index), 1]
        total = plus_product(total, own[at(index), 2], row[at(earlier * (earlier > 0))])
        index += 1
    return total


@inlined
def _predict(row: Ints, outside: Ints, near: Near, level: int, t: int) -> int:
    """With a half added. `level` is that of the row before, which comes last because it is known last."""
    known = plus_product(plus_product(outside[at(t)], near[3], row[at(t - 4)]), near[2], row[at(t - 3)])
    known = plus_product(plus_product(known, near[1], row[at(t - 2)]), near[0], level)
    return wide(row[at(t)]) + HALF + (known >> COEFFICIENT_BITS)


@inlined
def _top_up(words: Words, state: int, position: int) -> tuple[int, int]:
    topped = state << 32 | wide(words[at(position)])
    return topped if state < FLOOR else state, position + (state < FLOOR)


@inlined
def _narrow_block(
    words: Words, cursor: Ints, row: Ints, outside: Ints, near: Near, slots: Words, guesses: Bytes, table: int, start: int, lane: int
) -> tuple[int, int]:
    """Decode a block with no hole from two states, until an escape. Returns the rows done and their errors."""
    state, other, position = cursor[at(lane)], cursor[at(lane ^ 1)], cursor[POSITION]
    level, total, t = row[at(start - 1)], wide(0), start
    while t < start + BLOCK:
        prediction = _predict(row, outside, near, level, t)
        symbol, rest = find_symbol(state, table_for(table, prediction), slots, guesses)
        if symbol == ESCAPE:
            break
        rest, position = _top_up(words, rest, position)
        state, other, total = other, rest, total + abs(symbol - REACH)
        row[at(t)] = level = (prediction & -FRACTIONS) + ((symbol - REACH) << FRACTION_BITS) - row[at(t)]
        t += 1
    cursor[at(lane ^ t & 1)], cursor[at(lane ^ ~t & 1)], cursor[POSITION] = state, other, position
    return t - start, total


@inlined
def _wide_block(
    words: Words, cursor: Ints, row: Ints, outside: Ints, near: Near, slots: Words, guesses: Bytes, table: int, start: int, lane: int, width: int, errors: Ints
) -> tuple[int, int]:
    """The same where the table does not depend on the prediction: two short loops, neither waiting for the other."""
    state, other, position = cursor[at(lane)], cursor[at(lane ^ 1)], cursor[POSITION]
    low_bits, done = (wide(1) << width) - 1, wide(0)
    while done < BLOCK:
        symbol, rest = find_symbol(state >> width, table, slots, guesses)
        if symbol == ESCAPE:
            break
        errors[at(done)] = (symbol - REACH) << width | state & low_bits
        rest, position = _top_up(words, rest, position)
        state, other, done = other, rest, done + 1
    cursor[at(lane ^ done & 1)], cursor[at(lane ^ ~done & 1)], cursor[POSITION] = state, other, position
    level, total = row[at(start - 1)], wide(0)
    for i in range(BLOCK):
        if i == done:
            break
        centre = _predict(row, outside, near, level, start + i) >> FRACTION_BITS
        total += abs(errors[i] - (centre & low_bits))
        row[at(start + i)] = level = (((centre & ~low_bits) + errors[i]) << FRACTION_BITS) - row[at(start + i)]
    return done, total


@inlined
def _add_seasons(outside: Ints, seasons: Ints, row: Ints, start: int, stop: int) -> None:
    for index in range(len(seasons)):
        lag, coefficient = seasons[index, 1], seasons[index, 2]
        edge = clamp(lag, start, stop)
        for t in range(start, edge):
            outside[at(t)] = plus_product(outside[at(t)], coefficient, row[0])
        for t in range(edge, stop):
            outside[at(t)] = plus_product(outside[at(t)], coefficient, row[at(t - lag)])


@kernel
def _decode_plain(
    words: Words,
    cursor: Ints,
    row: Ints,
    hole: Flags,
    outside: Ints,
    own: Ints,
    recipe: Ints,
    floors: Ints,
    errors: Ints,
    scales: NDArray[np.uint16],
    slots: Words,
    guesses: Bytes,
    gappy: bool,
    second: int,
) -> None:
    """A track with no repeats. If `second` is 1, its integers go to the two states in turn."""
    near1 = near2 = near3 = near4 = far = lane = wide(0)
    # Terms that reach back a block or more join `outside` that many rows ahead.
    quick, reach, due, buffer = second > 0, len(row) + BLOCK, wide(0), np.empty(BLOCK, np.int64)
    for index in range(len(own)):
        lag, coefficient = own[index, 1], own[index, 2]
        near1, near2 = coefficient if lag == 1 else near1, coefficient if lag == 2 else near2
        near3, near4 = coefficient if lag == 3 else near3, coefficient if lag == 4 else near4
        if lag >= BLOCK:
            own[index, 1], own[index, 2], own[far, 1], own[far, 2] = own[far, 1], own[far, 2], lag, coefficient
            far, reach = far + 1, clamp(lag & -BLOCK, wide(0), reach)
        quick &= not 4 < lag < BLOCK
    fixed, close = (words, cursor, row, outside, (near1, near2, near3, near4), slots, guesses), own[far:]
    recent = past = level_of(recipe)
    recent_weight, past_weight, shape = weight_of(recipe, wide(1)), weight_of(recipe, wide(2)), recipe[SHAPE]
    for block in range(len(floors)):
        start = block << BLOCK_BITS
        t, stop = start + (block == 0), start + BLOCK if start + BLOCK < len(row) else len(row)
        table, width = locate(floors[at(block)] + ((recent * recent_weight + past * past_weight) >> 10), shape, scales)
        total, count = wide(0), stop - t
        if start == due:
            due += reach
            _add_seasons(outside, own[:far], row, start, clamp(due, start, len(row)))
        usual = quick & (count == BLOCK) & (width <= RAW_BITS) & (cursor[POSITION] + BLOCK < len(words))
        if usual and gappy:
            for i in range(BLOCK):
                usual &= not hole[at(start + i)]
        if usual:
            if table & 1:
                done, total = _narrow_block(*fixed, table, start, lane)
            else:
                done, total = _wide_block(*fixed, table, start, lane, width, buffer)
            t, lane = t + done, lane ^ done & 1
        while t < stop:
            level = row[t - 1]
            if hole[t]:
                count -= 1
            else:
                prediction = row[t] + HALF + (_own_sum(outside[t], close, row, t) >> COEFFICIENT_BITS)
                value = pull_integer(words, cursor, lane, prediction, table, width, slots, guesses)
                total += distance(value, prediction >> FRACTION_BITS, wide(ERROR_CAP))
                level, lane = (value << FRACTION_BITS) - row[t], lane ^ second
            row[t] = level
            t += 1
        errors[at(block)] = total
        recent, past = remember(recent, past, total, count)


@kernel
def _decode_repeating(
    words: Words,
    cursor: Ints,
    row: Ints,
    hole: Flags,
    outside: Ints,
    own: Ints,
    recipe: Ints,
    floors: Ints,
    errors: Ints,
    scales: NDArray[np.uint16],
    slots: Words,
    guesses: Bytes,
    gappy: bool,
    odds: Odds,
    outcomes: Bytes,
    changers: Ints,
    track: int,
    partner: int,
    last: int,
) -> None:
    """A track that may repeat one of its last few integers. Changes are few, so the spread follows each."""
    rows, state, position, repeats = len(row), cursor[0], cursor[POSITION], recipe[REPEATS]
    recent = past = level_of(recipe)
    recent_weight, past_weight = weight_of(recipe, wide(1)), weight_of(recipe, wide(2))
    second = third = last
    rate, changes, outcome = wide(FIRST_RATE), wide(0), wide(0)
    for block in range(len(errors)):
        errors[block] = 0
    for place in range(rows, len(changers)):
        start, stop = (place - rows) << SPAN_BITS, clamp((place - rows + 1) << SPAN_BITS, wide(0), rows)
        context = span_context(rate, wide(changes > 0), wide(outcomes[partner, at(place)]), track, changers[at(place)])
        moves, state, position = pull_bit(words, state, position, odds, context)
        changes, level = wide(0), row[at(start - (start > 0))]
        if moves:
            outcomes[track, at(place)], changers[at(place)] = 1, track
        elif start and start + SPAN == stop and not gappy:
            for t in range(start, start + SPAN):
                row[at(t)] = (last << FRACTION_BITS) - row[at(t)]
            stop = start
        for t in range(start + (start == 0), stop):
            if moves and not hole[at(t)]:
                paired, owed = wide(outcomes[partner, at(t)]), wide(changes == 0) << (t == stop - 1)
                context = same_context(
                    rate, wide(outcomes[track, at(t - 1)] > 0), wide(paired > 0), track, changers[at(t)], owed
                )
                missed, state, position = pull_bit(words, state, position, odds, context)
                if missed:
                    bit, error = missed, wide(0)
                    while bit and missed < repeats:
                        bit, state, position = pull_bit(
                            words, state, position, odds, older_context(missed, outcome, paired)
                        )
                        missed += bit
                    value = second if missed == 1 else third
                    if missed == repeats:
                        known = _own_sum(outside[at(t)], own, row, t)
                        prediction = without_last(row[at(t)] + (known >> COEFFICIENT_BITS), last) + HALF
                        spread = floors[at(t >> BLOCK_BITS)] + ((recent * recent_weight + past * past_weight) >> 10)
                        table, width = locate(spread, recipe[SHAPE], scales)
                        cursor[0], cursor[POSITION] = state, position
                        value = pull_integer(words, cursor, wide(0), prediction, table, width, slots, guesses)
                        state, position = cursor[0], cursor[POSITION]
                        error = distance(value, prediction >> FRACTION_BITS, wide(ERROR_CAP))
                        recent, past = remember(recent, past, error, wide(1))
                        value += value >= last
                    last, second, third = value, last, third if missed == 1 else second
                    outcomes[track, at(t)], changers[at(t)], outcome = missed, track, missed
                    errors[at(t >> BLOCK_BITS)] += error + 1
                    changes += 1
            level = level if hole[at(t)] else (last << FRACTION_BITS) - row[at(t)]
            row[at(t)] = level
        rate = next_rate(rate, changes)
    cursor[0], cursor[POSITION] = state, position


@kernel
def _decode(
    words: Words,
    cursor: Ints,
    levels: Ints,
    holes: Flags,
    hole_rows: Ints,
    recipes: Ints,
    terms: Ints,
    scales: NDArray[np.uint16],
    slots: Words,
    guesses: Bytes,
    odds: Odds,
    marks: Bytes,
    activity: Ints,
    outcomes: Bytes,
    changers: Ints,
    second: int,
    spent: Ints,
) -> None:
    """Turn each coded row of `levels` from offsets into levels; note in `spent` the words read by its end."""
    tracks, rows = levels.shape
    known, term = tracks - len(recipes), wide(0)
    outside, floors, errors = (
        np.empty(rows, np.int64),
        np.empty(len(activity), np.int64),
        np.empty(len(activity), np.int64),
    )
    merged = np.empty((2 * MAX_TERMS, 3), np.int64)
    for track in range(known, tracks):
        recipe, row, hole = recipes[track - known], levels[track], holes[hole_rows[track - known]]
        first = recipe[FIRST] + ((row[0] + HALF) >> FRACTION_BITS)
        row[0] = level = (first << FRACTION_BITS) - row[0]
        if recipe[SHAPE] == 0:
            for t in range(1, rows):
                row[at(t)] = level = level if hole[at(t)] else (first << FRACTION_BITS) - row[at(t)]
        else:
            own, count, constant, partner = gather_terms(terms, term, term + recipe[TERMS], track, merged)
            term += recipe[TERMS]
            add_terms(outside, levels, merged, own, count, constant)
            fill_floors(floors, recipe, marks[partner], activity)
            arguments = words, cursor, row, hole, outside, merged[:own], recipe, floors, errors, scales, slots, guesses
            gappy = hole_rows[track - known] > 0
            if recipe[REPEATS]:
                _decode_repeating(*arguments, gappy, odds, outcomes, changers, track, partner, first)
            else:
                _decode_plain(*arguments, gappy, second)
            leave_marks(errors, marks[track], activity)
        spent[track - known] = cursor[POSITION]


def decode_tracks(section: SectionReader, recipes: Recipes, levels: Ints, holes: Flags, hole_rows: Ints) -> Ints:
    """Fill `levels`, whose coded rows hold their offsets. Returns the bits that each track took, to within a word."""
    spent = np.full(len(recipes.table) + 1, section.cursor[POSITION])
    given = section.words, section.cursor, levels, holes, hole_rows, recipes.table, recipes.terms
    arguments = *given, *tables(), *Contexts.fresh(*levels.shape), int(section.paired), spent[1:]
    _decode(*arguments)
    return np.asarray(32 * (spent[1:] - spent[:-1]))
