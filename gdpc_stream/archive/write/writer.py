"""Looking after an archive: appending to it, correcting it, and dropping its oldest windows."""

import copy
import json
import time as clocks
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from types import TracebackType
from typing import Any, Literal, Self

from gdpc_stream.archive.input.batch import Batch, names_from
from gdpc_stream.archive.input.intake import admit
from gdpc_stream.archive.input.rowbuffer import RowBuffer
from gdpc_stream.archive.input.rows import from_row, from_rows, split_stamp
from gdpc_stream.archive.metadata.manifest import Manifest
from gdpc_stream.archive.metadata.patches import ticks_of
from gdpc_stream.archive.metadata.root import read_checkpoint
from gdpc_stream.archive.schema.clock import LARGEST_TICK, NANOSECONDS, Clock
from gdpc_stream.archive.schema.options import Bound, check_options
from gdpc_stream.archive.write.session import WriteSession
from gdpc_stream.archive.write.summary import Summary
from gdpc_stream.archive.write.target import lock_target
from gdpc_stream.archive.write.trim import first_kept
from gdpc_stream.archive.write.update import check_updatable, update_patches
from gdpc_stream.codec.settings import Effort
from gdpc_stream.errors import ArchiveError, OptionError
from gdpc_stream.store import Target, storage_at

PUBLISH_SECONDS = 1.0  # full windows are published no more often than this, unless flushed
_CLOCK_SLACK = 300  # seconds by which a sound clock may be ahead of this machine's
_EASTMOST_ZONE = 14 * 3600  # and naive stamps by this much more


class Writer:
    """Creates an archive, or resumes one with its stored settings, and appends to it. The options are `compress`'s.

    `columns` names the series of rows given as arrays. One thread at a time may use a Writer.

    >>> import zarr, gdpc_stream as gs
    >>> store = zarr.storage.MemoryStore()
    >>> with gs.Writer(store) as writer:
    ...     writer.append({"flow": 1.5}, time="2026-03-01 12:00")
    ...     writer.flush()  # durable, and visible to readers
    ...     writer.append({"level": 7.25, "flow": 1.75}, time="2026-03-01 12:01")
    >>> gs.open(store).read()
                         flow  level
    2026-03-01 12:00:00  1.50    NaN
    2026-03-01 12:01:00  1.75   7.25
    """

    def __init__(
        self,
        target: Target,
        *,
        columns: Iterable[Hashable] | None = None,
        abs_error: Bound | None = None,
        range_error: Bound | None = None,
        rel_error: Bound | None = None,
        explained_variance: float | None = None,
        window: int | None = None,
        components: int | Literal["auto"] | None = None,
        k_max: int | None = None,
        effort: Effort | None = None,
        robust: bool | None = None,
        threads: int | None = None,
        units: Mapping[Any, str] | None = None,
        attrs: Mapping[str, Any] | None = None,
    ) -> None:
        options = check_options(
            abs_error=abs_error,
            range_error=range_error,
            rel_error=rel_error,
            explained_variance=explained_variance,
            window=window,
            components=components,
            k_max=k_max,
            effort=effort,
            robust=robust,
            threads=threads,
            units=units,
            attrs=attrs,
        )
        self._names = names_from(columns)
        self._buffer: RowBuffer | None = None
        self._state: Literal["open", "failed", "closed"] = "open"
        storage = storage_at(target)
        found, self._unlock = lock_target(storage)
        try:
            if found == "interrupted":
                raise ArchiveError(f"{storage.name} is what an interrupted compress left behind: compress it again")
            self._session = session = WriteSession(storage, options, exists=found == "archive")
            self._checkpoint = read_checkpoint(storage, session.manifest)
        except BaseException:
            self._unlock()
            raise
        self._last_tick = session.manifest.last_tick  # of the rows that were appended
        self._flushed_at = clocks.monotonic()
        self._opened()

    def _opened(self) -> None:
        """For a subclass to begin its own state."""

    def __len__(self) -> int:
        """The rows in the archive, published or not."""
        session = self._session
        unpublished = session.appended_rows - session.committed.rows + (self._buffer.rows if self._buffer else 0)
        return session.published_rows + unpublished

    @property
    def columns(self) -> list[Hashable]:
        return list(self._session.manifest.table.names)

    @property
    def dtypes(self) -> list[Any]:
        return self._session.manifest.dtypes

    @property
    def last_time(self) -> Any:
        """The last row's stamp, as a Timestamp; None if there is none."""
        clock = self._session.manifest.clock
        tick = self._buffer.last_tick if self._buffer else self._newest_tick()
        return None if clock is None or tick is None else clock.stamp(tick)

    def _newest_tick(self) -> int | None:
        if not self._session.log:
            return self._last_tick
        logged = int(ticks_of(self._session.log).max())
        return logged if self._last_tick is None else max(logged, self._last_tick)

    @property
    def checkpoint(self) -> dict[str, Any] | None:
        """The last checkpoint that was flushed, by this writer or an earlier one."""
        return copy.deepcopy(self._checkpoint)

    @property
    def summary(self) -> Summary:
        """Of the rows published so far."""
        return self._session.summary()

    def append(self, rows: Any, time: Any = None) -> None:
        """Add a DataFrame, an array of time x series, or one row as a dict. Rows that are refused change nothing.

        Series are matched by name: one that is missing is NaN, and a new one is NaN in all earlier rows.
        Stamps come from `time` or from the DataFrame, may repeat, and must not go back.
        """
        self._check_open()
        session = self._session
        if isinstance(rows, Mapping):
            rows, time = split_stamp(rows, time)
            if self._buffer is None and session.appended_rows and not session.log:
                self._buffer = RowBuffer(session.manifest, self._last_tick)
            if self._buffer is not None and self._buffer.take(rows, time):
                if self._buffer.full:
                    self._empty_buffer()
                    self._publish_full_windows()
                return
        batch = self._batch_of(rows, time)
        if batch.panel.rows or not len(session.manifest.table):
            self._empty_buffer()
            self._append(batch)
            self._publish_full_windows()

    def _batch_of(self, rows: Any, time: Any) -> Batch:
        if isinstance(rows, Mapping):
            return from_row(*split_stamp(rows, time))
        return from_rows(rows, time, self._names, len(self._session.manifest.table))

    def _empty_buffer(self) -> None:
        buffer, self._buffer = self._buffer, None
        if buffer is not None and buffer.rows:
            with self._fatal():
                self._append(buffer.batch())

    def _append(self, batch: Batch) -> None:
        session = self._session
        if session.log:  # what a feed left there comes first, unless these rows are refused
            admit(session.manifest, batch, rows=session.appended_rows or 1, last_tick=self._newest_tick())
            with self._fatal():
                self._fold_log(before=None)
        admitted = admit(session.manifest, batch, rows=session.appended_rows, last_tick=self._last_tick)
        ticks = None if admitted.ticks is None else admitted.ticks.copy()
        with self._fatal():
            self._change(admitted.manifest)
            session.append(admitted.panel.copy(), ticks)
        if ticks is not None and len(ticks):
            self._last_tick = int(ticks[-1])

    def _change(self, manifest: Manifest) -> None:
        """Before readings go into windows. Only a feed keeps track of each series' last one, so that note goes."""
        self._session.change(manifest if manifest.latest is None else replace(manifest, latest=None))

    def _publish_full_windows(self) -> None:
        due = clocks.monotonic() - self._flushed_at >= PUBLISH_SECONDS
        if due and self._checkpoint is None and self._session.has_unpublished_window:
            self.flush()

    def flush(self, *, checkpoint: Mapping[str, Any] | None = None) -> None:
        """Make all rows so far durable and readable.

        A `checkpoint`, any dict that JSON can hold, is committed in the same atomic step: a feed keeps its
        position there. From the first one on, `append` publishes nothing by itself.
        """
        self._check_open()
        content = self._checkpoint if checkpoint is None else _as_json(checkpoint)
        with self._fatal():
            self._empty_buffer()
            if content != self._checkpoint:
                self._session.change(replace(self._session.manifest, checkpoint=content))
            self._publish()
        self._checkpoint = content
        self._flushed_at = clocks.monotonic()

    def _publish(self) -> None:
        """With the rows that a feed may have left in the log, which Zarr does not see there."""
        present = self._present() if self._session.log else None
        if self._session.log and (present is None or ticks_of(self._session.log).min() < present):
            self._fold_log(before=present)
        self._session.flush()

    def update(self, rows: Any, time: Any = None) -> None:
        """Correct or insert readings at any times, given as to `append` but in any order. It flushes first.

        A reading replaces the one that its series has at its stamp, and a stamp that no row has becomes a new row.
        A NaN, or a series that is left out, changes nothing. All of it is published in one atomic step.

        >>> import zarr, gdpc_stream as gs
        >>> store = zarr.storage.MemoryStore()
        >>> with gs.Writer(store) as writer:
        ...     writer.append({"flow": 1.5, "level": 9999}, time="2026-03-01 12:00")
        ...     writer.update({"level": 7.25}, time="2026-03-01 12:00")
        ...     writer.update({"flow": 1.25}, time="2026-03-01 11:59")
        >>> gs.open(store).read()
                             flow  level
        2026-03-01 11:59:00  1.25    NaN
        2026-03-01 12:00:00  1.50   7.25
        """
        self._check_open()
        session = self._session
        check_updatable(session.manifest, session.storage.name, len(self))
        batch = self._batch_of(rows, time)
        self.flush()
        manifest, patches = update_patches(session.snapshot(), session.manifest, batch)
        if patches:
            with self._fatal():
                self._change(manifest)
                session.fold(patches, before=max(self._present() or 0, int(ticks_of(patches).max()) + 1))
                session.commit()
            self._last_tick = session.committed.last_tick

    def trim(self, before: Any) -> int:
        """Drop the full windows that lie wholly before a time, and free their space.

        In an archive without time, `before` is a row's position. Returns how many rows were dropped; those that
        remain count from 0 again. It flushes first, unless there is nothing to drop.
        """
        self._check_open()
        session = self._session
        self._empty_buffer()
        first_window = first_kept(session.snapshot(), before)
        if first_window == session.committed.first_window and not session.has_unpublished_window:
            return 0
        self.flush()
        with self._fatal():
            if session.log:
                self._fold_for_trim()
            rows = session.published_rows
            first_window = first_kept(session.snapshot(), before)
            if first_window > session.committed.first_window:
                session.trim(first_window)
        return rows - session.published_rows

    def _fold_for_trim(self) -> None:
        """The log may have rows of the windows that are to go."""
        self._fold_log(before=self._present())

    def _present(self) -> int | None:
        """Rows of the log from this tick on come from a clock that is ahead, and stay there."""
        clock = self._session.manifest.clock
        return None if clock is None else tick_from_now(clock)

    def _fold_log(self, *, before: int | None) -> None:
        session = self._session
        self._change(session.manifest)
        session.fold(before=before)
        session.commit()
        self._last_tick = session.committed.last_tick

    def close(self) -> None:
        """Flush, store the last window compactly, and let the next writer in."""
        if self._state == "open":
            with self._fatal():
                self._empty_buffer()
                self._finish()
            self._end("closed")
        elif self._state == "failed":
            try:
                self._check_open()
            finally:
                self._state = "closed"

    def _finish(self) -> None:
        session = self._session
        if session.log:
            self._change(session.manifest)
        session.finish(before=self._present())

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        """After an exception too the rows are kept, unless they would then disagree with the checkpoint."""
        if error is not None and (self._state == "failed" or self._checkpoint is not None):
            self._end("closed")
        self.close()

    def _check_open(self) -> None:
        name = self._session.storage.name
        if self._state == "closed":
            raise ArchiveError(f"the writer of {name} is closed")
        if self._state == "failed":
            raise ArchiveError(
                f"the writer of {name} has stopped after an error, with {self._flushed_rows} rows flushed: "
                "open a new Writer to resume"
            )

    @contextmanager
    def _fatal(self) -> Iterator[None]:
        """After a failure in here, only the archive knows how far things got."""
        try:
            yield
        except BaseException:
            self._end("failed")
            raise

    def _end(self, state: Literal["failed", "closed"]) -> None:
        was_open, self._state = self._state == "open", state
        if was_open:
            self._flushed_rows = self._session.committed.kept_rows
            self._session.close()
            self._unlock()


def tick_from_now(clock: Clock, seconds: int = _CLOCK_SLACK) -> int:
    """The tick that no sound clock reaches before so many seconds from now."""
    seconds += _EASTMOST_ZONE if clock.zone is None else 0
    return min((clocks.time_ns() + seconds * 10**9) // NANOSECONDS[clock.tick], LARGEST_TICK)


def _as_json(checkpoint: Mapping[str, Any]) -> dict[str, Any]:
    """A copy, as it will come back."""
    try:
        if not isinstance(checkpoint, Mapping):
            raise TypeError(f"it is a {type(checkpoint).__name__}")
        return dict(json.loads(json.dumps(dict(checkpoint), allow_nan=False)))
    except (TypeError, ValueError) as error:
        raise OptionError(f"a checkpoint must be a dict that JSON can hold: {error}") from error
