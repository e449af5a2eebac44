"""Rows of text, held by column."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gdpc_stream.sources.files.layout.body import TextRow
from gdpc_stream.sources.parse.cells import mask


@dataclass(frozen=True)
class Fields:
    """Padded or cut to the table's width. `sizes` has each row's own length, up to its last value."""

    columns: list[pa.Array]
    lines: NDArray[np.int64]
    sizes: NDArray[np.int64]

    @classmethod
    def of(cls, rows: Sequence[TextRow], width: int) -> Self:
        padded = [row.cells if len(row.cells) == width else (row.cells + [""] * width)[:width] for row in rows]
        columns = [pa.array(column, pa.string()) for column in zip(*padded, strict=True)]
        sizes = [len(row.cells) if TextRow(0, row.cells[width:]).filled else min(len(row.cells), width) for row in rows]
        lines = np.array([row.line for row in rows], np.int64)
        return cls(columns or [pa.array([], pa.string())] * width, lines, np.array(sizes, np.int64))

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, index: int) -> TextRow:
        return TextRow(int(self.lines[index]), [column[index].as_py() for column in self.columns[: self.sizes[index]]])

    def take(self, keep: NDArray[np.bool_]) -> Self:
        if keep.all():
            return self
        return type(self)([column.filter(keep) for column in self.columns], self.lines[keep], self.sizes[keep])

    def blank_rows(self) -> NDArray[np.bool_]:
        blank = self.sizes <= len(self.columns)
        for column in self.columns:
            if blank.any():
                blank &= mask(pc.equal(pc.utf8_trim(column, " \t\u00a0,;"), ""))
        return blank
