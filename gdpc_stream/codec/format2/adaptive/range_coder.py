"""A binary range coder whose every call both encodes and decodes.

A stream is one long big-endian number. Coding a bit narrows an interval around that number, and whenever the interval
gets short, the next 32-bit word comes into view. Each `code_...` function takes the value to encode, which a decoder
ignores, and returns the value that the stream holds.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined
from gdpc_stream.codec.format2.adaptive.integers import Ints, bit_length, i64, u64
from gdpc_stream.errors import DamageError

PROBABILITY_BITS = 16
_MIN_WIDTH = 1 << 28  # leaves 12 bits beside a probability, and room for a word in an int64
_RAW_BITS = 16  # at a time, for the same reason

# Places in a coder's state.
_WIDTH = 0  # of the interval
_OFFSET = 1  # of the stream from the interval's start; an encoder counts as if the stream were 0
_WORDS_SEEN = 2
_DAMAGED = 3


class Coder(NamedTuple):
    encoding: bool
    state: Ints
    words: Ints
    weights: NDArray[np.int32]  # what `model` has learned


def _new_weights(values: int) -> NDArray[np.int32]:
    """Some 16 slots for each value, from 4 kB up to the 1 MB that a second-level cache holds."""
    return np.zeros((1 << min(max(int(values).bit_length() + 4, 9), 17), 2), np.int32)


def _spare_bytes(width: int) -> int:
    """An interval this wide holds a number that ends in so many zero bytes, which are not stored."""
    return (width.bit_length() - 1) // 8


def encode(write: Callable[[Coder], object], values: int, capacity: int) -> bytes:
    """The stream that `write` codes. `values` sizes the model, and `capacity` is a guess of the words it needs."""
    while True:
        coder = Coder(True, np.array([1 << 32, 0, 1, 0]), np.empty(capacity + 1, np.int64), _new_weights(values))
        write(coder)
        width, offset, seen, _ = coder.state.tolist()
        if seen <= len(coder.words):
            break
        capacity = seen
    spare = _spare_bytes(width)
    words = coder.words[:seen]
    words[-1] = (1 << 8 * spare) - 1 - offset  # rounds up
    carries = int.from_bytes((words >> 32).astype(">u4").tobytes())
    stream = int.from_bytes(words.astype(">u4").tobytes()) + (carries << 32)
    return (stream >> 8 * spare).to_bytes(4 * seen - spare)


def start_decoding(data: bytes, values: int) -> Coder:
    padded = bytes(data) + bytes(8 - len(data) % 4)
    words = np.frombuffer(padded, ">u4").astype(np.int64)
    return Coder(False, np.array([1 << 32, words[0], 1, 0]), words, _new_weights(values))


def check_decoding(coder: Coder, data: bytes, what: str, *, finished: bool = True) -> None:
    """Raise if a kernel met nonsense, or if the stream is not as long as what was read from it."""
    width, _, seen, damaged = coder.state.tolist()
    if damaged:
        raise DamageError(f"the {what} hold a number that is out of range")
    needed = 4 * seen - _spare_bytes(width)
    if needed > len(data) or (finished and needed < len(data)):
        raise DamageError(f"the {what} take {needed} bytes, but {len(data)} are stored")


@inlined
def mark_damaged(coder: Coder) -> None:
    coder.state[_DAMAGED] = 1


@inlined
def _narrow(coder: Coder, start: int, width: int) -> None:
    state = coder.state
    offset = state[_OFFSET] - start
    if width < _MIN_WIDTH:
        seen = state[_WORDS_SEEN]
        last = len(coder.words) - 1
        if coder.encoding:
            coder.words[u64(min(seen - 1, last))] = -offset  # with its carry, which `encode` passes on
            offset = 0
        else:
            offset = offset << 32 | coder.words[u64(min(seen, last))]  # the last word is padding
        state[_WORDS_SEEN] = seen + 1
        width <<= 32
    state[_WIDTH] = width
    state[_OFFSET] = offset


@inlined
def code_with_probability(coder: Coder, probability: int, bit: bool) -> bool:
    """One bit, which is true with a chance of `probability` / 2^16."""
    width = coder.state[_WIDTH]
    split = (width >> PROBABILITY_BITS) * probability
    if not coder.encoding:
        bit = coder.state[_OFFSET] < split
    _narrow(coder, 0 if bit else split, split if bit else width - split)
    return bit


@inlined
def code_raw(coder: Coder, count: int, value: int) -> int:
    """The low `count` bits of a value, each as likely to be 0 as 1."""
    result = i64(0)
    while count > 0:
        taken = min(count, _RAW_BITS)
        count -= taken
        width = coder.state[_WIDTH] >> taken
        piece = value >> count & ((1 << taken) - 1)
        if not coder.encoding:
            piece = i64(u64(coder.state[_OFFSET]) // u64(width))
            if bit_length(piece) > taken:
                mark_damaged(coder)
        _narrow(coder, piece * width, width)
        result = result << taken | piece
    return result
