"""A batch of cells as records: for each row its stamp, its series and their values."""

import json
from collections import defaultdict
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gdpc_stream.errors import InputError
from gdpc_stream.sources.live.ordering.record import Origin, Value
from gdpc_stream.sources.live.records.formats import Arrivals, Syntax
from gdpc_stream.sources.live.records.layouts import Layout, Layouts
from gdpc_stream.sources.names import split
from gdpc_stream.sources.parse import NANOS, Cells, ParsedStamps, Roles, keys_of, parse_numbers, words_of
from gdpc_stream.sources.parse.texts import forms

_ODD = forms.TEXT | forms.FAULT | forms.INEXACT | forms.DOUBTFUL_COMMA  # cells that are more than a float or a gap


class Row(NamedTuple):
    position: int  # of its line among the arrivals
    table: "Table"
    number: int  # in the table
    layout: Layout | None  # None if the row is rejected whole
    columns: list[int]  # of its values in the table
    values: list[Value]  # NaN for the cells that `Table.cell` must look at
    odd: bool  # it has such a cell


class Table:
    """Parses whole columns, so that only the naming of series is done row by row.

    Rows may come from different topics and have different fields.
    """

    def __init__(self, syntax: Syntax, cells: Cells, arrivals: Arrivals, layouts: Layouts, marks: int) -> None:
        """`marks` has the decimal marks that the feed has shown so far."""
        self.syntax = syntax
        self._positions: list[int] = cells.lines.tolist()
        self._arrivals = arrivals
        self._layouts = layouts
        self._reading = layouts.reading
        on_topics = arrivals.batch[0].topic is not None
        self.topics = [arrivals.lines_at(at).topic for at in self._positions] if on_topics else [None] * len(cells)
        self._cells = self._selected(cells)
        self._fields = list(self._cells.columns)
        self._numbers = parse_numbers(self._cells, self._fields, self._reading)
        self.marks = marks
        self._settle_marks()
        self._words: dict[int, list[str | None]] = {}
        self.faults: dict[int, str] = {}  # by row, why it is rejected whole
        self.stamps = ParsedStamps.blank(len(cells))  # not valid where a row has no time
        self._groups: list[tuple[Layout, list[int], list[int]]] = []  # a layout, its rows, and its value columns
        self._keys = [""] * len(cells)
        self._group_rows()

    def _selected(self, cells: Cells) -> Cells:
        """Without what is excluded, and with the topic as a field if it is a key."""
        reading = self._reading
        cells = cells.without([*reading.exclude, *["time"] * (self.syntax == "influx" and reading.time == ("none",))])
        # A line may end in its delimiter.
        empty = [name for name in cells.unnamed & cells.columns.keys() if not any(cells.text(name).to_pylist())]
        cells = cells.without(set(empty) - set(list(cells.columns)[:1]))
        if self.topics[0] is None or "topic" not in split(reading.key, cells.columns):
            return cells
        topics = pa.array(self.topics, pa.string())
        own = cells.columns.get("topic")
        return cells.with_column("topic", topics if own is None else pc.coalesce(own.cast(pa.string()), topics))

    def _settle_marks(self) -> None:
        """1.234 is a fraction, unless --decimal or every mark so far in CSV with another delimiter says otherwise."""
        comma = None
        if self._cells.delimiter:
            self.marks |= int(np.bitwise_or.reduce(self._numbers.bits, axis=None)) & forms.MARKS
            comma = {forms.POINT: False, forms.COMMA: None if self._cells.delimiter == "," else True}.get(self.marks)
        if self._reading.decimal:
            comma = self._reading.decimal == "comma"
        if comma is None and self._reading.missing_numbers:
            self._numbers.values[np.isin(self._numbers.values, self._reading.missing_numbers)] = np.nan
        self._numbers.settled(self._reading, [comma] * len(self._fields))

    def _group_rows(self) -> None:
        places = {name: at for at, name in enumerate(self._fields)}
        by_roles: dict[int, tuple[Roles, list[int]]] = {}
        for (topic, fields), rows in self._rows_by_fields().items():
            try:
                layout = self._layouts.known(topic, fields) or self._layouts.find(
                    topic, fields, self._worded, partial(self._sample, rows)
                )
            except InputError as error:
                self.faults.update(dict.fromkeys(rows, str(error)))
                continue
            self._groups.append((layout, rows, [places[name] for name in layout.values]))
            by_roles.setdefault(id(layout.roles), (layout.roles, []))[1].extend(rows)
        for roles, rows in by_roles.values():
            rows.sort()
            cells = self._sample(rows, [*roles.time.names, *roles.keys])
            if roles.time.names:
                self._read_stamps(roles, cells, rows)
            if roles.keys:
                self._read_keys(roles, cells, rows)

    def _rows_by_fields(self) -> dict[tuple[str | None, tuple[str, ...]], list[int]]:
        columns = self._cells.columns.values()
        if self.topics[0] is None and not any(column.null_count for column in columns):
            return {(None, tuple(self._fields)): list(range(len(self._positions)))}
        absent = [column.is_null().to_numpy(zero_copy_only=False) for column in columns]
        row_numbers, places = np.nonzero(~np.array(absent).reshape(len(absent), len(self.topics)).T)
        names = np.array(self._fields, object)[places].tolist()
        bounds = np.searchsorted(row_numbers, np.arange(len(self.topics) + 1)).tolist()
        groups = defaultdict(list)
        for row, topic in enumerate(self.topics):
            groups[topic, tuple(names[bounds[row] : bounds[row + 1]])].append(row)
        return groups

    @cached_property
    def _worded(self) -> set[str]:
        worded = {self._fields[at] for at in np.flatnonzero(self._numbers.is_word.any(axis=1))}
        return worded | {self._cells.key} if self._cells.key else worded

    def _sample(self, rows: list[int], names: list[str]) -> Cells:
        cells = replace(self._cells, columns={name: self._cells.columns[name] for name in names})
        return cells if len(rows) == len(cells) else cells.take(np.array(rows))

    def _read_stamps(self, roles: Roles, cells: Cells, rows: list[int]) -> None:
        columns = roles.time
        stamps = columns.stamps(cells, self._reading)
        if columns.unit in NANOS and not self._reading.time_unit:  # each device has its own unit
            by_size = replace(columns, unit=None).stamps(cells, self._reading)
            for name, array in vars(stamps).items():
                array[by_size.valid] = getattr(by_size, name)[by_size.valid]
        places = np.array(rows)
        for name, array in vars(stamps).items():
            getattr(self.stamps, name)[places] = array
        for at in np.flatnonzero(~stamps.valid).tolist():
            flags = "--date-order" if stamps.unordered[at] else "--time and --time-unit"
            text = cells.shown(at, *columns.names)
            self.faults[rows[at]] = f"its time {text!r} cannot be read as a stamp (see {flags})"

    def _read_keys(self, roles: Roles, cells: Cells, rows: list[int]) -> None:
        codes, keys = keys_of(cells, roles.keys)
        for row, code in zip(rows, codes.tolist(), strict=True):
            self._keys[row] = keys[code]
            if not keys[code]:
                self.faults[row] = "its key is empty"

    def names(self, layout: Layout, row: int) -> tuple[str, ...]:
        return self._layouts.series(layout, self._keys[row])

    def block(self) -> tuple[tuple[str, ...], NDArray[np.float64]] | None:
        """The series and the values by series and row, if all rows have a time and plain numbers of the same series."""
        if len(self._groups) != 1 or self.faults or not self.stamps.valid.all() or len(set(self._keys)) > 1:
            return None
        layout, _, columns = self._groups[0]
        if layout.long_arrays or (self._numbers.bits[columns] & _ODD).any():
            return None
        return self.names(layout, 0), self._numbers.values[columns]

    def rows(self, start: int) -> list[Row]:
        """The rows from this one on."""
        found = {row: Row(self._positions[row], self, row, None, [], [], False) for row in self.faults}
        odd_cells = self._numbers.bits[:, start:] & _ODD > 0
        floats = np.where(odd_cells, np.nan, self._numbers.values[:, start:])
        for layout, rows, columns in self._groups:
            numbers = rows[start:]  # only a table of one group has a start
            index = (np.array(columns, np.intp), np.array(numbers, np.intp)[:, None] - start)
            odd = np.logical_or(odd_cells[index].any(axis=1), bool(layout.long_arrays)).tolist()
            for row, values, is_odd in zip(numbers, floats[index].tolist(), odd, strict=True):
                found.setdefault(row, Row(self._positions[row], self, row, layout, columns, values, is_odd))
        return [found[row] for row in range(start, len(self._positions))]

    def cell(self, column: int, row: int, series: str, *, as_state: bool) -> Value:
        """One cell, for a series that holds states or for one that does not, so far. Raises InputError."""
        numbers = self._numbers
        bits = int(numbers.bits[column, row])
        if as_state or bits & (forms.TEXT | forms.FAULT):
            if column not in self._words:
                self._words[column] = words_of(self._cells.columns[self._fields[column]], self._reading).to_pylist()
            word = self._words[column][row]
            if word is not None and not as_state and bits & forms.FAULT:
                raise InputError(f"{series[:80]!r} has {word[:40]!r}, which is no reading (see --missing)")
            return np.nan if word is None else word
        if bits & forms.DOUBTFUL_COMMA:
            text = self._cells.shown(row, self._fields[column])
            raise InputError(f"in {text!r}, the comma may part the decimals or the thousands (see --decimal)")
        return numbers.integer(column, row) if bits & forms.INEXACT else float(numbers.values[column, row])

    def origin(self, row: int) -> Origin:
        """Of a list of objects, a reject keeps its own and not the whole line."""
        origin = self._arrivals.origin(self._positions[row])
        if self.syntax != "jsonl" or not origin.line.lstrip().startswith(b"["):
            return origin
        own = {name: column[row].as_py() for name, column in self._cells.columns.items() if column[row].is_valid}
        return origin._replace(line=json.dumps(own).encode())
