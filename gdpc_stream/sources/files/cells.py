"""A batch of rows as a format gives it: text or typed, with nothing interpreted yet."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

BATCH_CELLS = 1 << 19


def batch_rows(width: int) -> int:
    """Wide tables get larger batches, so that the work on each column stays small beside the work on its values."""
    rows = BATCH_CELLS // max(width, 1)
    return max(rows, min(4 * rows, 1024), 16)


def as_text(column: pa.Array) -> pa.Array:
    """The column as strings, with "" for null."""
    if not pa.types.is_string(column.type):
        try:
            column = column.cast(pa.string())
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            column = pa.array([None if value is None else repr(value) for value in column.to_pylist()], pa.string())
    return column.fill_null("") if column.null_count else column


def trimmed(column: pa.Array) -> pa.Array:
    return pc.utf8_trim_whitespace(as_text(column))


def mask(booleans: pa.Array) -> NDArray[np.bool_]:
    return np.asarray(booleans.to_numpy(zero_copy_only=False), np.bool_)


@dataclass(frozen=True)
class Cells:
    """Columns by name. `lines` has the place of each row in its file, counted from 1 in `unit`s."""

    path: str
    columns: dict[str, pa.Array]
    lines: NDArray[np.int64]
    unit: str = "line"
    unnamed: frozenset[str] = frozenset()  # columns whose names we made up
    delimiter: str | None = None
    key: str | None = None  # the column that names the series, in a format that has one

    def __len__(self) -> int:
        return len(self.lines)

    def column(self, name: str) -> pa.Array:
        """All null if these rows lack it."""
        return self.columns[name] if name in self.columns else pa.nulls(len(self))

    def slice(self, start: int, count: int) -> Self:
        if not start and count >= len(self):
            return self
        columns = {name: column.slice(start, count) for name, column in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[start : start + count])

    def place(self, row: int) -> str:
        return f"{self.path}, {self.unit} {self.lines[row]}"

    def quote(self, row: int, *names: str) -> str:
        """A cell for a message: "a.csv, line 7, column 'temp': 'warm'"."""
        text = " ".join(as_text(self.column(name).slice(row, 1))[0].as_py().strip() for name in names)
        return f"{self.place(row)}, column {' + '.join(map(repr, names))}: {text[:60]!r}"
