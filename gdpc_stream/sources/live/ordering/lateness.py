"""Which readings are late: those behind their own series, whatever the clocks of the others say."""

import time
from collections.abc import Callable, Iterable
from itertools import repeat
from typing import Protocol

from gdpc_stream.sources.live.ordering.jumps import MINUTE, horizon
from gdpc_stream.sources.live.ordering.record import Record, Reject
from gdpc_stream.sources.live.transports.source import log

NEVER = -(2**63)  # the newest stamp of a series that has no reading

IsOpen = Callable[[str, int], bool]  # whether a series' reading in a cell of the grid can still give way


class History(Protocol):
    """What the archive held when this run began."""

    last_stamps: dict[str, int]  # by series

    def has_reading(self, name: str, stamp: int) -> bool: ...


class Lateness:
    """Keeps each series' newest stamp. It needs no checkpoint: the archive and the held rows give it again."""

    def __init__(self, history: History, reject: Reject, *, lateness: int, every: int | None, is_open: IsOpen) -> None:
        self._is_open = is_open
        self._history = history
        self._reject = reject
        self._lateness = lateness
        self._every = every
        self._newest = dict(history.last_stamps)
        self._newest_of_all = max(self._newest.values(), default=NEVER)
        # Stamps may repeat, so a series' last stored stamp may go on. Before this time, it is taken for a replay.
        self._replayed_until = NEVER

    def expect_replay(self) -> None:
        """A source without a position may play an old file again. Then only the archive's last row may go on."""
        self._replayed_until = max(self._history.last_stamps.values(), default=NEVER)

    def screen(self, record: Record) -> tuple[Record | None, bool]:
        """Reject the late readings. Returns the rest, and whether one of them is the newest of its series."""
        stamp = record.stamp
        newest = self._newest
        if stamp > self._newest_of_all:  # always so in a feed of rows in order
            present = record.present()
            newest.update(zip(present, repeat(stamp)))
            self._newest_of_all = stamp
            return record, bool(present)
        goes_on = False
        late: dict[str, str] = {}
        for name, value in zip(record.names, record.values, strict=True):
            if stamp <= newest.get(name, NEVER) and (reason := self._fault(name, stamp, is_gap=value != value)):
                late[name] = reason
            elif value == value and stamp > newest.get(name, NEVER):
                newest[name] = stamp
                goes_on = True
        return (self._without_late(record, late) if late else record), goes_on

    def _without_late(self, record: Record, late: dict[str, str]) -> Record | None:
        """A gap is no loss, so it is reported only in a record that has nothing else."""
        readings = record.readings()
        if reasons := [late[name] for name in readings or late if name in late]:
            self._reject(record.only(late), reasons[0])
            self._replayed_until = -NEVER
        return record.without(late) if readings.keys() - late.keys() else None

    def _fault(self, name: str, stamp: int, *, is_gap: bool) -> str | None:
        newest = self._newest[name]
        if stamp < slot(newest - self._lateness, self._every):
            if is_gap or not _was_ahead(newest, stamp):
                return f"it is late: {(newest - stamp) / 1e9:g} s behind the newest stamp of {name!r} (see --lateness)"
            if not self._is_repeat(name, stamp):
                log.warning("the clock of %r was %g s ahead, and has been set back", name, (newest - stamp) / 1e9)
                del self._newest[name]
        if not is_gap and self._is_repeat(name, stamp):
            return f"it is late: an earlier run stored a reading of {name!r} at that time"
        return None

    def _is_repeat(self, name: str, stamp: int) -> bool:
        """Whether an earlier run stored this series at this time."""
        last = self._history.last_stamps.get(name, NEVER)
        row = slot(stamp, self._every)
        if row > last or self._is_open(name, row):
            return False
        return stamp < self._replayed_until if row == last else self._history.has_reading(name, row)

    def are_new(self, names: Iterable[str], stamp: int) -> bool:
        """Whether the stamp is past every reading of these series."""
        return all(stamp > self._newest.get(name, NEVER) for name in names)

    def note(self, stamps: Iterable[tuple[str, int]]) -> None:
        """Learn of readings, by name and stamp, that were not screened."""
        for name, stamp in stamps:
            self._newest[name] = max(stamp, self._newest.get(name, NEVER))
            self._newest_of_all = max(stamp, self._newest_of_all)


def _was_ahead(newest: int, stamp: int) -> bool:
    """Whether this machine's clock sides with a stamp against the newest of its series."""
    now = time.time_ns()
    return newest - stamp > MINUTE and (
        stamp <= horizon() < newest - MINUTE or abs(stamp - now) < MINUTE < newest - now
    )


def slot(stamp: int, every: int | None) -> int:
    """The stamp of the row that a reading belongs to."""
    return stamp - stamp % every if every else stamp
