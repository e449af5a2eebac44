"""Time stamps: from what users give to integers, and back."""

import datetime
from dataclasses import dataclass, replace
from functools import lru_cache
from numbers import Number
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.errors import InputError, OptionError

NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
LARGEST_TICK = 2**63 - 1


@dataclass(frozen=True)
class Stamps:
    """Stamps as given: ticks of `unit` since 1970, in UTC if they have a zone."""

    ticks: NDArray[np.int64]
    unit: str
    zone: str | None
    name: str | None = None

    def __len__(self) -> int:
        return len(self.ticks)

    def take(self, start: int, stop: int) -> Self:
        return replace(self, ticks=self.ticks[start:stop])

    def followed_by(self, later: Self) -> Self:
        """Both, in the finer of their units."""
        if (self.zone is None) != (later.zone is None):
            raise InputError("naive and zoned time stamps cannot be mixed")
        unit = min(self.unit, later.unit, key=NANOSECONDS.__getitem__)
        try:
            both = [pd.DatetimeIndex(part.ticks.view(f"M8[{part.unit}]")).as_unit(unit).asi8 for part in (self, later)]
        except ValueError as error:
            raise InputError(f"the time stamps cannot all be given in {unit}: {error}") from None
        return replace(self, ticks=np.concatenate(both), unit=unit)


@lru_cache(maxsize=32)
def _zone_name(zone: datetime.tzinfo) -> str:
    import pyarrow as pa

    try:
        name: str = pa.timestamp("ns", zone).tz
        pd.Timestamp(0, tz=name)
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(
            f"the time zone {zone!r} has no portable name: convert to one such as 'Europe/Oslo'"
        ) from error
    return name


def zone_name(zone: datetime.tzinfo | None) -> str | None:
    if zone is None:
        return None
    if type(zone).__hash__ is not None:
        return _zone_name(zone)
    # dateutil's zones cannot be hashed.
    offset = zone.utcoffset(None)
    return _zone_name.__wrapped__(zone) if offset is None else _zone_name(datetime.timezone(offset))


def is_one_stamp(time: object) -> bool:
    return isinstance(time, str | datetime.date | np.datetime64)


def stamps_from(time: Any) -> Stamps:
    """One stamp or a sequence of them, as datetimes, datetime64 or ISO 8601 text."""
    if is_one_stamp(time) or np.ndim(time) == 0:
        time = [time]
    if np.ndim(time) != 1:
        raise InputError(f"time must have one stamp per row, but has shape {np.shape(time)}")
    index = time if isinstance(time, pd.DatetimeIndex) else _datetime_index(pd.Index(time))
    if index.hasnans:
        raise InputError(f"the time stamp of row {np.argmax(index.isna())} is missing (NaT)")
    name = index.name if isinstance(index.name, str) else None
    return Stamps(index.asi8, index.unit, zone_name(index.tz), name)


def _datetime_index(index: Any) -> Any:
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if len(index) and isinstance(index[0], Number) and not pd.isna(index[0]):
        raise InputError("time is given as numbers, whose unit is unknown: use pandas.to_datetime(time, unit='s')")
    try:
        if len(index) and (index.dtype == object or isinstance(index[0], str)):
            return _parse(index)
        return pd.DatetimeIndex(index)
    except (ValueError, TypeError) as error:
        cause = str(error).partition(". You might")[0]
        raise InputError(f"time must hold datetimes or ISO 8601 text: {cause}") from error


def _parse(index: Any) -> Any:
    """Text or objects. Offsets may differ, as across a change to summer time; the first one's zone is kept."""
    parsed = pd.to_datetime(index, format="ISO8601", utc=True)
    zones = [pd.Timestamp(stamp).tz for stamp in index[parsed.notna()]]
    if len({zone is None for zone in zones}) > 1:
        raise ValueError("naive and zoned stamps are mixed")
    return parsed.tz_convert(zones[0] if zones else None)


@dataclass(frozen=True, kw_only=True)
class Clock:
    """How an archive keeps time."""

    tick: str  # the unit stored: "ns", unless the first stamps lay outside the years 1677 to 2262
    unit: str  # the unit handed back: the finest ever given
    zone: str | None
    name: str | None

    @classmethod
    def of(cls, stamps: Stamps) -> Self:
        reach = max(-int(stamps.ticks.min(initial=0)), int(stamps.ticks.max(initial=0))) * NANOSECONDS[stamps.unit]
        return cls(tick="ns" if reach <= LARGEST_TICK else "us", unit=stamps.unit, zone=stamps.zone, name=stamps.name)

    def accept(self, stamps: Stamps, *, after: int | None, first_row: int) -> tuple[Self, NDArray[np.int64]]:
        """The clock once it has these stamps, and their stored ticks. They must not go back before `after`."""
        if (stamps.zone is None) != (self.zone is None):
            given, kept = ("naive", f"zoned ({self.zone})") if self.zone else (f"zoned ({stamps.zone})", "naive")
            raise InputError(f"these time stamps are {given} but the archive's are {kept}: the two cannot be mixed")
        ticks = self._rescale(stamps)
        chain = np.concatenate([ticks[:1] if after is None else [after], ticks])
        backwards = np.flatnonzero(chain[1:] < chain[:-1])
        if len(backwards):
            row = int(backwards[0])
            raise InputError(
                f"rows are out of order: row {first_row + row} is stamped {self.stamp(chain[row + 1])}, "
                f"before the {self.stamp(chain[row])} of the row before it. Time must not go back: sort the rows"
            )
        return self.refined(stamps.unit), ticks

    def refined(self, unit: str) -> Self:
        """The clock once it has been given stamps in this unit."""
        unit = max(unit, self.tick, key=NANOSECONDS.__getitem__)
        return replace(self, unit=unit) if NANOSECONDS[unit] < NANOSECONDS[self.unit] else self

    def _rescale(self, stamps: Stamps) -> NDArray[np.int64]:
        given, stored = NANOSECONDS[stamps.unit], NANOSECONDS[self.tick]
        if given < stored:
            ticks, rest = np.divmod(stamps.ticks, stored // given)
            if rest.any():
                raise InputError("this archive reaches beyond the years 1677 to 2262, so it keeps whole microseconds")
            return ticks
        factor = given // stored
        if (np.abs(stamps.ticks) > LARGEST_TICK // factor).any():
            wild = np.datetime64(int(stamps.ticks[np.abs(stamps.ticks).argmax()]), stamps.unit)  # type: ignore[call-overload]
            span = "the years 1677 to 2262" if self.tick == "ns" else "292,000 years of 1970"
            raise InputError(f"the time stamp {wild} cannot be stored: this archive's stamps lie within {span}")
        return stamps.ticks * factor

    def stamps(self, ticks: NDArray[np.int64]) -> Stamps:
        """Stored ticks as they were given."""
        return Stamps(ticks // (NANOSECONDS[self.unit] // NANOSECONDS[self.tick]), self.unit, self.zone, self.name)

    def index(self, ticks: NDArray[np.int64]) -> Any:
        """Stored ticks as a DatetimeIndex."""
        index = pd.DatetimeIndex(self.stamps(ticks).ticks.view(f"M8[{self.unit}]"), name=self.name, copy=False)
        return index if self.zone is None else index.tz_localize("UTC").tz_convert(self.zone)

    def stamp(self, tick: int) -> Any:
        """One stored tick as a Timestamp."""
        stamp = pd.Timestamp(np.int64(tick).view(f"M8[{self.tick}]"))
        return stamp if self.zone is None else stamp.tz_localize("UTC").tz_convert(self.zone)

    def first_tick_from(self, time: Any) -> int:
        """The earliest tick at or after `time`, which may lie beyond what 64 bits hold."""
        try:
            if isinstance(time, Number) or pd.isna(stamp := pd.Timestamp(time)):
                raise ValueError("it is neither a time nor a row position")
            if self.zone is not None and stamp.tz is None:
                # Of an hour that the clocks repeat take the first pass; of one they skip, its end.
                stamp = stamp.tz_localize(self.zone, ambiguous=True, nonexistent="shift_forward")
        except (ValueError, TypeError) as error:
            raise OptionError(f"cannot read {time!r} as a time, such as '2026-03-01 12:00': {error}") from error
        if self.zone is None and stamp.tz is not None:
            raise OptionError(f"{time} is zoned but the archive's time stamps are naive: leave the zone out")
        return -(-int(stamp.asm8.view(np.int64)) * NANOSECONDS[stamp.unit] // NANOSECONDS[self.tick])
