"""Each series' range, for range_error: known in advance, or the range so far. It is never overstated."""

import numpy as np

from gdpc_stream.codec.bits import Bytes, Floats, Ints
from gdpc_stream.codec.planner import NO_REMARKS
from gdpc_stream.panel import FLOAT32, AnyPanel

_RANGE_BITS = 10  # of the extremes that a window records for a later writer


class Ranges:
    def __init__(self, extremes: Floats | None) -> None:
        self._known = extremes is not None
        self._extremes = np.empty((2, 0)) if extremes is None else np.asarray(extremes, np.float64)

    def _include(self, low: Floats, high: Floats) -> None:
        extremes = np.full((2, max(len(low), self._extremes.shape[1])), np.nan)
        extremes[:, : self._extremes.shape[1]] = self._extremes
        extremes[:, : len(low)] = np.fmin(extremes[0, : len(low)], low), np.fmax(extremes[1, : len(low)], high)
        self._extremes = extremes

    def observe(self, panel: AnyPanel) -> None:
        """Take in rows that no bound has moved."""
        if not self._known and panel.rows:
            self._include(*panel.extremes())

    def recall(self, remarks: Ints) -> None:
        exponents, starts, lengths = remarks.T
        ends = np.ldexp([starts, starts + lengths], exponents.clip(-1100, 1100))
        self._include(*np.where(lengths > 0, ends, np.nan))

    def remarks(self) -> Ints:
        """The extremes rounded inwards, as rows of (exponent, start, length)."""
        if self._known:
            return NO_REMARKS
        low, high = np.nan_to_num(self._extremes)
        exponents = np.frexp(np.maximum(high / 2 - low / 2, 2.0**-42 * np.abs(low)))[1].clip(-1000) - _RANGE_BITS
        starts, ends = np.ceil(np.ldexp(low, -exponents)), np.floor(np.ldexp(high, -exponents))
        return np.where(ends > starts, [exponents, starts, ends - starts], 0).T.astype(np.int64)

    def spans(self, codes: Bytes) -> Floats:
        """For the bound. A live range is taken as it is recorded, so that a later writer finds the same."""
        self._include(*np.full((2, len(codes)), np.nan))
        low, high = np.nan_to_num(self._extremes[:, : len(codes)])
        if self._known:
            spans = np.minimum(high - low, np.finfo(np.float64).max)
        else:
            exponents, _, lengths = self.remarks()[: len(codes)].T
            spans = np.minimum(np.ldexp(lengths, exponents), np.finfo(np.float64).max)
        # Integers beyond 2^53 were rounded on their way here.
        largest = np.maximum(-low, high)
        return np.asarray(np.where((codes > FLOAT32) & (largest >= 2.0**53), spans - largest * 2.0**-51, spans).clip(0))
