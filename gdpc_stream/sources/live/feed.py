"""From lines to rows in a writer, with all that is on its way kept in a state that can be saved."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from gdpc_stream.archive.write.writer import Writer
from gdpc_stream.errors import InputError
from gdpc_stream.sources.live.clock import Clock
from gdpc_stream.sources.live.columns import Columns
from gdpc_stream.sources.live.fields import Block, Draft, Reading
from gdpc_stream.sources.live.jumps import Gate
from gdpc_stream.sources.live.parser import Parser
from gdpc_stream.sources.live.record import Record, Reject, pack, unpack
from gdpc_stream.sources.live.rows import Rows
from gdpc_stream.sources.live.source import Lines, log

MAX_GAP = 100_000  # empty cells of a grid in a row that are still written, as NaN
_FRAME = 1 << 20  # values appended at a time


class Feed:
    def __init__(self, writer: Writer, reading: Reading, reject: Reject, *, lateness: int, every: int | None) -> None:
        self._writer = writer
        self._reject = reject
        self._lateness, self._every = lateness, every
        last = writer.last_time
        written = None if last is None else last.as_unit("ns").value
        self._parser = Parser(reading)
        self._clock = Clock(reading, last=last, untimed=last is None and len(writer) > 0)
        dtypes = writer.dtypes
        self._columns = Columns(writer.columns, {at: dtypes[at] for at in writer._encoder.manifest.table.huge})
        self._rows = Rows(written=written, lateness=lateness, every=every)
        self._gate = Gate(newest=written, lateness=lateness, accept=self._accept, reject=reject)
        self.records = 0  # read, whether in time or not
        self.appended = 0

    @property
    def merged(self) -> int:
        return self._rows.merged

    @property
    def waiting(self) -> int:
        """Rows that are saved by a flush, but not readable yet."""
        return len(self._rows) + len({record.stamp for record in self._gate.suspects})

    def take(self, batch: Sequence[Lines]) -> None:
        parsed = [each for lines in batch for each in self._parser.parse(lines)]
        stamps = iter(self._clock.stamps([time for _, _, found in parsed for time in _times(found)]))
        for lines, at, found in parsed:
            if isinstance(found, str):
                self._reject(lines.where(at), lines.lines[at], found)
            elif isinstance(found, Draft):
                self._offer(lines, at, found, next(stamps))
            else:
                own = list(islice(stamps, len(found.times)))
                for row in range(self._append_final(found, own), len(own)):
                    self._offer(lines, at + row, Draft(None, found.names, found.values[row], False), own[row])
        self.release()

    def _offer(self, lines: Lines, at: int, draft: Draft, stamp: int | str) -> None:
        where, line = lines.where(at), draft.line or lines.lines[at]
        if isinstance(stamp, str):
            self._reject(where, line, stamp)
        else:
            self.records += 1
            self._gate.offer(Record(stamp, draft.names, draft.values, draft.partial, where, line))

    def _append_final(self, block: Block, found: list[int | str]) -> int:
        """Append at once the first rows of a steady block, which its last makes final. Returns how many."""
        if self._every or self._columns.integers or str in map(type, found):
            return 0
        stamps = np.array(found, np.int64)
        if not self._gate.is_steady(stamps) or not self._rows.all_before(int(stamps[0])):
            return 0
        count = bisect_left(stamps.tolist(), int(stamps[-1]) - self._lateness)
        try:
            self._columns.admit(Record(int(stamps[0]), block.names, block.values[0]))
        except InputError:  # each row is rejected in its turn
            return 0
        if count:
            self.release(everything=True)
            for start in range(0, count, self._frame_rows):
                rows = slice(start, min(start + self._frame_rows, count))
                index = self._clock.index(stamps[rows])
                self._writer.append(self._columns.block_frame(block.names, block.values[rows], index))
            self._gate.skip(stamps[:count])
            self._rows.written = int(stamps[count - 1])
            self.records, self.appended = self.records + count, self.appended + count
        return count

    @property
    def _frame_rows(self) -> int:
        return max(1, _FRAME // max(1, len(self._columns)))

    def _accept(self, record: Record) -> None:
        try:
            if (delay := self._rows.delay(record.stamp)) is not None:
                raise InputError(f"it is late: {delay / 1e9:g} s behind the newest stamp (see --lateness)")
            self._columns.admit(record)
        except InputError as error:
            self._reject(record.where, record.line, str(error))
        else:
            self._rows.add(record)

    def settle(self, *, final: bool) -> None:
        """Decide on jumps in time, without waiting for further records."""
        self._gate.settle(final=final)
        self.release()

    def release(self, *, everything: bool = False) -> None:
        """Append the rows that are final, or all of them."""
        previous = self._rows.written
        rows = iter(self._rows.release(series=len(self._columns), everything=everything))
        if self._every and not self._columns.integers:
            rows = _with_gaps(rows, previous, self._every)
        while some := list(islice(rows, self._frame_rows)):
            self._writer.append(self._columns.frame(some, self._clock.index([row.stamp for row in some])))
            self.appended += len(some)

    def state(self) -> dict[str, Any]:
        return {
            "parser": self._parser.state(),
            "clock": self._clock.state(),
            "gate": self._gate.state(),
            "held": pack(list(self._rows.records())),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._parser.restore(state["parser"])
        if state["held"] or state["gate"]["suspects"]:
            self._clock.restore(state["clock"])
        for record in unpack(state["held"]):
            try:  # they were accepted when they came, but another program may have written since
                if self._rows.overtaken(record.stamp):
                    raise InputError("later rows have been written since")
                self._columns.admit(record)
            except InputError as error:
                line = f"{pd.Timestamp(record.stamp)} {dict(zip(record.names, map(str, record.values), strict=True))}"
                self._reject("a row that the last run held", line.encode(), str(error))
            else:
                self._rows.add(record)
        self._gate.restore(state["gate"])


def _times(found: Draft | Block | str) -> Sequence[str | int | None]:
    return () if isinstance(found, str) else found.times if isinstance(found, Block) else (found.time,)


def _with_gaps(rows: Iterator[Record], previous: int | None, every: int) -> Iterator[Record]:
    for row in rows:
        if previous is not None and row.stamp - previous > every:
            empty = range(previous - previous % every + every, row.stamp, every)
            if len(empty) <= MAX_GAP:
                yield from (Record(stamp, (), []) for stamp in empty)
            else:
                log.warning("a gap of %s cells of the grid is left without rows", f"{len(empty):,}")
        previous = row.stamp
        yield row
