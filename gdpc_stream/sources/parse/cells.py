"""A batch of rows as a format gives it: text or typed, with nothing interpreted yet."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gdpc_stream.sources.names import split

BATCH_CELLS = 1 << 19  # 4 MB as numbers
LITERAL = "\0"  # starts a cell that its format declares to be text, whatever it looks like; no text file has it


def batch_rows(width: int) -> int:
    """Wide tables get larger batches, so that the work on each column stays small beside the work on its values."""
    rows = BATCH_CELLS // max(width, 1)
    return max(rows, min(4 * rows, 1024), 16)


def is_typed(column: pa.Array) -> bool:
    """Whether the format has already made numbers of it."""
    kind = column.type
    return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_boolean(kind))


def as_text(column: pa.Array) -> pa.Array:
    """The column as strings, with "" for null."""
    if not pa.types.is_string(column.type):
        try:
            column = column.cast(pa.string())
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            column = pa.array([None if value is None else repr(value) for value in column.to_pylist()], pa.string())
    return column.fill_null("") if column.null_count else column


def mask(booleans: pa.Array) -> NDArray[np.bool_]:
    return np.asarray(booleans.to_numpy(zero_copy_only=False), np.bool_)


@dataclass(frozen=True)
class Cells:
    """Columns by name. `lines` has the place of each row in its file or block, counted in `unit`s."""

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

    def text(self, name: str) -> pa.Array:
        """A column as strings, without the space around them."""
        return pc.utf8_trim_whitespace(as_text(self.column(name)))

    def take(self, rows: NDArray[Any]) -> Self:
        """The rows at these positions, or under this mask."""
        positions = np.arange(len(self))[rows]
        columns = {name: column.take(positions) for name, column in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[positions])

    def with_column(self, name: str, column: pa.Array) -> Self:
        return replace(self, columns=self.columns | {name: column})

    def without(self, flags: Iterable[str]) -> Self:
        """Without the columns that flags such as "a,b" name. Outside CSV, "a" takes the nested "a.x" with it."""
        names = set(split(flags, self.columns))
        nested = () if self.delimiter else tuple(f"{name}." for name in names - self.columns.keys())
        kept = {name: column for name, column in self.columns.items() if name not in names}
        return replace(self, columns={name: column for name, column in kept.items() if not name.startswith(nested)})

    def place(self, row: int) -> str:
        return f"{self.path}, {self.unit} {self.lines[row]}"

    def shown(self, row: int, *names: str) -> str:
        """The start of a row's text in these columns."""
        texts = (as_text(self.column(name).slice(row, 1))[0].as_py() for name in names)
        return " ".join(text.removeprefix(LITERAL).strip() for text in texts)[:60]

    def quote(self, row: int, *names: str) -> str:
        """A cell for a message: "a.csv, line 7, column 'temp': 'warm'"."""
        return f"{self.place(row)}, column {' + '.join(map(repr, names))}: {self.shown(row, *names)!r}"
