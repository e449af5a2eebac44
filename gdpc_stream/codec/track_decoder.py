"""Tracks from bytes."""

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, kernel, routine
from gdpc_stream.codec.bits import (
    Bytes,
    Flags,
    Floats,
    Ints,
    Words,
    at,
    clamp,
    distance,
    plus_product,
    wide,
)
from gdpc_stream.codec.fields import SectionReader
from gdpc_stream.codec.plain_decoder import decode_plain
from gdpc_stream.codec.prediction import (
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
    spread_of,
    weight_of,
    without_last,
)
from gdpc_stream.codec.rans import (
    POSITION,
    Odds,
    pull_bit,
)
from gdpc_stream.codec.symbols import pull_integer
from gdpc_stream.codec.tables import FRACTION_BITS, tables
from gdpc_stream.codec.tallies import read_tallies
from gdpc_stream.codec.tracks import COEFFICIENT_BITS, DIRECT, FIRST, MAX_TERMS, REPEATS, SHAPE, TALLIED, TERMS, Recipes


@inlined
def _own_sum(total: int, own: Ints, row: Ints, t: int) -> int:
    index = wide(0)
    # No lag is 0. Asking keeps LLVM from vectorizing a loop that mostly has no turns at all.
    while index < len(own) and own[at(index), 1]:
        earlier = t - own[at(index), 1]
        total = plus_product(total, own[at(index), 2], row[at(earlier * (earlier > 0))])
        index += 1
    return total


@routine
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
                        spread = spread_of(floors[at(t >> BLOCK_BITS)], recent, past, recent_weight, past_weight)
                        table, width = locate(spread, recipe[SHAPE], scales)
                        value, state, position = pull_integer(
                            words, state, position, prediction, table, width, slots, guesses
                        )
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
    lanes: int,
    spent: Floats,
) -> None:
    """Turn each coded row of `levels` from offsets into levels; note in `spent` its bits."""
    tracks, rows = levels.shape
    known, term, position = tracks - len(recipes), wide(0), cursor[POSITION]
    outside, floors, errors = (
        np.empty(rows, np.int64),
        np.empty(len(activity), np.int64),
        np.empty(len(activity), np.int64),
    )
    merged = np.empty((2 * MAX_TERMS, 3), np.int64)
    for track in range(known, tracks):
        recipe, row, hole = recipes[track - known], levels[track], holes[hole_rows[track - known]]
        if recipe[SHAPE] >= TALLIED:
            continue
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
            if 0 < recipe[REPEATS] < DIRECT:
                _decode_repeating(*arguments, gappy, odds, outcomes, changers, track, partner, first)
            else:
                decode_plain(*arguments, gappy, lanes)
            leave_marks(errors, marks[track], activity)
        spent[track - known], position = 32 * (cursor[POSITION] - position), cursor[POSITION]


def decode_tracks(section: SectionReader, recipes: Recipes, levels: Ints, holes: Flags, hole_rows: Ints) -> Floats:
    """Fill `levels`, whose coded rows hold their offsets. Returns the bits that each track took, to within a word."""
    spent = np.zeros(len(recipes.table))
    if recipes.table[:, SHAPE].max() >= TALLIED:
        read_tallies(section, recipes, levels, holes, hole_rows, spent)
    given = section.words, section.cursor, levels, holes, hole_rows, recipes.table, recipes.terms
    arguments = *given, *tables(), *Contexts.fresh(*levels.shape), section.lanes, spent
    _decode(*arguments)
    return spent
