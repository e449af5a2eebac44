"""Fields: short lists of any int64. Each learns its own distribution.

>>> data = encode_fields([np.array([3, 3, 3, 3]), np.array([1000, 1001, 1003])])
>>> decode_fields(data, count=2, most_numbers=100)
[array([3, 3, 3, 3]), array([1000, 1001, 1003])]
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import ArrayLike

from gdpc_stream._jit import inlined, kernel
from gdpc_stream.codec.format2.adaptive.integers import Ints, bit_length, i64, minus, plus
from gdpc_stream.codec.format2.adaptive.model import code_signed, context
from gdpc_stream.codec.format2.adaptive.range_coder import Coder, check_decoding, code_raw, encode, start_decoding
from gdpc_stream.errors import DamageError

_DIGITS = 3
_MODEL_SIZE = 512


def encode_fields(fields: Sequence[ArrayLike]) -> bytes:
    """`fields` may also be a table, with a field in each row."""
    arrays = [np.asarray(field, np.int64) for field in fields]
    lengths = np.array([len(array) for array in arrays], np.int64)

    def write(coder: Coder) -> None:
        write_fields(coder, [lengths])
        write_fields(coder, arrays)

    return encode(write, _MODEL_SIZE, 3 * int(lengths.sum()) + 16)


def decode_fields(data: bytes, count: int, most_numbers: int) -> list[Ints]:
    """The `count` fields, which may hold `most_numbers` in all."""
    coder = start_decoding(data, _MODEL_SIZE)
    lengths = read_fields(coder, [count])[0].tolist()
    if min(lengths, default=0) < 0 or sum(lengths) > most_numbers:
        raise DamageError("the header fields have impossible lengths")
    fields = read_fields(coder, lengths)
    check_decoding(coder, data, "header fields")
    return fields


def write_fields(coder: Coder, fields: Sequence[Ints]) -> None:
    """Add fields to a stream that holds more."""
    starts = np.array([0, *accumulate(map(len, fields))])
    _code_fields(coder, starts, np.concatenate([np.empty(0, np.int64), *fields]))


def read_fields(coder: Coder, lengths: Sequence[int]) -> list[Ints]:
    starts = [0, *accumulate(lengths)]
    values = np.zeros(starts[-1], np.int64)
    _code_fields(coder, np.array(starts, np.int64), values)
    return [values[start:stop] for start, stop in pairwise(starts)]


@inlined
def _size(value: int) -> int:
    return bit_length(minus(0, value) if value < 0 else value)


@kernel
def _code_fields(coder: Coder, starts: Ints, values: Ints) -> None:
    for field in range(len(starts) - 1):
        start = starts[field]
        stop = starts[field + 1]
        saving = 0
        for i in range(start + 1, stop):
            saving += _size(values[i]) - _size(minus(values[i], values[i - 1]))
        relative = stop - start > 1 and code_raw(coder, i64(1), i64(saving > 0)) == 1
        last = i64(0)
        number = i64(0)
        usual = i64(0)
        for i in range(start, stop):
            base = last if relative else 0
            contexts = (
                context(1, 0, 0, min(i - start, 1)),
                context(2, stop - start, start, 0),
                context(3, stop - start, start, _size(number)),
                context(4, stop - start, start, last),
            )
            number = code_signed(coder, contexts, usual >> 2, i64(_DIGITS), minus(values[i], base))
            last = plus(base, number)
            values[i] = last
            if number != 0:
                exponent = 4 * (_size(number) - 1)
                usual = exponent if i - start < 2 else (3 * usual + exponent + 2) >> 2
