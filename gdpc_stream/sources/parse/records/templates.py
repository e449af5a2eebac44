"""The compiled short cut for JSON and line protocol: most lines differ from an earlier one only in their values.

A template is the text around one line's values. A line that matches it needs no parser, and its values are copied out
as the cells that the slow way would give. Whatever is unusual, such as an escape, does not match and goes that way.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, kernel, rehearsal
from gdpc_stream.sources.parse.texts.shapes import from_bytes, text_bytes

Bytes = NDArray[np.uint8]
Places = NDArray[np.int32]

# The sorts of value: any single one of JSON; and in line protocol, a field's, the measurement with its tags, the stamp.
JSON_VALUE, FIELD_VALUE, SERIES, STAMP = range(4)
_QUOTE, _BACKSLASH, _SPACE, _HASH, _MINUS, _PLUS, _POINT, _ZERO, _NINE, _LETTER_E, _LETTER_I = b'"\\ #-+.09ei'
_WORDS = np.frombuffer(b"true false null ", np.uint8)
_TRUE, _FALSE, _NULL = 0, 5, 11  # where they start
_MOST_DIGITS = 20  # as in a 64-bit integer


class Template(NamedTuple):
    """`around` has one text more than there are values."""

    around: Sequence[bytes]
    sorts: Sequence[int]
    names: Sequence[str]

    @classmethod
    def of(cls, line: bytes, spans: Sequence[tuple[int, int]], sorts: Sequence[int], names: Sequence[str]) -> Self:
        """From a line, and where its values start and stop."""
        cuts = [0, *(cut for span in spans for cut in span), len(line)]
        return cls([line[start:stop] for start, stop in zip(cuts[::2], cuts[1::2], strict=True)], sorts, names)

    def match(self, lines: pa.Array) -> tuple[NDArray[np.bool_], dict[str, pa.Array]]:
        """Which of the lines match, and the columns of those. Each line ends in a line feed."""
        data, starts = text_bytes(lines)
        literals, cuts = text_bytes(pa.array([*self.around[:-1], self.around[-1] + b"\n"], pa.binary()))
        data.flags.writeable = literals.flags.writeable = False  # the kernels are compiled for one sort of array
        sorts = np.array(self.sorts, np.int32)
        spans = np.empty((min(len(lines), len(data) // len(literals)) + 1, len(sorts), 2), np.int32)
        matched = np.zeros(len(lines), np.bool_)
        count = _match(data, starts, literals, cuts, sorts, spans, matched)
        cells = np.empty(len(data) + 2 * count * len(sorts), np.uint8)
        ends = np.zeros(count * len(sorts) + 1, np.int32)
        _copy(data, sorts, spans[:count], cells, ends)
        texts = from_bytes(cells, ends)
        return matched, {name: texts.slice(at * count, count) for at, name in enumerate(self.names)}


@kernel
def _match(
    data: Bytes, starts: Places, literals: Bytes, cuts: Places, sorts: Places, spans: Places, matched: NDArray[np.bool_]
) -> int:
    """Fill in `matched`, and `spans` with where the values of each matching line start and stop."""
    count = 0
    for line in range(len(matched)):
        at = int(starts[line])
        stop = int(starts[line + 1])
        for slot in range(len(sorts) + 1):
            for position in range(cuts[slot], cuts[slot + 1]):
                if not 0 <= at < stop or data[at] != literals[position]:
                    at = -1
                    break
                at += 1
            if slot == len(sorts) or not 0 <= at < stop:
                matched[line] = slot == len(sorts) and at == stop
                break
            spans[count, slot, 0] = at
            at = _end_of_value(data, at, sorts[slot])
            spans[count, slot, 1] = at
        count += int(matched[line])
    return count


@inlined
def _end_of_value(data: Bytes, start: int, sort: int) -> int:
    """-1 if no plain value of this sort starts here. No loop passes the line feed."""
    at = start
    if sort == SERIES:
        while data[at] > _SPACE and data[at] != _BACKSLASH:
            at += 1
        return at if at > start and data[start] != _HASH else -1
    if sort != STAMP and data[at] == _QUOTE:
        at += 1
        while data[at] >= _SPACE and data[at] != _QUOTE and data[at] != _BACKSLASH:
            at += 1
        return at + 1 if data[at] == _QUOTE else -1
    if sort != STAMP and data[at] > _NINE:
        word = _TRUE if data[at] == _WORDS[_TRUE] else _FALSE if data[at] == _WORDS[_FALSE] else _NULL
        while _WORDS[word + at - start] != _SPACE and data[at] == _WORDS[word + at - start]:
            at += 1
        return at if _WORDS[word + at - start] == _SPACE and (word != _NULL or sort == JSON_VALUE) else -1
    first = at + int(data[at] == _MINUS)
    at = _end_of_digits(data, first)
    if not 0 < at - first <= _MOST_DIGITS or (data[first] == _ZERO and at - first > 1):
        return -1
    if sort == STAMP or (sort == FIELD_VALUE and data[at] == _LETTER_I):
        return at + int(sort == FIELD_VALUE)
    if data[at] == _POINT:
        first = at + 1
        at = _end_of_digits(data, first)
    if at > first and data[at] | 0x20 == _LETTER_E:  # in either case
        first = at + 1 + int(data[at + 1] == _MINUS) + int(data[at + 1] == _PLUS)
        at = min(_end_of_digits(data, first), first + 2)  # a third digit could overflow
    return at if at > first else -1


@inlined
def _end_of_digits(data: Bytes, at: int) -> int:
    while _ZERO <= data[at] <= _NINE:
        at += 1
    return at


@kernel
def _copy(data: Bytes, sorts: Places, spans: Places, cells: Bytes, ends: Places) -> None:
    """The values as cells, column by column."""
    size = 0
    for slot in range(len(sorts)):
        is_field = sorts[slot] == FIELD_VALUE
        is_value = is_field or sorts[slot] == JSON_VALUE
        for row in range(len(spans)):
            start = int(spans[row, slot, 0])
            stop = int(spans[row, slot, 1])
            is_number = is_value and _MINUS <= data[start] <= _NINE and data[stop - 1] != _LETTER_I
            if is_value and data[start] == _QUOTE:
                cells[size] = 0  # cells.LITERAL
                size += int(is_field)
                start += 1
                stop -= 1
            elif is_value and data[start] == _WORDS[_NULL]:
                stop = start
            elif is_field and data[stop - 1] == _LETTER_I:
                stop -= 1
            whole = True
            for position in range(start, stop):
                cells[size] = data[position]
                size += 1
                whole &= data[position] != _POINT and data[position] <= _NINE
            if is_number and is_field and whole:  # a field without an i is a float
                cells[size] = _POINT
                cells[size + 1] = _ZERO
                size += 2
            elif is_number and stop - start > 4 and data[stop - 4] == _POINT and data[stop - 2] <= _NINE:
                cells[size] = _ZERO  # as in forms.beyond_doubt
                size += 1
            ends[slot * len(spans) + row + 1] = size


@rehearsal
def _rehearse() -> None:
    Template([b"", b""], [STAMP], [""]).match(pa.array([b"1\n"]))
