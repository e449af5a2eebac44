"""A range coder whose every call both encodes and decodes.

A stream is one long big-endian number. Each symbol narrows an interval around that number, and whenever the interval
gets short, the next 32-bit word comes into view. Each `code_...` function, here and in the modules above, takes the
value to encode, which a decoder ignores, and returns the value that the stream holds.
"""

from collections.abc import Callable

import numpy as np

from gdpc_stream._jit import inlined
from gdpc_stream.codec.arrays import Ints, i64, u64
from gdpc_stream.codec.format2.adaptive.integers import bit_length
from gdpc_stream.errors import DamageError

_RAW_BITS = 16  # that are coded at a time
_MIN_WIDTH = 1 << 28  # leaves 12 bits beside those, and room for a word in an int64

# A stream is one array of int64: its state, then its words.
Stream = Ints
_ENCODING = 0
_WIDTH = 1  # of the interval
_OFFSET = 2  # of the number from the interval's start; an encoder counts as if the number were 0
_NEXT_WORD = 3
_DAMAGED = 4
_WORDS = 5


def _spare_bytes(width: int) -> int:
    """An interval this wide holds a number that ends in so many zero bytes, which are not stored."""
    return (width.bit_length() - 1) // 8


def encode(write: Callable[[Stream], object], capacity: int) -> bytes:
    """The bytes of what `write` codes. If they take more words than `capacity`, it is called again."""
    stream = np.empty(_WORDS + capacity + 1, np.int64)
    stream[:_WORDS] = True, 1 << 32, 0, _WORDS + 1, False
    write(stream)
    _, width, offset, stop, _ = stream[:_WORDS].tolist()
    if stop > len(stream):
        return encode(write, stop)
    spare = _spare_bytes(width)
    words = stream[_WORDS:stop]
    words[-1] = (1 << 8 * spare) - 1 - offset  # rounds up
    carries = int.from_bytes((words >> 32).astype(">u4").tobytes())
    number = int.from_bytes(words.astype(">u4").tobytes()) + (carries << 32)
    return (number >> 8 * spare).to_bytes(4 * len(words) - spare)


def start_decoding(data: bytes) -> Stream:
    padded = bytes(4 * _WORDS) + data + bytes(8 - len(data) % 4)
    stream = np.frombuffer(padded, ">u4").astype(np.int64)
    stream[:_WORDS] = False, 1 << 32, stream[_WORDS], _WORDS + 1, False
    return stream


def check_decoding(stream: Stream, data: bytes, what: str, *, finished: bool = True) -> None:
    """Raise if a kernel met nonsense, or if the bytes are not as many as what was read from them takes."""
    _, width, _, stop, damaged = stream[:_WORDS].tolist()
    needed = 4 * (stop - _WORDS) - _spare_bytes(width)
    if needed > len(data):
        raise DamageError(f"the {what} end too soon")
    if damaged:
        raise DamageError(f"the {what} hold a number that is out of range")
    if finished and needed < len(data):
        raise DamageError(f"the {what} are followed by {len(data) - needed} bytes too many")


@inlined
def is_encoding(stream: Stream) -> bool:
    return bool(stream[_ENCODING])


@inlined
def bits_so_far(stream: Stream) -> int:
    return i64(32 * (stream[_NEXT_WORD] - _WORDS) - bit_length(stream[_WIDTH]))


@inlined
def noise(stream: Stream) -> int:
    """A number whose low bits are as good as random, and which the encoder and the decoder share."""
    return i64(stream[_WIDTH] >> 12)


@inlined
def mark_damaged(stream: Stream) -> None:
    stream[_DAMAGED] = True


@inlined
def is_damaged(stream: Stream) -> bool:
    return bool(stream[_DAMAGED])


@inlined
def divide(stream: Stream, bits: int) -> tuple[int, int]:
    """Cut the interval into 2^bits parts. Gives their width, and for a decoder the part that the number lies in."""
    unit = i64(stream[_WIDTH] >> bits)
    if stream[_ENCODING]:
        return unit, 0
    part = u64(stream[_OFFSET]) // u64(unit)
    if part >> u64(bits):
        stream[_DAMAGED] = True
        return unit, 0
    return unit, i64(part)


@inlined
def narrow(stream: Stream, start: int, width: int) -> None:
    offset = stream[_OFFSET] - start
    if width < _MIN_WIDTH:
        position = stream[_NEXT_WORD]
        stream[_NEXT_WORD] = position + 1
        last = len(stream) - 1
        if stream[_ENCODING]:
            stream[u64(min(position - 1, last))] = -offset  # with its carry, which `encode` passes on
            offset = 0
        else:
            offset = offset << 32 | stream[u64(min(position, last))]  # the last word is padding
            stream[_DAMAGED] |= position > last + 1
        width <<= 32
    stream[_WIDTH] = width
    stream[_OFFSET] = offset


@inlined
def code_raw(stream: Stream, count: int, value: int) -> int:
    """The low `count` bits of a value, each as likely to be 0 as 1."""
    result = i64(0)
    while count > 0:
        taken = min(count, _RAW_BITS)
        count -= taken
        unit, piece = divide(stream, taken)
        if stream[_ENCODING]:
            piece = value >> count & ((1 << taken) - 1)
        narrow(stream, piece * unit, unit)
        result = result << taken | piece
    return result
