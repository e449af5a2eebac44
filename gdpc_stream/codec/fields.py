"""Lists of integers, coded with adaptive bits: everything in a window but its tracks.

A number is its bit length, its sign, then its remaining bits. Lengths, signs and the leading bits of small
numbers are learnt, so a field whose numbers are all alike costs next to nothing.
"""

import numpy as np
from numpy.typing import ArrayLike

from gdpc_stream._jit import kernel
from gdpc_stream.codec.bits import Ints, Words, bit_length, clamp, minus, plus_product, wide
from gdpc_stream.codec.rans import (
    EVEN_ODDS,
    FLOOR,
    POSITION,
    from_bytes,
    pull_bit,
    pull_raw,
    push_bit,
    push_raw,
    to_bytes,
)
from gdpc_stream.errors import DamageError

# A context's adaptive bits: 8 for the size class of the length, 128 for the length, the sign, then the leading bits.
_LENGTH, _SIGN, _LEADING, _PER_CONTEXT = 8, 136, 136, 200
_LEARNT_LENGTH = 6  # numbers longer than this go on in raw bits
_MOST_STEPS = 20

Limit = int | tuple[int, ...] | Ints


@kernel
def _write(values: Ints, contexts: Ints, count_of_contexts: int, steps: Ints) -> int:
    odds = np.empty(count_of_contexts * _PER_CONTEXT, np.int32)
    for index in range(len(odds)):
        odds[index] = EVEN_ODDS
    last, saving = np.zeros(count_of_contexts, np.int64), np.zeros(count_of_contexts, np.int64)
    for index in range(len(values)):
        value, context = values[index], contexts[index]
        saving[context] += bit_length(abs(value)) - bit_length(abs(minus(value, last[context])))
        last[context] = value
    count = wide(0)
    for context in range(count_of_contexts):
        last[context] = 0
        count = push_raw(steps, count, wide(saving[context] > 0), wide(1))
    for index in range(len(values)):
        context = contexts[index]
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
def _read(words: Words, cursor: Ints, contexts: Ints, count_of_contexts: int, values: Ints) -> None:
    odds = np.empty(count_of_contexts * _PER_CONTEXT, np.int32)
    for index in range(len(odds)):
        odds[index] = EVEN_ODDS
    last, relative = np.zeros(count_of_contexts, np.int64), np.zeros(count_of_contexts, np.int64)
    state, position = cursor[0], cursor[POSITION]
    for context in range(count_of_contexts):
        relative[context], state, position = pull_raw(words, state, position, wide(1))
    for index in range(len(values)):
        context = contexts[index]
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
    cursor[0], cursor[POSITION] = state, position


def _contexts(length: int, contexts: ArrayLike | None) -> tuple[Ints, int]:
    if contexts is None:
        return np.zeros(length, np.int64), 1
    numbered = np.array(contexts, np.int64)
    return numbered, int(numbered.max()) + 1


class SectionWriter:
    """Collects the fields and tracks of one section."""

    def __init__(self) -> None:
        self._steps: list[Ints] = []

    def field(self, values: ArrayLike, contexts: ArrayLike | None = None) -> None:
        """Numbers of the same context, which the reader must know beforehand, are learnt together."""
        numbers = np.array(values, np.int64).ravel()
        if len(numbers):
            numbered, count = _contexts(len(numbers), contexts)
            steps = np.empty(len(numbers) * _MOST_STEPS + count, np.int64)
            self.add_steps(steps[: _write(numbers, numbered, count, steps)])

    def table(self, rows: Ints) -> None:
        """One field for a table, row by row, with a context for each column."""
        self.field(rows, np.arange(rows.size) % max(rows.shape[1], 1))

    def add_steps(self, steps: Ints) -> None:
        self._steps.append(steps)

    def __len__(self) -> int:
        return sum(map(len, self._steps))

    def finish(self, paired: bool = False) -> bytes:
        return to_bytes(self._steps, paired)


class SectionReader:
    def __init__(self, data: bytes | memoryview, name: str, paired: bool = False) -> None:
        self.words, self.cursor = from_bytes(data, paired)
        self.empty, self.paired, self._name = not len(data), paired, name

    def field(self, length: int, contexts: ArrayLike | None = None) -> Ints:
        values = np.empty(length, np.int64)
        if length:
            _read(self.words, self.cursor, *_contexts(length, contexts), values)
        return values

    def table(self, rows: int, columns: int) -> Ints:
        return self.field(rows * columns, np.arange(rows * columns) % max(columns, 1)).reshape(rows, columns)

    def check(self, values: Ints, low: Limit, high: Limit, what: str) -> Ints:
        """`values`, once they are known to lie in low..high: the kernels trust them."""
        self.require(not np.count_nonzero((values < low) | (values > high)), f"{what} is out of range")
        return values

    def require(self, holds: object, fault: str) -> None:
        if not holds:
            raise DamageError(f"in its {self._name}, {fault}")

    def finish(self) -> None:
        self.require(self.cursor.tolist() == [FLOOR * self.paired, FLOOR, len(self.words) - 1], "the length is wrong")
