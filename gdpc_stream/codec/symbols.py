"""One integer of a track, given its prediction and its tables: to rANS steps and back."""

from gdpc_stream._jit import inlined, routine
from gdpc_stream.codec.bits import Bytes, Ints, Words, at, bit_length, clamp, plus_product, wide
from gdpc_stream.codec.prediction import (
    table_for,
)
from gdpc_stream.codec.rans import POSITION, PRECISION, RAW_BITS, TOTAL, pull_raw, push, push_raw, refill
from gdpc_stream.codec.tables import ESCAPE, FRACTION_BITS, GUESS_SHIFT, REACH


@routine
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
def push_integer(
    steps: Ints, count: int, value: int, prediction: int, table: int, width: int, slots: Words, lane: int
) -> int:
    cell = prediction >> width
    table = table_for(table, cell)
    error = (value >> width) - (cell >> FRACTION_BITS)
    entry = wide(slots[at(table * (ESCAPE + 1) + ((error + REACH) & ESCAPE))])
    if (abs(error) > REACH) | (entry >> 16 == 0) | (width > RAW_BITS):
        stop = _push_rare(steps, count, value, error, table, width, slots)
        for index in range(count, stop):
            steps[index] |= lane
        return stop
    return push(steps, count, entry | lane, value, width)


@inlined
def find_symbol(state: int, table: int, slots: Words, guesses: Bytes) -> tuple[int, int]:
    """The symbol that the state holds, and the state without it."""
    slot = state & (TOTAL - 1)
    symbol = wide(guesses[at(table << (PRECISION - GUESS_SHIFT) | slot >> GUESS_SHIFT)])
    entry = wide(slots[at(table * (ESCAPE + 1) + symbol)])
    while slot - (entry & 0xFFFF) >= entry >> 16:
        symbol += 1
        entry = wide(slots[at(table * (ESCAPE + 1) + symbol)])
    return symbol, (entry >> 16) * (state >> PRECISION) + slot - (entry & 0xFFFF)


@inlined
def pull_integer(
    words: Words, cursor: Ints, lane: int, prediction: int, tables: int, width: int, slots: Words, guesses: Bytes
) -> int:
    """`prediction` is in eighths, with a half added."""
    state, position = cursor[lane], cursor[POSITION]
    raw, state, position = pull_raw(words, state, position, width * (width > RAW_BITS))
    if width <= RAW_BITS:
        raw, state = state & ((wide(1) << width) - 1), state >> width
    symbol, state = find_symbol(state, table_for(tables, prediction >> width), slots, guesses)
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
    cursor[lane], cursor[POSITION] = state, position
    return plus_product(prediction >> width >> FRACTION_BITS, error, wide(1)) << width | raw
