"""Readings on a grid of time."""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from gdpc_stream.sources.live.ordering.lateness import NEVER, History, slot
from gdpc_stream.sources.live.ordering.record import Record, Reject, Value, held_origin, pack, unpack
from gdpc_stream.sources.live.transports.source import log

MAX_GAP = 100_000  # empty cells in a row that are still written, as NaN
_FEW_SERIES = 128  # up to this many, the stamps in open cells are saved at every flush: a few kilobytes


class Grid:
    """A cell keeps the latest reading of each series. Remembers which that is, for as long as others can come."""

    def __init__(self, history: History, reject: Reject, *, lateness: int, every: int, last: int | None) -> None:
        """`last` is the stamp of the archive's last row."""
        self._reject = reject
        self._lateness = lateness
        self._every = every
        self._span = None if last is None else (NEVER, last)  # the first and the last row
        self._latest: defaultdict[str, dict[int, int]] = defaultdict(dict)  # by series and cell, the stamp kept
        self._delayed: dict[str, Record] = {}  # by series, a reading kept whose true time is not known
        self.merged = 0  # readings that gave way to a later one
        self.note(history.last_stamps.items())

    def screen(self, record: Record) -> Record:
        """The record without the readings whose cell has a later one."""
        stamp = record.stamp
        cell = slot(stamp, self._every)
        oldest = slot(stamp - self._lateness, self._every)
        outdated = set()
        for name in record.present():
            cells = self._latest[name]
            kept = cells.get(cell)
            if kept is None:
                while cells and (first := next(iter(cells))) < oldest:
                    del cells[first]
            elif stamp < kept:
                self._give_way(record.only({name}) if record.delayed else None)
                outdated.add(name)
                continue
            elif self._delayed and name in self._delayed and self._delayed[name].stamp == kept:
                self._give_way(self._delayed.pop(name))
            else:
                self.merged += 1
            cells[cell] = stamp
        if record.delayed:
            self._delayed.update({name: record.only({name}) for name in record.present() if name not in outdated})
        return record.without(outdated) if outdated else record

    def _give_way(self, delayed: Record | None) -> None:
        """Delayed readings share a cell only because they arrived together, so they are not merged away."""
        if delayed:
            self._reject(
                delayed, "it has no time and waited at the broker, and its cell of the grid has a later reading"
            )
        else:
            self.merged += 1

    def note(self, stamps: Iterable[tuple[str, int]]) -> None:
        """Learn of readings, by name and stamp, that were not screened."""
        for name, stamp in stamps:
            cells = self._latest[name]
            cell = slot(stamp, self._every)
            cells[cell] = max(stamp, cells.get(cell, stamp))

    def by_stamp(self, row: Record) -> Iterator[Record]:
        """A row as records with its readings' own stamps, from which `note` learns them again."""
        parts: defaultdict[int, dict[str, Value]] = defaultdict(dict)
        for name, value in zip(row.names, row.values, strict=True):
            parts[self._latest.get(name, {}).get(row.stamp, row.stamp)][name] = value
        return (Record(stamp, tuple(part), list(part.values()), held_origin) for stamp, part in parts.items())

    def knows(self, name: str, cell: int) -> bool:
        return cell in self._latest.get(name, ())

    def state(self, *, final: bool) -> dict[str, Any]:
        """The archive has the stamps of cells only, and not those of the readings in them."""
        saved = self._latest.items() if final or len(self._latest) <= _FEW_SERIES else ()
        latest = [[name, stamp] for name, cells in saved for stamp in cells.values()]
        over = time.time_ns() - self._every - self._lateness  # the cell of what arrived before this is closed
        self._delayed = {name: record for name, record in self._delayed.items() if record.origin().arrived > over}
        return {"latest": latest, "delayed": pack(list(self._delayed.values()), origins=True)}

    def restore(self, state: dict[str, Any]) -> None:
        self.note(state["latest"])
        for record in unpack(state["delayed"]):
            self.note([(record.names[0], record.stamp)])
            self._delayed[record.names[0]] = record

    def with_gaps(self, rows: Iterable[Record], newest: int) -> Iterator[Record]:
        """The rows, which ascend, and an empty one for each cell between them and the rows so far."""
        for row in rows:
            if self._span is None or self._span[1] > newest:  # the last row came from a wrong clock
                self._span = (row.stamp, row.stamp)
            first, last = self._span
            self._span = (min(first, row.stamp), max(last, row.stamp))
            yield from self._empty(slot(last, self._every), row.stamp)
            yield row
            yield from self._empty(row.stamp, first)

    def _empty(self, after: int, before: int) -> Iterator[Record]:
        cells = range(after + self._every, before, self._every)
        if len(cells) <= MAX_GAP:
            yield from (Record(stamp, (), (), held_origin) for stamp in cells)
        else:
            log.warning("a gap of %s cells of the grid is left without rows", f"{len(cells):,}")
