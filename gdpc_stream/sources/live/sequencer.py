"""From records to rows in the archive, with all that is on its way kept in a state that can be saved."""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.errors import InputError
from gdpc_stream.panel import Panel
from gdpc_stream.sources.live.options import Settings
from gdpc_stream.sources.live.ordering.grid import Grid
from gdpc_stream.sources.live.ordering.jumps import Gate
from gdpc_stream.sources.live.ordering.lateness import Lateness, slot
from gdpc_stream.sources.live.ordering.record import Record, pack, unpack
from gdpc_stream.sources.live.ordering.rows import Rows
from gdpc_stream.sources.live.records.clock import Timekeeper
from gdpc_stream.sources.live.rejects import Rejects
from gdpc_stream.sources.live.sink import Sink

_MOST_ROWS = 1 << 16  # handed over at a time, since the empty cells of a grid may be millions


class Sequencer:
    def __init__(self, sink: Sink, clock: Timekeeper, rejects: Rejects, settings: Settings) -> None:
        self._sink = sink
        self._clock = clock
        self._rejects = rejects
        self._settings = settings
        lateness = settings.lateness
        every = settings.every
        last = None if sink.last_time is None else sink.last_time.as_unit("ns").value
        self.gate = Gate(newest=last, lateness=lateness, accept=self._accept, reject=self._reject_untimed)
        self._grid = Grid(sink, self._reject_untimed, lateness=lateness, every=every, last=last) if every else None
        is_open = self._grid.knows if self._grid else lambda name, cell: False
        self.lateness = Lateness(sink, self._reject_late, lateness=lateness, every=every, is_open=is_open)
        self._rows = Rows(lateness=lateness, every=every)
        self.offer = self.gate.offer
        self.released = 0  # rows, of which some may have joined one in the archive

    @property
    def merged(self) -> int:
        return self._grid.merged if self._grid else 0

    @property
    def waiting(self) -> int:
        """Rows that are saved by a flush, but not readable yet."""
        return len(self._rows) + len({record.stamp for record in self.gate.held})

    def _reject_late(self, record: Record, reason: str) -> None:
        time = self._clock.spelled(slot(record.stamp, self._settings.every))
        self._rejects.add(record.origin(), reason, time=time, readings=record.readings())

    def _reject_untimed(self, record: Record, reason: str) -> None:
        """Its true time is unknown, so `update` must not take it until someone has given it one."""
        self._rejects.add(record.origin(), reason, time=None, readings=record.readings())

    def _accept(self, whole: Record) -> bool:
        record, goes_on = self.lateness.screen(whole)
        if record and self._grid:
            record = self._grid.screen(record)
        if record and self._has_all_integers(record):
            self._rows.add(record)
        return goes_on

    def _has_all_integers(self, record: Record) -> bool:
        lacking = self._sink.integers and self._sink.integers.keys() - record.names
        if lacking:
            self._reject_late(record, f"it lacks {min(lacking)!r}, whose large integers cannot have a gap")
        return not lacking

    def append_block(self, names: tuple[str, ...], values: NDArray[np.float64], stamps: NDArray[np.int64]) -> int:
        """Append at once the first rows of a steady block, which its last makes final. Returns how many.

        `values` go by series and row. The outcome is that of offering the rows one by one.
        """
        sink = self._sink
        if self._grid or sink.integers or not sink.states.isdisjoint(names) or not self.gate.is_steady(stamps):
            return 0
        count = bisect_left(stamps.tolist(), int(stamps[-1]) - self._settings.lateness)
        if not count or not self.lateness.are_new(names, int(stamps[0])):
            return 0
        present = ~np.isnan(values[:, :count])
        last_rows = count - 1 - present[:, ::-1].argmax(axis=1)
        try:
            for index in [index for index, name in enumerate(names) if name not in sink.floats]:
                sink.admit(names[index], float(values[index, last_rows[index]]))
        except InputError:  # each row reports it in its turn
            return 0
        self.release(everything=True)
        sink.add(names, Panel.from_array(values[:, :count].T), self._if_timed(stamps[:count]), self._clock.zone)
        self.gate.skip(stamps[:count])
        read = np.flatnonzero(present.any(axis=1)).tolist()
        self.lateness.note((names[index], int(stamps[last_rows[index]])) for index in read)
        self.released += count
        return count

    def release(self, *, everything: bool = False) -> None:
        """Hand over the rows that are final, or all of them."""
        newest = self.gate.newest
        if newest is None or not len(self._rows):
            return
        rows: Iterator[Record] = iter(self._rows.release(newest, series=len(self._sink), everything=everything))
        if self._grid and not self._sink.integers:
            rows = self._grid.with_gaps(rows, newest)
        while some := list(islice(rows, _MOST_ROWS)):
            stamps = np.array([row.stamp for row in some], np.int64)
            self._sink.add_rows(some, self._if_timed(stamps), self._clock.zone)
            self.released += len(some)

    def _if_timed(self, stamps: NDArray[np.int64]) -> NDArray[np.int64] | None:
        return None if self._clock.untimed else stamps

    def state(self, *, final: bool) -> dict[str, Any]:
        held = self._rows.held()
        if self._grid:
            held = [record for row in held for record in self._grid.by_stamp(row)]
        return {
            "gate": self.gate.state(),
            "held": pack(held),
            "grid": self._grid.state(final=final) if self._grid else None,
        }

    def restore(self, state: dict[str, Any]) -> None:
        if self._grid and state["grid"]:
            self._grid.restore(state["grid"])
            self.lateness.note(state["grid"]["latest"])
        for record in map(self._admitted, unpack(state["held"])):
            stamps = [(name, record.stamp) for name in record.readings()]
            self.lateness.note(stamps)
            if self._grid:
                self._grid.note(stamps)
            if self._has_all_integers(record):
                self._rows.add(record)
        self.gate.restore(state["gate"], self._admitted)

    def _admitted(self, record: Record) -> Record:
        """A held record was in order when it came, but another program may have written since."""
        for name, value in zip(record.names, record.values, strict=True):
            try:
                self._sink.admit(name, value)
            except InputError as error:
                self._reject_late(record.only({name}), str(error))
                record = record.without({name})
        return record
