"""Records into rows: in order of time, and joined by equal stamps or on a grid."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter

from gdpc_stream.sources.live.ordering.lateness import slot
from gdpc_stream.sources.live.ordering.record import MAX_HELD, Record, Value, held_origin

_STAMP = attrgetter("stamp")


@dataclass(slots=True)
class _Row:
    stamp: int
    names: tuple[str, ...]  # of its first record
    values: Sequence[Value]
    keyed: bool
    joined: dict[str, Value] | None = None  # all its values, once a second record may join

    def opened(self) -> dict[str, Value]:
        if self.joined is None:
            self.joined = dict(zip(self.names, self.values, strict=True))
        return self.joined

    def record(self) -> Record:
        """With no origin, which would keep alive the whole batch that it came in."""
        if self.joined is None:
            return Record(self.stamp, self.names, self.values, held_origin, self.keyed)
        return Record(self.stamp, tuple(self.joined), list(self.joined.values()), held_origin, self.keyed)

    def __len__(self) -> int:
        return len(self.joined or self.names)


class Rows:
    """Holds each row until the feed's newest stamp has passed it, so that a feed with one clock is only appended.

    A row of a slower clock is passed from the start. It is let go at once, for the writer to put in its place.
    """

    def __init__(self, *, lateness: int, every: int | None) -> None:
        self._lateness = lateness
        self._every = every
        self._held: list[_Row] = []
        self._values = 0

    def __len__(self) -> int:
        return len(self._held)

    def add(self, record: Record) -> None:
        stamp = slot(record.stamp, self._every)
        held = self._held
        at = len(held) if not held or held[-1].stamp <= stamp else bisect_right(held, stamp, key=_STAMP)
        if not (at and held[at - 1].stamp == stamp and self._join(held[at - 1], record)):
            held.insert(at, _Row(stamp, record.names, record.values, record.keyed))
            self._values += len(record.names)

    def _join(self, row: _Row, record: Record) -> bool:
        """Off the grid, a series that the row has already begins another row of the same stamp."""
        if not self._every and (row.names is record.names or not row.opened().keys().isdisjoint(record.names)):
            return False
        joined = row.opened()
        self._values -= len(joined)
        joined.update(record.readings() if self._every else zip(record.names, record.values, strict=True))
        self._values += len(joined)
        return True

    def release(self, newest: int, *, series: int, everything: bool = False) -> list[Record]:
        """The rows that are final, given the feed's `newest` stamp and its number of `series`."""
        held = self._held
        mark = slot(newest - self._lateness, self._every)
        count = len(held) if everything else bisect_left(held, mark, key=_STAMP)
        if not self._every:
            # A later record of the mark's own stamp can join only the last row, and not a whole one.
            end = bisect_right(held, mark, key=_STAMP)
            whole = end and not held[end - 1].keyed and len(held[end - 1]) == series
            count = max(count, end if whole else end - 1)
        self._values -= sum(map(len, held[:count]))
        while self._values > MAX_HELD:
            self._values -= len(held[count])
            count += 1
        ready = [row.record() for row in held[:count]]
        del held[:count]
        return ready

    def held(self) -> list[Record]:
        """Added in this order, they make the same rows again."""
        return [row.record() for row in self._held]
