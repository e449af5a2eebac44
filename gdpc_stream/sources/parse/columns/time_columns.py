"""The stamps of rows, from the one or several columns that hold their time."""

import re
import warnings
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gdpc_stream.errors import OptionError
from gdpc_stream.sources.parse.cells import Cells, mask
from gdpc_stream.sources.parse.options import DateOrder, Reading, Unit
from gdpc_stream.sources.parse.texts.stamps import DAY, SECOND, ParsedStamps, parse_stamps

MIDNIGHT = r"[ T]0?0:00(:00(\.0+)?)?$"
_NAMED_OFFSET = re.compile(r"\b(?:GMT|UTC) ?([-+])(1[0-4]|0?[0-9])(?::?([0-5][0-9]))?\b")


@dataclass(frozen=True)
class TimeColumns:
    """Columns by the part that each plays.

    The parts are date (which may be the whole stamp), or year with month and day or with ordinal; and then clock
    (with millisecond and half, which is AM or PM), hhmm, hhmmss, or hour with minute and second.
    """

    parts: dict[str, str] = field(default_factory=dict)
    unit: Unit | None = None  # if the date is a number
    counter: str | None = None  # a column that is called time, but counts from an unknown start
    until: bool = False  # in 10:00-11:00, the latter is the end of an interval and not an offset

    @property
    def names(self) -> list[str]:
        return list(self.parts.values())

    def stamps(self, cells: Cells, reading: Reading, order: DateOrder | None = None) -> ParsedStamps:
        """`order` is one to try. Without it, and without the flag, only dates with dots have one: day first."""
        blank = ParsedStamps.blank(len(cells))
        if (typed := self.typed(cells)) is not None:
            per_tick = int(np.timedelta64(1, typed.type.unit) // np.timedelta64(1, "ns"))
            ticks = typed.cast(pa.int64()).fill_null(0).to_numpy()
            valid = mask(typed.is_valid()) & (ticks > -(2**63) // per_tick) & (ticks <= (2**63 - 1) // per_tick)
            return replace(blank, nanos=ticks * per_tick, valid=valid, zoned=blank.zoned | bool(typed.type.tz))
        texts = self.spelled(cells)
        if reading.time_format:
            stamps = _with_format(texts, reading.time_format)
        else:
            stamps = parse_stamps(texts, date_order=order or reading.date_order, unit=self.unit)
        if not (order or reading.date_order) and stamps.unordered.any():
            dotted = mask(pc.match_substring_regex(texts, r"^\D*\d\d?\."))
            stamps = parse_stamps(texts, date_order="dmy", unit=self.unit)
            stamps.valid[stamps.unordered & ~dotted] = False
        if self.unit in ("ms", "us") and not reading.time_unit:
            stamps.valid[(stamps.nanos > 0) & (stamps.nanos < 40 * DAY)] = False  # a stamp in a coarser unit
        if not reading.timezone and (named := _NAMED_OFFSET.search(" ".join(self.names))):
            east = int(f"{named[1]}1") * (3600 * int(named[2]) + 60 * int(named[3] or 0))
            stamps.nanos[~stamps.zoned] -= east * SECOND
            stamps.offsets[~stamps.zoned] = east
            stamps.zoned[:] = True
        return stamps

    def fault(self, cells: Cells, row: int, reading: Reading) -> str:
        """Why a row of a feed has no valid stamp."""
        text = cells.shown(row, *self.names)
        if not text.strip():
            return "it has no time"
        unordered = self.stamps(cells.take(np.array([row])), reading).unordered[0]
        flags = "--date-order" if unordered else "--time and --time-unit"
        return f"its time {text!r} cannot be read as a stamp (see {flags})"

    def typed(self, cells: Cells) -> pa.Array | None:
        """The column, if its format has a type for stamps."""
        column = cells.column(self.names[0])
        return column if len(self.names) == 1 and pa.types.is_timestamp(column.type) else None

    def spelled(self, cells: Cells) -> pa.Array:
        """Each row's time as one text."""
        texts = {part: cells.text(name) for part, name in self.parts.items()}
        if self.until:
            texts = {
                part: pc.replace_substring_regex(text, r"(:\d\d)-\d\d?:\d\d$", r"\1") for part, text in texts.items()
            }
        if list(texts) == ["date"]:
            return texts["date"]
        for part in texts.keys() - {"date", "clock"}:  # 7.0 is 7, and so is the hour 07 - 08
            texts[part] = pc.replace_substring_regex(texts[part], r"^(\d+)(?:[.,]0*|\pZ*-\pZ*\d+)$", r"\1")
        pieces = [*_date_pieces(texts), *_clock_pieces(texts)]
        return pc.binary_join_element_wise(*pieces, "")


def _date_pieces(texts: dict[str, pa.Array]) -> list[pa.Array | str]:
    if "date" in texts:
        return [pc.replace_substring_regex(texts["date"], MIDNIGHT, "")]
    if "year" not in texts:
        return ["1970-01-01"]
    year = pc.replace_substring_regex(texts["year"], r"^([5-9]\d)$", r"19\1")
    year = pc.replace_substring_regex(year, r"^([0-4]\d)$", r"20\1")
    if "ordinal" in texts:
        return [year, "-", pc.utf8_lpad(texts["ordinal"], 3, "0")]
    return [year, "-", texts.get("month", "1"), "-", texts.get("day", "1")]


def _clock_pieces(texts: dict[str, pa.Array]) -> list[pa.Array | str]:
    if "clock" in texts:
        fraction = [".", pc.utf8_lpad(texts["millisecond"], 3, "0")] if "millisecond" in texts else []
        return [" ", texts["clock"], *fraction, texts.get("half", "")]
    for part in texts.keys() & {"hhmm", "hhmmss"}:
        padded = pc.utf8_lpad(texts[part], len(part), "0")
        return [" ", pc.if_else(pc.equal(texts[part], ""), "?", padded)]
    return [" ", texts["hour"], ":", texts.get("minute", "0"), ":", texts.get("second", "0")] if "hour" in texts else []


def _with_format(texts: pa.Array, layout: str) -> ParsedStamps:
    """By a strptime format. One that repeats a directive spells an interval, of which the start is read."""
    start, seen = layout, set()
    for directive in re.finditer("%.", layout):
        if directive[0] in seen:
            start = layout[: directive.start()]
            break
        seen |= {directive[0]} - {"%%"}
    zoned = "%z" in layout.lower()
    if zoned and "%z" not in start.lower():
        raise OptionError("--time-format: the start of an interval is read, so the zone must be part of that")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            index = pd.to_datetime(texts.to_pylist(), format=start, exact=start == layout, errors="coerce", utc=zoned)
    except (ValueError, re.error) as error:
        raise OptionError(f"--time-format: {error}") from error
    index = index.tz_localize(None)
    index = index.where((index >= pd.Timestamp.min) & (index <= pd.Timestamp.max))
    nanos = index.as_unit("ns").asi8.copy()
    return replace(ParsedStamps.blank(len(index)), nanos=nanos, valid=index.notna(), zoned=np.full(len(index), zoned))
