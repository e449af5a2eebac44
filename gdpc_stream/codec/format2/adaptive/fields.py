"""Fields: short lists of any int64. Each learns its own distribution, and a constant one takes no time.

>>> data = encode_fields([np.array([3, 3, 3, 3]), np.array([1000, 1001, 1003])])
>>> read_field_list(data, count=2, most_numbers=100)
FieldList(numbers=array([ 3, 3, 3, 3, 1000, 1001, 1003]), starts=[0, 4, 7], lows=[3, 1000], highs=[3, 1003])
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gdpc_stream._jit import inlined, kernel, routine
from gdpc_stream.codec.arrays import Ints, i64, u64
from gdpc_stream.codec.format2.adaptive.integers import class_of, hashed, minus, plus, size_of
from gdpc_stream.codec.format2.adaptive.model import Coder, code_signed, new_coder
from gdpc_stream.codec.format2.adaptive.range_coder import (
    Stream,
    check_decoding,
    encode,
    is_encoding,
    mark_damaged,
    start_decoding,
)

_SLOTS = 512

# How a field of several values is coded: one for all, each as it is, or each less the one before.
_CONSTANT, _PLAIN, _RELATIVE = range(3)

# What a number stands for. A field's own values have its number, from 0.
_LENGTH = -1
_MODE = -2


class FieldList(NamedTuple):
    """Field f is numbers[starts[f] : starts[f + 1]]. Its least and greatest number are 0 if it is empty."""

    numbers: Ints
    starts: list[int]
    lows: list[int]
    highs: list[int]


def encode_fields(fields: Sequence[ArrayLike]) -> bytes:
    """`fields` may also be a table, with a field in each row."""
    arrays = [np.asarray(field, np.int64) for field in fields]
    return encode(lambda stream: write_fields(stream, arrays), 3 * (len(arrays) + sum(map(len, arrays))))


def read_field_list(data: bytes, count: int, most_numbers: int) -> FieldList:
    """The `count` fields, which may hold `most_numbers` in all."""
    stream = start_decoding(data)
    fields = read_fields(stream, count, most_numbers)
    check_decoding(stream, data, "header fields")
    return fields


def write_fields(stream: Stream, arrays: Sequence[Ints]) -> None:
    """Add fields to a stream that holds more."""
    table = np.zeros((3, len(arrays) + 1), np.int64)
    table[0, 1:] = list(accumulate(map(len, arrays)))
    numbers = np.concatenate(arrays) if arrays else np.empty(0, np.int64)
    _code_fields(stream, table, numbers, len(numbers))


def read_fields(stream: Stream, count: int, most_numbers: int) -> FieldList:
    """From a stream that holds more, and which the caller checks."""
    table = np.zeros((3, count + 1), np.int64)
    numbers = _code_fields(stream, table, np.empty(0, np.int64), int(most_numbers))
    starts, lows, highs = table.tolist()
    return FieldList(numbers, starts, lows[:count], highs[:count])


@routine
def _code_run(coder: Coder, topic: int, relative: int, values: Ints, start: int, stop: int) -> None:
    value = i64(0)
    number = i64(0)  # as coded: the value, or its difference from the one before
    scale = i64(0)  # 16 times a running mean of the numbers' sizes
    for i in range(start, stop):
        place = min(i - start, 2)
        contexts = (
            hashed((1, place, relative, size_of(number))),
            hashed((2, topic)),
            hashed((3, topic, place, scale >> 4)),
            hashed((4, topic, class_of(value))),
        )
        base = value if relative else 0
        number = code_signed(coder, contexts, i64(0), number, minus(values[u64(i)], base))
        value = plus(base, number)
        values[u64(i)] = value
        scale += (16 * size_of(number) - scale) >> 2


@inlined
def _choose_mode(numbers: Ints, start: int, stop: int) -> int:
    differing = 0
    saving = 0
    for i in range(start + 1, stop):
        difference = minus(numbers[u64(i)], numbers[u64(i - 1)])
        differing |= difference
        saving += size_of(numbers[u64(i)]) - size_of(difference)
    if differing == 0:
        return _CONSTANT
    return _RELATIVE if saving > 0 else _PLAIN


@kernel
def _code_fields(stream: Stream, table: Ints, numbers: Ints, most_numbers: int) -> Ints:
    """The rows of `table` are the starts, lows and highs. A decoder fills them in, and returns new numbers."""
    coder = new_coder(stream, i64(_SLOTS))
    count = table.shape[1] - 1
    lengths = np.zeros(count, np.int64)
    modes = np.zeros(count, np.int64)
    if is_encoding(stream):
        for field in range(count):
            lengths[field] = table[0, field + 1] - table[0, field]
            modes[field] = _choose_mode(numbers, table[0, field], table[0, field + 1])
    _code_run(coder, i64(_LENGTH), i64(False), lengths, i64(0), count)
    _code_run(coder, i64(_MODE), i64(False), modes, i64(0), count)
    for field in range(count):
        if not (0 <= lengths[field] <= most_numbers - table[0, field] and 0 <= modes[field] <= _RELATIVE):
            mark_damaged(stream)
            lengths[field] = 0
        table[0, field + 1] = table[0, field] + lengths[field]
    if not is_encoding(stream):
        numbers = np.zeros(table[0, count], np.int64)

    for field in range(count):
        start = table[0, field]
        stop = table[0, field + 1]
        if start == stop:
            continue
        coded = start + 1 if modes[field] == _CONSTANT else stop
        _code_run(coder, field, i64(modes[field] == _RELATIVE), numbers, start, coded)
        low = numbers[start]
        high = low
        for i in range(coded, stop):
            numbers[u64(i)] = low
        for i in range(start, coded):
            low = min(low, numbers[u64(i)])
            high = max(high, numbers[u64(i)])
        table[1, field] = low
        table[2, field] = high
    return numbers
