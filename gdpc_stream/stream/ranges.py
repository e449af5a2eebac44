"""Each series' range, for range_error: known in advance, or the range so far. It is never overstated."""

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.codec.arrays import Floats, Ints
from gdpc_stream.codec.chunk import Part, reader_of
from gdpc_stream.codec.encode.warm_start import NO_RANGES, FitNotes
from gdpc_stream.codec.format2.coded import CodedReader
from gdpc_stream.codec.parts import Method
from gdpc_stream.panel import FLOAT32, AnyPanel, merged_extremes

_RANGE_BITS = 10  # of the extremes that a window records for a later writer


class Ranges:
    def __init__(self, extremes: Floats | None) -> None:
        self._known = extremes is not None
        self._extremes = np.empty((2, 0)) if extremes is None else np.asarray(extremes, np.float64)

    def observe(self, panel: AnyPanel) -> None:
        """Take in rows that no bound has moved."""
        if not self._known and panel.rows:
            self._extremes = merged_extremes(self._extremes, panel.extremes())

    def recall(self, part: Part) -> None:
        """Take in what a stored part has recorded, unless it knows of rows that never counted."""
        if part.rows < part.coded_rows or part.method == Method.RAW:
            return
        reader = reader_of(part)
        if isinstance(reader, CodedReader):
            exponents, starts, lengths = FitNotes.of(reader).ranges.T
        else:
            from gdpc_stream.codec.format1 import Format1Part

            exponents, starts, lengths = Format1Part(part.head).range_remarks().T
        ends = np.ldexp([starts, starts + lengths], exponents.clip(-1100, 1100))
        self._extremes = merged_extremes(self._extremes, np.where(lengths > 0, ends, np.nan))

    def recorded(self) -> Ints:
        """The extremes rounded inwards, as rows of (exponent, start, length)."""
        if self._known:
            return NO_RANGES
        low, high = np.nan_to_num(self._extremes)
        exponents = np.frexp(np.maximum(high / 2 - low / 2, 2.0**-42 * np.abs(low)))[1].clip(-1000) - _RANGE_BITS
        starts = np.ceil(np.ldexp(low, -exponents))
        ends = np.floor(np.ldexp(high, -exponents))
        return np.where(ends > starts, [exponents, starts, ends - starts], 0).T.astype(np.int64)

    def spans(self, codes: NDArray[np.uint8]) -> Floats:
        """For the bound. A live range is taken as it is recorded, so that a later writer finds the same."""
        self._extremes = merged_extremes(self._extremes, np.full((2, len(codes)), np.nan))[:, : len(codes)]
        low, high = np.nan_to_num(self._extremes)
        if self._known:
            spans = high - low
        else:
            exponents, _, lengths = self.recorded().T
            spans = np.ldexp(lengths, exponents)
        spans = np.minimum(spans, np.finfo(np.float64).max)
        # Integers beyond 2^53 were rounded on their way here.
        largest = np.maximum(-low, high)
        return np.asarray(np.where((codes > FLOAT32) & (largest >= 2.0**53), spans - largest * 2.0**-51, spans).clip(0))
