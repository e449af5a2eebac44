"""Lists of integers, coded with adaptive bits: everything in a window but its tracks.

A number is its bit length, its sign, then its remaining bits. Lengths, signs and the leading bits of small
numbers are learnt, so a field whose numbers are all alike costs next to nothing.
"""

from functools import cache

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
_LENGTH, _SIGN, _LEADING, _PER_CONTEXT = 8, 136, 136, 200
_LEARNT_LENGTH = 6  # numbers longer than this go on in raw bits
_MOST_STEPS = 20  # for a number, and its context's mark if it is the first
_MOST_CONTEXTS = 16  # that may have no number

LEAST, MOST = -(2**63), 2**63 - 1


@inlined
def _highest(contexts: Ints) -> int:
    highest = wide(0)
    for index in range(len(contexts)):
        highest = contexts[index] if contexts[index] > highest else highest
    return highest


@kernel
def _write(values: Ints, contexts: Ints, steps: Ints) -> int:
    count_of_contexts, turn = _highest(contexts) + 1, wide(0)
    odds = np.empty(count_of_contexts * _PER_CONTEXT, np.int32)
    for index in range(len(odds)):
        odds[index] = EVEN_ODDS
    last, saving = np.empty(count_of_contexts, np.int64), np.empty(count_of_contexts, np.int64)
    for context in range(count_of_contexts):
        last[context] = saving[context] = 0
    for index in range(len(values)):
        value, context, turn = values[index], contexts[turn], (turn + 1) * (turn + 1 < len(contexts))
        saving[context] += bit_length(abs(value)) - bit_length(abs(minus(value, last[context])))
        last[context] = value
    count = wide(0)
    for context in range(count_of_contexts):
        last[context] = 0
        count = push_raw(steps, count, wide(saving[context] > 0), wide(1))
    for index in range(len(values)):
        context, turn = contexts[turn], (turn + 1) * (turn + 1 < len(contexts))
        value, base = minus(values[index], last[context]), context * _PER_CONTEXT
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
        if length > _LEARNT_LENGTH:
            count = push_raw(steps, count, size, length - 1)
            continue
        for place in range(length - 2, -1, -1):
            node = (1 << (length - 1)) + (size >> (place + 1))
            count = push_bit(steps, count, odds, base + _LEADING + node, (size >> place) & 1)
    return count


@kernel
def _read(words: Words, cursor: Ints, contexts: Ints, limits: Ints, values: Ints) -> bool:
    """Returns whether each value lies within its context's limits; the last limits serve all further contexts."""
    count_of_contexts, turn, within = _highest(contexts) + 1, wide(0), True
    odds = np.empty(count_of_contexts * _PER_CONTEXT, np.int32)
    for index in range(len(odds)):
        odds[index] = EVEN_ODDS
    last, relative = np.empty(count_of_contexts, np.int64), np.empty(count_of_contexts, np.int64)
    state, position = cursor[0], cursor[POSITION]
    for context in range(count_of_contexts):
        last[context] = 0
        relative[context], state, position = pull_raw(words, state, position, wide(1))
    for index in range(len(values)):
        context, turn = contexts[turn], (turn + 1) * (turn + 1 < len(contexts))
        base, order, bit = context * _PER_CONTEXT, wide(0), wide(1)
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
        if length > _LEARNT_LENGTH:
            size, state, position = pull_raw(words, state, position, length - 1)
            size |= wide(1) << (length - 1)
        else:
            for _ in range(length - 1):
                node = (1 << (length - 1)) + size
                bit, state, position = pull_bit(words, state, position, odds, base + _LEADING + node)
                size = 2 * size + bit
        values[index] = plus_product(last[context], size, 1 - 2 * negative)
        last[context] = values[index] * relative[context]
        limit = clamp(context, wide(0), limits.shape[1] - 1)
        within &= limits[0, limit] <= values[index] <= limits[1, limit]
    cursor[0], cursor[POSITION] = state, position
    return within


@cache
def _columns(count: int) -> Ints:
    return np.arange(count)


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
            self.add_steps(steps[: _write(numbers, _columns(1) if contexts is None else contexts, steps)])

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
        return self._numbers(length, _columns(1) if contexts is None else contexts, np.array([[low], [high]]), what)

    def table(
        self, rows: int, columns: int, low: tuple[int, ...] = (LEAST,), high: tuple[int, ...] = (MOST,), what: str = ""
    ) -> Ints:
        """The last limits hold for all further columns."""
        return self._numbers(rows * columns, _columns(columns), np.array([low, high]), what).reshape(rows, columns)

    def _numbers(self, length: int, contexts: Ints, limits: Ints, what: str) -> Ints:
        values = np.empty(length, np.int64)
        self.require(not length or _read(self.words, self.cursor, contexts, limits, values), f"{what} is out of range")
        return values

    def require(self, holds: object, fault: str) -> None:
        if not holds:
            raise DamageError(f"in its {self._name}, {fault}")

    def finish(self) -> None:
        self.require(self.cursor.tolist() == resting_cursor(self.lanes, len(self.words) - 1), "the length is wrong")
