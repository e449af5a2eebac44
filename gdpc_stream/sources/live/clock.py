"""The time of each record, in the archive's kind of time."""

import time
from collections.abc import Sequence
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gdpc_stream.sources.live.fields import Reading
from gdpc_stream.sources.live.source import log
from gdpc_stream.sources.stamps import Stamps, parse_stamps

_LIMIT = 2**63 - 1


class Clock:
    """The first stamp settles whether all are naive or zoned, unless the archive has settled it."""

    def __init__(self, reading: Reading, *, last: pd.Timestamp | None, untimed: bool) -> None:
        self._reading = reading
        self._local = ZoneInfo(reading.timezone) if reading.timezone else None
        self.untimed = untimed  # the archive has rows and no time; arrival then only orders them
        self.zoned: bool | None = None if last is None else last.tz is not None
        self.zone: tzinfo | None = self._local if last is None else last.tz
        self._previous: int | None = None if last is None else last.as_unit("ns").value
        self._arrival: int | None = None

    def state(self) -> list[bool | int | None]:
        offset = self.zone.utcoffset(None) if self.zone else None
        return [self.zoned, int(offset.total_seconds()) if offset else 0]

    def restore(self, state: list[bool | int | None]) -> None:
        """Take over the kind of time of rows that are all still held."""
        if self.zoned is None and state[0] is not None:
            self._settle(bool(state[0]), state[1] or 0)

    def stamps(self, times: Sequence[str | int | None]) -> list[int | str]:
        """Each time in nanoseconds, or the reason it has none."""
        texts = [each.encode(errors="replace").decode() for each in times if isinstance(each, str)]
        parsed = iter(self._parse(texts) if texts else ())
        found: list[int | str] = []
        for each in times:
            if each is None:
                found.append(self._now())
            elif self.untimed:
                found.append("it has a time, and the archive has none (leave it out with --exclude)")
            elif isinstance(each, int):
                found.append(self._checked(each, True, 0) if abs(each) < _LIMIT else "its stamp is past the year 2262")
            else:
                stamp = next(parsed)
                found.append(stamp if isinstance(stamp, str) else self._checked(*stamp))
        return found

    def _parse(self, texts: list[str]) -> list[tuple[int, bool, int] | str]:
        stamps = parse_stamps(texts, date_order=self._reading.date_order, unit=self._reading.time_unit)
        found: list[tuple[int, bool, int] | str] = list(
            zip(stamps.nanos.tolist(), stamps.zoned.tolist(), stamps.offsets.tolist(), strict=True)
        )
        for at in np.flatnonzero(~stamps.valid):
            flags = "--date-order" if stamps.unordered[at] else "--time and --time-unit"
            found[at] = f"its time {texts[at][:40]!r} cannot be read as a stamp (see {flags})"
        if self._local:
            self._localize(stamps, found)
        return found

    def _localize(self, stamps: Stamps, found: list[tuple[int, bool, int] | str]) -> None:
        naive = np.flatnonzero(stamps.valid & ~stamps.zoned)
        wall = pd.DatetimeIndex(stamps.nanos[naive].view("M8[ns]"))
        choices = [wall.tz_localize(self._local, np.full(len(wall), dst), "NaT").asi8.tolist() for dst in (True, False)]
        for at, *pair in zip(naive, *choices, strict=True):
            early, late = sorted(pair)
            if early == pd.NaT.value:
                found[at] = f"its time does not exist in {self._local}"
                continue
            # The hour that comes twice each autumn: the reading nearer to the record before.
            previous = self._previous
            self._previous = late if previous is not None and late - previous <= previous - early else early
            found[at] = (self._previous, True, 0)

    def _now(self) -> int | str:
        if self._arrival is None and not self.untimed:
            log.info("records without a time are stamped as they arrive, in UTC")
        # Never the same twice, or rows that came apart would be joined.
        self._arrival = max(time.time_ns() // 1000 * 1000, (self._arrival or 0) + 1000)
        return self._checked(self._arrival, True, 0)

    def _checked(self, nanos: int, zoned: bool, offset: int) -> int | str:
        if self.zoned is None:
            self._settle(zoned, offset)
        if zoned == self.zoned:
            return nanos
        if zoned:
            return "its stamp has a zone, and the archive's stamps are naive: the two cannot be mixed"
        return "its stamp is naive, and the archive's stamps have a zone: name its zone with --timezone"

    def _settle(self, zoned: bool, offset: int) -> None:
        self.zoned = zoned
        if zoned and self.zone is None:
            self.zone = timezone(timedelta(seconds=offset)) if offset else UTC

    def index(self, stamps: ArrayLike) -> pd.DatetimeIndex | None:
        if self.untimed:
            return None
        index = pd.DatetimeIndex(np.array(stamps, np.int64).view("M8[ns]"))
        return index.tz_localize(UTC).tz_convert(self.zone) if self.zoned else index
