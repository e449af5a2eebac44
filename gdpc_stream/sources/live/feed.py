"""From lines to records: each line is rejected with its reason, or its readings are handed on."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

from gdpc_stream.errors import InputError
from gdpc_stream.sources.live.options import Settings
from gdpc_stream.sources.live.ordering.record import Record, Value
from gdpc_stream.sources.live.records.clock import Timekeeper
from gdpc_stream.sources.live.records.formats import Arrivals, Formats, Syntax
from gdpc_stream.sources.live.records.layouts import MAX_ARRAY, Layouts
from gdpc_stream.sources.live.records.tables import Row, Table
from gdpc_stream.sources.live.rejects import Rejects
from gdpc_stream.sources.live.sequencer import Sequencer
from gdpc_stream.sources.live.sink import Sink
from gdpc_stream.sources.live.transports.source import Lines, log
from gdpc_stream.sources.names import split
from gdpc_stream.sources.parse import Cells

_OPENING = 200  # lines: as many as the search for the time looks at
_BURST_OVER = 1.0  # seconds without a delayed record, after which their count is told


class Feed:
    def __init__(self, sink: Sink, rejects: Rejects, settings: Settings) -> None:
        self._sink = sink
        self._rejects = rejects
        reading = settings.reading
        self._text_fields = set(split(reading.text, ())) | set(reading.text)
        self._formats = Formats(reading, settings.format, settings.header)
        bare = replace(reading, key=("topic",), time=("none",), exclude=())
        self._layouts = {
            "csv": Layouts("CSV", reading),
            "jsonl": Layouts("JSON", reading),
            "influx": Layouts("line protocol", reading),
            "bare": Layouts("bare values", bare),
        }
        self._marks = 0  # the decimal marks that CSV has shown
        self._clock = Timekeeper(reading.zone, last=sink.last_time, untimed=sink.untimed)
        self.sequencer = Sequencer(sink, self._clock, rejects, settings)
        self.records = 0  # read, whether in time or not
        self._delayed = 0
        self._delayed_at: float | None = None  # when the last one came, until it has been told

    def take(self, batch: Sequence[Lines]) -> None:
        if not self.records and len(batch) == 1 and batch[0].first and len(batch[0].lines) > _OPENING:
            # Once the first lines have shown the format and the time, the rest can go as a block.
            lines = batch[0]
            self._take([replace(lines, lines=lines.lines[:_OPENING])])
            batch = [replace(lines, lines=lines.lines[_OPENING:], first=batch[0].first + _OPENING)]
        self._take(batch)

    def _take(self, batch: Sequence[Lines]) -> None:
        arrivals = Arrivals(batch)
        tables = [self._table(syntax, cells, arrivals) for syntax, cells in self._formats.split(arrivals)]
        while self._formats.false_headers:
            origin = self._formats.false_headers.pop(0)
            self._rejects.add(origin, "it is neither a record nor the header of those that follow")
        appended = self._append_block(tables[0]) if len(tables) == 1 else 0
        rows = [row for table in tables for row in table.rows(appended)]
        faults = sorted(arrivals.faults.items(), reverse=True)
        for row in sorted(rows, key=attrgetter("position")):
            while faults and faults[-1][0] <= row.position:
                self._rejects.add(arrivals.origin(faults[-1][0]), faults.pop()[1])
            self._offer(row, arrivals)
        for position, reason in reversed(faults):
            self._rejects.add(arrivals.origin(position), reason)
        self.sequencer.release()

    def _table(self, syntax: Syntax, cells: Cells, arrivals: Arrivals) -> Table:
        layouts = self._layouts[syntax if isinstance(syntax, str) else "csv"]
        table = Table(syntax, cells, arrivals, layouts, self._marks)
        self._marks = table.marks
        return table

    def _append_block(self, table: Table) -> int:
        """Let the first rows of a plain table go to the archive at once, if they can. Returns how many did."""
        block = None if self._text_fields else table.block()
        stamps = self._clock.all_at_once(table.stamps) if block else None
        if block is None or stamps is None:
            return 0
        count = self.sequencer.append_block(*block, stamps)
        self.records += count
        return count

    def _offer(self, row: Row, arrivals: Arrivals) -> None:
        table = row.table
        origin = partial(table.origin, row.number)
        if row.layout is None:
            self._rejects.add(origin(), table.faults[row.number])
            return
        names = table.names(row.layout, row.number)
        try:
            stamp, delayed = self._stamp(row, names, arrivals)
        except InputError as error:
            self._rejects.add(origin(), str(error))
            return
        record = Record(stamp, names, row.values, origin, bool(row.layout.roles.keys), delayed)
        if row.odd or self._text_fields or not self._sink.floats.issuperset(names):
            faults = self._admit(row, names, row.layout.values)
            for name in row.layout.long_arrays:
                faults[name] = f"{name[:80]!r} is an array of more than {MAX_ARRAY} (see --exclude)"
            if not faults.keys().isdisjoint(self._sink.integers):  # large integers cannot have a gap
                self._rejects.add(origin(), next(iter(faults.values())))
                return
            if faults:
                self._rejects.add(origin(), next(iter(faults.values())), fields=list(faults))
                record = record.without(faults)
                if not record.readings():
                    return
        self.records += 1
        self.sequencer.offer(record)

    def _stamp(self, row: Row, names: tuple[str, ...], arrivals: Arrivals) -> tuple[int, bool]:
        """The stamp, and whether it is only the arrival of a message that had waited at the broker."""
        table = row.table
        topic = table.topics[row.number]
        if table.stamps.valid[row.number]:
            if table.syntax == "jsonl":
                self._clock.note_timed(topic, names)
            return self._clock.given(table.stamps, row.number, names[:1], on_topic=topic is not None), False
        if table.syntax == "jsonl" and self._clock.expects_time(topic, names):
            raise InputError("it has no time, unlike the records of its series before it")
        lines = arrivals.lines_at(row.position)
        if lines.delayed:
            self._delayed += 1
            self._delayed_at = time.monotonic()
        return self._clock.arrival(lines.arrived), lines.delayed

    def _admit(self, row: Row, names: tuple[str, ...], fields: list[str]) -> dict[str, str]:
        """Put words and large integers among the row's values. Returns, by series, why a value cannot be stored."""
        sink = self._sink
        faults = {}
        for at, name in enumerate(names):
            value: Value = row.values[at]
            if value == value and name in sink.floats:
                continue
            as_state = name in sink.states or (fields[at] in self._text_fields and name not in sink.floats)
            try:
                row.values[at] = row.table.cell(row.columns[at], row.number, name, as_state=as_state)
                sink.admit(name, row.values[at])
            except InputError as error:
                faults[name] = str(error)
        return faults

    def report_delayed(self, *, final: bool) -> None:
        if self._delayed_at is not None and (final or time.monotonic() - self._delayed_at > _BURST_OVER):
            self._delayed_at = None
            log.warning(
                "%s records without a time were queued or retained by the broker: they are stamped as they arrived, "
                "which is later than they were measured",
                f"{self._delayed:,}",
            )

    def state(self, *, final: bool) -> dict[str, Any]:
        learned = {
            "formats": self._formats.state(),
            "collisions": {name: layouts.state() for name, layouts in self._layouts.items() if layouts.state()},
            "marks": self._marks,
            "clock": self._clock.state(),
        }
        return learned | self.sequencer.state(final=final)

    def restore(self, state: dict[str, Any], *, on_topics: bool) -> None:
        if "parser" in state:
            state = _upgraded(state, on_topics=on_topics)
        self._formats.restore(state["formats"])
        for name, collisions in state["collisions"].items():
            self._layouts[name].restore(collisions)
        self._marks = state["marks"]
        self._clock.restore(state["clock"], held=bool(state["held"] or state["gate"]["suspects"]))
        self.sequencer.restore(state)


def _upgraded(state: dict[str, Any], *, on_topics: bool) -> dict[str, Any]:
    """Format 1 kept one CSV header for all topics. It still serves them, if rows were ever read under it."""
    header = state["parser"]["header"]
    confirmed = state["parser"]["settled"]
    formats = {
        "headers": [[None, header, confirmed]] if header and not on_topics else [],
        "common": header if on_topics and confirmed else None,
    }
    return state | {"formats": formats, "collisions": {}, "marks": 0, "clock": [*state["clock"], False], "grid": None}
