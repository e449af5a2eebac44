"""Exceptions: the values stored as they are, because they are not finite or their quantizer misses them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.codec.format1.integers import Flags, Ints
from gdpc_stream.codec.format1.section import SectionDecoder


class StoredExceptions(NamedTuple):
    patterns: Flags  # by pattern and row; pattern 0 has no exception
    pattern_numbers: Ints  # by series
    bits: NDArray[np.uint64]  # of their values, series by series


def read_exceptions(section: SectionDecoder, rows: int, series: int) -> StoredExceptions:
    if section.is_empty:
        return StoredExceptions(np.zeros((1, rows), np.bool_), np.zeros(series, np.int64), np.empty(0, np.uint64))
    pattern_numbers = section.field(series, 0, series, "a pattern")
    patterns = np.zeros((pattern_numbers.max() + 1, rows), np.bool_)
    places = patterns.size - rows
    cells = rows * series
    gaps, runs, palette_size = section.table(1, [(0, places), (0, cells), (0, cells)], "a count")[0].tolist()

    # So many rows without exceptions, then so many with, through all patterns but the first.
    lengths = section.table(gaps, [(0, places)] * 2, "a gap").ravel()
    section.require(lengths.sum() <= places, "the gaps pass the end")
    patterns.reshape(-1)[rows : rows + lengths.sum()] = np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)

    palette = section.field(palette_size).view(np.uint64)
    entries, counts = section.table(runs, [(0, palette_size - 1), (0, cells)], "a run").T
    section.require(counts.sum() == patterns.sum(axis=1)[pattern_numbers].sum(), "the values do not fill their places")
    return StoredExceptions(patterns, pattern_numbers, np.repeat(palette[entries], counts))
