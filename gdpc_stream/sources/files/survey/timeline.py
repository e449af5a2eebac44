"""The time of each row: in which order dates are spelled, and in which zone."""

import datetime
from collections.abc import Iterable
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.errors import InputError
from gdpc_stream.sources.files.notes import Notes
from gdpc_stream.sources.files.survey.course import Course, Repeats
from gdpc_stream.sources.names import flag
from gdpc_stream.sources.parse import Cells, DateOrder, ParsedStamps, Reading, TimeColumns
from gdpc_stream.sources.parse.texts.stamps import DAY

_LEAST_JUDGED_ROWS = 6  # among fewer, equal stamps prove nothing
_ORDERS: dict[DateOrder, str] = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_UNITS = {"excel": "spreadsheet days", "compact": "digits of dates"}


class Timeline:
    """Sees every batch once, under each order of day, month and year that is still possible, and then settles."""

    def __init__(self, columns: TimeColumns, reading: Reading, *, named: bool) -> None:
        self.columns, self._reading, self._named = columns, reading, named
        # One course serves all orders, until a date depends on the order.
        self._courses = dict.fromkeys([order for order in _ORDERS if reading.date_order in (None, order)], Course())
        self._first = ""
        self._repeats = Repeats()
        self._unordered = self._zoned = self._naive = ""  # the first cell of each sort
        self._dotted = False
        self._zones: set[Any] = set()
        self._resolutions: set[str] = set()

    @property
    def order(self) -> DateOrder:
        return next(iter(self._courses))

    @property
    def course(self) -> Course:
        return next(iter(self._courses.values()))

    @property
    def in_order(self) -> bool:
        """Among stamps with and without a zone, that shows only once they all have one."""
        return not self.course.backwards.count and not (self._zoned and self._naive)

    def add(self, cells: Cells) -> tuple[dict[DateOrder, NDArray[np.int64]], NDArray[np.bool_]]:
        """The stamps under each order that is still possible, and which of them have a zone."""
        if absent := [name for name in self.columns.names if name not in cells.columns]:
            raise InputError(f"{cells.place(0)}: there is no column {absent[0]!r}, which holds the time.")
        self._first = self._first or cells.quote(0, *self.columns.names)
        found = dict.fromkeys(self._courses, stamps := self._parse(cells, self.order))
        if stamps.unordered.any():
            self._courses = {order: deepcopy(course) for order, course in self._courses.items()}
            found |= {order: self._parse(cells, order) for order in list(found)[1:]}
        valid = {order: stamps for order, stamps in found.items() if stamps.valid.all()}
        if not valid:
            raise self._fault(cells, max(int(stamps.valid.argmin()) for stamps in found.values()))
        self._courses = {order: self._courses[order] for order in valid}
        for order in {id(course): order for order, course in self._courses.items()}.values():
            self._courses[order].add(valid[order].nanos, cells)
        self._note_sorts(valid[self.order], cells)
        self._repeats.add(valid[self.order].nanos)
        return {order: stamps.nanos for order, stamps in valid.items()}, valid[self.order].zoned

    def repeats(self, cells: Cells) -> bool:
        """Whether these rows have several to a stamp, as in long form."""
        return len(self.columns.spelled(cells).unique()) <= 0.8 * len(cells)

    def check_repeats(self, notes: Notes, in_order: Iterable[NDArray[np.int64]] | None) -> None:
        """In a table with no key, many equal stamps suggest that a part of the time, or the key, was missed.

        `in_order` has the stamps of rows that had to be sorted.
        """
        repeats = self._repeats if in_order is None else Repeats()
        for nanos in in_order or ():
            repeats.add(nanos)
        if 2 * repeats.count < repeats.rows or repeats.rows < _LEAST_JUDGED_ROWS:
            return
        share = f"{repeats.count:,} of {repeats.rows:,} rows have the time of the row before"
        coarse = self.course.daily and 2 * repeats.count > repeats.rows
        if (coarse or 2 * repeats.longest_run > repeats.rows) and not self._reading.time:
            raise InputError(
                f"{self._first}: most stamps are equal ({share}). If another column has the time of day, or names the "
                f"series, add it to --time or give it as --key. "
                f"If the time is right, give {flag('time', *self.columns.names)}."
            )
        notes.add("repeats", f"{share}. If a column names the series, give it as --key.")

    def settle(self, notes: Notes) -> None:
        order = self._choose_order()
        self._courses = {order: self._courses[order]}
        if self._zoned and self._naive and not self._reading.timezone:
            raise InputError(
                f"{self._zoned} has a zone, and {self._naive} has none. Give the zone of the latter with --timezone."
            )
        contrary = self.course.contrary
        if self._naive and not self._reading.timezone and 0 < contrary.count <= 2 * contrary.folds:
            raise InputError(
                f"{contrary.first_fold}: the time turns back, as when daylight saving ends. Name the zone, as in "
                "--timezone Europe/Oslo, or give --timezone UTC to sort the rows as they are."
            )
        if list(self.columns.parts) == ["clock"] and contrary.count:
            raise InputError(f"{contrary.first}: the time of day turns back, and there is no date. Give --time none.")
        if len(self._zones) > 1 and not self._reading.timezone:
            notes.add("zones", "The offsets from UTC vary, so times are kept in UTC. --timezone names another zone.")
        if self.course.backwards.count:
            reason = f"{contrary.first} is out of order" if contrary.count else "the newest came first"
            notes.add("order", f"Sorted the rows by time, as {reason}.")

    def describe(self) -> str:
        unit = self.columns.unit
        remarks = [_UNITS.get(unit, f"{unit} since 1970")] if unit else []
        remarks += [_ORDERS[self.order]] if self._unordered else []
        remarks += ["no date, so on 1970-01-01"] if list(self.columns.parts) == ["clock"] else []
        remarks += [str(self._zone())] if self._zone() else []
        ends = pd.DatetimeIndex(np.array([self.course.low, self.course.high], "M8[ns]"))
        ends = self.index(ends.asi8).tz_localize(None) if self._zoned else ends
        how = f" ({', '.join(remarks)})" if remarks else ""
        return f"Time: {' + '.join(map(repr, self.columns.names))}{how}, from {ends[0]} to {ends[1]}."

    def index(self, nanos: NDArray[np.int64]) -> pd.DatetimeIndex:
        name = self.columns.names[0] if len(self.columns.names) == 1 and self._named else "time"
        index = pd.DatetimeIndex(nanos.view("M8[ns]"), name=name)
        if len(self._resolutions) == 1:
            index = index.as_unit(*self._resolutions)
        return index.tz_localize("UTC").tz_convert(self._zone()) if self._zone() else index

    def _zone(self) -> Any:
        return self._reading.timezone or ("UTC" if len(self._zones) > 1 else next(iter(self._zones), None))

    def _parse(self, cells: Cells, order: DateOrder) -> ParsedStamps:
        return self.columns.stamps(cells, self._reading, order)

    def _note_sorts(self, stamps: ParsedStamps, cells: Cells) -> None:
        def first(known: str, rows: NDArray[np.bool_]) -> str:
            return known or (cells.quote(int(rows.argmax()), *self.columns.names) if rows.any() else "")

        if not self._unordered and stamps.unordered.any():
            spelled = self.columns.spelled(cells)[int(stamps.unordered.argmax())].as_py()
            self._dotted = not set(spelled[:10]) & set("-/") and "." in spelled[:10]
        self._unordered = first(self._unordered, stamps.unordered)
        self._zoned, self._naive = first(self._zoned, stamps.zoned), first(self._naive, ~stamps.zoned)
        typed = self.columns.typed(cells)
        self._resolutions.add("ns" if typed is None else typed.type.unit)
        if typed is not None and typed.type.tz:
            self._zones.add(typed.type.tz)
        else:
            offsets = pd.unique(stamps.offsets[stamps.zoned]).tolist()
            self._zones.update(datetime.timezone(datetime.timedelta(seconds=s)) if s else "UTC" for s in offsets)

    def _choose_order(self) -> DateOrder:
        courses = dict(self._courses)
        if self._dotted and "dmy" in courses:  # nobody writes the month first with dots
            courses.pop("mdy", None)
        if (year_first := courses.get("ymd")) and len(courses) > 1:
            # Most dates with the year last also read with it first, but then leap by years from day to day.
            others = [course for order, course in courses.items() if order != "ymd"]
            if any(
                year_first.span > other.span or year_first.contrary.count > other.contrary.count for other in others
            ):
                del courses["ymd"]
        if len({course.checksum for course in courses.values()}) == 1:
            return next(iter(courses))
        monthly = [order for order, course in courses.items() if course.monthly and course.span > 366 * DAY]
        if len(monthly) == 1:  # rather than the first days of January, year after year
            return monthly[0]
        choices = " or ".join(f"--date-order {order} ({_ORDERS[order]})" for order in courses)
        raise InputError(f"{self._unordered} is ambiguous, and no other date settles it. Give {choices}.")

    def _fault(self, cells: Cells, row: int) -> InputError:
        cell = cells.quote(row, *self.columns.names)
        if cell.endswith("''"):
            return InputError(f"{cell}: the row has values but no time. Mend it, or give --time none.")
        if self._parse(cells.take(np.array([row])), "dmy").unordered[0]:
            return InputError(f"{cell} is no date in the order of day and month that the others, or --date-order, set.")
        return InputError(
            f"{cell} is not a time from 1678 to 2261 in a known spelling. "
            "If all are spelled so, give their --time-format. --time none keeps the column as text."
        )
