"""What the whole of each column shows: its dtype, its decimal mark, and its words."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.errors import InputError
from gdpc_stream.sources.files.notes import Notes
from gdpc_stream.sources.files.survey.sentinels import Sentinels
from gdpc_stream.sources.files.survey.spool import NO_WORD, Words
from gdpc_stream.sources.names import flag, listed
from gdpc_stream.sources.parse import Cells, Numbers, Reading, is_key_name, parse_numbers
from gdpc_stream.sources.parse.cells import as_text, is_typed
from gdpc_stream.sources.parse.texts import forms
from gdpc_stream.sources.parse.texts.numbers import has_decimal_comma

MAX_KEYS = 1_000_000
_MOST_STATES = 1 << 16  # words of a column that are held in memory, unless it may be a key
_QUOTED = (forms.FAULT, forms.DOUBTFUL_POINT, forms.DOUBTFUL_COMMA, forms.INEXACT, forms.TEXT)
_WORDS = forms.TEXT | forms.AMBIGUOUS


@dataclass
class Column:
    bits: int = 0  # of all its cells, from `forms`
    rows: int = 0
    types: set[np.dtype[Any] | None] = field(default_factory=set)  # None for text
    examples: dict[int, str] = field(default_factory=dict)
    low: float = np.inf
    high: float = -np.inf
    counts_from: float | None = None  # set while an unnamed column is 0, 1, 2... or 1, 2, 3...
    words: Words | None = None
    unspelled: int = 0  # the bits of cells that came before `words` was started
    beside_numbers: bool = True  # it has a word in every row that has a number


class Columns:
    """Sees every batch once. The text of a cell is kept if it is no number, or if its column is among `verbatim`."""

    def __init__(self, reading: Reading, verbatim: Collection[str]) -> None:
        self._reading = reading
        self.verbatim = set(verbatim)
        self.by_name: dict[str, Column] = {}
        self.rows = 0
        self._unnamed: set[str] = set()
        self._sentinels = Sentinels()
        self._semicolons = False

    def add(self, cells: Cells, names: Sequence[str]) -> tuple[Numbers, dict[str, NDArray[np.int64]]]:
        """The numbers of these columns, and the codes of the words in those that have any."""
        numbers = parse_numbers(cells, names, self._reading)
        summed = np.bitwise_or.reduce(numbers.bits, axis=1).tolist()
        extremes = _extremes(numbers)
        self._unnamed |= cells.unnamed
        self._semicolons |= cells.delimiter == ";"
        codes = {}
        has_numbers = None
        for index, (name, bits) in enumerate(zip(names, summed, strict=True)):
            column = self.by_name.get(name) or self.by_name.setdefault(name, Column())
            for bit in _QUOTED:
                if bits & bit & ~column.bits:
                    column.examples[bit] = cells.quote(int(np.argmax(numbers.bits[index] & bit)), name)
            if index == 0 and (name == "#" or (name in cells.unnamed and len(cells.unnamed) < len(cells.columns))):
                _follow_count(column, numbers.values[0])
            source = cells.columns[name]
            if column.words or bits & _WORDS or name in self.verbatim:
                if has_numbers is None:
                    has_numbers = (numbers.bits & forms.NUMBER).any(axis=0)
                codes[name] = self._encode(name, as_text(source), numbers.bits[index])
                column.beside_numbers &= bool((codes[name][has_numbers] != NO_WORD).all())
            else:
                column.unspelled |= bits
            column.bits |= bits
            column.rows += len(cells)
            column.low = min(column.low, extremes[index][0])
            column.high = max(column.high, extremes[index][1])
            if source.null_count < len(source) or is_typed(source):
                column.types.add(np.dtype(source.type.to_pandas_dtype()) if is_typed(source) else None)
        self._sentinels.add(names, numbers.values, extremes)
        self.rows += len(cells)
        return numbers, codes

    def _encode(self, name: str, texts: Any, bits: NDArray[np.uint16]) -> NDArray[np.int64]:
        column = self.by_name[name]
        column.words = column.words or Words(MAX_KEYS if name in self.verbatim or is_key_name(name) else _MOST_STATES)
        spelled = (bits & forms.NUMBER == 0) | (name in self.verbatim)
        codes = np.full(len(bits), NO_WORD)
        codes[spelled] = column.words.encode(texts if spelled.all() else texts.filter(spelled))
        return codes

    def kept(self, names: Sequence[str], notes: Notes) -> list[str]:
        """These columns, without those that have no name and are empty or only number the rows."""
        counters = [name for name in names if self.by_name[name].counts_from is not None and self.rows > 2]
        if counters:
            notes.add("counter", "Skipped the first column, which has no name and only numbers the rows.")
        filled = forms.NUMBER | forms.TEXT
        return [n for n in names if n not in counters and (self.by_name[n].bits & filled or n not in self._unnamed)]

    def settle(self, names: Sequence[str], notes: Notes) -> tuple[dict[str, np.dtype[Any]], set[str]]:
        """For these columns of numbers: the dtypes, and which have a decimal comma."""
        columns = {name: self.by_name[name] for name in names}
        marks = 0
        for column in columns.values():
            column.bits |= forms.BLANK if column.rows < self.rows or column.bits & forms.TEXT else 0
            marks |= column.bits & forms.MARKS
        comma = {name for name, column in columns.items() if self._has_decimal_comma(column, marks)}

        def remark(topic: str, text: str, applies: Callable[[Column], int]) -> None:
            if found := [name for name, column in columns.items() if applies(column)]:
                notes.add(topic, text.format(listed(found)))

        remark("partial", "Missing where a file or record lacks them: {}.", lambda c: c.rows < self.rows)
        remark("boolean", "Read true and false as 1 and 0 in {}.", lambda c: c.bits & forms.BOOLEAN)
        remark("signs", "Dropped currency and per cent signs in {}.", lambda c: c.bits & forms.SIGNED)
        if marks == forms.COMMA or comma:
            notes.add("decimal", "The decimal mark is a comma.")
        for example in (column.examples[forms.FAULT] for column in columns.values() if column.bits & forms.FAULT):
            notes.add("fault", f"Among numbers, errors and words for no reading are gaps, as at {example}.")
        self._sentinels.report(notes, columns)
        return {name: self._dtype(name, comma=name in comma) for name in names}, comma

    def as_float(self, name: str) -> np.dtype[Any]:
        """The dtype of a column of integers that has gaps, if no value changes in it."""
        if example := self.by_name[name].examples.get(forms.INEXACT):
            raise InputError(
                f"{example} is too large for a float to hold exactly, and its column has gaps or passes 64 bits, so it "
                f"cannot be stored as integers. Give {flag('text', name)} to keep its digits, "
                f"or {flag('exclude', name)}."
            )
        return np.dtype(np.float64)

    def _dtype(self, name: str, *, comma: bool) -> np.dtype[Any]:
        column = self.by_name[name]
        typed = [dtype for dtype in column.types if dtype is not None]
        common = np.result_type(*typed) if 0 < len(typed) == len(column.types) else None
        if column.bits & (forms.FRACTIONAL | (forms.DOUBTFUL_COMMA if comma else forms.DOUBTFUL_POINT)):
            if common is None:  # in text, a long run of digits among fractions is a float too
                return np.dtype(np.float64)
            return common if common.itemsize < 8 else self.as_float(name)
        if column.bits & forms.GAP:
            return common if common is not None and common.kind == "f" else self.as_float(name)
        if common is not None and common.kind != "f":
            return common
        if column.low >= -(2**63) and column.high < 2**63:
            return np.dtype(np.int64)
        return np.dtype(np.uint64) if column.low >= 0 and column.high < 2**64 else self.as_float(name)

    def _has_decimal_comma(self, column: Column, marks: int) -> bool:
        """False if no cell depends on it."""
        if not column.bits & forms.DOUBTFUL:
            return False
        comma = has_decimal_comma(column.bits, marks, self._reading)
        # 1.234 is not plainly a fraction where it stands among 987 and 12 in a file with semicolons.
        suspect = column.bits & forms.WHOLE and self._semicolons and not marks and not self._reading.decimal
        if comma is not None and not suspect:
            return comma
        example = column.examples.get(forms.DOUBTFUL_COMMA) or column.examples[forms.DOUBTFUL_POINT]
        raise InputError(
            f"{example} could be a fraction or thousands. Say which is the decimal mark: "
            "--decimal point or --decimal comma."
        )


def _extremes(numbers: Numbers) -> list[tuple[float, float]]:
    """The least and greatest value of each column, exact for large integers."""
    lows, highs = np.fmin.reduce(numbers.values, axis=1), np.fmax.reduce(numbers.values, axis=1)
    ends = list(zip(lows.tolist(), highs.tolist(), strict=True))
    for index, lost in numbers.lost.items():
        values = numbers.values[index]
        if (numbers.bits[index] & forms.WHOLE).all():
            low, high = ends[index]
            ends[index] = int(low) + int(lost[values == low].min()), int(high) + int(lost[values == high].max())
    return ends


def _follow_count(column: Column, values: NDArray[np.float64]) -> None:
    if not column.rows and values[0] in (0, 1):
        column.counts_from = values[0]
    if column.counts_from is not None and (values != column.counts_from + column.rows + np.arange(len(values))).any():
        column.counts_from = None
