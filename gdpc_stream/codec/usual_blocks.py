"""The decoder's hottest loop: whole blocks of a track with no repeats, from four lanes.

The entropy coder and the prediction each wait on their own last result, so one loop does both side by side.
"""

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, routine
from gdpc_stream.codec.bits import Bytes, Ints, Words, at, minus, plus_product, rarely, wide
from gdpc_stream.codec.prediction import BLOCK, BLOCK_BITS, HALF, locate, remember_block, spread_of, table_for
from gdpc_stream.codec.rans import LANES, POSITION, RAW_BITS, top_up
from gdpc_stream.codec.symbols import find_symbol
from gdpc_stream.codec.tables import COARSE_SPREAD, ESCAPE, FRACTION_BITS, FRACTIONS, REACH, SPREAD_BITS
from gdpc_stream.codec.tracks import COEFFICIENT_BITS

NEAR = 4
_SIZES = np.abs(np.arange(ESCAPE) - REACH)  # of each symbol's error: a load is quicker than abs
Near = tuple[int, int, int, int]  # the coefficients of a track's own last four rows
Track = tuple[Words, Ints, Words, Bytes, Ints, Ints, Near]  # words, cursor, slots, guesses, its row, its other terms
Coding = tuple[int, int, int, int]  # of a block: first row, tables, raw bits, and a mask of those that a value replaces
Progress = tuple[int, int, int, int]  # the block's rows done and their errors, the next word's place, the last level


@inlined
def predict(row: Ints, outside: Ints, near: Near, t: int, level: int, least: int) -> int:
    """In eighths, with a half added. `level` is that of the row before, and no row before `least` is read."""
    known = plus_product(outside[at(t)], near[3], row[at(t - 4 if t - 4 > least else least)])
    known = plus_product(known, near[2], row[at(t - 3 if t - 3 > least else least)])
    known = plus_product(known, near[1], row[at(t - 2 if t - 2 > least else least)])
    return wide(row[at(t)]) + HALF + (plus_product(known, near[0], level) >> COEFFICIENT_BITS)


@inlined
def _row(progress: Progress, place: int, track: Track, coding: Coding) -> Progress:
    done, total, position, level = progress
    if rarely(done < place):
        return progress
    (words, cursor, slots, guesses, row, outside, near), (start, tables, width, replaced) = track, coding
    t, state = start + place, cursor[place % LANES]
    prediction = predict(row, outside, near, t, level, t - NEAR)
    symbol, rest, escapes = find_symbol(state >> width, table_for(tables, prediction), slots, guesses)
    if rarely(escapes):
        return progress
    cursor[place % LANES], position = top_up(words, rest, position)
    error = ((symbol - REACH) << width | state & ((wide(1) << width) - 1)) - (prediction >> FRACTION_BITS & replaced)
    row[at(t)] = level = plus_product(minus(error << FRACTION_BITS, row[at(t)]), prediction & -FRACTIONS, wide(1))
    return place + 1, total + (abs(error) if width else _SIZES[at(symbol)]), position, level


@inlined
def _block(track: Track, coding: Coding) -> tuple[int, int]:
    """Returns the rows done, up to an escape, and their errors. Written out, since LLVM will not unroll it."""
    cursor, row = track[1], track[4]
    progress = _row((wide(0), wide(0), cursor[POSITION], row[at(coding[0] - 1)]), wide(0), track, coding)
    progress = _row(progress, wide(1), track, coding)
    progress = _row(progress, wide(2), track, coding)
    progress = _row(progress, wide(3), track, coding)
    progress = _row(progress, wide(4), track, coding)
    progress = _row(progress, wide(5), track, coding)
    progress = _row(progress, wide(6), track, coding)
    done, total, cursor[POSITION], _ = _row(progress, wide(7), track, coding)
    return done, total


@routine
def decode_blocks(
    track: Track,
    floors: Ints,
    errors: Ints,
    scales: NDArray[np.uint16],
    recipe: tuple[int, int, int, bool],
    memory: tuple[int, int],
    block: int,
    stop: int,
) -> tuple[int, int, tuple[int, int]]:
    """Decode the blocks before `stop`, which have no holes and words enough, until one needs more care.

    Returns the row reached, the errors of its block so far, and the memory of those before.
    """
    (shape, recent_weight, past_weight, direct), (recent, past), done, total = recipe, memory, wide(0), wide(0)
    while block < stop:
        spread = spread_of(floors[at(block)], recent, past, recent_weight, past_weight)
        start = block << BLOCK_BITS
        # Each case is compiled apart, without the work that it does not need.
        if at(spread) < at(1 << SPREAD_BITS):
            tables = locate(spread, shape, scales)[0]
            if direct or spread >= COARSE_SPREAD:
                done, total = _block(track, (start, table_for(tables, wide(HALF)) << FRACTION_BITS, wide(0), wide(0)))
            else:
                done, total = _block(track, (start, tables | FRACTIONS - 1, wide(0), wide(0)))
        elif at(spread) < at(1 << (SPREAD_BITS + RAW_BITS)):
            tables, width = locate(spread, shape, scales)
            tables, width = tables & -FRACTIONS, width if width > 0 else wide(1)  # never 0, which LLVM cannot see
            if direct:
                done, total = _block(track, (start, tables, width, wide(0)))
            else:
                done, total = _block(track, (start, tables, width, (wide(1) << width) - 1))
        if rarely(done < BLOCK):
            break
        errors[at(block)] = total
        recent, past = remember_block(past, total)
        block, done, total = block + 1, wide(0), wide(0)
    return (block << BLOCK_BITS) + done, total, (recent, past)
