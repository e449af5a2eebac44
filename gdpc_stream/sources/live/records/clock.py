"""The time of each record, in the archive's kind of time."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.errors import InputError
from gdpc_stream.sources.live.transports.source import log
from gdpc_stream.sources.parse import SECOND, ParsedStamps, instants

_1970 = datetime(1970, 1, 1)
_TICK = 1000  # nanoseconds between stamps of arrival: Python's datetime holds no finer


class Timekeeper:
    """An archive's stamps are all naive or all zoned. The first stamp settles which, unless the archive has."""

    def __init__(self, local: tzinfo | None, *, last: pd.Timestamp | None, untimed: bool) -> None:
        """`local` is the zone of naive stamps, if the user has named it."""
        self._local = local
        self.untimed = untimed  # the archive has rows and no time; arrival then only orders them
        self._zoned: bool | None = None if last is None else last.tz is not None
        self._zone: tzinfo | None = local if last is None else last.tz
        self._by_arrival = False  # no record chose the kind: the first had no time
        self._previous: dict[Hashable, int] = {}  # by series, its last naive stamp in UTC
        self._latest = None if last is None else last.as_unit("ns").value
        self._arrival = 0
        self._timed: defaultdict[str | None, set[str]] = defaultdict(set)  # by topic, the series that came with a time
        self._said: set[str] = set()

    @property
    def zone(self) -> tzinfo | None:
        return self._zone if self._zoned else None

    def state(self) -> list[Any]:
        offset = self._zone.utcoffset(None) if self._zone else None
        return [self._zoned, int(offset.total_seconds()) if offset else 0, self._by_arrival]

    def restore(self, state: list[Any], *, held: bool) -> None:
        """If rows are `held`, they have settled the kind even though the archive may be empty."""
        zoned, offset, by_arrival = state
        if held and self._zoned is None and zoned is not None:
            self._settle(zoned, offset)
        self._by_arrival = by_arrival and bool(self._zoned)

    def all_at_once(self, stamps: ParsedStamps) -> NDArray[np.int64] | None:
        """The stamps in the archive's kind, if that takes no decision about any one of them."""
        if self.untimed or self._zoned is None or not stamps.valid.all():
            return None
        if self._local and self._zoned and not stamps.zoned.any():
            early, late, exists = instants(stamps.nanos, self._local)
            self._latest = int(early[-1])
            self._previous.clear()
            return early if exists.all() and (early == late).all() else None
        return stamps.nanos if (stamps.zoned == self._zoned).all() and (self._zoned or not self._local) else None

    def given(self, stamps: ParsedStamps, row: int, series: Hashable, *, on_topic: bool) -> int:
        """The stamp of a record that has one. Raises InputError."""
        nanos = int(stamps.nanos[row])
        zoned = bool(stamps.zoned[row])
        if self.untimed:
            raise InputError("it has a time, and the archive has none (see --time none)")
        if self._zoned is None:
            self._settle(zoned or self._local is not None, int(stamps.offsets[row]))
        if zoned == self._zoned:
            return nanos
        # Devices differ in this, and the one that spoke first must not shut the others out.
        if not (on_topic or self._by_arrival or (self._local and not zoned)):
            raise InputError(
                "its stamp has a zone, and the archive's stamps are naive: the two cannot be mixed"
                if zoned
                else "its stamp is naive, and the archive's stamps have a zone: name its zone with --timezone"
            )
        return self._on_wall_clock(nanos) if zoned else self._instant(nanos, series)

    def arrival(self, arrived: int) -> int:
        """The stamp of a record that has none. Never the same twice, or rows that came apart would be joined."""
        self._arrival = max(arrived - arrived % _TICK, self._arrival + _TICK)
        if self.untimed:
            return self._arrival
        if self._zoned is None:
            self._settle(True, 0)
            self._by_arrival = True
        self._say_once("records without a time are stamped as they arrive")
        return self._arrival if self._zoned else self._on_wall_clock(self._arrival)

    def note_timed(self, topic: str | None, names: Iterable[str]) -> None:
        self._timed[topic].update(names)

    def expects_time(self, topic: str | None, names: Iterable[str]) -> bool:
        return not self._timed[topic].isdisjoint(names)

    def _on_wall_clock(self, nanos: int) -> int:
        self._assume_local()
        offset = datetime.fromtimestamp(nanos // SECOND, UTC).astimezone(self._local).utcoffset() or timedelta()
        return nanos + int(offset.total_seconds()) * SECOND

    def _instant(self, nanos: int, series: Hashable) -> int:
        """In the hour that comes twice each autumn, the instant nearer to the series' reading before."""
        self._assume_local()
        seconds, rest = divmod(nanos, SECOND)
        wall = (_1970 + timedelta(seconds=seconds)).replace(tzinfo=self._local)
        early, late = (int(wall.replace(fold=fold).timestamp()) * SECOND + rest for fold in (0, 1))
        if early > late:
            raise InputError(f"its time does not exist in {self._local or 'the zone of this machine'}")
        previous = self._previous.get(series, self._latest)
        nearer = late if previous is not None and late - previous <= previous - early else early
        self._previous[series] = nearer
        return nearer

    def _assume_local(self) -> None:
        if not self._local:
            message = "naive and zoned times are mixed: naive ones are taken in this machine's zone (see --timezone)"
            self._say_once(message, warn=True)

    def _say_once(self, message: str, *, warn: bool = False) -> None:
        if message not in self._said:
            self._said.add(message)
            (log.warning if warn else log.info)(message)

    def _settle(self, zoned: bool, offset: int) -> None:
        self._zoned = zoned
        if zoned and self._zone is None:
            self._zone = timezone(timedelta(seconds=offset)) if offset else UTC

    def spelled(self, nanos: int) -> str | None:
        """In ISO 8601, for the rejects file."""
        if self.untimed:
            return None
        return str(pd.Timestamp(nanos, tz=UTC if self._zoned else None).isoformat())
