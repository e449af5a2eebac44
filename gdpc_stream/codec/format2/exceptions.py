"""Exceptions: the cells of a group that are stored as they are, being gaps or out of their quantizer's reach."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.codec.arrays import Ints, starts_of
from gdpc_stream.codec.format2.adaptive.presence import decode_presence, encode_presence
from gdpc_stream.codec.format2.fields import Fields, require
from gdpc_stream.codec.format2.numbers import SPARE_BITS
from gdpc_stream.panel import FLOAT32

FIELDS = 4
_NONE = np.empty(0, np.int64)


class RowSets(NamedTuple):
    """Some rows for each series. Series with the same rows share a pattern, and pattern 0 is that of the others."""

    patterns: Ints
    starts: Ints  # of each pattern in `rows`
    rows: Ints

    @classmethod
    def of(cls, series: int, rows_by_series: dict[int, Ints]) -> Self:
        patterns = np.zeros(series, np.int64)
        numbers: dict[bytes, int] = {}
        distinct = [_NONE]
        for index, rows in sorted(rows_by_series.items()):
            patterns[index] = numbers.setdefault(rows.tobytes(), len(distinct))
            if patterns[index] == len(distinct):
                distinct.append(rows)
        return cls(patterns, starts_of([len(rows) for rows in distinct]), np.concatenate(distinct))

    @classmethod
    def read(cls, patterns: Ints, data: bytes, rows: int, most: int) -> Self:
        count = int(patterns.max())
        starts, found = decode_presence(data, rows, count, most) if count else (np.zeros(1, np.int64), _NONE)
        return cls(patterns, np.concatenate([[0], starts]), found)

    def to_bytes(self, rows: int) -> bytes:
        return encode_presence(rows, self.starts[1:], self.rows) if len(self.starts) > 2 else b""

    def counts(self) -> Ints:
        return np.asarray((self.starts[1:] - self.starts[:-1])[self.patterns])

    def __call__(self, series: int) -> Ints:
        pattern = self.patterns[series]
        return self.rows[self.starts[pattern] : self.starts[pattern + 1]]


class Exceptions(NamedTuple):
    places: RowSets
    values: Ints  # series by series

    def fields(self, codes: NDArray[np.uint8]) -> list[Ints]:
        """The patterns, and the values as runs of entries of a palette."""
        if not len(self.values):
            return [_NONE] * FIELDS
        values = self.values >> _spare_bits(codes, self.places)
        starts = np.append(True, values[1:] != values[:-1]).nonzero()[0]
        palette, entries = np.unique(values[starts], return_inverse=True)
        return [self.places.patterns, palette, entries, np.append(starts[1:], len(values)) - starts]

    @classmethod
    def read(cls, fields: Fields, presence: bytes, codes: NDArray[np.uint8], lengths: Ints) -> Self:
        patterns = fields.take("patterns", None, (0, len(codes)))
        if not len(patterns):
            return cls(RowSets(np.zeros(len(codes), np.int64), np.zeros(2, np.int64), _NONE), _NONE)
        require(len(patterns) == len(codes), "its list of patterns has the wrong length")
        cells = int(lengths.sum())
        places = RowSets.read(patterns, presence, int(lengths.max()), cells)
        counts = places.counts()
        last_rows = places.rows[places.starts[patterns[counts > 0] + 1] - 1]
        require((last_rows < lengths[counts > 0]).all(), "an exception lies past the end of its series")
        palette = fields.take("exceptions", None)
        entries = fields.take("exceptions", None, (0, len(palette) - 1))
        runs = fields.take("runs", len(entries), (0, cells))
        require(runs.sum() == counts.sum(), "its exceptions do not fill their places")
        return cls(places, np.repeat(palette[entries], runs) << _spare_bits(codes, places))


def _spare_bits(codes: NDArray[np.uint8], places: RowSets) -> Ints | int:
    return np.repeat(np.where(codes == FLOAT32, SPARE_BITS, 0), places.counts()) if FLOAT32 in codes else 0
