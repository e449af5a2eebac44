"""What one window's fit leaves to the next, and the notes from which a later writer finds that again."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from gdpc_stream.codec.arrays import Floats, Ints
from gdpc_stream.codec.encode.components.design import Design
from gdpc_stream.codec.format2.adaptive.fields import encode_fields
from gdpc_stream.codec.format2.coded import CodedReader
from gdpc_stream.codec.format2.fields import Fields, Limits
from gdpc_stream.codec.varints import Cursor, varints

NO_RANGES = np.empty((0, 3), np.int64)
_NOTCHES = 64  # of the step, to the octave
_MIDDLE_NOTCH = 1 << 12
_MOST_COARSENESS = 4
_RANGE_LIMITS = Limits.of(*[(-(2**62), 2**62)] * 3)


class FitNotes(NamedTuple):
    """The encoder's own bytes in a part's head."""

    changes: bool
    used: bool
    in_wavelets: bool
    coarseness: int
    step: float
    ranges: Ints  # the engine's table for range_error, of three columns

    def to_bytes(self) -> bytes:
        choices = self.changes + 2 * self.used + 4 * self.in_wavelets + 8 * (self.coarseness + _MOST_COARSENESS)
        notch = max(round(_NOTCHES * math.log2(self.step)) + _MIDDLE_NOTCH, 0)
        return varints(choices, notch) + (encode_fields(list(self.ranges.T)) if len(self.ranges) else b"")

    @classmethod
    def of(cls, reader: CodedReader) -> Self:
        cursor = Cursor(reader.notes)
        choices = cursor.number()
        step = 2 ** ((min(cursor.number(), 2 * _MIDDLE_NOTCH) - _MIDDLE_NOTCH) / _NOTCHES)
        ranges = NO_RANGES
        if rest := cursor.rest():
            series = len(reader.codes)
            ranges = Fields(rest, 3, 3 * series).table("ranges", series, _RANGE_LIMITS).T
        coarseness = min(choices >> 3, 2 * _MOST_COARSENESS) - _MOST_COARSENESS
        return cls(bool(choices & 1), bool(choices & 2), bool(choices & 4), coarseness, step, ranges)


@dataclass(frozen=True, kw_only=True)
class WarmStart:
    """Loadings and centres are in the data's own units, with a row for every series."""

    design: Design
    loadings: Floats
    centres: Floats
    last_factors: Floats  # the last max(lags) rows of each component
    step: float  # under explained_variance, in deviations

    @classmethod
    def recover(cls, reader: CodedReader) -> Self:
        notes = FitNotes.of(reader)
        model = reader.model()
        structure = model.structure
        design = Design(
            lags=tuple(structure.lags.tolist()),
            changes=notes.changes,
            used=notes.used,
            coarseness=notes.coarseness,
            in_wavelets=notes.in_wavelets,
        )
        scales = model.factors.std(axis=1) + 1e-30
        return cls(
            design=design,
            loadings=model.reconstruction.beta * np.repeat(scales, structure.lags + 1),
            centres=model.reconstruction.alpha,
            last_factors=model.factors[:, model.factors.shape[1] - structure.early_rows :] / scales[:, None],
            step=notes.step,
        )
