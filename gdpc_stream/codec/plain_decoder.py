"""A track with no repeats, from bytes."""

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, routine
from gdpc_stream.codec.bits import Bytes, Flags, Ints, Words, at, clamp, distance, minus, plus_product, rarely, wide
from gdpc_stream.codec.prediction import (
    BLOCK,
    BLOCK_BITS,
    ERROR_CAP,
    HALF,
    level_of,
    locate,
    remember,
    spread_of,
    weight_of,
)
from gdpc_stream.codec.rans import LANES, POSITION
from gdpc_stream.codec.symbols import pull_integer
from gdpc_stream.codec.tables import FRACTION_BITS, FRACTIONS
from gdpc_stream.codec.tracks import DIRECT, REPEATS, SHAPE
from gdpc_stream.codec.usual_blocks import NEAR, Near, decode_blocks, predict


@inlined
def _split_own(own: Ints, rows: int) -> tuple[Near, int, int]:
    """Move the terms that are not near to the front. Returns also their count and least lag."""
    near1 = near2 = near3 = near4 = far = wide(0)
    for index in range(len(own)):
        lag, coefficient = own[index, 1], own[index, 2]
        near1, near2 = coefficient if lag == 1 else near1, coefficient if lag == 2 else near2
        near3, near4 = coefficient if lag == 3 else near3, coefficient if lag == 4 else near4
        if lag > NEAR:
            own[index, 1], own[index, 2], own[far, 1], own[far, 2] = own[far, 1], own[far, 2], lag, coefficient
            far, rows = far + 1, lag if lag < rows else rows
    return (near1, near2, near3, near4), far, rows


@routine
def _add_seasons(outside: Ints, seasons: Ints, row: Ints, start: int, stop: int) -> None:
    """Add to rows start..stop the track's own terms that reach back before them."""
    for index in range(len(seasons)):
        lag, coefficient = seasons[index, 1], seasons[index, 2]
        edge = clamp(lag, start, stop)
        for t in range(start, edge):
            outside[at(t)] = plus_product(outside[at(t)], coefficient, row[0])
        for t in range(edge, stop):
            outside[at(t)] = plus_product(outside[at(t)], coefficient, row[at(t - lag)])


@inlined
def _turn(cursor: Ints) -> None:
    """After a hole, which takes no state's turn, this keeps the state for row t at t mod 4."""
    cursor[0], cursor[1], cursor[2], cursor[3] = cursor[3], cursor[0], cursor[1], cursor[2]


@routine
def decode_plain(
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
    lanes: int,
) -> None:
    """Turn `row` from offsets into levels, from row 1 on."""
    rows, direct, shape = len(row), recipe[REPEATS] == DIRECT, recipe[SHAPE]
    near, far, reach = _split_own(own, rows + BLOCK)
    track, reach = (words, cursor, slots, guesses, row, outside, near), reach if reach < BLOCK else reach & -BLOCK
    recent = past = level_of(recipe)
    recent_weight, past_weight = weight_of(recipe, wide(1)), weight_of(recipe, wide(2))
    # Seasons have been added up to row `due`, and `gap` is the next hole.
    t, due, turns, gap = wide(1), wide(0), wide(0), wide(0) if gappy and not direct else rows
    while t < rows:
        while gap < t or (gap < rows and not hole[at(gap)]):
            gap += 1
        if t >= due:
            due += reach
            _add_seasons(outside, own[:far], row, t, clamp(due, t, rows))
        block, total = t >> BLOCK_BITS, wide(0)
        stop = clamp(t + len(words) - 1 - cursor[POSITION], t, gap if gap < due else due) >> BLOCK_BITS
        if 0 < block < stop and lanes == LANES:
            how = shape, recent_weight, past_weight, direct
            t, total, (recent, past) = decode_blocks(track, floors, errors, scales, how, (recent, past), block, stop)
            block = t >> BLOCK_BITS
            if block == stop:
                continue

        # The rest of one block, row by row.
        tables, width = locate(spread_of(floors[at(block)], recent, past, recent_weight, past_weight), shape, scales)
        count, position, level = (t & (BLOCK - 1)) * (block > 0), cursor[POSITION], row[at(t - 1)]
        while t < rows and t >> BLOCK_BITS == block:
            if rarely(t == due):
                due += reach
                _add_seasons(outside, own[:far], row, t, clamp(due, t, rows))
            if direct or not hole[at(t)]:
                prediction, lane = predict(row, outside, near, t, level, wide(0)), at(t & (lanes - 1))
                aim = wide(HALF) if direct else prediction
                value, cursor[lane], position = pull_integer(
                    words, cursor[lane], position, aim, tables, width, slots, guesses
                )
                total, count = total + distance(value, aim >> FRACTION_BITS, wide(ERROR_CAP)), count + 1
                level = plus_product(minus(value << FRACTION_BITS, row[at(t)]), prediction & -FRACTIONS, wide(direct))
            elif lanes == LANES:
                _turn(cursor)
                turns += 1
            row[at(t)] = level
            t += 1
        errors[at(block)], cursor[POSITION] = total, position
        recent, past = remember(recent, past, total, count)
    for _ in range(-turns % LANES):
        _turn(cursor)
