"""What the whole of each column shows: its dtype, its decimal mark, and values that look like stand-ins."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gdpc_stream.errors import InputError
from gdpc_stream.sources.files import forms
from gdpc_stream.sources.files.cells import Cells
from gdpc_stream.sources.files.numbers import Numbers, is_typed, parse_numbers
from gdpc_stream.sources.files.reading import Notes, Reading
from gdpc_stream.sources.files.sentinels import Sentinels
from gdpc_stream.sources.names import listed

_QUOTED = (forms.FAULT, forms.DOUBTFUL_POINT, forms.DOUBTFUL_COMMA, forms.INEXACT)
_MARKS = forms.POINT | forms.COMMA


def text_error(cells: Cells, row: int, name: str, *others: str) -> InputError:
    also = f" There is text in {listed(others)} too." if others else ""
    return InputError(
        f"{cells.quote(row, name)} is not a number. Leave the column out with --exclude {name!r}, use it to name "
        f"the series with --key {name!r}, or make this word a missing value with --missing.{also}"
    )


@dataclass
class _Column:
    bits: int = 0
    rows: int = 0
    types: set[np.dtype[Any] | None] = field(default_factory=set)  # None for text
    examples: dict[int, str] = field(default_factory=dict)
    low: float = np.inf
    high: float = -np.inf
    counts_from: float | None = None  # set while an unnamed column is 0, 1, 2... or 1, 2, 3...


class Survey:
    """Sees every batch once, and then settles `dtypes` (of the columns to keep) and `comma`."""

    def __init__(self, reading: Reading, notes: Notes) -> None:
        self._reading, self._notes = reading, notes
        self._columns: dict[str, _Column] = {}
        self._unnamed: set[str] = set()
        self._sentinels = Sentinels()
        self._rows = self._marks = 0
        self._semicolons = False
        self.dtypes: dict[str, np.dtype[Any]] = {}
        self.comma: set[str] = set()

    def add(self, cells: Cells, names: Sequence[str]) -> None:
        numbers = parse_numbers(cells, names, self._reading)
        summed = np.bitwise_or.reduce(numbers.bits, axis=1)
        if (summed & forms.TEXT).any():
            row, index = np.argwhere(numbers.bits.T & forms.TEXT)[0]
            raise text_error(cells, row, names[index])
        self._unnamed |= cells.unnamed
        self._semicolons |= cells.delimiter == ";"
        self._marks |= int(np.bitwise_or.reduce(summed)) & _MARKS
        extremes = numbers.extremes()
        for index, (name, bits) in enumerate(zip(names, summed.tolist(), strict=True)):
            column = self._columns.setdefault(name, _Column())
            for bit in _QUOTED:
                if bits & bit & ~column.bits:
                    column.examples[bit] = cells.quote(int(np.argmax(numbers.bits[index] & bit)), name)
            if index == 0 and name in cells.unnamed and len(cells.unnamed) < len(cells.columns):
                self._follow_count(column, numbers)
            column.bits |= bits
            column.rows += len(cells)
            column.low, column.high = min(column.low, extremes[index][0]), max(column.high, extremes[index][1])
            source = cells.columns[name]
            if source.null_count < len(source) or is_typed(source):
                column.types.add(np.dtype(source.type.to_pandas_dtype()) if is_typed(source) else None)
        self._sentinels.add(names, numbers.values, extremes)
        self._rows += len(cells)

    def settle(self) -> None:
        for name, column in self._columns.items():
            if column.counts_from is not None and self._rows > 2:
                self._notes.add("counter", "Skipped the first column, which has no name and only numbers the rows.")
            elif column.bits & forms.NUMBER or name not in self._unnamed:
                column.bits |= forms.BLANK if column.rows < self._rows else 0
                self.dtypes[name] = self._dtype(name, column)
        self._remark("partial", "Missing where a file or record lacks them: {}.", lambda c: c.rows < self._rows)
        self._remark("boolean", "Read true and false as 1 and 0 in {}.", lambda c: c.bits & forms.BOOLEAN)
        self._remark("signs", "Dropped currency and per cent signs in {}.", lambda c: c.bits & forms.SIGNED)
        if self._marks == forms.COMMA or self.comma:
            self._notes.add("decimal", "The decimal mark is a comma.")
        for column in self._columns.values():
            if column.bits & forms.FAULT:
                self._notes.add(
                    "fault", f"Spreadsheet errors are missing values, as at {column.examples[forms.FAULT]}."
                )
        self._sentinels.report(self._notes)

    def as_float(self, name: str) -> np.dtype[Any]:
        """The dtype of a column of integers that has gaps, if no value changes in it."""
        if example := self._columns[name].examples.get(forms.INEXACT):
            raise InputError(
                f"{example} is too large for a float to hold exactly, and its column has gaps or passes 64 bits, "
                f"so it cannot be stored as integers. Fill the gaps, or leave it out with --exclude {name!r}."
            )
        return np.dtype(np.float64)

    def _follow_count(self, column: _Column, numbers: Numbers) -> None:
        values = numbers.values[0]
        if not column.rows and values[0] in (0, 1):
            column.counts_from = values[0]
        if (
            column.counts_from is not None
            and (values != column.counts_from + column.rows + np.arange(len(values))).any()
        ):
            column.counts_from = None

    def _remark(self, topic: str, text: str, applies: Callable[[_Column], int]) -> None:
        if names := [name for name in self.dtypes if applies(self._columns[name])]:
            self._notes.add(topic, text.format(listed(names)))

    def _dtype(self, name: str, column: _Column) -> np.dtype[Any]:
        if column.bits & forms.DOUBTFUL and self._has_decimal_comma(column):
            self.comma.add(name)
        typed = [dtype for dtype in column.types if dtype is not None]
        common = np.result_type(*typed) if 0 < len(typed) == len(column.types) else None
        if column.bits & (forms.FRACTIONAL | (forms.DOUBTFUL_COMMA if name in self.comma else forms.DOUBTFUL_POINT)):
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

    def _has_decimal_comma(self, column: _Column) -> bool:
        """By the column's other cells, else by the flag, else by the other columns."""
        own = column.bits & _MARKS
        if own in (forms.POINT, forms.COMMA):
            return own == forms.COMMA
        if self._reading.decimal:
            return self._reading.decimal == "comma"
        if (self._marks | own) in (forms.POINT, forms.COMMA):
            return self._marks == forms.COMMA
        # 1.234 is plainly a fraction, unless it stands among 987 and 12 in a file with semicolons.
        suspect = self._marks or (column.bits & forms.WHOLE and self._semicolons)
        if not column.bits & forms.DOUBTFUL_COMMA and not suspect:
            return False
        example = column.examples.get(forms.DOUBTFUL_COMMA) or column.examples[forms.DOUBTFUL_POINT]
        raise InputError(
            f"{example} could be a fraction or thousands. Say which is the decimal mark: "
            "--decimal point or --decimal comma."
        )
