"""The time of each row: in which order dates are spelled, and in which zone."""

import datetime
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from gdpc_stream.errors import InputError, OptionError
from gdpc_stream.sources.files.cells import Cells, mask
from gdpc_stream.sources.files.course import DAY, Course
from gdpc_stream.sources.files.reading import Notes, Reading
from gdpc_stream.sources.files.timeparts import TimeColumns
from gdpc_stream.sources.files.zones import Localizer
from gdpc_stream.sources.stamps import DateOrder, Stamps, parse_stamps

_ORDERS: dict[DateOrder, str] = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_UNITS = {"excel": "spreadsheet days", "compact": "digits of dates"}


class Clock:
    """Sees every batch once, under each order of day, month and year that is still possible, and then settles."""

    def __init__(self, columns: TimeColumns, reading: Reading, *, named: bool) -> None:
        self.columns, self._reading, self._named = columns, reading, named
        self._courses = {order: Course() for order in _ORDERS if reading.date_order in (None, order)}
        self._unordered = self._zoned = self._naive = ""  # the first cell of each sort
        self._dotted = False
        self._zones: set[Any] = set()
        self._resolutions: set[str] = set()

    @property
    def course(self) -> Course:
        return next(iter(self._courses.values()))

    @property
    def in_order(self) -> bool:
        """Among stamps with and without a zone, that shows only once they all have one."""
        return not self.course.backwards.count and not (self._zoned and self._naive)

    def add(self, cells: Cells) -> None:
        stamps, faults = None, []
        for order, course in list(self._courses.items()):
            if stamps is None or stamps.unordered.any():
                stamps = self._parse(cells, order)
            if not stamps.valid.all():
                faults.append(int(stamps.valid.argmin()))
                del self._courses[order]
                continue
            course.add(stamps.nanos, cells)
            self._note_sorts(stamps, cells)
        if not self._courses:
            raise self._fault(cells, max(faults))

    def shares_stamps(self, cells: Cells) -> bool:
        """Whether these rows have several to a stamp, as in long format."""
        return len(np.unique(self._parse(cells, next(iter(self._courses))).nanos)) <= 0.8 * len(cells)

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
            raise InputError(f"{contrary.first}: the time of day turns back, and there is no date. See --time.")
        if len(self._zones) > 1 and not self._reading.timezone:
            notes.add("zones", "The offsets from UTC vary, so times are kept in UTC. --timezone names another zone.")
        if self.course.backwards.count:
            reason = f"{contrary.first} is out of order" if contrary.count else "the newest came first"
            notes.add("order", f"Sorted the rows by time, as {reason}.")

    def describe(self) -> str:
        unit = self.columns.unit
        remarks = [_UNITS.get(unit, f"{unit} since 1970")] if unit else []
        remarks += [_ORDERS[next(iter(self._courses))]] if self._unordered else []
        remarks += ["no date, so on 1970-01-01"] if list(self.columns.parts) == ["clock"] else []
        remarks += [str(self._zone())] if self._zone() else []
        ends = pd.DatetimeIndex(np.array([self.course.low, self.course.high], "M8[ns]"))
        ends = self.index(ends.asi8).tz_localize(None) if self._zoned else ends
        how = f" ({', '.join(remarks)})" if remarks else ""
        return f"Time: {' + '.join(map(repr, self.columns.names))}{how}, from {ends[0]} to {ends[1]}."

    def localizer(self) -> Localizer | None:
        return Localizer(self._reading.timezone, self.course) if self._reading.timezone else None

    def read(self, cells: Cells, keys: NDArray[np.int64], localizer: Localizer | None) -> NDArray[np.int64]:
        """Nanoseconds since 1970, once settled."""
        stamps = self._parse(cells, next(iter(self._courses)))
        if localizer and len(rows := np.flatnonzero(~stamps.zoned)):
            stamps.nanos[rows] = localizer.instants(stamps.nanos[rows], keys[rows], cells, rows)
        return stamps.nanos

    def index(self, nanos: NDArray[np.int64]) -> pd.DatetimeIndex:
        name = self.columns.names[0] if len(self.columns.names) == 1 and self._named else "time"
        index = pd.DatetimeIndex(nanos.view("M8[ns]"), name=name)
        if len(self._resolutions) == 1:
            index = index.as_unit(*self._resolutions)
        return index.tz_localize("UTC").tz_convert(self._zone()) if self._zone() else index

    def _zone(self) -> Any:
        return self._reading.timezone or ("UTC" if len(self._zones) > 1 else next(iter(self._zones), None))

    def _typed(self, cells: Cells) -> pa.Array | None:
        column = cells.column(self.columns.names[0])
        return column if len(self.columns.names) == 1 and pa.types.is_timestamp(column.type) else None

    def _parse(self, cells: Cells, order: DateOrder) -> Stamps:
        blank = Stamps.blank(len(cells))
        if (typed := self._typed(cells)) is not None:
            per_tick = int(np.timedelta64(1, typed.type.unit) // np.timedelta64(1, "ns"))
            ticks = typed.cast(pa.int64()).fill_null(0).to_numpy()
            valid = mask(typed.is_valid()) & (ticks > -(2**63) // per_tick) & (ticks <= (2**63 - 1) // per_tick)
            return replace(blank, nanos=ticks * per_tick, valid=valid, zoned=blank.zoned | bool(typed.type.tz))
        texts = self.columns.spelled(cells)
        if self._reading.time_format:
            return replace(blank, **_with_format(texts, self._reading.time_format))
        stamps = parse_stamps(texts, date_order=order, unit=self.columns.unit)
        if self.columns.unit in ("ms", "us") and not self._reading.time_unit:
            stamps.valid[(stamps.nanos > 0) & (stamps.nanos < 40 * DAY)] = False  # a stamp in a coarser unit
        return stamps

    def _note_sorts(self, stamps: Stamps, cells: Cells) -> None:
        def first(known: str, rows: NDArray[np.bool_]) -> str:
            return known or (cells.quote(int(rows.argmax()), *self.columns.names) if rows.any() else "")

        if not self._unordered and stamps.unordered.any():
            spelled = self.columns.spelled(cells)[int(stamps.unordered.argmax())].as_py()
            self._dotted = not set(spelled[:10]) & set("-/") and "." in spelled[:10]
        self._unordered = first(self._unordered, stamps.unordered)
        self._zoned, self._naive = first(self._zoned, stamps.zoned), first(self._naive, ~stamps.zoned)
        typed = self._typed(cells)
        self._resolutions.add("ns" if typed is None else typed.type.unit)
        if typed is not None and typed.type.tz:
            self._zones.add(typed.type.tz)
        else:
            offsets = np.unique(stamps.offsets[stamps.zoned]).tolist()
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
            return InputError(f"{cell}: the row has values but no time. See --time, --header-rows and --skip-footer.")
        if self._parse(cells.slice(row, 1), "dmy").unordered[0]:
            return InputError(f"{cell} is no date in the order of day and month that the others, or --date-order, set.")
        return InputError(
            f"{cell} is not a time from 1678 to 2261 in a known spelling. "
            "See --time-format, --time-unit, and --time for another column or 'none'."
        )


def _with_format(texts: pa.Array, layout: str) -> dict[str, NDArray[Any]]:
    zoned = "%z" in layout.lower()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            index = pd.to_datetime(texts.to_pylist(), format=layout, errors="coerce", utc=zoned).tz_localize(None)
    except ValueError as error:
        raise OptionError(f"--time-format: {error}") from error
    index = index.where((index >= pd.Timestamp.min) & (index <= pd.Timestamp.max))
    return {"nanos": index.as_unit("ns").asi8.copy(), "valid": index.notna(), "zoned": np.full(len(index), zoned)}
