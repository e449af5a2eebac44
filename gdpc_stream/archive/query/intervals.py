"""The intervals of time that `aggregate` reduces to a row each. They are the bins of pandas' `resample`."""

import datetime
import re
from numbers import Integral
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.tseries.frequencies import to_offset

from gdpc_stream.archive.schema.clock import LARGEST_TICK, NANOSECONDS, Clock
from gdpc_stream.errors import OptionError

# Spellings that people use and that pandas lacks, or has in only some of its releases.
_UNITS = {"d": "D", "w": "W", "H": "h", "M": "MS", "mo": "MS", "Y": "YS", "y": "YS", "m": "min"}
_EXAMPLES = "such as '10s', '5min', '1h', '1D', '1W', '1MS' (months) or '1YS'"


class Intervals(Protocol):
    """Consecutive intervals have consecutive numbers."""

    def numbers(self, ticks: NDArray[np.int64]) -> NDArray[np.int64]:
        """The interval of each tick."""

    def index(self, numbers: NDArray[np.int64]) -> Any:
        """The label of each interval."""


def parse_every(every: Any, clock: Clock | None) -> Any:
    """A pandas offset, or a number of rows where there is no time."""
    if clock is None:
        if not re.fullmatch(r"0*[1-9][0-9]{0,17}", str(every)):
            raise OptionError(f"the archive has no time stamps, so every must be a number of rows, not {every!r}")
        return int(every)
    given = every
    if isinstance(every, str) and (match := re.fullmatch(r"(\d*) ?([a-zA-Z]+)", every)):
        every = match[1] + _UNITS.get(match[2], match[2])
    try:
        if isinstance(every, Integral) or every is None:
            raise ValueError("it has no unit")
        offset = to_offset(pd.Timedelta(every) if isinstance(every, datetime.timedelta | np.timedelta64) else every)
    except (ValueError, TypeError, OverflowError) as error:
        raise OptionError(f"every must be a length of time, {_EXAMPLES}, not {given!r}") from error
    if offset.n <= 0 or isinstance(offset, pd.offsets.BusinessHour):
        raise OptionError(f"every must be a positive length of time, {_EXAMPLES}, not {given!r}")
    return offset


def intervals_of(every: Any, clock: Clock | None, first: int, last: int) -> Intervals:
    """Intervals of the length that `parse_every` gave, for the ticks from `first` to `last`."""
    if clock is None:
        return _Fixed(None, every, 0)
    try:
        # Days have one length only where there is no zone.
        fixed = clock.zone is None if isinstance(every, pd.offsets.Day) else isinstance(every, pd.offsets.Tick)
        return _Fixed.of(every, clock, first, last) if fixed else _Calendar(every, clock, first, last)
    except OptionError:
        raise
    except (ValueError, OverflowError, NotImplementedError) as error:
        raise OptionError(f"cannot count the archive's times in steps of {every.freqstr}: {error}") from error


class _Fixed:
    """Steps of one length, counted from the start of 1970 in the archive's zone."""

    def __init__(self, clock: Clock | None, step: int, origin: int) -> None:
        self._clock = clock
        self._step = step
        self._origin = origin

    @classmethod
    def of(cls, every: Any, clock: Clock, first: int, last: int) -> "_Fixed":
        step, rest = divmod(every.nanos, NANOSECONDS[clock.tick])
        origin = clock.first_tick_from("1970-01-01")
        if rest or step > LARGEST_TICK:
            raise ValueError("its stamps cannot hold such a step")
        if min(first, first - origin) - (first - origin) % step < -LARGEST_TICK or last - origin > LARGEST_TICK:
            raise ValueError("an interval would reach beyond the times that its stamps can hold")
        unit = next(unit for unit, length in NANOSECONDS.items() if every.nanos % length == 0)
        return cls(clock.refined(unit), step, origin)

    def numbers(self, ticks: NDArray[np.int64]) -> NDArray[np.int64]:
        return (ticks - self._origin) // self._step

    def index(self, numbers: NDArray[np.int64]) -> Any:
        ticks = numbers * self._step + self._origin
        return pd.Index(ticks) if self._clock is None else self._clock.index(ticks)


class _Calendar:
    """Whole days of the archive's zone. pandas says which days go together, and under which label."""

    def __init__(self, every: Any, clock: Clock, first: int, last: int) -> None:
        first_day, last_day = (clock.stamp(tick).tz_localize(None).normalize() for tick in (first, last))
        days = pd.date_range(first_day.as_unit("s"), last_day.as_unit("s"), unit="s")
        starts = days.to_series().resample(every).first().dropna()
        self._labels = _localized(starts.index, clock).as_unit(clock.unit).rename(clock.name)
        self._ends = _localized(pd.DatetimeIndex(starts.iloc[1:]), clock).as_unit(clock.tick).asi8

    def numbers(self, ticks: NDArray[np.int64]) -> NDArray[np.int64]:
        return np.asarray(np.searchsorted(self._ends, ticks, side="right"), np.int64)

    def index(self, numbers: NDArray[np.int64]) -> Any:
        return self._labels[numbers]


def _localized(midnights: Any, clock: Clock) -> Any:
    """Where the clocks repeat midnight a day starts at the first, and where they skip it, after the skip."""
    return midnights.tz_localize(clock.zone, ambiguous=np.ones(len(midnights), bool), nonexistent="shift_forward")
