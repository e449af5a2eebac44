"""Tracks from bytes."""

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, kernel
from gdpc_stream.codec.bits import Bytes, Flags, Ints, Words, at, clamp, distance, plus_product, wide
from gdpc_stream.codec.fields import SectionReader
from gdpc_stream.codec.prediction import (
    ERROR_CAP,
    HALF,
    REPEAT_CONTEXTS,
    add_term,
    fill_floors,
    first_mean,
    gather_terms,
    leave_marks,
    locate,
    next_rate,
    remember,
    repeat_context,
    spread_of,
    weight_of,
    without_last,
)
from gdpc_stream.codec.rans import EVEN_ODDS, PRECISION, RAW_BITS, TOTAL, Odds, pull_bit, pull_raw, refill
from gdpc_stream.codec.tables import ESCAPE, FRACTION_BITS, GUESS_SHIFT, REACH, tables
from gdpc_stream.codec.tracks import COEFFICIENT_BITS, FIRST, MAX_TERMS, REPEATS, SHAPE, TERMS, Recipes

_NEAR = 4  # own lags up to this one stay in registers


@inlined
def _pull_escaped(words: Words, state: int, position: int) -> tuple[int, int, int]:
    """A sign, then the size plus 32 in Elias's gamma code, less the first five zeros."""
    negative, state, position = pull_raw(words, state, position, wide(1))
    length, more = wide(5), wide(1)
    while more and length < 62:
        more, state, position = pull_raw(words, state, position, wide(1))
        length += more
    size, state, position = pull_raw(words, state, position, length)
    size += (wide(1) << length) - 32
    return -size if negative else size, state, position


@inlined
def _pull_integer(
    words: Words, state: int, position: int, table: int, width: int, centre: int, slots: Words, guesses: Bytes
) -> tuple[int, int, int]:
    if width > RAW_BITS:
        raw, state, position = pull_raw(words, state, position, width)
    else:
        raw = state & ((wide(1) << width) - 1)
        state >>= width
    slot = state & (TOTAL - 1)
    symbol = wide(guesses[at(table << (PRECISION - GUESS_SHIFT) | slot >> GUESS_SHIFT)])
    entry = wide(slots[at(table * (ESCAPE + 1) + symbol)])
    while slot - (entry & 0xFFFF) >= entry >> 16:
        symbol += 1
        entry = wide(slots[at(table * (ESCAPE + 1) + symbol)])
    state, position = refill(words, (entry >> 16) * (state >> PRECISION) + slot - (entry & 0xFFFF), position)
    error = symbol - REACH
    if symbol == ESCAPE:
        error, state, position = _pull_escaped(words, state, position)
    return (centre + error) << width | raw, state, position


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
    spent: Ints,
) -> None:
    """Turn each coded row of `levels` from offsets into levels; note in `spent` the words read by its end."""
    tracks, rows = levels.shape
    known = tracks - len(recipes)
    outside, floors, errors = np.empty(rows, np.int64), np.empty(rows, np.int64), np.empty(rows, np.int64)
    near, merged = np.empty(_NEAR + 1, np.int64), np.empty((2 * MAX_TERMS, 3), np.int64)
    state, position, term = cursor[0], cursor[1], wide(0)
    for track in range(known, tracks):
        recipe, row, hole = recipes[track - known], levels[track], holes[hole_rows[track - known]]
        last = recipe[FIRST] + ((row[0] + HALF) >> FRACTION_BITS)
        shape, repeats = recipe[SHAPE], recipe[REPEATS]
        if shape == 0:
            for t in range(rows):
                row[t] = row[t - 1] if t and hole[t] else (last << FRACTION_BITS) - row[t]
            spent[track - known] = position
            continue

        count, constant, partner = gather_terms(terms, term, term + recipe[TERMS], track, merged)
        term += recipe[TERMS]
        for t in range(rows):
            outside[t], errors[t] = constant, 0
        for lag in range(_NEAR + 1):
            near[lag] = 0
        far = wide(0)
        for index in range(count):
            source, lag, coefficient = merged[index, 0], merged[index, 1], merged[index, 2]
            if source != track:
                add_term(outside, levels, source, lag, coefficient)
            elif lag <= _NEAR:
                near[lag] = coefficient
            else:
                merged[far, 1], merged[far, 2] = lag, coefficient
                far += 1
        fill_floors(floors, recipe, marks, partner, activity)
        paired = marks[partner]

        recent = past = first_mean(recipe)
        recent_weight, past_weight = weight_of(recipe, wide(1)), weight_of(recipe, wide(2))
        second = third = last
        rate, outcome = wide(1 << 14), wide(0)
        row[0] = back1 = back2 = back3 = back4 = (last << FRACTION_BITS) - row[0]
        near1, near2, near3, near4 = near[1], near[2], near[3], near[4]
        for t in range(1, rows):
            offset, value, level = row[at(t)], last, back1
            if not hole[at(t)]:
                missed = wide(0)
                if repeats:
                    context, bit = repeat_context(rate, outcome, wide(paired[at(t + 1)]), activity[at(t)]), wide(1)
                    while bit and missed < repeats:
                        bit, state, position = pull_bit(words, state, position, odds, 256 * missed + context)
                        missed += bit
                    rate, outcome = next_rate(rate, wide(missed > 0)), missed if missed < repeats else wide(3)
                if missed == repeats:
                    total = plus_product(
                        plus_product(plus_product(outside[at(t)], near4, back4), near3, back3), near2, back2
                    )
                    index = wide(0)
                    while index < far:
                        earlier = row[at(clamp(t - merged[at(index), 1], wide(0), t))]
                        total = plus_product(total, merged[at(index), 2], earlier)
                        index += 1
                    prediction = offset + (plus_product(total, near1, back1) >> COEFFICIENT_BITS)
                    if repeats:
                        prediction = without_last(prediction, last)
                    spread = spread_of(floors[at(t)], recent, past, recent_weight, past_weight)
                    table, width, centre = locate(prediction, spread, shape, scales)
                    value, state, position = _pull_integer(words, state, position, table, width, centre, slots, guesses)
                    error = distance(value, (prediction + HALF) >> FRACTION_BITS, wide(ERROR_CAP))
                    recent, past = remember(recent, past, error)
                    if repeats:
                        value += value >= last
                        second, third, error = last, second, error + 1
                    errors[at(t)] = error
                elif missed:
                    value = second if missed == 1 else third
                    second, third = last, third if missed == 1 else second
                    errors[at(t)] = distance(value, last, wide(ERROR_CAP))
                last, level = value, (value << FRACTION_BITS) - offset
            back1, back2, back3, back4 = level, back1, back2, back3
            row[at(t)] = back1
        leave_marks(errors, marks, track, activity)
        spent[track - known] = position
    cursor[0], cursor[1] = state, position


def fresh_contexts(tracks: int, rows: int) -> tuple[Odds, Bytes, Ints]:
    """The odds of a repeat, the marks and the activity, as they stand before the first track."""
    return (
        np.full(REPEAT_CONTEXTS, EVEN_ODDS, np.int32),
        np.zeros((tracks, rows + 2), np.uint8),
        np.full(rows, 256, np.int64),
    )


def decode_tracks(section: SectionReader, recipes: Recipes, levels: Ints, holes: Flags, hole_rows: Ints) -> Ints:
    """Fill `levels`, whose coded rows hold their offsets. Returns the bits that each track took, to within a word."""
    spent, start = np.empty(len(recipes.table), np.int64), section.cursor[1]
    contexts = fresh_contexts(*levels.shape)
    _decode(
        section.words,
        section.cursor,
        levels,
        holes,
        hole_rows,
        recipes.table,
        recipes.terms,
        *tables(),
        *contexts,
        spent,
    )
    return 32 * np.diff(spent, prepend=start)
