"""A direct track: its errors are coded without regard to the prediction, so two tight loops decode it."""

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, routine
from gdpc_stream.codec.bits import Bytes, Ints, Words, at, clamp, distance, minus, plus_product, wide
from gdpc_stream.codec.prediction import (
    BLOCK,
    BLOCK_BITS,
    ERROR_CAP,
    HALF,
    level_of,
    locate,
    remember,
    table_for,
    weight_of,
)
from gdpc_stream.codec.rans import LANES, POSITION, RAW_BITS, top_up
from gdpc_stream.codec.symbols import find_symbol, pull_integer
from gdpc_stream.codec.tables import FRACTION_BITS, FRACTIONS, REACH
from gdpc_stream.codec.tracks import COEFFICIENT_BITS, SHAPE

Near = tuple[int, int, int, int]  # the coefficients of a track's own last four rows


@routine
def split_own(own: Ints, nearest_far: int, rows: int) -> tuple[Near, int, int]:
    """Move the terms with a lag of `nearest_far` or more to the front. Returns also their count and least lag."""
    near1 = near2 = near3 = near4 = far = wide(0)
    for index in range(len(own)):
        lag, coefficient = own[index, 1], own[index, 2]
        near1, near2 = coefficient if lag == 1 else near1, coefficient if lag == 2 else near2
        near3, near4 = coefficient if lag == 3 else near3, coefficient if lag == 4 else near4
        if lag >= nearest_far:
            own[index, 1], own[index, 2], own[far, 1], own[far, 2] = own[far, 1], own[far, 2], lag, coefficient
            far, rows = far + 1, lag if lag < rows else rows
    return (near1, near2, near3, near4), far, rows


@routine
def add_seasons(outside: Ints, seasons: Ints, row: Ints, start: int, stop: int) -> None:
    """Add to rows start..stop the track's own terms that reach back before them."""
    for index in range(len(seasons)):
        lag, coefficient = seasons[index, 1], seasons[index, 2]
        edge = clamp(lag, start, stop)
        for t in range(start, edge):
            outside[at(t)] = plus_product(outside[at(t)], coefficient, row[0])
        for t in range(edge, stop):
            outside[at(t)] = plus_product(outside[at(t)], coefficient, row[at(t - lag)])


@inlined
def _pull(
    words: Words, state: int, position: int, table: int, width: int, slots: Words, guesses: Bytes
) -> tuple[int, int, int, int]:
    """The error, the state and position after it, and the symbol plus 1, whose top bit marks an escape."""
    symbol, rest = find_symbol(state >> width, table, slots, guesses)
    rest, position = top_up(words, rest, position)
    return (symbol - REACH) << width | state & ((wide(1) << width) - 1), rest, position, symbol + 1


@routine
def read_errors(
    words: Words,
    cursor: Ints,
    lanes: int,
    recipe: Ints,
    floors: Ints,
    scales: NDArray[np.uint16],
    slots: Words,
    guesses: Bytes,
    errors: Ints,
    totals: Ints,
) -> None:
    """Fill `errors` from row 1 on, and `totals` with the sum of their sizes in each block."""
    recent = past = level_of(recipe)
    recent_weight, past_weight, shape = weight_of(recipe, wide(1)), weight_of(recipe, wide(2)), recipe[SHAPE]
    whole_blocks = len(errors) >> BLOCK_BITS if lanes == LANES else 0
    for block in range(len(floors)):
        tables, width = locate(floors[at(block)] + ((recent * recent_weight + past * past_weight) >> 10), shape, scales)
        start, position, total, count, seen = block << BLOCK_BITS, cursor[POSITION], wide(0), wide(BLOCK), wide(128)
        if (0 < block < whole_blocks) & (width <= RAW_BITS) & (position + BLOCK < len(words)):
            # Take it that there is no escape; if there was, the cursor has not moved yet.
            table, seen, a, b, c, d = table_for(tables, wide(HALF)), wide(0), cursor[0], cursor[1], cursor[2], cursor[3]
            for t in range(start, start + BLOCK, LANES):
                e0, a, position, s0 = _pull(words, a, position, table, width, slots, guesses)
                e1, b, position, s1 = _pull(words, b, position, table, width, slots, guesses)
                e2, c, position, s2 = _pull(words, c, position, table, width, slots, guesses)
                e3, d, position, s3 = _pull(words, d, position, table, width, slots, guesses)
                errors[at(t)], errors[at(t + 1)], errors[at(t + 2)], errors[at(t + 3)] = e0, e1, e2, e3
                total, seen = total + abs(e0) + abs(e1) + abs(e2) + abs(e3), seen | s0 | s1 | s2 | s3
            if seen < 128:
                cursor[0], cursor[1], cursor[2], cursor[3], cursor[POSITION] = a, b, c, d, position
        if seen >= 128:
            total = count = wide(0)
            for t in range(start + (block == 0), clamp(start + BLOCK, start, len(errors))):
                errors[t] = pull_integer(words, cursor, t & (lanes - 1), wide(HALF), tables, width, slots, guesses)
                total, count = total + distance(errors[t], wide(0), wide(ERROR_CAP)), count + 1
        totals[at(block)] = total
        recent, past = remember(recent, past, total, count)


@routine
def add_predictions(row: Ints, errors: Ints, outside: Ints, own: Ints) -> None:
    """Turn `row` from offsets into levels, from row 1 on. `outside` has a spare entry at its end."""
    (near1, near2, near3, near4), far, reach = split_own(own, wide(5), len(row))
    for t in range(1, len(row)):
        errors[at(t)], row[at(t)] = minus(errors[at(t)] << FRACTION_BITS, row[at(t)]), row[at(t)] + HALF
    # Each level adds its share to the next rows' sums at once, which keeps the chain from row to row short.
    level = row[0]
    sum3 = plus_product(wide(0), near4, level)
    sum2 = plus_product(sum3, near3, level)
    sum1 = plus_product(sum2, near2, level)
    for start in range(1, len(row), reach):
        stop = clamp(start + reach, start, len(row))
        add_seasons(outside, own[:far], row, start, stop)
        known = plus_product(sum1, outside[start], wide(1))
        for t in range(start, stop):
            centre = (row[at(t)] + (plus_product(known, near1, level) >> COEFFICIENT_BITS)) & -FRACTIONS
            sum1, sum2 = plus_product(sum2, near2, level), plus_product(sum3, near3, level)
            sum3, known = plus_product(wide(0), near4, level), plus_product(sum1, outside[at(t + 1)], wide(1))
            row[at(t)] = level = plus_product(centre, errors[at(t)], wide(1))
