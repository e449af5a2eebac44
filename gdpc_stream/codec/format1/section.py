"""A section of a part, and its fields: lists of integers, each coded as its bit length, its sign and its other bits."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gdpc_stream._jit import kernel
from gdpc_stream.codec.format1.integers import Ints, clamp, i64, multiply_add
from gdpc_stream.codec.format1.rans import EVEN_CHANCE, LANES, WordStream, is_used_up, open_stream, read_bit, read_raw
from gdpc_stream.errors import DamageError

LEAST = -(2**63)
MOST = 2**63 - 1

# Where a context keeps its adaptive bits. The length's binary tree has up to 6 levels.
_MOST_ORDER = 6
_SIGN = _MOST_ORDER
_LENGTH_TREES = 8
_LEADING_TREES = _LENGTH_TREES + (2 << _MOST_ORDER)


class _Learning(NamedTuple):
    """Which bits of a number, after its first, are adaptive rather than raw."""

    all_up_to_length: int
    leading_of_longer: int


_HEADER_FIELD = _Learning(6, 0)
_CHANNEL_FIELD = _Learning(12, 4)


@kernel
def _read_numbers(stream: WordStream, contexts: Ints, chances: Ints, learning: _Learning, numbers: Ints) -> None:
    """`chances` has a row of adaptive bits for each context."""
    is_relative = np.empty(len(chances), np.int64)
    last = np.empty(len(chances), np.int64)
    for context in range(len(chances)):
        is_relative[context] = read_raw(stream, i64(0), i64(1))
        last[context] = 0

    for index in range(len(numbers)):
        context = contexts[index]
        own = chances[context]
        order = i64(0)
        while order < _MOST_ORDER and read_bit(stream, own, order):
            order += 1
        node = i64(1)
        for _ in range(order):
            node = 2 * node + read_bit(stream, own, _LENGTH_TREES + (1 << order) - 1 + node)
        length = clamp(node - 1, i64(0), i64(64))

        number = last[context]
        if length:
            sign = 1 - 2 * read_bit(stream, own, i64(_SIGN))
            learnt = length - 1
            tree = _LEADING_TREES + (i64(1) << learnt)
            if length > learning.all_up_to_length:
                learnt = learning.leading_of_longer
                tree = _LEADING_TREES + (1 << learning.all_up_to_length) + (length << learnt)
            leading = i64(1)
            for _ in range(learnt):
                leading = 2 * leading + read_bit(stream, own, tree + leading)
            raw_bits = length - 1 - learnt
            number = multiply_add(number, sign, leading << raw_bits | read_raw(stream, i64(0), raw_bits))
        numbers[index] = number
        last[context] = number * is_relative[context]


class SectionDecoder:
    """Kernels trust what has been read, so every number that indexes or sizes an array must be given its range."""

    def __init__(self, name: str, data: bytes | memoryview, *, in_lanes: bool = False) -> None:
        self.stream = open_stream(data, LANES if in_lanes else 1)
        self.is_empty = not len(data)
        self._name = name

    def field(self, contexts: Ints | int, low: int = LEAST, high: int = MOST, what: str = "a number") -> Ints:
        """A number for each of `contexts`, or so many numbers in context 0."""
        contexts = np.zeros(contexts, np.int64) if isinstance(contexts, int) else contexts
        return self._within(self._numbers(contexts, _HEADER_FIELD), low, high, what)

    def table(self, rows: int, ranges: list[tuple[int, int]], what: str) -> Ints:
        """One field, row by row. Each column has a context and a range of its own."""
        numbers = self._numbers(np.arange(rows * len(ranges)) % len(ranges), _HEADER_FIELD)
        low, high = np.array(ranges).T
        return self._within(numbers.reshape(rows, len(ranges)), low, high, what)

    def channel_field(self, count: int) -> Ints:
        """The integers of channels that are coded by their frequencies, which it learns in finer detail."""
        return self._numbers(np.zeros(count, np.int64), _CHANNEL_FIELD)

    def require(self, holds: object, fault: str) -> None:
        if not holds:
            raise DamageError(f"in its {self._name}, {fault}")

    def finish(self) -> None:
        self.require(is_used_up(self.stream), "the length is wrong")

    def _numbers(self, contexts: Ints, learning: _Learning) -> Ints:
        numbers = np.empty(len(contexts), np.int64)
        if len(contexts):
            size = _LEADING_TREES + (1 << learning.all_up_to_length) + (65 << learning.leading_of_longer)
            chances = np.full((contexts.max() + 1, size), EVEN_CHANCE, np.int64)
            _read_numbers(self.stream, np.ascontiguousarray(contexts, np.int64), chances, learning, numbers)
        return numbers

    def _within(self, numbers: Ints, low: ArrayLike, high: ArrayLike, what: str) -> Ints:
        self.require((np.less_equal(low, numbers) & np.less_equal(numbers, high)).all(), f"{what} is out of range")
        return numbers
