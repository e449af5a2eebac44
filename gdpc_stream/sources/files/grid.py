"""From the rows of a text table or a sheet to cells: without titles, labels, comments, blank rows and totals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gdpc_stream.errors import InputError
from gdpc_stream.sources.files.body import Body, is_comment
from gdpc_stream.sources.files.cells import Cells, mask
from gdpc_stream.sources.files.dialect import Dialect, Row
from gdpc_stream.sources.files.forms import Kind, kind_of
from gdpc_stream.sources.files.header import find_header
from gdpc_stream.sources.files.reading import Notes, Reading
from gdpc_stream.sources.names import distinct

HEAD_ROWS = 1000  # the data must start within these, or need --skip-rows
_FOOTER_ROWS = 100


@dataclass(frozen=True)
class Fields:
    """Rows by column, padded or cut to the table's width. `sizes` has each row's own length, up to its last value."""

    columns: list[pa.Array]
    lines: NDArray[np.int64]
    sizes: NDArray[np.int64]

    @classmethod
    def of(cls, rows: Sequence[Row], width: int) -> Self:
        padded = [row.cells if len(row.cells) == width else (row.cells + [""] * width)[:width] for row in rows]
        columns = [pa.array(column, pa.string()) for column in zip(*padded, strict=True)]
        sizes = [
            len(row.cells) if len(row.cells) <= width or not _is_blank(row.cells[width:]) else width for row in rows
        ]
        lines = np.array([row.line for row in rows], np.int64)
        return cls(columns or [pa.array([], pa.string())] * width, lines, np.array(sizes, np.int64))

    def row(self, index: int) -> Row:
        return Row(int(self.lines[index]), [column[index].as_py() for column in self.columns[: self.sizes[index]]])

    def take(self, keep: NDArray[np.bool_]) -> Self:
        if keep.all():
            return self
        return type(self)([column.filter(keep) for column in self.columns], self.lines[keep], self.sizes[keep])


class Grid:
    """The layout of one table, from its first rows. `dialect` is None for a sheet."""

    def __init__(self, head: Sequence[Row], path: str, dialect: Dialect | None, reading: Reading, notes: Notes) -> None:
        self._path, self._dialect, self._reading, self._notes = path, dialect, reading, notes
        self._unit = "line" if dialect else "row"
        self._body = Body.of(head, reading.missing_words, commas=dialect is not None and dialect.delimiter == ",")
        header = find_header(head, self._body, reading.header_rows, path)
        self.first_line = head[header.start].line if header.start < len(head) else head[-1].line + 1
        self.width = len(header.names)
        made_up = "column {}" if header.rows else "{}"
        self._names = distinct([name or made_up.format(n + bool(header.rows)) for n, name in enumerate(header.names)])
        self._unnamed = frozenset(new for new, old in zip(self._names, header.names, strict=True) if not old)
        self._needed = max([self._body.used, *(index + 1 for index, name in enumerate(header.names) if name)])
        above = [row for row in head[: header.start] if not _is_blank(row.cells)]
        self._above = {_stripped(row.cells[: self.width]) for row in above}
        self._note_skipped("above", "above the data", [row for row in above if row not in header.rows])
        if not header.rows:
            notes.add("names", f"{path} has no header, so its columns are numbered from 0.", path)
        elif any(old and new != old for new, old in zip(self._names, header.names, strict=True)):
            notes.add("names", f"{path} repeats some names, so these are numbered: 'a', 'a.2'.", path)

    def cells(self, fields: Fields, *, last: bool) -> Cells:
        """The data among rows from `first_line` on."""
        fields = self._without_interruptions(fields)
        if last:
            fields = self._without_footer(fields)
        self._check_sizes(fields)
        columns = dict(zip(self._names, fields.columns, strict=True))
        delimiter = self._dialect.delimiter if self._dialect else None
        return Cells(self._path, columns, fields.lines, self._unit, self._unnamed, delimiter)

    def _without_interruptions(self, fields: Fields) -> Fields:
        blank = fields.sizes <= self.width
        for column in fields.columns:
            if blank.any():
                blank &= mask(pc.equal(pc.utf8_trim(column, " \t\u00a0,;"), ""))
        if blank[: np.flatnonzero(~blank).max(initial=0)].any() and self._body.stamp is None:
            self._notes.add("blank", f"Skipped blank rows, from {self._place(fields.lines[blank][0])}.", self._path)
        starts = pc.utf8_trim_whitespace(fields.columns[0])
        known = pa.array([cells[0] for cells in self._above if cells], pa.string())
        suspect = mask(pc.or_(pc.starts_with(starts, "#"), pc.is_in(starts, known))) & ~blank
        keep = ~blank
        for index in np.flatnonzero(suspect).tolist():
            row = fields.row(index)
            if _stripped(row.cells) in self._above or (is_comment(row) and not self._is_keyed(row)):
                self._note_skipped("amid", "among the data, and any other comment or repeated header", [row])
                keep[index] = False
        return fields.take(keep)

    def _is_keyed(self, row: Row) -> bool:
        """A key may start with # too."""
        return self._body.kinds[:1] == [Kind.TEXT] and self._body.tally(row)[Kind.NUMBER] > 0

    def _without_footer(self, fields: Fields) -> Fields:
        count = len(fields.lines)
        stop = count - self._reading.skip_footer
        if stop < 0:
            raise InputError(f"{self._path}: --skip-footer reaches past the last {count} rows, which is too far.")
        while stop > max(count - _FOOTER_ROWS, 0) and self._body.is_footer(fields.row(stop - 1)):
            stop -= 1
        self._note_skipped("below", "below the data", [fields.row(index) for index in range(stop, count)])
        return fields.take(np.arange(count) < stop)

    def _check_sizes(self, fields: Fields) -> None:
        aligned = self._dialect is not None and self._dialect.aligned  # a gap could then be in any column
        short = fields.sizes < (0 if self._reading.ragged and not aligned else self._needed)
        for index in np.flatnonzero(short | (fields.sizes > self.width))[:1]:
            size, place = fields.sizes[index], self._place(fields.lines[index])
            if size > self.width:
                raise InputError(f"{place}, column {size}: the row has {size} fields, and the table {self.width}.")
            remedy = "Mend it" if aligned else "Give --ragged if the rest is just missing"
            raise InputError(
                f"{place}, column {self._names[size]!r}: the row ends after {size} of {self._needed} fields. "
                f"{remedy}, or give --skip-footer 1 for a last line that was cut off."
            )

    def _place(self, line: int) -> str:
        return f"{self._path}, {self._unit} {line}"

    def _note_skipped(self, topic: str, where: str, rows: Sequence[Row]) -> None:
        if rows:
            shown = [f"{row.line} ({_abridged(row)})" for row in rows[:3]]
            more = f" and {len(rows) - 3} more" if len(rows) > 3 else ""
            text = f"Skipped {self._path}, {self._unit}{'s' * (len(rows) > 1)} {', '.join(shown)}{more}, {where}."
            self._notes.add(topic, text, self._path)


def _is_blank(cells: Sequence[str]) -> bool:
    return all(kind_of(cell) == Kind.BLANK for cell in cells)


def _stripped(cells: Sequence[str]) -> tuple[str, ...]:
    return tuple("\0".join(map(str.strip, cells)).rstrip("\0").split("\0"))


def _abridged(row: Row) -> str:
    text = " ".join(" ".join(row.cells).split())
    return repr(text if len(text) <= 30 else f"{text[:27]}...")
