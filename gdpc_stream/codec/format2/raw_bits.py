"""Numbers of given widths, packed one after another from the lowest bit of the first byte up."""

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import kernel, rehearsal
from gdpc_stream.codec.arrays import Ints, i64, u64
from gdpc_stream.codec.format2.fields import require
from gdpc_stream.codec.varints import Cursor, varints


@kernel
def _move_bits(numbers: Ints, widths: Ints, words: NDArray[np.uint64], packing: bool) -> None:
    position = 0
    for index in range(len(numbers)):
        word = position >> 6
        shift = u64(position & 63)
        rest = u64(63) - shift  # one less than the bits left in the word, since a shift by 64 is not defined
        if packing:
            words[word] |= u64(numbers[index]) << shift
            words[word + 1] |= u64(numbers[index]) >> u64(1) >> rest
        else:
            bits = words[word] >> shift | words[word + 1] << u64(1) << rest
            numbers[index] = i64(bits & ((u64(1) << u64(widths[index])) - u64(1)))
        position += widths[index]


def pack_bits(numbers: Ints, widths: Ints) -> bytes:
    length = (int(widths.sum()) + 7) // 8
    words = np.zeros(length // 8 + 2, np.uint64)
    _move_bits(numbers, widths, words, True)
    return words.astype("<u8", copy=False).tobytes()[:length]


def unpack_bits(data: bytes, widths: Ints) -> Ints:
    require(len(data) == (int(widths.sum()) + 7) // 8, "its raw bits have the wrong length")
    words = np.frombuffer(data + bytes(16 - len(data) % 8), "<u8").astype(np.uint64)
    numbers = np.empty(len(widths), np.int64)
    _move_bits(numbers, widths, words, False)
    return numbers


def join_raw_bits(packed: list[bytes]) -> bytes:
    """Each series' bits behind their length plus 1. A 0 stands for those of the series before."""
    pairs = zip(packed, [None, *packed], strict=False)
    return b"".join(varints(0) if own == before else varints(len(own) + 1) + own for own, before in pairs)


def split_raw_bits(cursor: Cursor, series: list[int]) -> dict[int, bytes]:
    found = {}
    last = b""
    for j in series:
        length = cursor.number()
        found[j] = last = cursor.take(length - 1) if length else last
    return found


@rehearsal
def _rehearse() -> None:
    unpack_bits(b"", np.zeros(1, np.int64))
