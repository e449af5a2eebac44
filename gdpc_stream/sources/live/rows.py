"""Records into rows: in order of time, and joined by equal stamps or on a grid."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter

from gdpc_stream.sources.live.record import MAX_HELD, Record

_STAMP = attrgetter("stamp")


@dataclass(slots=True)
class _Row:
    stamp: int
    first: Record
    readings: dict[str, tuple[int, float]] | None = None  # once a second record joins: each series' stamp and value

    def opened(self) -> dict[str, tuple[int, float]]:
        if self.readings is None:
            first = self.first
            self.readings = {name: (first.stamp, value) for name, value in zip(first.names, first.values, strict=True)}
        return self.readings

    def record(self) -> Record:
        if self.readings is None:
            return self.first if self.first.stamp == self.stamp else self.first._replace(stamp=self.stamp)
        return Record(self.stamp, tuple(self.readings), [value for _, value in self.readings.values()])

    def __len__(self) -> int:
        return len(self.readings or self.first.names)


class Rows:
    """Holds each row until no record that is in time can come before it or join it."""

    def __init__(self, *, written: int | None, lateness: int, every: int | None) -> None:
        self.written = written  # the stamp of the last row released
        self.merged = 0  # readings that gave way to a later one in the same cell of the grid
        self._newest = written
        self._lateness = lateness
        self._every = every
        self._held: list[_Row] = []
        self._values = 0

    def __len__(self) -> int:
        return len(self._held)

    def _slot(self, stamp: int) -> int:
        return stamp - stamp % self._every if self._every else stamp

    def overtaken(self, stamp: int) -> bool:
        """Whether the rows released leave no place for this stamp."""
        return self.written is not None and self._slot(stamp) < self.written + bool(self._every)

    def all_before(self, stamp: int) -> bool:
        return self._newest is None or self._newest < stamp

    def delay(self, stamp: int) -> int | None:
        """How far a late record is behind the newest; None if it is in time."""
        newest = self._newest
        if newest is not None and (self.overtaken(stamp) or stamp < self._slot(newest - self._lateness)):
            return max(newest - stamp, 0)
        return None

    def add(self, record: Record) -> None:
        """Take a record that is in time."""
        if self._newest is None or record.stamp > self._newest:
            self._newest = record.stamp
        slot, held = self._slot(record.stamp), self._held
        at = len(held) if not held or held[-1].stamp <= slot else bisect_right(held, slot, key=_STAMP)
        if not (at and held[at - 1].stamp == slot and self._join(held[at - 1], record)):
            held.insert(at, _Row(slot, record))
            self._values += len(record.names)

    def _join(self, row: _Row, record: Record) -> bool:
        """Off the grid, a series that the row has already begins another row of the same stamp."""
        if not self._every and (row.first.names is record.names or not row.opened().keys().isdisjoint(record.names)):
            return False
        readings, stamp = row.opened(), record.stamp
        self._values -= len(readings)
        for name, value in zip(record.names, record.values, strict=True):
            known = readings.get(name)
            if known is None or known[1] != known[1]:
                readings[name] = (stamp, value)
            elif value == value:
                self.merged += 1
                if stamp >= known[0]:
                    readings[name] = (stamp, value)
        self._values += len(readings)
        return True

    def release(self, *, series: int, everything: bool = False) -> list[Record]:
        """The rows that are final, given that the feed has so many `series`."""
        held = self._held
        if not held or self._newest is None:
            return []
        mark = self._slot(self._newest - self._lateness)
        count = len(held) if everything else bisect_left(held, mark, key=_STAMP)
        if not self._every:
            # A later record of the mark's own stamp can join only the last row, and not a whole one.
            end = bisect_right(held, mark, key=_STAMP)
            whole = end and not held[end - 1].first.partial and len(held[end - 1]) == series
            count = max(count, end if whole else end - 1)
        self._values -= sum(map(len, held[:count]))
        while self._values > MAX_HELD:
            self._values -= len(held[count])
            count += 1
        ready = [row.record() for row in held[:count]]
        del held[:count]
        if ready:
            self.written = ready[-1].stamp
        return ready

    def records(self) -> Iterator[Record]:
        """Records that, added in order, make the held rows again."""
        for row in self._held:
            if row.readings is None:
                yield row.first
            elif self._every:
                yield from (Record(stamp, (name,), [value]) for name, (stamp, value) in row.readings.items())
            else:
                yield row.record()
