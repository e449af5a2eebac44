"""The rANS decoder under every section: raw bits, symbols and adaptive bits."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, routine
from gdpc_stream.codec.format1.integers import Ints, bit_length, clamp, i64, u64

SLOT_BITS = 15  # a symbol's frequency counts slots out of 2^15
SLOTS = 1 << SLOT_BITS
RAW_BITS = 16  # what a state can spare, beside a symbol, before it is refilled
LANES = 4
_LOW_STATE = 1 << 31  # below this, a state takes in the next word
_NEXT_WORD = LANES  # the place in the cursor

# An adaptive bit is its chance of being 0, out of 2^22, above 8 bits that count its uses.
_CERTAIN = (1 << 22) - 1
_MOST_USES = 126  # from then on the chance moves 1/256 of the way at each use
EVEN_CHANCE = 1 << 21 << 8


class WordStream(NamedTuple):
    words: NDArray[np.uint32]  # and a spare one, so that the next word can be loaded before it is known to be needed
    cursor: Ints  # the state of each lane, then the position of the next word
    lanes: int


def open_stream(data: bytes | memoryview, lanes: int) -> WordStream:
    further_states = [data[8 * lane : 8 * lane + 8] for lane in range(lanes - 1)]
    rest = data[8 * (lanes - 1) :]
    state_size = len(rest) if len(rest) <= 8 else 5 + (len(rest) - 5) % 4
    cursor = np.zeros(LANES + 1, np.int64)
    cursor[:lanes] = [int.from_bytes(state, "little") % 2**63 for state in (rest[:state_size], *further_states)]
    words = np.append(np.frombuffer(rest[state_size:], "<u4"), np.uint32(0))
    return WordStream(words, cursor, lanes)


def is_used_up(stream: WordStream) -> bool:
    """Whether the stream is where its encoder started."""
    states = [0] if stream.lanes == 1 else [_LOW_STATE] * LANES
    return bool(stream.cursor[: stream.lanes].tolist() == states and stream.cursor[_NEXT_WORD] == len(stream.words) - 1)


def bits_read(stream: WordStream) -> int:
    """To within a word."""
    return 32 * int(stream.cursor[_NEXT_WORD])


@inlined
def next_word_position(stream: WordStream) -> int:
    return i64(stream.cursor[_NEXT_WORD])


@inlined
def _refill(stream: WordStream, lane: int, state: int) -> None:
    position = stream.cursor[_NEXT_WORD]
    is_low = (state < _LOW_STATE) & (position < len(stream.words) - 1)
    refilled = state << 32 | i64(stream.words[u64(position)])
    stream.cursor[u64(lane)] = refilled if is_low else state
    stream.cursor[_NEXT_WORD] = position + is_low


@inlined
def take(stream: WordStream, lane: int, width: int) -> int:
    """Up to RAW_BITS bits, with no refill."""
    state = i64(stream.cursor[u64(lane)])
    stream.cursor[u64(lane)] = state >> width
    return state & ((i64(1) << width) - 1)


@routine
def read_raw(stream: WordStream, lane: int, width: int) -> int:
    value = i64(0)
    for done in range(0, width, RAW_BITS):
        value |= take(stream, lane, clamp(width - done, i64(0), i64(RAW_BITS))) << done
        _refill(stream, lane, stream.cursor[u64(lane)])
    return value


@inlined
def peek_slot(stream: WordStream, lane: int) -> int:
    return i64(stream.cursor[u64(lane)]) & (SLOTS - 1)


@inlined
def pass_symbol(stream: WordStream, lane: int, start: int, stop: int) -> None:
    """Take out the symbol that owns the slots from start to stop: x = frequency · (x >> 15) + slot - start."""
    state = stream.cursor[u64(lane)]
    _refill(stream, lane, (stop - start) * (state >> SLOT_BITS) + (state & (SLOTS - 1)) - start)


@routine
def read_bit(stream: WordStream, chances: Ints, context: int) -> int:
    """An adaptive bit. Its chance then moves about 1 / uses of the way towards what was read."""
    chance = chances[u64(context)] >> 8
    uses = chances[u64(context)] & 255
    zero_slots = chance >> 7 | 1
    bit = i64(peek_slot(stream, i64(0)) >= zero_slots)
    pass_symbol(stream, i64(0), zero_slots * bit, i64(SLOTS) if bit else zero_slots)
    chance += (_CERTAIN * (1 - bit) - chance) >> bit_length(uses + 2)
    chances[u64(context)] = chance << 8 | (uses + (uses < _MOST_USES))
    return bit
