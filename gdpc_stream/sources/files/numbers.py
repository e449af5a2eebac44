"""Cells to numbers, correctly rounded. The text columns of a batch are parsed as one array."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gdpc_stream.sources.files import forms
from gdpc_stream.sources.files.cells import Cells, as_text, mask
from gdpc_stream.sources.files.reading import Reading
from gdpc_stream.sources.shapes import from_bytes, shapes_of, text_bytes

Bits = NDArray[np.uint16]
EXACT_BELOW = 2.0**53


@dataclass(frozen=True)
class Numbers:
    """A batch by column and row: each cell as float64 (NaN in a gap), and its bits from `forms`.

    `exact` has each column as the format typed it, or as plain text, for the values that float64 does not hold.
    """

    values: NDArray[np.float64]
    bits: Bits
    exact: list[pa.Array]

    def column(self, index: int, dtype: np.dtype[Any]) -> NDArray[Any]:
        values: NDArray[np.float64] = self.values[index]
        exact = self.exact[index]
        if dtype.kind != "f" and not (np.abs(values) < EXACT_BELOW).all():
            return np.asarray(exact.cast(pa.from_numpy_dtype(dtype)).to_numpy())
        if dtype == np.float32 and exact.type == pa.float32():  # by way of float64, a signalling NaN would change
            return np.where(self.bits[index] & forms.GAP, np.float32("nan"), exact.to_numpy(zero_copy_only=False))
        return values.astype(dtype, copy=False)

    def extremes(self) -> list[tuple[float, float]]:
        """The least and greatest value of each column, exact for integers near the ends of 64 bits."""
        lows, highs = np.fmin.reduce(self.values, axis=1), np.fmax.reduce(self.values, axis=1)
        ends = list(zip(lows.tolist(), highs.tolist(), strict=True))
        for index in np.flatnonzero(np.fmax(-lows, highs) >= 2.0**63):
            if ((self.bits[index] & (forms.WHOLE | forms.FRACTIONAL)) == forms.WHOLE).all():
                integers = list(map(int, self.exact[index].to_pylist()))
                ends[index] = min(integers), max(integers)
        return ends


def is_typed(column: pa.Array) -> bool:
    return any(test(column.type) for test in (pa.types.is_floating, pa.types.is_integer, pa.types.is_boolean))


def parse_numbers(cells: Cells, names: Sequence[str], reading: Reading, comma: Collection[str] = ()) -> Numbers:
    """Parse the named columns. In those of `comma`, 1,234 is a fraction and 1.234 is not."""
    shape = (len(names), len(cells))
    out = Numbers(np.empty(shape), np.empty(shape, np.uint16), [cells.column(name) for name in names])
    spelled = []
    for index, column in enumerate(out.exact):
        if is_typed(column):
            numeric = column.cast(pa.uint8()) if column.type == pa.bool_() else column
            with np.errstate(invalid="ignore"):
                out.values[index] = numeric.to_numpy(zero_copy_only=False)
            out.bits[index] = forms.FRACTIONAL if pa.types.is_floating(column.type) else forms.WHOLE
            if column.null_count:
                out.bits[index, mask(column.is_null())] = forms.BLANK
        else:
            spelled.append(index)
    if spelled:
        texts = pa.concat_arrays([as_text(out.exact[index]) for index in spelled])
        plain, values, bits = _parse_texts(texts, np.repeat([names[i] in comma for i in spelled], len(cells)), reading)
        out.values[spelled], out.bits[spelled] = values.reshape(-1, len(cells)), bits.reshape(-1, len(cells))
        for position, index in enumerate(spelled):
            out.exact[index] = plain.slice(position * len(cells), len(cells))
    _mark_inexact(out)
    _drop_sentinels(out, reading)
    return out


def _parse_texts(
    texts: pa.Array, comma_column: NDArray[np.bool_], reading: Reading
) -> tuple[pa.Array, NDArray[np.float64], Bits]:
    shapes, which = shapes_of(texts)
    found = [forms.form_of(shape) for shape in shapes]
    bits = np.array([form.bits for form in found], np.uint16)[which]
    if any(form.bits & forms.DOUBTFUL for form in found):
        _resolve_doubts(bits, texts, np.array([form.lead for form in found])[which], comma_column)
    if any(shape != shape.strip() for shape in shapes):
        texts = pc.utf8_trim_whitespace(texts)
    if reading.missing:
        bits[mask(pc.is_in(texts, pa.array(reading.missing_words, pa.string())))] = forms.MISSING

    comma = (bits & forms.COMMA > 0) | ((bits & forms.DOUBTFUL > 0) & comma_column)
    dressed = bits & forms.DRESSED > 0
    if comma.any() and not dressed.any():  # then every comma is a decimal mark
        data, starts = text_bytes(texts)
        texts = from_bytes(data + (data == ord(",")) * np.uint8(ord(".") - ord(",")), starts)
    elif comma.any():
        texts = pc.if_else(comma, pc.replace_substring(pc.replace_substring(texts, ".", ""), ",", "."), texts)
    if dressed.any():
        bare = pc.replace_substring_regex(texts.filter(dressed), r"^[^0-9.]+|[^0-9.]+$|[^-+0-9.eEdD]", "")
        sign = pc.if_else(bits[dressed] & forms.NEGATIVE > 0, "-", "")
        bare = pc.binary_join_element_wise(sign, pc.replace_substring(pc.ascii_lower(bare), "d", "e"), "")
        texts = pc.replace_with_mask(texts, pa.array(dressed), bare)
    words = np.array([form.word is not None for form in found])
    if words.any():
        texts = pc.coalesce(pa.array([form.word for form in found], pa.string()).take(which), texts)
    if (absent := bits & forms.NUMBER == 0).any():
        texts = pc.if_else(absent, None, texts)

    values = texts.cast(pa.float64()).to_numpy(zero_copy_only=False)
    if (infinite := np.isinf(values)).any():
        bits[infinite & ~words[which]] = forms.TEXT  # too large to be stored
    bits[(values == 0) & (bits & forms.NEGATIVE > 0)] |= forms.FRACTIONAL  # no integer is -0
    return texts, values, bits


def _resolve_doubts(bits: Bits, texts: pa.Array, leads: NDArray[np.int64], comma_column: NDArray[np.bool_]) -> None:
    """0,123 can only be a fraction. Other doubtful marks part thousands unless they are the column's decimal mark."""
    data, starts = text_bytes(texts)
    at = np.flatnonzero(bits & forms.DOUBTFUL)
    is_comma = bits[at] & forms.DOUBTFUL_COMMA > 0
    from_zero = data[starts[at] + leads[at]] == ord("0")
    proofs = np.where(is_comma[from_zero], forms.COMMA, forms.POINT) | forms.FRACTIONAL
    bits[at[from_zero]] = bits[at[from_zero]] & ~np.uint16(forms.DOUBTFUL) | proofs
    bits[at[~from_zero & (is_comma != comma_column[at])]] |= forms.DRESSED


def _mark_inexact(numbers: Numbers) -> None:
    large = (np.abs(numbers.values) >= EXACT_BELOW) & (numbers.bits & forms.WHOLE > 0)
    for index in np.flatnonzero(large.any(axis=1)):
        rows = np.flatnonzero(large[index])
        pairs = zip(numbers.exact[index].take(rows).to_pylist(), numbers.values[index, rows].tolist(), strict=True)
        numbers.bits[index, rows[[int(exact) != value for exact, value in pairs]]] |= forms.INEXACT


def _drop_sentinels(numbers: Numbers, reading: Reading) -> None:
    """By value, so that -200 is also -200,0."""
    for word in reading.missing_words:
        try:
            sentinel = float(word.replace(",", "."))
        except ValueError:
            continue
        with np.errstate(over="ignore"):
            single = float(np.float32(sentinel))
        wanted = np.array([single if column.type == pa.float32() else sentinel for column in numbers.exact])
        hit = numbers.values == wanted.reshape(-1, 1)
        numbers.values[hit], numbers.bits[hit] = np.nan, forms.MISSING
