"""Tracks from bytes."""

from typing import NamedTuple, Self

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
    REPEAT_CONTEXTS,
    SPAN,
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
from gdpc_stream.codec.rans import EVEN_ODDS, FLOOR, PRECISION, RAW_BITS, TOTAL, Odds, pull_bit, pull_raw, refill
from gdpc_stream.codec.tables import ESCAPE, FRACTION_BITS, GUESS_SHIFT, REACH, tables
from gdpc_stream.codec.tracks import COEFFICIENT_BITS, FIRST, MAX_TERMS, REPEATS, SHAPE, TERMS, Recipes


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


@inlined
def _find_symbol(state: int, table: int, slots: Words, guesses: Bytes) -> tuple[int, int]:
    """The symbol that the state holds, and the state without it."""
    slot = state & (TOTAL - 1)
    symbol = wide(guesses[at(table << (PRECISION - GUESS_SHIFT) | slot >> GUESS_SHIFT)])
    entry = wide(slots[at(table * (ESCAPE + 1) + symbol)])
    while slot - (entry & 0xFFFF) >= entry >> 16:
        symbol += 1
        entry = wide(slots[at(table * (ESCAPE + 1) + symbol)])
    return symbol, (entry >> 16) * (state >> PRECISION) + slot - (entry & 0xFFFF)


@kernel
def _pull_integer(
    words: Words, state: int, position: int, prediction: int, tables: int, width: int, slots: Words, guesses: Bytes
) -> tuple[int, int, int]:
    """`prediction` is in eighths, with a half added."""
    raw, state, position = pull_raw(words, state, position, width * (width > RAW_BITS))
    if width <= RAW_BITS:
        raw, state = state & ((wide(1) << width) - 1), state >> width
    symbol, state = _find_symbol(state, table_for(tables, prediction >> width), slots, guesses)
    state, position = refill(words, state, position)
    error = symbol - REACH
    if symbol == ESCAPE:
        # A sign, then the size plus 32 in Elias's gamma code, less the first five zeros.
        negative, state, position = pull_raw(words, state, position, wide(1))
        length, more = wide(5), wide(1)
        while more and length < 62:
            more, state, position = pull_raw(words, state, position, wide(1))
            length += more
        size, state, position = pull_raw(words, state, position, length)
        error = (size + (wide(1) << length) - 32) * (1 - 2 * negative)
    return plus_product(prediction >> width >> FRACTION_BITS, error, wide(1)) << width | raw, state, position


@inlined
def _own_sum(total: int, own: Ints, row: Ints, t: int) -> int:
    index = wide(0)
    while index < len(own):  # a `for` would be unrolled, at a cost to the usual few terms
        earlier = t - own[at(index), 1]
        total = plus_product(total, own[at(index), 2], row[at(earlier * (earlier > 0))])
        index += 1
    return total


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
) -> None:
    """A track with no repeats. Nearly all of its rows go through the innermost loop, which is kept bare."""
    near1 = near2 = near3 = near4 = far = wide(0)
    for index in range(len(own)):
        lag, coefficient = own[index, 1], own[index, 2]
        near1, near2 = coefficient if lag == 1 else near1, coefficient if lag == 2 else near2
        near3, near4 = coefficient if lag == 3 else near3, coefficient if lag == 4 else near4
        if lag > 4:
            own[index, 1], own[index, 2], own[far, 1], own[far, 2] = own[far, 1], own[far, 2], lag, coefficient
            far += 1
    seasonal, state, position, shape, t = own[:far], cursor[0], cursor[1], recipe[SHAPE], wide(1)
    recent = past = level_of(recipe)
    recent_weight, past_weight = weight_of(recipe, wide(1)), weight_of(recipe, wide(2))
    for block in range(len(floors)):
        stop = clamp((block + 1) << BLOCK_BITS, t, len(row))
        table, width = locate(floors[at(block)] + ((recent * recent_weight + past * past_weight) >> 10), shape, scales)
        total, count = wide(0), stop - t
        usual = t >= 4 and width <= RAW_BITS and position + BLOCK < len(words)
        for later in range(t, stop * gappy):
            usual &= not hole[at(later)]
        while t < stop:
            level = row[at(t - 1)]
            while usual and t < stop:
                known = _own_sum(outside[at(t)], seasonal, row, t)
                known = plus_product(plus_product(known, near4, row[at(t - 4)]), near3, row[at(t - 3)])
                known = plus_product(plus_product(known, near2, row[at(t - 2)]), near1, level)
                prediction = row[at(t)] + HALF + (known >> COEFFICIENT_BITS)
                symbol, rest = _find_symbol(state >> width, table_for(table, prediction >> width), slots, guesses)
                if symbol == ESCAPE:
                    usual = False
                    break
                value = ((prediction >> width >> FRACTION_BITS) + symbol - REACH) << width | state & (
                    (wide(1) << width) - 1
                )
                topped = rest << 32 | wide(words[at(position)])
                state, position = topped if rest < FLOOR else rest, position + (rest < FLOOR)
                total += abs(minus(value, prediction >> FRACTION_BITS))
                row[at(t)] = level = (value << FRACTION_BITS) - row[at(t)]
                t += 1
            if t < stop:
                if hole[t]:
                    count -= 1
                else:
                    prediction = row[t] + HALF + (_own_sum(outside[t], own, row, t) >> COEFFICIENT_BITS)
                    value, state, position = _pull_integer(
                        words, state, position, prediction, table, width, slots, guesses
                    )
                    total += distance(value, prediction >> FRACTION_BITS, wide(ERROR_CAP))
                    level = (value << FRACTION_BITS) - row[t]
                row[t] = level
                t += 1
        errors[at(block)] = total
        recent, past = remember(recent, past, total, count)
    cursor[0], cursor[1] = state, position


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
    odds: Odds,
    outcomes: Bytes,
    changers: Ints,
    track: int,
    partner: int,
    last: int,
) -> None:
    """A track that may repeat one of its last few integers. Changes are few, so the spread follows each."""
    rows, state, position, repeats = len(row), cursor[0], cursor[1], recipe[REPEATS]
    recent = past = level_of(recipe)
    recent_weight, past_weight = weight_of(recipe, wide(1)), weight_of(recipe, wide(2))
    second = third = last
    rate, changes, outcome = wide(FIRST_RATE), wide(0), wide(0)
    for block in range(len(errors)):
        errors[block] = 0
    for place in range(rows, len(changers)):
        start, stop = (place - rows) << SPAN_BITS, clamp((place - rows + 1) << SPAN_BITS, wide(0), rows)
        context = span_context(rate, wide(changes > 0), wide(outcomes[partner, place]), track, changers[place])
        moves, state, position = pull_bit(words, state, position, odds, context)
        changes, level = wide(0), row[at(start - (start > 0))]
        if moves:
            outcomes[track, place], changers[place] = 1, track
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
                        value, state, position = _pull_integer(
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
    cursor[0], cursor[1] = state, position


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
            if recipe[REPEATS]:
                _decode_repeating(*arguments, odds, outcomes, changers, track, partner, first)
            else:
                _decode_plain(*arguments, hole_rows[track - known] > 0)
            leave_marks(errors, marks[track], activity)
        spent[track - known] = cursor[1]


def decode_tracks(section: SectionReader, recipes: Recipes, levels: Ints, holes: Flags, hole_rows: Ints) -> Ints:
    """Fill `levels`, whose coded rows hold their offsets. Returns the bits that each track took, to within a word."""
    spent = np.full(len(recipes.table) + 1, section.cursor[1])
    given = section.words, section.cursor, levels, holes, hole_rows, recipes.table, recipes.terms
    _decode(*given, *tables(), *Contexts.fresh(*levels.shape), spent[1:])
    return 32 * (spent[1:] - spent[:-1])
