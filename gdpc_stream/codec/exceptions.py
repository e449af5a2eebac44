"""Exceptions: the cells stored as they are, because they are not finite or their lattice misses them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gdpc_stream.codec.bits import Flags, Ints
from gdpc_stream.codec.cells import Cells
from gdpc_stream.codec.fields import SectionReader, SectionWriter


@dataclass(frozen=True)
class Exceptions:
    """Series j has a hole wherever holes[patterns[j]] is set; pattern 0 has none. `values` go series by series."""

    holes: Flags
    patterns: Ints
    values: Cells

    @classmethod
    def none(cls, rows: int, series: int) -> Self:
        return cls(np.zeros((1, rows), np.bool_), np.zeros(series, np.int64), np.empty(0, np.uint64))

    @classmethod
    def collect(cls, cells: Cells, series: Ints, holes: Flags) -> Self:
        """From the holes of the listed series, in order. Series that lose the same rows share a pattern."""
        numbers: dict[bytes, int] = {}
        patterns = np.zeros(len(cells), np.int64)
        patterns[series] = [numbers.setdefault(row.tobytes(), len(numbers) + 1) for row in holes]
        distinct = np.frombuffer(bytearray(cells.shape[1]) + b"".join(numbers), np.bool_)
        return cls(distinct.reshape(-1, cells.shape[1]), patterns, cells[series][holes])

    def patch(self, cells: Cells) -> None:
        if len(self.values):
            cells[self.holes[self.patterns]] = self.values

    def write(self, section: SectionWriter) -> None:
        if not len(self.values):
            return
        section.field(self.patterns)
        edges = np.flatnonzero(np.diff(self.holes[1:].ravel(), prepend=False, append=False))
        starts = np.flatnonzero(np.r_[True, self.values[1:] != self.values[:-1]])
        palette, colours = np.unique(self.values[starts], return_inverse=True)
        section.table([len(edges) // 2, len(starts), len(palette)])
        section.table(np.diff(edges, prepend=0).reshape(-1, 2))
        section.field(palette.view(np.int64))
        section.table(np.column_stack([colours, np.diff(starts, append=len(self.values))]))

    @classmethod
    def read(cls, section: SectionReader, rows: int, series: int) -> Self:
        if section.empty:
            return cls.none(rows, series)
        patterns = section.field(series, None, 0, series, "a pattern")
        size = int(patterns.max()) * rows
        gaps, runs, colours = section.table(1, 3, (0, 0), (size, rows * series), "a count")[0].tolist()
        lengths = section.table(gaps, 2, (0,), (size,), "a gap").ravel()
        section.require(lengths.sum() <= size, "the gaps pass the end")
        holes = np.zeros((size // rows + 1, rows), np.bool_)
        holes.reshape(-1)[rows : rows + lengths.sum()] = np.repeat(np.arange(2 * gaps) % 2 == 1, lengths)
        palette = section.field(colours).view(np.uint64)
        chosen, repeats = section.table(runs, 2, (0, 0), (colours - 1, rows * series), "a run").T
        section.require(repeats.sum() == holes.sum(axis=1)[patterns].sum(), "the values do not fill the holes")
        return cls(holes, patterns, np.repeat(palette[chosen], repeats))
