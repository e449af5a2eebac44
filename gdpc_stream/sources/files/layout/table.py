"""From the rows of a text table or a sheet to cells: without titles, labels, comments, totals and further tables."""

from collections.abc import Sequence
from itertools import takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gdpc_stream.errors import InputError
from gdpc_stream.sources.files.layout.body import Body, TextRow
from gdpc_stream.sources.files.layout.fields import Fields
from gdpc_stream.sources.files.layout.header import TableHeader, find_header, fitted, speaks_of_time
from gdpc_stream.sources.files.layout.labels import find_units, unit_of
from gdpc_stream.sources.files.notes import Notes
from gdpc_stream.sources.names import listed
from gdpc_stream.sources.parse import Cells, Dialect, Kind, Reading, is_time_name, text_bytes
from gdpc_stream.sources.parse.cells import mask
from gdpc_stream.sources.parse.records.rows import column_names
from gdpc_stream.sources.parse.vocabulary import is_state_name

HEAD_ROWS = 1000  # the data must start within these, or need --skip-rows
_FOOTER_ROWS = 100
_TITLE_ROWS = 30  # between two tables
_PREAMBLE_CHARACTERS = 1 << 16  # it is read at every opening of the archive


class TableLayout:
    """The layout of one table, from its first rows. `dialect` is None for a sheet.

    `ended` turns true where a second table starts.
    """

    def __init__(
        self, head: Sequence[TextRow], path: str, dialect: Dialect | None, reading: Reading, notes: Notes
    ) -> None:
        self._path, self._dialect, self._reading, self._notes = path, dialect, reading, notes
        self._unit = "line" if dialect else "row"
        self.body = Body.of(head, reading.missing_words, commas=dialect is not None and dialect.delimiter == ",")
        header = find_header(head, self.body, reading.header_rows, path)
        self.first_line = head[header.start].line if header.start < len(head) else head[-1].line + 1
        self.width = len(header.names)
        self.ended = False
        self._names, self._unnamed = column_names(header.names)
        self._needed = max([self.body.used, *(index + 1 for index, name in enumerate(header.names) if name)])
        if self._are_names_spare(header, head[header.start :]):
            spare = self._names[self.body.used : self._needed]
            self._needed = self.body.used
            self._unnamed |= set(spare)  # so that they are dropped if they stay empty
            notes.add("spare", f"The rows of {path} may end before {listed(spare)}.", path)
        above = [row for row in head[: header.start] if row.filled]
        self._above = {_stripped(row.cells[: self.width]) for row in above}
        self._header = {_stripped(row.cells[: self.width]) for row in header.rows}
        self._first = next((self._lead(row) for row in head[header.start :] if row.filled), "")
        self._describe([row for row in above if row not in header.rows], header)
        if not header.rows:
            notes.add("names", f"{path} has no header, so its columns are numbered from 0.", path)
        elif any(old and new != old for new, old in zip(self._names, header.names, strict=True)):
            notes.add("names", f"{path} repeats some names, so these are numbered: 'a', 'a.2'.", path)

    def _are_names_spare(self, header: TableHeader, rows: Sequence[TextRow]) -> bool:
        """Whether the names past the usual row's end are columns such as Comment, and not names cut by a delimiter."""
        if self._needed <= len(self.body.kinds) or not self._dialect or self._dialect.aligned or not header.rows:
            return False
        if any(len(row.cells) >= self._needed and self.body.is_data(row) for row in rows):
            return True
        uncut = self._dialect.delimiter == "\t" or header.rows[-1].quoted
        return self._needed == len(self.body.kinds) + 1 and (uncut or is_state_name(header.names[self._needed - 1]))

    def _describe(self, others: list[TextRow], header: TableHeader) -> None:
        """Keep the rows above the data that are not its names, as units and as the preamble."""
        labels = {row.line: cells for row in others if (cells := fitted(row, self.body)) and len(cells) <= self.width}
        found = find_units(labels, header.rows[0].line) if header.rows else None
        units_line, cells = found or (None, [])
        by_name = zip(self._names, cells + [""] * self.width, strict=False)
        units = {name: unit for name, cell in by_name if (unit := unit_of(name, cell))}
        rest = [row for row in others if row.line != units_line and "".join(row.cells).strip("-=_+|# ")]
        joint = self._dialect.delimiter[0] if self._dialect else ","
        preamble = "\n".join(joint.join(_stripped(row.cells)) for row in rest)[:_PREAMBLE_CHARACTERS]
        self._notes.describe(self._path, units, {"preamble": preamble} if preamble else {})
        self._note("units row", "Took the units from {}.", [row for row in others if row.line == units_line])
        self._note("above", "Kept {}, above the data, as the attribute 'preamble'.", rest)
        if not speaks_of_time(TextRow(0, []), header.names, self.body):
            for row in rest:
                self._doubt(row)

    def _doubt(self, row: TextRow) -> None:
        names = list(filter(None, _stripped(row.cells)))
        like_names = row.is_wordy and not row.is_marked and len(set(names)) == len(names) >= self.body.used - 1
        if like_names and speaks_of_time(row, names, self.body) and self._reading.header_rows is None:
            self._notes.if_timeless = InputError(
                f"{self._place(row.line)} looks like the names, but was skipped, and no time was found. Give "
                f"--skip-rows {row.line - 1} --header-rows 1 if the data follows it, or --time none to go on so."
            )

    def cells(self, fields: Fields, *, last: bool) -> Cells:
        """The data among rows from `first_line` on."""
        blank = fields.blank_rows()
        keep = ~blank & ~self._remarks(fields, blank)
        end = self._end_of_table(fields, blank, keep)
        for index in self._unstamped(fields, keep[:end]):
            keep[index] = not self.body.is_annotation(fields.row(index))
        remarks = [fields.row(index) for index in np.flatnonzero(~keep[:end] & ~blank[:end])[:1]]
        self._note("amid", "Skipped {}, among the data, and any other remark or repeated header.", remarks)
        keep[end:] = False
        if blank[: np.flatnonzero(keep).max(initial=0)].any() and self.body.stamp is None:
            self._notes.add("blank", f"Skipped blank rows, from {self._place(fields.lines[blank][0])}.", self._path)
        fields = fields.take(keep)
        if last or self.ended:
            fields = self._without_footer(fields)
        self._check_sizes(fields)
        columns = dict(zip(self._names, fields.columns, strict=True))
        delimiter = self._dialect.delimiter if self._dialect else None
        return Cells(self._path, columns, fields.lines, self._unit, self._unnamed, delimiter)

    def _remarks(self, fields: Fields, blank: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Comments, and the rows above the data again, as where files were joined."""
        starts = pc.utf8_trim_whitespace(fields.columns[0])
        found = mask(pc.is_in(starts, pa.array([cells[0] for cells in self._above], pa.string())))
        marked = mask(pc.starts_with(starts, "#"))
        # Every row of long form may start so. Its stamp clears it without a look at each.
        if self.body.stamp and (found | marked).any():
            stamps = pc.utf8_trim_whitespace(fields.columns[self.body.stamp])
            known = ["".join(cells[self.body.stamp :][:1]) for cells in self._above]
            found &= mask(pc.is_in(stamps, pa.array(known, pa.string())))
            marked &= ~mask(pc.match_substring_regex(stamps, r"^\d.*\d")) | (self.body.kinds[0] != Kind.TEXT)
        found = (found | marked) & ~blank
        for index in np.flatnonzero(found).tolist():
            row = fields.row(index)
            found[index] = _stripped(row.cells) in self._above or self.body.is_comment(row)
        return found

    def _unstamped(self, fields: Fields, keep: NDArray[np.bool_]) -> list[int]:
        """Rows whose stamp does not start with a digit, unless that is the rule."""
        if self.body.stamp is None or self.body.stamp >= self.width or not len(fields):
            return []
        data, starts = text_bytes(fields.columns[self.body.stamp])
        leads = np.where(np.diff(starts) > 0, data.take(starts[:-1], mode="clip") if len(data) else 0, 0)[: len(keep)]
        rows = np.flatnonzero(keep & ((leads > ord("9")) | (leads < ord("0"))))
        if not 0 < len(rows) <= HEAD_ROWS:
            return []
        inner = rows[rows < np.setdiff1d(np.flatnonzero(keep)[-_FOOTER_ROWS:], rows).max(initial=0)]  # not the footer
        return list(inner.tolist())

    def _end_of_table(self, fields: Fields, blank: NDArray[np.bool_], keep: NDArray[np.bool_]) -> int:
        """A blank row and new names start a second table. Where this one goes on under a title, that is not kept."""
        after_blanks = np.flatnonzero(blank[:-1] & ~blank[1:]) + 1
        spaced_out = len(after_blanks) > max(len(fields) // 4, 10)
        for start in [] if spaced_out else after_blanks.tolist():
            ahead = (fields.row(index) for index in range(start, min(start + _TITLE_ROWS, len(fields))))
            titles = list(takewhile(lambda row: row.is_marked or not self._has_readings(row), ahead))
            stop = start + len(titles)
            if stop in (len(fields), start + _TITLE_ROWS) or not keep[start:stop].any():
                continue
            first = fields.row(stop)
            same_names = any(_stripped(row.cells) in self._header for row in titles)
            if same_names and self._goes_on(first):
                keep[start:stop] = False
            elif same_names or self._is_other_table(titles, first, int(fields.sizes[stop])):
                line = titles[0].line
                text = f"Stopped at {self._place(line)}, where a second table starts: see --skip-rows {line - 1}."
                self._notes.add("second", text, self._path)
                self.ended = True
                return int(start)
        return len(fields)

    def _lead(self, row: TextRow) -> str:
        """A row's stamp, or else its first cell."""
        return "".join(row.cells[self.body.stamp or 0 :][:1]).strip()

    def _goes_on(self, row: TextRow) -> bool:
        """Not if it starts over, or has years where the table has months."""
        lead = self._lead(row)
        other_period = lead.isdecimal() and len(self._first) >= len("yyyymm") and len(lead) != len(self._first)
        return lead != self._first and not other_period

    def _is_other_table(self, titles: list[TextRow], first: TextRow, size: int) -> bool:
        """Where rows of the same shape follow, words above them must be names, and not just a remark."""
        if not (self._needed <= size <= self.width and self.body.is_data(first)):
            return any(row.is_wordy for row in titles) or self._lead(first) == self._first or not self._goes_on(first)
        named = [row for row in titles if row.is_wordy and row.filled >= first.filled - 1]
        return any(self.body.stamp is None or is_time_name(self._lead(row) or "time") for row in named)

    def _has_readings(self, row: TextRow) -> bool:
        return row.readings > 1 or (row.readings == 1 and (self.body.is_data(row) or self.body.is_stamped(row)))

    def _without_footer(self, fields: Fields) -> Fields:
        count = len(fields)
        stop = count - (0 if self.ended else self._reading.skip_footer)
        if stop < 0:
            raise InputError(f"{self._path}: --skip-footer reaches past the last {count} rows, which is too far.")
        while stop > max(count - _FOOTER_ROWS, 0) and self.body.is_footer(fields.row(stop - 1)):
            stop -= 1
        self._note("below", "Skipped {}, below the data.", [fields.row(index) for index in range(stop, count)])
        return fields.take(np.arange(count) < stop)

    def _check_sizes(self, fields: Fields) -> None:
        aligned = self._dialect is not None and self._dialect.aligned  # a gap could then be in any column
        short = fields.sizes < (0 if self._reading.ragged and not aligned else self._needed)
        for index in np.flatnonzero(short | (fields.sizes > self.width))[:1]:
            size, place = fields.sizes[index], self._place(fields.lines[index])
            if size > self.width:
                raise InputError(f"{place}, column {size}: the row has {size} fields, and the table {self.width}.")
            remedies = ["--skip-footer 1 if the last line was cut off"] * bool(index == len(fields) - 1)
            stamped = self.body.stamp is None or (
                size > self.body.stamp + 1 and self.body.is_stamped(fields.row(index))
            )
            remedies += ["--ragged if the rest is just missing"] * bool(stamped and not aligned)
            advice = f" Give {', or '.join(remedies)}." if remedies else ""
            raise InputError(
                f"{place}, column {self._names[size]!r}: the row ends after {size} of {self._needed} fields.{advice}"
            )

    def _place(self, line: int) -> str:
        return f"{self._path}, {self._unit} {line}"

    def _note(self, topic: str, text: str, rows: Sequence[TextRow]) -> None:
        if rows:
            shown = ", ".join(f"{row.line} ({_abridged(row)})" for row in rows[:3])
            more = f" and {len(rows) - 3} more" if len(rows) > 3 else ""
            places = f"{self._path}, {self._unit}{'s' * (len(rows) > 1)} {shown}{more}"
            self._notes.add(topic, text.format(places), self._path)


def _stripped(cells: Sequence[str]) -> tuple[str, ...]:
    return tuple("\0".join(map(str.strip, cells)).rstrip("\0").split("\0"))


def _abridged(row: TextRow) -> str:
    text = " ".join(" ".join(row.cells[:30])[:1000].split())
    return repr(text if len(text) <= 30 else f"{text[:27]}...")
