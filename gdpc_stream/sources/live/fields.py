"""Which of a record's named fields are its time, its key and its values."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.errors import InputError
from gdpc_stream.sources.files.forms import MISSING_WORDS
from gdpc_stream.sources.files.keys import is_key_name
from gdpc_stream.sources.files.times import is_time_name
from gdpc_stream.sources.live.record import Values
from gdpc_stream.sources.names import listed, split
from gdpc_stream.sources.stamps import DateOrder, Unit

Format = Literal["csv", "jsonl", "influx"]

EXACT_BELOW = 2.0**53  # every integer under this is a float64
TIME_NAMES = ("time", "timestamp", "datetime", "date", "ts", "_time", "@timestamp")
_BOOLEANS = {"true": 1.0, "false": 0.0}


class Draft(NamedTuple):
    """A record whose time is yet to be read."""

    time: str | int | None  # an integer counts nanoseconds, in UTC
    names: tuple[str, ...]
    values: Values
    partial: bool
    line: bytes = b""  # its own text, where a line has several


class Block(NamedTuple):
    """The drafts of consecutive lines, each a row of the same series."""

    times: list[str]
    names: tuple[str, ...]
    values: NDArray[np.float64]


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How to read records: the options of `ingest` of the same names."""

    format: Format | None = None
    header: tuple[str, ...] = ()
    time: tuple[str, ...] = ()
    time_unit: Unit | None = None
    date_order: DateOrder | None = None
    timezone: str | None = None
    key: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    decimal: Literal["point", "comma"] | None = None
    encoding: str = "utf-8"

    @cached_property
    def missing_words(self) -> frozenset[str]:
        return frozenset({"", *MISSING_WORDS, *(word.lower() for word in self.missing)})

    @cached_property
    def sentinels(self) -> list[float]:
        return [float(text) for text in self.missing if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text)]

    def numbers(self, cells: Sequence[Any], names: Sequence[str], *, comma: bool = False) -> list[float]:
        """Cells as floats, correctly rounded; an integer that no float equals stays an integer."""
        try:
            text = "".join(cells)
            if not comma and text.isascii() and "_" not in text and not self.missing:
                values = list(map(float, cells))
                if sum(map(abs, values)) < EXACT_BELOW:
                    return values
        except (TypeError, ValueError):
            pass
        return [self._number(cell, name, comma) for cell, name in zip(cells, names, strict=True)]

    def _number(self, cell: Any, name: str, comma: bool) -> float:
        if isinstance(cell, str):
            cell = self._from_text(cell.strip(), name, comma)
        elif isinstance(cell, list):
            raise InputError(f"{name[:80]!r} holds a list: leave it out with --exclude")
        if cell is None or cell in self.sentinels:
            return math.nan
        if isinstance(cell, int) and abs(cell) >= EXACT_BELOW and (abs(cell) >= 2**1023 or float(cell) != cell):
            return cell
        return float(cell)

    def _from_text(self, text: str, name: str, comma: bool) -> float | None:
        word = text.lower()
        if word in self.missing_words:
            return None
        if word in _BOOLEANS:
            return _BOOLEANS[word]
        plain = word.replace(".", "!").replace(",", ".") if comma else word
        try:
            if not plain.isascii() or "_" in plain:
                raise ValueError(plain)
            value = float(plain)
        except ValueError:
            marks = re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", word) and "," in word and not comma
            flags = "--decimal comma if that is its mark" if marks else "--time, --key, --exclude or --missing"
            raise InputError(f"{name[:80]!r} has {text[:40]!r}, which is not a number (see {flags})") from None
        if math.isinf(value) and "inf" not in word:
            raise InputError(f"{name[:80]!r} has {text[:40]!r}, which is too large for 64 bits")
        return int(plain) if abs(value) >= EXACT_BELOW and re.fullmatch(r"[-+]?\d{1,400}", plain) else value


class Layout:
    """The roles of one list of field names. They go by name alone, so that a bad record cannot change them."""

    def __init__(self, fields: Sequence[str], reading: Reading, *, fixed: bool) -> None:
        """`fixed` says that all records have these fields, as under a CSV header."""
        if len(set(fields)) < len(fields):
            raise InputError("a field is given twice")
        self.fields = tuple(fields)
        self._reading = reading
        self._comma = fixed and reading.decimal == "comma"
        excluded = tuple(f"{name}." for name in split(reading.exclude, fields))
        free = {name: at for at, name in enumerate(fields) if not f"{name}.".startswith(excluded)}
        keys = split(reading.key, fields)
        self.by_topic = "topic" in keys and "topic" not in free
        self.key = _take(free, [key for key in keys if key != "topic" or not self.by_topic], "--key")
        wanted = () if reading.time == ("none",) else split(reading.time, fields) or _time_fields(list(free))
        self.time = _take(free, wanted, "--time")
        if not keys and len(free) == 2:
            named = sorted(free, key=lambda name: name.lower() == "value")
            # A bare id may as well number the records.
            if is_key_name(named[0]) and named[0].lower() != "id" and named[1].lower() == "value":
                self.key = _take(free, named[:1], "--key")
        if not free:
            raise InputError("it has no value")
        self.names, self.values = tuple(free), list(free.values())
        # Where fields come and go, a lone temp and a lone humidity must not share their key's name.
        lone = len(free) == 1 and (fixed or self.names[0].lower() == "value")
        self._suffixes = [""] if lone else [f".{name}" for name in free]

    def draft(self, cells: Sequence[Any], topic: str | None) -> Draft:
        values = self._reading.numbers([cells[at] for at in self.values], self.names, comma=self._comma)
        return self.named([cells[at] for at in self.time], [cells[at] for at in self.key], values, topic)

    def named(self, time: Sequence[Any], key: Sequence[Any], values: Values, topic: str | None) -> Draft:
        """The draft of a record with these time and key cells."""
        try:
            stamp = " ".join(map(str.strip, time)) if time else None
            parts = [part.strip() for part in key]
        except (TypeError, AttributeError):
            raise InputError("its time or key is neither text nor a number") from None
        if self.by_topic:
            if topic is None:
                raise InputError("--key: it has no 'topic'")
            parts.insert(0, topic)
        if not parts:
            return Draft(stamp, self.names, values, False)
        if not all(parts):
            raise InputError("its key is empty")
        prefix = ".".join(parts)
        return Draft(stamp, tuple([prefix + suffix for suffix in self._suffixes]), values, True)

    def __str__(self) -> str:
        time = f"time from {listed([self.fields[at] for at in self.time])}" if self.time else "no time field"
        keys = ["topic"] * self.by_topic + [self.fields[at] for at in self.key]
        return f"{time}, {f'series named by {listed(keys)}, ' if keys else ''}values from {listed(self.names)}"


def _take(free: dict[str, int], names: Sequence[str], flag: str) -> list[int]:
    for name in names:
        if name not in free:
            raise InputError(f"{flag}: it has no {name!r}, only {listed(list(free))}")
    return [free.pop(name) for name in dict.fromkeys(names)]


def _time_fields(fields: list[str]) -> list[str]:
    folded = {name.lower(): name for name in reversed(fields)}
    if "date" in folded and "time" in folded:
        return [folded["date"], folded["time"]]
    known = [folded[name] for name in TIME_NAMES if name in folded]
    # pandas leaves the header of its index empty.
    return (known or [name for name in fields if name in ("", "t") or is_time_name(name)])[:1]
