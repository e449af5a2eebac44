"""Time stamps from text, in batches and exact to the nanosecond."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from decimal import Decimal
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from gdpc_stream.sources.parse.options import DateOrder as DateOrder
from gdpc_stream.sources.parse.options import Unit as Unit
from gdpc_stream.sources.parse.texts.shapes import shapes_of, text_bytes
from gdpc_stream.sources.parse.texts.spellings import Spelling, compact_spelling, date_spelling

Integers = NDArray[np.int64]

SECOND = 10**9
HOUR = 3600 * SECOND
DAY = 24 * HOUR
NANOS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
_LAST_SECOND = (2**63 - 1) // SECOND  # in 2262
_EXCEL_1970 = 25569
_CENTURY_PIVOT = 50  # measurements are not from the future, so 59 is 1959
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?")
_LONGEST = 100  # characters
_NUMBER = re.compile(r" *(?P<sign>[-+]?)(?P<whole>0+)(?:[.,](?P<fraction>0*))?(?P<exponent>[eE][-+]?0{1,2})? *")


@dataclass(frozen=True)
class ParsedStamps:
    """Parsed time stamps. Where `valid` is false, the other arrays mean nothing.

    `nanos` counts from 1970: in UTC where `zoned`, and on the wall clock elsewhere. `offsets` are seconds east of
    UTC. `unordered` marks dates such as 01/02/2024, which are valid only if an order was given.
    """

    nanos: Integers
    valid: NDArray[np.bool_]
    zoned: NDArray[np.bool_]
    offsets: Integers
    unordered: NDArray[np.bool_]

    @classmethod
    def blank(cls, count: int) -> "ParsedStamps":
        no = [np.zeros(count, np.bool_) for _ in range(3)]
        return cls(np.zeros(count, np.int64), no[0], no[1], np.zeros(count, np.int64), no[2])


def parse_stamps(
    texts: Sequence[str] | pa.Array, *, date_order: DateOrder | None = None, unit: Unit | None = None
) -> ParsedStamps:
    """Parse dates in any common spelling, and epoch numbers, which are in UTC. Nothing raises: see `valid`.

    With no `unit`, each number's is told from its size, which works from 1973 to 2262.

    >>> stamps = parse_stamps(["2024-03-01T01:00:00.000000001+01:00", "1 Mar 2024", "1709251200000", "soon"])
    >>> stamps.nanos[:3].tolist(), stamps.valid.tolist()
    ([1709251200000000001, 1709251200000000000, 1709251200000000000], [True, True, True, False])
    """
    array = texts.fill_null("") if isinstance(texts, pa.Array) else pa.array(texts, pa.string())
    out = ParsedStamps.blank(len(array))
    if unit is None and (micros := _plain_iso(array)) is not None:
        return replace(out, nanos=1000 * micros, valid=~out.valid)
    shapes, which = shapes_of(array)
    data, starts = text_bytes(array) if shapes else (np.empty(0, np.uint8), which)
    by_shape = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
    for shape, rows in zip(shapes, by_shape, strict=False):
        if len(shape) > _LONGEST:
            continue
        digits = _Digits(data, starts[rows].astype(np.intp))
        number = _NUMBER.fullmatch(shape) if unit != "compact" else None
        spelling = None if number else compact_spelling(shape) if unit == "compact" else date_spelling(shape)
        if number and number["exponent"]:
            plain = [format(Decimal(text.replace(",", ".")), "f") for text in array.take(rows).to_pylist()]
            again = parse_stamps(plain, unit=unit)
            out.nanos[rows], out.valid[rows], out.zoned[rows] = again.nanos, again.valid, again.zoned
        elif number:
            out.nanos[rows], out.valid[rows] = _from_number(number, digits, unit)
            out.zoned[rows] = unit != "excel"
        elif spelling:
            out.nanos[rows], out.offsets[rows], out.valid[rows] = _from_fields(spelling, digits, date_order)
            out.zoned[rows], out.unordered[rows] = spelling.zoned, "first" in spelling.digits
    return out


def _plain_iso(texts: pa.Array) -> Integers | None:
    """Microseconds, by pyarrow's quicker parser, if all texts are ISO 8601 with no zone and within our years."""
    if not len(texts) or not _PLAIN_ISO.fullmatch(texts[0].as_py()) or np.ptp(np.diff(text_bytes(texts)[1])):
        return None
    try:
        micros: Integers = texts.cast(pa.timestamp("us")).view(pa.int64()).to_numpy()
    except pa.ArrowInvalid:
        return None
    return micros if max(-micros.min(), micros.max()) < (_LAST_SECOND - 1) * 10**6 else None


def instants(wall: Integers, zone: tzinfo) -> tuple[Integers, Integers, NDArray[np.bool_]]:
    """The earlier and the later instant at which a zone's clocks showed each time, and whether they ever did.

    The two differ only in the hour that comes twice when daylight saving ends.
    """
    index = pd.DatetimeIndex(wall.view("M8[ns]"))
    summer, winter = (index.tz_localize(zone, np.full(len(wall), dst), "NaT") for dst in (True, False))
    return np.minimum(summer.asi8, winter.asi8), np.maximum(summer.asi8, winter.asi8), summer.notna()


def epoch_unit(number: float) -> Unit | None:
    """The unit in which `number` is a time from 1973 to 2262, if there is one.

    >>> epoch_unit(1554123600000000), epoch_unit(3600)
    ('us', None)
    """
    units: tuple[Unit, ...] = ("s", "ms", "us", "ns")
    return next((unit for unit in units if 1e8 <= number * NANOS[unit] / SECOND < _LAST_SECOND), None)


@dataclass(frozen=True)
class _Digits:
    """Texts of one shape, as their bytes and where each starts."""

    data: NDArray[np.uint8]
    starts: NDArray[np.intp]

    def number(self, start: int, stop: int) -> Integers:
        total = np.zeros(len(self.starts), np.int64)
        for position in range(start, stop):
            total *= 10
            total += self.data[position:][self.starts] & 15
        return total

    def billionths(self, start: int, stop: int) -> Integers:
        """Digits after a decimal mark. Any past the ninth are cut."""
        count = min(stop - start, 9)
        return self.number(start, start + count) * np.int64(10 ** (9 - count))


def _from_number(shape: re.Match[str], digits: _Digits, unit: Unit | None) -> tuple[Integers, NDArray[np.bool_]]:
    whole, fraction = digits.number(*shape.span("whole")), digits.billionths(*shape.span("fraction"))
    valid = (whole >= 0) & (len(shape["whole"]) <= 19)  # 19 digits that overflow come out negative
    if unit == "excel":
        # Spreadsheets keep milliseconds, but often show just enough of a day's fraction to tell the second.
        start, stop = shape.span("fraction")
        places = min(stop - start, 15)
        grain = 1000 if 5 <= places <= 7 else 1
        steps = np.rint(digits.number(start, start + places) / 10**places * (86_400_000 // grain))
        millis = (whole - _EXCEL_1970) * 86_400_000 + steps.astype(np.int64) * grain
        return millis * 10**6, valid & (whole > 60) & (whole < 130_000) & (shape["sign"] != "-")
    if unit is None:
        scale = np.select([whole < 10**11, whole < 10**14, whole < 10**17], [SECOND, 10**6, 10**3], 1)
        valid &= (whole // (SECOND // scale) >= 10**8) & (shape["sign"] != "-")
    else:
        scale = np.full(len(whole), NANOS[unit])
    valid &= whole // (SECOND // scale) < _LAST_SECOND
    nanos = whole * scale + fraction // (SECOND // scale)
    return -nanos if shape["sign"] == "-" else nanos, valid


def _from_fields(
    spelling: Spelling, digits: _Digits, order: DateOrder | None
) -> tuple[Integers, Integers, NDArray[np.bool_]]:
    spans = dict(spelling.digits)
    known = "first" not in spans or (order is not None and (order != "ymd" or "third" in spans))
    if "first" in spans:
        roles = {"d": "day", "m": "month", "y": "year"}
        places = (spans["first"], spans["second"], spans.get("third") or spans["year"])
        spans.update({roles[letter]: span for letter, span in zip(order or "dmy", places, strict=True)})

    def field(name: str, default: int = 0) -> Integers:
        return digits.number(*spans[name]) if name in spans else np.full(len(digits.starts), default)

    year, hour, minute, second = field("year"), field("hour"), field("minute"), field("sec")
    if spans["year"][1] - spans["year"][0] < 4:
        year += np.where(year < _CENTURY_PIVOT, 2000, 1900)
    month = field("quarter") * 3 - 2 if "quarter" in spans else field("month", spelling.month or 1)
    day, months_spanned = (field("ordinal"), 12) if "ordinal" in spans else (field("day", 1), 1)
    months = year * 12 + np.clip(month, 1, 12) - 1
    days = _month_starts()[months] + day - 1
    valid = known & (month >= 1) & (month <= 12) & (day >= 1) & (days < _month_starts()[months + months_spanned])
    if spelling.half:
        valid &= hour <= 12
        hour = hour % 12 + (12 if spelling.half == "p" else 0)
    clock = hour * 3600 + minute * 60 + second
    valid &= (clock <= 86400) & (minute < 60) & (second <= 60)  # 24:00 and leap seconds roll over
    offsets = spelling.sign * (field("zone_hour") * 3600 + field("zone_minute") * 60) + (spelling.east or 0)
    seconds = days * 86400 + clock - offsets
    valid &= (np.abs(seconds) < _LAST_SECOND) & (np.abs(offsets) < 86400)
    return seconds * SECOND + digits.billionths(*spans.get("fraction", (0, 0))), offsets, valid


@cache
def _month_starts() -> Integers:
    """Days from 1970 to the start of each month since the year 0."""
    return (np.arange(10001 * 12) - 1970 * 12).astype("M8[M]").astype("M8[D]").astype(np.int64)
