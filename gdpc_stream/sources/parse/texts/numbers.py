"""Cells to numbers, correctly rounded, and to the words of states."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gdpc_stream.sources.parse.cells import LITERAL, Cells, as_text, is_typed, mask
from gdpc_stream.sources.parse.options import Reading
from gdpc_stream.sources.parse.texts import forms
from gdpc_stream.sources.parse.texts.plain import parse_plain
from gdpc_stream.sources.parse.texts.shapes import shapes_of, text_bytes

Bits = NDArray[np.uint16]
EXACT_BELOW = 2.0**53  # every integer under this is a float64
_NULLS = ("", "nan", "null", "\\n")  # what programs write for no value; other missing words may be real states


@dataclass
class Numbers:
    """A batch by column and row: each cell as float64 (NaN for a gap or a word), and its bits from `forms`.

    `lost` has, for the few columns that need it, what float64 loses: the rest of a large integer, or the bits of a
    narrower float's NaN. Until they are `settled`, doubtful cells such as 1,234 are fractions.
    """

    values: NDArray[np.float64]
    bits: Bits
    lost: dict[int, NDArray[np.int64]]

    @property
    def is_word(self) -> NDArray[np.bool_]:
        return self.bits & forms.TEXT > 0

    @property
    def is_doubtful(self) -> NDArray[np.bool_]:
        """Once settled, the cells whose decimal mark is still unknown."""
        return self.bits & forms.DOUBTFUL > 0

    def integer(self, column: int, row: int) -> int:
        return int(self.values[column, row]) + (int(self.lost[column][row]) if column in self.lost else 0)

    def column(self, index: int, dtype: np.dtype[Any]) -> NDArray[Any]:
        values: NDArray[np.float64] = self.values[index]
        if index not in self.lost or dtype == np.float64:
            with np.errstate(invalid="ignore"):
                return values.astype(dtype, copy=False)
        if dtype.kind == "f":
            narrow = values.astype(dtype).view(f"i{dtype.itemsize}")
            return np.asarray((narrow + self.lost[index]).astype(narrow.dtype).view(dtype))
        # By halves, since the nearest float may lie just past the dtype's end.
        halves = np.floor(values / 2)
        rest = self.lost[index] + (values - 2 * halves).astype(np.int64)
        return np.asarray(2 * halves.astype(dtype) + rest.astype(dtype))

    def settled(self, reading: Reading, commas: Sequence[bool | None] | None = None) -> Self:
        """Read the doubtful cells, in place. `commas` says for each column if its decimal mark is a comma.

        Without it, the marks that this batch shows decide.
        """
        summed = np.bitwise_or.reduce(self.bits, axis=1)
        shown = int(np.bitwise_or.reduce(summed))
        for index in np.flatnonzero(summed & forms.DOUBTFUL).tolist():
            comma = commas[index] if commas else has_decimal_comma(int(summed[index]), shown, reading)
            if comma is None:
                continue
            values, bits = self.values[index], self.bits[index]
            parts_thousands = forms.DOUBTFUL_POINT if comma else forms.DOUBTFUL_COMMA
            if summed[index] & parts_thousands:
                values[bits & parts_thousands > 0] = np.rint(1000 * values[bits & parts_thousands > 0])
            if reading.missing_numbers:
                values[np.isin(values, reading.missing_numbers)] = np.nan
            bits &= ~np.uint16(forms.DOUBTFUL)
        return self


def has_decimal_comma(own: int, table: int, reading: Reading) -> bool | None:
    """By the bits of a column's other cells, else by the flag, else by those of the whole table. None if unknown."""
    if own & forms.MARKS in (forms.POINT, forms.COMMA):
        return bool(own & forms.COMMA)
    if reading.decimal:
        return reading.decimal == "comma"
    if table & forms.MARKS in (forms.POINT, forms.COMMA):
        return bool(table & forms.COMMA)
    return None if own & forms.DOUBTFUL_COMMA or table & forms.MARKS else False  # 1.234 alone is a fraction


def words_of(column: pa.Array, reading: Reading) -> pa.Array:
    """The cells of a column as states, with null for a gap."""
    texts = pc.utf8_trim_whitespace(as_text(column))
    gaps = pc.is_in(pc.utf8_lower(texts), pa.array([*_NULLS, *reading.missing_words], pa.string()))
    unguarded = pc.replace_substring_regex(texts, r"^'('*[-+=@])", r"\1")  # as `decode` guards formulas
    return pc.if_else(gaps, None, pc.utf8_ltrim(unguarded, LITERAL))


def parse_numbers(cells: Cells, names: Sequence[str], reading: Reading) -> Numbers:
    """The named columns. What is no number is marked in the bits, and never raised."""
    shape = (len(names), len(cells))
    numbers = Numbers(np.empty(shape), np.empty(shape, np.uint16), {})
    columns = [cells.column(name) for name in names]
    others = []
    for index, column in enumerate(columns):
        if is_typed(column):
            _take_typed(column, numbers, index)
            continue
        parse_plain(texts := as_text(column), numbers.values[index], numbers.bits[index])
        if not numbers.bits[index].all():
            others.append(texts.filter(numbers.bits[index] == 0))
    if others:
        _take_spelled(pa.concat_arrays(others), numbers, np.flatnonzero(numbers.bits == 0), reading)
    for sentinel in reading.missing_numbers:
        with np.errstate(over="ignore"):
            single = float(np.float32(sentinel))
        wanted = np.array([single if column.type == pa.float32() else sentinel for column in columns]).reshape(-1, 1)
        doubtful = numbers.is_doubtful
        hit = (numbers.values == wanted) & ~doubtful
        numbers.values[hit] = np.nan
        numbers.bits[hit] = forms.MISSING
        # A doubtful cell may turn out to be a gap, so its column must have room for one.
        numbers.bits[doubtful & np.isin(numbers.values, [sentinel, sentinel / 1000])] |= forms.MISSING
    return numbers


def _take_typed(column: pa.Array, numbers: Numbers, index: int) -> None:
    own = (column.cast(pa.uint8()) if column.type == pa.bool_() else column).to_numpy(zero_copy_only=False)
    values = numbers.values[index]
    with np.errstate(invalid="ignore"):
        values[:] = own
    numbers.bits[index] = forms.FRACTIONAL if pa.types.is_floating(column.type) else forms.WHOLE
    if column.null_count:
        numbers.bits[index, mask(column.is_null())] = forms.BLANK
    if pa.types.is_integer(column.type):
        large = np.flatnonzero(np.abs(values) >= EXACT_BELOW)
        _keep_rest(numbers, index * len(column) + large, column.take(large).to_pylist())
    elif own.dtype.kind == "f" and own.itemsize < 8:
        as_bits = f"i{own.itemsize}"
        if (lost := own.view(as_bits).astype(np.int64) - values.astype(own.dtype).view(as_bits)).any():
            numbers.lost[index] = lost


def _take_spelled(texts: pa.Array, numbers: Numbers, places: NDArray[np.intp], reading: Reading) -> None:
    """Cells in any spelling, for these places in the flattened batch."""
    texts = pc.utf8_trim_whitespace(texts)
    shapes, which = shapes_of(texts)
    found = [forms.form_of(shape) for shape in shapes]
    bits = np.array([form.bits for form in found], np.uint16)[which]
    if len(doubtful := np.flatnonzero(bits & forms.DOUBTFUL)):  # 0,123 can only be a fraction
        data, starts = text_bytes(texts)
        leads = starts[doubtful] + np.array([form.lead for form in found])[which[doubtful]]
        sure = doubtful[data[leads] == ord("0")]
        proofs = np.where(bits[sure] & forms.DOUBTFUL_COMMA, forms.COMMA, forms.POINT) | forms.FRACTIONAL
        bits[sure] = bits[sure] & ~np.uint16(forms.DOUBTFUL) | proofs
    if reading.missing:
        spelled = pc.utf8_lower(pc.utf8_ltrim(texts, LITERAL))
        bits[mask(pc.is_in(spelled, pa.array(reading.missing_words, pa.string())))] = forms.MISSING
    texts = _bare(texts, bits)
    is_named = np.array([form.word is not None for form in found])[which]  # true, false or infinity
    if is_named.any():
        texts = pc.coalesce(pa.array([form.word for form in found], pa.string()).take(which), texts)
    if (absent := bits & forms.NUMBER == 0).any():
        texts = pc.if_else(absent, None, texts)
    values = np.array(texts.cast(pa.float64()).to_numpy(zero_copy_only=False))
    too_large = np.isinf(values) & ~is_named
    values[too_large] = np.nan
    bits[too_large] = forms.TEXT
    bits[(values == 0) & (bits & forms.NEGATIVE > 0)] |= forms.FRACTIONAL  # no integer is -0
    numbers.values.reshape(-1)[places] = values
    numbers.bits.reshape(-1)[places] = bits
    large = np.flatnonzero((np.abs(values) >= EXACT_BELOW) & (bits & forms.WHOLE > 0))
    _keep_rest(numbers, places[large], list(map(int, texts.take(large).to_pylist())))


def _bare(texts: pa.Array, bits: Bits) -> pa.Array:
    """Numbers with a decimal point, and without thousands marks, currencies and brackets."""
    if (comma := bits & (forms.COMMA | forms.DOUBTFUL_COMMA) > 0).any():
        texts = pc.if_else(comma, pc.replace_substring(pc.replace_substring(texts, ".", ""), ",", "."), texts)
    if (dressed := bits & forms.DRESSED > 0).any():
        digits = pc.replace_substring_regex(texts.filter(dressed), r"^[^0-9.]+|[^0-9.]+$|[^-+0-9.eEdD]", "")
        signs = pc.if_else(bits[dressed] & forms.NEGATIVE > 0, "-", "")
        bare = pc.binary_join_element_wise(signs, pc.replace_substring(pc.ascii_lower(digits), "d", "e"), "")
        texts = pc.replace_with_mask(texts, pa.array(dressed), bare)
    return texts


def _keep_rest(numbers: Numbers, places: NDArray[np.intp], integers: list[int]) -> None:
    """Note how far the floats at these places are from the integers that they stand for."""
    nearest = numbers.values.reshape(-1)[places].tolist()
    most = 2**62  # only an integer far beyond 64 bits loses more, and that is refused
    rests = np.array([max(-most, min(exact - int(near), most)) for exact, near in zip(integers, nearest, strict=True)])
    numbers.bits.reshape(-1)[places[rests != 0]] |= forms.INEXACT
    columns, rows = np.divmod(places, numbers.values.shape[1])
    for column in np.unique(columns).tolist():
        numbers.lost[column] = np.zeros(numbers.values.shape[1], np.int64)
        numbers.lost[column][rows[columns == column]] = rests[columns == column]
