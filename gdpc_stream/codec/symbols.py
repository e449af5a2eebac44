"""One integer of a track, given its prediction and its tables: to rANS steps and back."""

from gdpc_stream._jit import inlined, routine
from gdpc_stream.codec.bits import Bytes, Ints, Words, at, bit_length, clamp, plus_product, rarely, wide
from gdpc_stream.codec.prediction import (
    table_for,
)
from gdpc_stream.codec.rans import PRECISION, RAW_BITS, TOTAL, pull_raw, push, push_raw, refill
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
    if rarely((abs(error) > REACH) | (entry >> 16 == 0) | (width > RAW_BITS)):
        stop = _push_rare(steps, count, value, error, table, width, slots)
        for index in range(count, stop):
            steps[index] |= lane
        return stop
    return push(steps, count, entry | lane, value, width)


@inlined
def find_symbol(state: int, table: int, slots: Words, guesses: Bytes) -> tuple[int, int, bool]:
    """The symbol that the state holds, the state without it, and whether it is the escape."""
    slot, escapes = state & (TOTAL - 1), False
    symbol = wide(guesses[at(table << (PRECISION - GUESS_SHIFT)) + at(slot >> GUESS_SHIFT)])
    entry = wide(slots[at(table * (ESCAPE + 1)) + at(symbol)])
    while rarely(slot - (entry & 0xFFFF) >= entry >> 16):
        symbol += 1
        entry, escapes = wide(slots[at(table * (ESCAPE + 1)) + at(symbol)]), symbol == ESCAPE
    return symbol, (entry >> 16) * (state >> PRECISION) + (slot - (entry & 0xFFFF)), escapes


@routine
def pull_escaped(words: Words, state: int, position: int) -> tuple[int, int, int]:
    """The error after an escape: a sign, then the size plus 32 in Elias's gamma code, less the first five zeros."""
    negative, state, position = pull_raw(words, state, position, wide(1))
    length, more = wide(5), wide(1)
    while more and length < 62:
        more, state, position = pull_raw(words, state, position, wide(1))
        length += more
    size, state, position = pull_raw(words, state, position, length)
    return (size + (wide(1) << length) - 32) * (1 - 2 * negative), state, position


@inlined
def pull_integer(
    words: Words, state: int, position: int, prediction: int, tables: int, width: int, slots: Words, guesses: Bytes
) -> tuple[int, int, int]:
    """`prediction` is in eighths, with a half added. Returns also the state and the position after the integer."""
    if rarely(width > RAW_BITS):
        raw, state, position = pull_raw(words, state, position, width)
    else:
        raw, state = state & ((wide(1) << width) - 1), state >> width
    # Only tables for no raw bits go by the fraction.
    symbol, state, escapes = find_symbol(state, table_for(tables, prediction), slots, guesses)
    error, (state, position) = symbol - REACH, refill(words, state, position)
    if rarely(escapes):
        error, state, position = pull_escaped(words, state, position)
    return plus_product(prediction >> (width + FRACTION_BITS), error, wide(1)) << width | raw, state, position
