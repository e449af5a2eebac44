"""Fields: short lists of any int64. Each learns its own distribution.

>>> data = encode_fields([np.array([3, 3, 3, 3]), np.array([1000, 1001, 1003])])
>>> decode_fields(data, count=2, most_numbers=100)
[array([3, 3, 3, 3]), array([1000, 1001, 1003])]
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import ArrayLike

from gdpc_stream._jit import kernel
from gdpc_stream.codec.arrays import Ints, i64
from gdpc_stream.codec.format2.adaptive.integers import class_of, hashed, minus, plus, size_of
from gdpc_stream.codec.format2.adaptive.model import Coder, code_signed, new_coder
from gdpc_stream.codec.format2.adaptive.range_coder import Stream, check_decoding, code_raw, encode, start_decoding
from gdpc_stream.errors import DamageError

_SLOT_BITS = 10


def encode_fields(fields: Sequence[ArrayLike]) -> bytes:
    """`fields` may also be a table, with a field in each row."""
    arrays = [np.asarray(field, np.int64) for field in fields]
    lengths = np.array([len(array) for array in arrays], np.int64)

    def write(stream: Stream) -> None:
        write_fields(stream, [lengths])
        write_fields(stream, arrays)

    return encode(write, 3 * (len(lengths) + int(lengths.sum())))


def decode_fields(data: bytes, count: int, most_numbers: int) -> list[Ints]:
    """The `count` fields, which may hold `most_numbers` in all."""
    stream = start_decoding(data)
    lengths = read_fields(stream, [count])[0].tolist()
    if min(lengths, default=0) < 0 or sum(lengths) > most_numbers:
        raise DamageError("the header fields have impossible lengths")
    fields = read_fields(stream, lengths)
    check_decoding(stream, data, "header fields")
    return fields


def write_fields(stream: Stream, fields: Sequence[Ints]) -> None:
    """Add fields, whose lengths the reader knows, to a stream that holds more."""
    starts = np.array([0, *accumulate(map(len, fields))], np.int64)
    _code_fields(new_coder(stream, _SLOT_BITS), starts, np.concatenate([np.empty(0, np.int64), *fields]))


def read_fields(stream: Stream, lengths: Sequence[int]) -> list[Ints]:
    starts = [0, *accumulate(lengths)]
    values = np.zeros(starts[-1], np.int64)
    _code_fields(new_coder(stream, _SLOT_BITS), np.array(starts, np.int64), values)
    return [values[start:stop] for start, stop in pairwise(starts)]


@kernel
def _code_fields(coder: Coder, starts: Ints, values: Ints) -> None:
    for field in range(len(starts) - 1):
        start = starts[field]
        stop = starts[field + 1]
        saving = 0
        for i in range(start + 1, stop):
            saving += size_of(values[i]) - size_of(minus(values[i], values[i - 1]))
        relative = stop - start > 1 and code_raw(coder.stream, i64(1), i64(saving > 0)) == 1
        value = i64(0)
        number = i64(0)  # as coded: the value, or its difference from the one before
        scale = i64(0)  # 16 times a running mean of the numbers' sizes
        for i in range(start, stop):
            place = min(i - start, 2)
            contexts = (
                hashed((1, place, relative, size_of(number))),
                hashed((2, field)),
                hashed((3, field, place, scale >> 4)),
                hashed((4, field, class_of(value))),
            )
            base = value if relative else 0
            number = code_signed(coder, contexts, i64(0), number, minus(values[i], base))
            value = plus(base, number)
            values[i] = value
            scale += (16 * size_of(number) - scale) >> 2
