"""The rANS coder under every section of a window.

The encoder first lists its steps in reading order, then `to_bytes` codes them backwards. A step is up to
16 raw bits followed by one symbol, whose slots are start .. start + frequency - 1 out of TOTAL.

A long section has four states, its lanes, so that a processor can work on several steps at once.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, kernel
from gdpc_stream.codec.bits import Ints, Words, at, bit_length, clamp, high_product, rarely, wide
from gdpc_stream.codec.scratch import scratch

PRECISION = 15
TOTAL = 1 << PRECISION
FLOOR = 1 << 31  # the state stays in [FLOOR, FLOOR << 32) while words remain
RAW_BITS = 16  # what a state at the floor can spare beside a symbol
LANES = 4
POSITION = LANES  # a cursor is the states, then the place of the next word
LANE_SHIFT = 56  # where a step says which state is its own

# An adaptive bit is its chance of 0, out of 2^22, above 8 bits that count its uses.
Odds = NDArray[np.int32]
EVEN_ODDS = 1 << 29


@inlined
def push(steps: Ints, count: int, entry: int, value: int, width: int) -> int:
    """The low `width` bits of `value`, and the symbol whose entry is start | frequency << 16."""
    steps[at(count)] = entry | (value & ((wide(1) << width) - 1)) << 32 | width << 48
    return count + 1


@inlined
def push_raw(steps: Ints, count: int, value: int, width: int) -> int:
    """The low `width` bits of `value`, lowest first."""
    for done in range(0, width, RAW_BITS):
        count = push(steps, count, wide(TOTAL << 16), value >> done, clamp(width - done, wide(0), wide(RAW_BITS)))
    return count


@inlined
def _chance_of_zero(entry: int) -> int:
    return (entry >> 15) | 1


@inlined
def _adapted(entry: int, bit: int) -> int:
    """Move by about 1 / uses towards the bit seen, and by 1 / 256 in the end."""
    chance, uses = entry >> 8, entry & 255
    rate = bit_length(uses + 2)
    chance += (((1 << 22) - 1) * (1 - bit) - chance) >> rate
    return chance << 8 | (uses + (uses < 126))


@inlined
def push_bit(steps: Ints, count: int, odds: Odds, context: int, bit: int) -> int:
    entry = wide(odds[at(context)])
    odds[at(context)] = _adapted(entry, bit)
    zero = _chance_of_zero(entry)
    steps[at(count)] = zero | (TOTAL - zero) << 16 if bit else zero << 16
    return count + 1


@cache
def _reciprocals() -> NDArray[np.uint64]:
    """2^(63 + bits) / frequency, rounded up, with bits = bit_length(frequency - 1): a product then divides exactly."""
    frequencies = np.maximum(np.arange(TOTAL + 1, dtype=np.uint64), 1)
    upper, rest = np.divmod(np.uint64(1 << 31) << np.frexp(frequencies - 1.0)[1].astype(np.uint64), frequencies)
    return np.asarray((upper << 32) + ((rest << 32) + frequencies - 1) // frequencies)


@inlined
def _code_step(state: int, position: int, step: int, reciprocals: NDArray[np.uint64], words: Words) -> tuple[int, int]:
    frequency, width = (step >> 16) & 0xFFFF, (step >> 48) & 0x3F
    # Not state >> (48 - width): x86 would subtract in a byte register, and each lane wait for the one before.
    full = at(state >> 32 << width) >= at(frequency << 16)
    words[at(position)] = state & 0xFFFFFFFF
    state = state >> 32 if full else state
    scaled = at(high_product(at(state) << at(1), reciprocals[at(frequency)]))
    quotient = wide(scaled >> at(bit_length(frequency - 1)))
    return (state + (step & 0xFFFF) + quotient * (TOTAL - frequency)) << width | (step >> 32) & 0xFFFF, position - full


@inlined
def _code_rounds(
    steps: Ints, index: int, position: int, bits: int, reciprocals: NDArray[np.uint64], words: Words, cursor: Ints
) -> tuple[int, int]:
    """Go on, with the states in registers, while the steps take the lanes in turn and use only their low `bits`."""
    a, b, c, d, mask = cursor[0], cursor[1], cursor[2], cursor[3], (wide(1) << bits) - 1
    while index >= LANES - 1:
        first, second, third, fourth = (
            steps[at(index - 3)],
            steps[at(index - 2)],
            steps[at(index - 1)],
            steps[at(index)],
        )
        odd = first | second ^ 1 << LANE_SHIFT | third ^ 2 << LANE_SHIFT | fourth ^ 3 << LANE_SHIFT
        if odd >> bits or (bits > 32 and not odd >> 32):
            break
        d, position = _code_step(d, position, fourth & mask, reciprocals, words)
        c, position = _code_step(c, position, third & mask, reciprocals, words)
        b, position = _code_step(b, position, second & mask, reciprocals, words)
        a, position = _code_step(a, position, first & mask, reciprocals, words)
        index -= LANES
    cursor[0], cursor[1], cursor[2], cursor[3] = a, b, c, d
    return index, position


@kernel
def _code_backwards(steps: Ints, reciprocals: NDArray[np.uint64], words: Words, cursor: Ints, lanes: int) -> None:
    """Fill `words` downwards from the cursor's position."""
    position, index = cursor[POSITION], len(steps) - 1
    while index >= 0:
        before, lane = index, steps[at(index)] >> LANE_SHIFT & (lanes - 1)
        if lane == LANES - 1:  # steps with no raw bits are compiled apart
            index, position = _code_rounds(steps, index, position, wide(32), reciprocals, words, cursor)
            index, position = _code_rounds(steps, index, position, wide(LANE_SHIFT), reciprocals, words, cursor)
        if index == before:
            state = cursor[at(lane)]
            while index >= 0 and steps[at(index)] >> LANE_SHIFT & (lanes - 1) == lane:
                state, position = _code_step(state, position, steps[at(index)], reciprocals, words)
                index -= 1
            cursor[at(lane)] = state
    cursor[POSITION] = position


def bits_of(steps: Ints) -> float:
    return float((PRECISION + (steps >> 48 & 0x3F) - np.log2(steps >> 16 & 0xFFFF)).sum())


def to_bytes(pieces: list[Ints], lanes: int) -> bytes:
    """Any further states, the first in as few bytes as the section's length can tell, then the words."""
    words = scratch("words", (sum(map(len, pieces)) + 1,), np.uint32)
    cursor = np.array(resting_cursor(lanes, len(words) - 1), np.int64)
    for steps in reversed(pieces):
        _code_backwards(steps, _reciprocals(), words, cursor, lanes)
    state, position = int(cursor[0]), int(cursor[POSITION])
    length = max((state.bit_length() + 7) // 8, 5 if position + 1 < len(words) else 0)
    further, first = cursor[1:lanes].astype("<i8").tobytes(), state.to_bytes(length, "little")
    return b"".join([further, first, words[position + 1 :].astype("<u4", copy=False).data])


def from_bytes(data: bytes | memoryview, lanes: int) -> tuple[Words, Ints]:
    """The words, with a spare one to read past the end, and the cursor."""
    cursor, rest = resting_cursor(lanes, 0), data[8 * (lanes - 1) :]
    length = len(rest) if len(rest) <= 8 else 5 + (len(rest) - 5) % 4
    states = [rest[:length], *(data[8 * lane : 8 * lane + 8] for lane in range(lanes - 1))]
    cursor[:lanes] = [int.from_bytes(state, "little") % 2**63 for state in states]
    words = np.empty((len(rest) - length) // 4 + 1, np.uint32)
    words[:-1], words[-1] = np.frombuffer(rest[length:], "<u4"), 0
    return words, np.array(cursor, np.int64)


def resting_cursor(lanes: int, position: int) -> list[int]:
    """Where the encoder starts and the decoder must end. A lone state can start from 0, which saves its bytes."""
    return [FLOOR * (lanes > 1)] * LANES + [position]


@inlined
def top_up(words: Words, state: int, position: int) -> tuple[int, int]:
    """`refill`, for a caller who knows that a word is left."""
    topped, low = state << 32 | wide(words[at(position)]), at(state) < at(FLOOR)
    return topped if low else state, position + low


@inlined
def refill(words: Words, state: int, position: int) -> tuple[int, int]:
    low = (state < FLOOR) & (position < len(words) - 1)
    topped = state << 32 | wide(words[at(position)])
    return (topped if low else state), position + low


@inlined
def _refill_seldom(words: Words, state: int, position: int) -> tuple[int, int]:
    """`refill`, quicker after a step that takes few bits."""
    if rarely(state < FLOOR) and position < len(words) - 1:
        return top_up(words, state, position)
    return state, position


@inlined
def pull_raw(words: Words, state: int, position: int, width: int) -> tuple[int, int, int]:
    value = wide(0)
    for done in range(0, width, RAW_BITS):
        piece = clamp(width - done, wide(0), wide(RAW_BITS))
        value |= (state & ((1 << piece) - 1)) << done
        state, position = refill(words, state >> piece, position)
    return value, state, position


@inlined
def pull_bit(words: Words, state: int, position: int, odds: Odds, context: int) -> tuple[int, int, int]:
    entry = wide(odds[at(context)])
    zero, slot = _chance_of_zero(entry), state & (TOTAL - 1)
    bit = wide(slot >= zero)
    odds[at(context)] = _adapted(entry, bit)
    taken = zero * (state >> PRECISION)
    state, position = _refill_seldom(words, state - zero - taken if bit else taken + slot, position)
    return bit, state, position
