"""Lists of integers, coded with adaptive bits: everything in a window but its tracks.

A number is its bit length, its sign, then its remaining bits. Lengths, signs and the leading bits of small
numbers are learnt, so a field whose numbers are all alike costs next to nothing.
"""

from functools import cache, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from gdpc_stream._jit import inlined, kernel
from gdpc_stream.codec.bits import Ints, Words, bit_length, clamp, minus, plus_product, wide
from gdpc_stream.codec.rans import (
    EVEN_ODDS,
    POSITION,
    from_bytes,
    pull_bit,
    pull_raw,
    push_bit,
    push_raw,
    resting_cursor,
    to_bytes,
)
from gdpc_stream.errors import DamageError

# A context's adaptive bits: 8 for the size class of the length, 128 for the length, the sign, then the leading bits.
_LENGTH, _SIGN, _LEADING = 8, 136, 136
# How much is learnt: all bits of numbers up to this length, and so many leading bits of longer ones.
_USUAL, _TALLY = (6, 0), (12, 4)
_MOST_STEPS = 26  # for a number, and its context's mark if it is the first
_MOST_CONTEXTS = 32  # that may have no number

LEAST, MOST = -(2**63), 2**63 - 1


@inlined
def _highest(contexts: Ints) -> int:
    highest = wide(0)
    for index in range(len(contexts)):
        highest = contexts[index] if contexts[index] > highest else highest
    return highest


@inlined
def _learnt(length: int, depth: tuple[int, int]) -> tuple[int, int]:
    """How many bits of a number are learnt after its first, and where their odds start."""
    if length <= depth[0]:
        return length - (length > 0), _LEADING + ((1 << length) >> 1)
    return depth[1], _LEADING + (1 << depth[0]) + (length << depth[1])


@kernel
def _write(values: Ints, contexts: Ints, depth: tuple[int, int], steps: Ints) -> int:
    count_of_contexts, turn, per_context = _highest(contexts) + 1, wide(0), _learnt(wide(65), depth)[1]
    odds = np.empty(count_of_contexts * per_context, np.int32)
    for index in range(len(odds)):
        odds[index] = EVEN_ODDS
    last, saving = np.empty(count_of_contexts, np.int64), np.empty(count_of_contexts, np.int64)
    for context in range(count_of_contexts):
        last[context] = saving[context] = 0
    for index in range(len(values)):
        value, context, turn = values[index], contexts[turn], (turn + 1) * (turn + 1 < len(contexts))
        saving[context] += (bit_length(abs(value)) - bit_length(abs(minus(value, last[context])))) * (depth[1] == 0)
        last[context] = value
    count = wide(0)
    for context in range(count_of_contexts):
        last[context] = 0
        count = push_raw(steps, count, wide(saving[context] > 0), wide(1))
    for index in range(len(values)):
        context, turn = contexts[turn], (turn + 1) * (turn + 1 < len(contexts))
        value, base = minus(values[index], last[context]), context * per_context
        last[context] = values[index] if saving[context] > 0 else 0
        size = minus(wide(0), value) if value < 0 else value
        length = bit_length(size)
        order = bit_length(length + 1) - 1
        for place in range(clamp(order + 1, wide(0), wide(6))):
            count = push_bit(steps, count, odds, base + place, wide(place < order))
        for place in range(order - 1, -1, -1):
            node = (1 << order) + ((length + 1) >> (place + 1))
            count = push_bit(steps, count, odds, base + _LENGTH + node, ((length + 1) >> place) & 1)
        if length:
            count = push_bit(steps, count, odds, base + _SIGN, wide(value < 0))
        learnt, tree = _learnt(length, depth)
        rest = length - (length > 0) - learnt
        for place in range(length - 2, rest - 1, -1):
            node = (size >> (place + 1)) & ((1 << learnt) - 1)
            count = push_bit(steps, count, odds, base + tree + node, (size >> place) & 1)
        count = push_raw(steps, count, size, rest)
    return count


@kernel
def _read(words: Words, cursor: Ints, contexts: Ints, depth: tuple[int, int], limits: Ints, values: Ints) -> bool:
    """Returns whether each value lies within its context's limits; the last limits serve all further contexts."""
    count_of_contexts, turn, within = _highest(contexts) + 1, wide(0), True
    per_context = _learnt(wide(65), depth)[1]
    odds = np.empty(count_of_contexts * per_context, np.int32)
    for index in range(len(odds)):
        odds[index] = EVEN_ODDS
    last, relative = np.empty(count_of_contexts, np.int64), np.empty(count_of_contexts, np.int64)
    state, position = cursor[0], cursor[POSITION]
    for context in range(count_of_contexts):
        last[context] = 0
        relative[context], state, position = pull_raw(words, state, position, wide(1))
    for index in range(len(values)):
        context, turn = contexts[turn], (turn + 1) * (turn + 1 < len(contexts))
        base, order, bit = context * per_context, wide(0), wide(1)
        while bit and order < 6:
            bit, state, position = pull_bit(words, state, position, odds, base + order)
            order += bit
        length = wide(1)
        for _ in range(order):
            bit, state, position = pull_bit(words, state, position, odds, base + _LENGTH + (1 << order) + length)
            length = 2 * length + bit
        length = clamp(length - 1, wide(0), wide(64))
        size, negative = wide(length > 0), wide(0)
        if length:
            negative, state, position = pull_bit(words, state, position, odds, base + _SIGN)
        learnt, tree = _learnt(length, depth)
        for _ in range(learnt):
            bit, state, position = pull_bit(words, state, position, odds, base + tree + size)
            size = 2 * size + bit
        rest = length - (length > 0) - learnt
        low, state, position = pull_raw(words, state, position, rest)
        size = size << rest | low
        values[index] = plus_product(last[context], size, 1 - 2 * negative)
        last[context] = values[index] * relative[context]
        limit = clamp(context, wide(0), limits.shape[1] - 1)
        within &= limits[0, limit] <= values[index] <= limits[1, limit]
    cursor[0], cursor[POSITION] = state, position
    return within


@cache
def _columns(count: int) -> Ints:
    return np.arange(count)


@lru_cache(256)
def _limits(low: tuple[int, ...], high: tuple[int, ...]) -> Ints:
    return np.array([low, high])


def tally_steps(numbers: Ints) -> Ints:
    """A field of many numbers, whose frequencies are learnt in finer detail."""
    steps = np.empty(len(numbers) * _MOST_STEPS + 1, np.int64)
    return steps[: _write(numbers, _columns(1), _TALLY, steps)].copy()


class SectionWriter:
    """Collects the fields and tracks of one section."""

    def __init__(self) -> None:
        self._steps: list[Ints] = []

    def field(self, values: ArrayLike, contexts: Ints | None = None) -> None:
        """Numbers of the same context, which the reader must know beforehand, are learnt together.

        `contexts` has one for each number, or for each column of a table.
        """
        numbers = np.ascontiguousarray(values, np.int64).ravel()
        if len(numbers):
            steps = np.empty(len(numbers) * _MOST_STEPS + _MOST_CONTEXTS, np.int64)
            self.add_steps(steps[: _write(numbers, _columns(1) if contexts is None else contexts, _USUAL, steps)])

    def table(self, rows: ArrayLike) -> None:
        """One field for a table, row by row, with a context for each column."""
        self.field(rows, _columns(np.shape(rows)[-1]))

    def add_steps(self, steps: Ints) -> None:
        self._steps.append(steps)

    def __len__(self) -> int:
        return sum(map(len, self._steps))

    def finish(self, lanes: int = 1) -> bytes:
        return to_bytes(self._steps, lanes)


class SectionReader:
    def __init__(self, data: bytes | memoryview, name: str, lanes: int = 1) -> None:
        self.words, self.cursor = from_bytes(data, lanes)
        self.empty, self.lanes, self._name = not len(data), lanes, name

    def field(
        self, length: int, contexts: Ints | None = None, low: int = LEAST, high: int = MOST, what: str = ""
    ) -> Ints:
        """The kernels trust what has been read, so anything that they index or allocate by needs its limits."""
        return self._numbers(length, _columns(1) if contexts is None else contexts, _limits((low,), (high,)), what)

    def table(
        self, rows: int, columns: int, low: tuple[int, ...] = (LEAST,), high: tuple[int, ...] = (MOST,), what: str = ""
    ) -> Ints:
        """The last limits hold for all further columns."""
        return self._numbers(rows * columns, _columns(columns), _limits(low, high), what).reshape(rows, columns)

    def tallies(self, length: int) -> Ints:
        return self._numbers(length, _columns(1), _limits((LEAST,), (MOST,)), "", _TALLY)

    @property
    def words_left(self) -> int:
        return len(self.words) - 1 - int(self.cursor[POSITION])

    def _numbers(self, length: int, contexts: Ints, limits: Ints, what: str, depth: tuple[int, int] = _USUAL) -> Ints:
        values = np.empty(length, np.int64)
        if length and not _read(self.words, self.cursor, contexts, depth, limits, values):
            self.require(False, f"{what} is out of range")
        return values

    def require(self, holds: object, fault: str) -> None:
        if not holds:
            raise DamageError(f"in its {self._name}, {fault}")

    def finish(self) -> None:
        self.require(self.cursor.tolist() == resting_cursor(self.lanes, len(self.words) - 1), "the length is wrong")
