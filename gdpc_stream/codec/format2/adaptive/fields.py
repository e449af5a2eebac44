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
from gdpc_stream.codec.arrays import Ints, i64
from gdpc_stream.codec.format2.adaptive.integers import bit_length, class_of, hashed, minus, plus, size_of
from gdpc_stream.codec.format2.adaptive.model import Coder, code_signed, new_coder
from gdpc_stream.codec.format2.adaptive.range_coder import (
    Stream,
    check_decoding,
    code_raw,
    encode,
    is_encoding,
    mark_damaged,
    start_decoding,
)

_SLOTS = 512
_NONE = np.empty(0, np.int64)
_MOST = 2**63 - 1

# How a field of several values is coded: one for all, each as it is, each less the one before, or in raw bits.
_CONSTANT, _PLAIN, _RELATIVE, _RAW = range(4)
_MANY = 32  # values, from which raw bits save time
_RAW_WASTE = 3  # bits by which those may exceed the mean size of a value

# What a number stands for. A field's own values have its number, from 0.
_LENGTH = -1
_MODE = -2


class FieldList(NamedTuple):
    """Field f is numbers[starts[f] : starts[f + 1]]. If it is empty, its low and high lie within any limits."""

    numbers: Ints
    starts: list[int]
    lows: list[int]
    highs: list[int]


def encode_fields(fields: Sequence[ArrayLike], fast: bool = False) -> bytes:
    """`fields` may also be a table, with a field in each row. With `fast`, some are not modelled."""
    arrays = [np.asarray(field, np.int64) for field in fields]
    return encode(lambda stream: write_fields(stream, arrays, fast), 3 * (len(arrays) + sum(map(len, arrays))))


def read_field_list(data: bytes, count: int, most_numbers: int) -> FieldList:
    """The `count` fields, which may hold `most_numbers` in all."""
    stream = start_decoding(data)
    fields = read_fields(stream, count, most_numbers)
    check_decoding(stream, data, "header fields")
    return fields


def write_fields(stream: Stream, arrays: Sequence[Ints], fast: bool = False) -> None:
    """Add fields to a stream that holds more."""
    table = np.zeros((3, len(arrays) + 1), np.int64)
    table[0, 1:] = list(accumulate(map(len, arrays)))
    numbers = np.concatenate(arrays) if arrays else _NONE
    _code_fields(stream, table, numbers, len(numbers), fast)


def read_fields(stream: Stream, count: int, most_numbers: int) -> FieldList:
    """From a stream that holds more, and which the caller checks."""
    table = np.zeros((3, count + 1), np.int64)
    numbers = _code_fields(stream, table, _NONE, int(most_numbers), False)
    starts, lows, highs = table.tolist()
    return FieldList(numbers, starts, lows[:count], highs[:count])


@routine
def _code_run(coder: Coder, topic: int, relative: int, values: Ints) -> None:
    value = i64(0)
    number = i64(0)  # as coded: the value, or its difference from the one before
    scale = i64(0)  # 16 times a running mean of the numbers' sizes
    for i in range(len(values)):
        place = min(i, 2)
        contexts = (
            hashed((1, place, relative, size_of(number))),
            hashed((2, topic)),
            hashed((3, topic, place, scale >> 4)),
            hashed((4, topic, class_of(value))),
        )
        base = value if relative else 0
        number = code_signed(coder, contexts, i64(0), number, minus(values[i], base))
        value = plus(base, number)
        values[i] = value
        scale += (16 * size_of(number) - scale) >> 2


@routine
def _extremes(values: Ints) -> tuple[int, int]:
    """Beyond all limits, the wrong way round, if there are no values."""
    low = i64(_MOST)
    high = i64(-_MOST - 1)
    for value in values:
        low = min(low, value)
        high = max(high, value)
    return low, high


@routine
def _code_raw_values(coder: Coder, field: int, values: Ints) -> None:
    """The least value and the count of bits, and then each value's distance from the least."""
    low, high = _extremes(values)
    first = values[0]  # the two numbers borrow the first two places, which spares an array
    second = values[1]
    values[0] = low
    values[1] = bit_length(minus(high, low))
    _code_run(coder, field, i64(False), values[:2])
    low = values[0]
    width = values[1]
    values[0] = first
    values[1] = second
    if not 0 <= width <= 64:
        mark_damaged(coder.stream)
        return
    for i in range(len(values)):
        values[i] = plus(low, code_raw(coder.stream, width, minus(values[i], low)))


@inlined
def _choose_mode(values: Ints, fast: bool) -> int:
    low, high = _extremes(values)
    if low >= high:
        return _CONSTANT
    plain = relative = 0
    for i in range(1, len(values)):
        plain += size_of(values[i])
        relative += size_of(minus(values[i], values[i - 1]))
    most_bits = min(plain, relative) + _RAW_WASTE * len(values)
    if fast and len(values) >= _MANY and bit_length(minus(high, low)) * len(values) <= most_bits:
        return _RAW
    return _RELATIVE if relative < plain else _PLAIN


@kernel
def _code_fields(stream: Stream, table: Ints, numbers: Ints, most_numbers: int, fast: bool) -> Ints:
    """The rows of `table` are the starts, lows and highs. A decoder fills them in, and returns new numbers."""
    coder = new_coder(stream, i64(_SLOTS))
    count = table.shape[1] - 1
    lengths = np.zeros(count, np.int64)
    modes = np.zeros(count, np.int64)
    if is_encoding(stream):
        for field in range(count):
            lengths[field] = table[0, field + 1] - table[0, field]
            modes[field] = _choose_mode(numbers[table[0, field] : table[0, field + 1]], fast)
    _code_run(coder, i64(_LENGTH), i64(False), lengths)
    _code_run(coder, i64(_MODE), i64(False), modes)
    for field in range(count):
        least = 2 if modes[field] == _RAW else 0
        if not (least <= lengths[field] <= most_numbers - table[0, field] and 0 <= modes[field] <= _RAW):
            mark_damaged(stream)
            lengths[field] = modes[field] = 0
        table[0, field + 1] = table[0, field] + lengths[field]
    if not is_encoding(stream):
        numbers = np.zeros(table[0, count], np.int64)

    for field in range(count):
        values = numbers[table[0, field] : table[0, field + 1]]
        if modes[field] == _RAW:
            _code_raw_values(coder, field, values)
        else:
            coded = min(len(values), 1) if modes[field] == _CONSTANT else len(values)
            _code_run(coder, field, i64(modes[field] == _RELATIVE), values[:coded])
            for i in range(coded, len(values)):
                values[i] = values[0]
        table[1, field], table[2, field] = _extremes(values)
    return numbers
