"""Appending to an archive, live."""

import copy
import json
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from time import monotonic
from types import TracebackType
from typing import Any, Literal, Self

from gdpc_stream._threads import serial_blas
from gdpc_stream.archive.input.batch import Batch, from_row, from_rows, names_from, split_stamp
from gdpc_stream.archive.input.intake import admit, new_manifest, resumed_manifest
from gdpc_stream.archive.input.rowbuffer import RowBuffer
from gdpc_stream.archive.metadata.manifest import UNPINNED, Manifest, Stored, load, read_checkpoint
from gdpc_stream.archive.read.snapshot import TIME, Snapshot
from gdpc_stream.archive.schema.options import Bound, Options, check_options
from gdpc_stream.archive.write.encoder import Encoder
from gdpc_stream.archive.write.ledger import Ledger, Summary
from gdpc_stream.archive.write.site import claim
from gdpc_stream.codec.settings import Effort
from gdpc_stream.errors import ArchiveError, DamageError, OptionError
from gdpc_stream.store.storage import Storage, Target, storage_at

PUBLISH_SECONDS = 1.0  # full windows are published no more often than this, unless flushed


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
        )
        self._names = names_from(columns)
        self._buffer: RowBuffer | None = None
        self._state: Literal["open", "failed", "closed"] = "open"
        storage = storage_at(target)
        found, self._release = claim(storage)
        try:
            if found == "interrupted":
                raise ArchiveError(f"{storage.name} is what an interrupted compress left behind: compress it again")
            self._start(storage, load(storage) if found == "archive" else None, options)
        except BaseException:
            self._release()
            raise

    def _start(self, storage: Storage, stored: Manifest | None, options: Options) -> None:
        manifest = new_manifest(options) if stored is None else resumed_manifest(stored, options, storage.name)
        self._checkpoint = read_checkpoint(storage, manifest)
        self._ledger = ledger = Ledger(storage, stored)
        self._encoder = Encoder(manifest, ledger.outbox, ledger.add, threads=options.threads, first_row=manifest.rows)
        self._tail = manifest.tail and Stored(self._encoder.open_rows, manifest.tail, manifest.tail_totals)
        self._last_tick = _resume(self._encoder, Snapshot(storage, manifest)) if manifest.rows else None
        if stored is not None and manifest.tuning != stored.tuning:
            self._encoder.start_cold()  # warm windows would keep the old components and lags
        self._published_as, self._published_at = manifest, monotonic()
        if stored is None or ledger.outdated:
            ledger.commit(manifest, self._tail)

    def __len__(self) -> int:
        """The rows in the archive, published or not."""
        return self._encoder.rows + (self._buffer.rows if self._buffer else 0)

    @property
    def columns(self) -> list[Hashable]:
        return list(self._encoder.manifest.table.names)

    @property
    def dtypes(self) -> list[Any]:
        return self._encoder.manifest.dtypes

    @property
    def last_time(self) -> Any:
        """The last row's stamp, as a Timestamp; None if there is none."""
        clock = self._encoder.manifest.clock
        tick = self._buffer.last_tick if self._buffer else self._last_tick
        return None if clock is None or tick is None else clock.stamp(tick)

    @property
    def checkpoint(self) -> dict[str, Any] | None:
        """The last checkpoint that was flushed, by this writer or an earlier one."""
        return copy.deepcopy(self._checkpoint)

    @property
    def summary(self) -> Summary:
        """Of the rows published so far."""
        return self._ledger.summary

    def append(self, rows: Any, time: Any = None) -> None:
        """Add a DataFrame, an array of time x series, or one row as a dict. Rows that are refused change nothing.

        Series are matched by name: one that is missing is NaN, and a new one is NaN in all earlier rows.
        Stamps come from `time` or from the DataFrame, may repeat, and must not go back.
        """
        self._check_open()
        manifest = self._encoder.manifest
        if isinstance(rows, Mapping):
            rows, time = split_stamp(rows, time)
            if self._buffer is None and len(self):
                self._buffer = RowBuffer(manifest, self._last_tick)
            if self._buffer is not None and self._buffer.take(rows, time):
                if self._buffer.full:
                    self._empty_buffer()
                    self._publish_full_windows()
                return
            batch = from_row(rows, time)
        else:
            batch = from_rows(rows, time, self._names, len(manifest.table))
        if batch.panel.rows or not len(manifest.table):
            self._empty_buffer()
            self._add(batch)
            self._publish_full_windows()

    def _empty_buffer(self) -> None:
        buffer, self._buffer = self._buffer, None
        if buffer is not None and buffer.rows:
            with self._fatal():
                self._add(buffer.batch())

    def _add(self, batch: Batch) -> None:
        admitted = admit(self._encoder.manifest, batch, rows=self._encoder.rows, last_tick=self._last_tick)
        with self._fatal(), serial_blas():
            self._unpin_tail()
            self._encoder.adapt(admitted.manifest)
            self._encoder.add(admitted.panel, admitted.ticks, copy=True)
            self._encoder.drain()
            if admitted.ticks is not None and len(admitted.ticks):
                self._last_tick = int(admitted.ticks[-1])

    def _unpin_tail(self) -> None:
        """Readers must be told before the chunks that the last writer left are replaced."""
        tail, committed = self._tail, self._ledger.committed
        if tail is not None and committed is not None and any(tail.entry.pins):
            self._tail = tail._replace(entry=tail.entry._replace(pins=(UNPINNED,) * len(tail.entry.pins)))
            self._ledger.commit(committed, self._tail)

    def _publish_full_windows(self) -> None:
        encoder = self._encoder
        filled = encoder.rows - encoder.open_rows > encoder.published
        if filled and self._checkpoint is None and monotonic() - self._published_at >= PUBLISH_SECONDS:
            self.flush()

    def flush(self, *, checkpoint: Mapping[str, Any] | None = None) -> None:
        """Make all rows so far durable and readable.

        A `checkpoint`, any dict that JSON can hold, is committed in the same atomic step: a feed keeps its
        position there. From the first one on, rows are published only by `flush` and `close`.
        """
        self._check_open()
        encoded = None if checkpoint is None else _encode_checkpoint(checkpoint)
        with self._fatal():
            content = self._checkpoint if encoded is None else json.loads(encoded)
            if encoded is not None and content != self._checkpoint:
                stored = self._ledger.stow_checkpoint(encoded)
                self._encoder.adapt(replace(self._encoder.manifest, checkpoint=stored))
            self._publish(park=False)
            self._checkpoint = content

    def _publish(self, *, park: bool) -> None:
        self._empty_buffer()
        encoder, ledger = self._encoder, self._ledger
        drafted = self._tail is not None and not any(self._tail.entry.pins)
        if encoder.rows > encoder.published or (park and drafted):
            with serial_blas():
                self._tail = encoder.store_open(park=park)
        elif encoder.manifest is self._published_as:
            return
        ledger.commit(encoder.manifest, self._tail)
        encoder.published, self._published_as, self._published_at = encoder.rows, encoder.manifest, monotonic()
        if encoder.held_back:
            ledger.storage.write(encoder.held_back)
            encoder.held_back = {}

    def close(self) -> None:
        """Flush, store the last window compactly, and let the next writer in."""
        if self._state == "open":
            with self._fatal():
                self._publish(park=True)
            self._end("closed")
        elif self._state == "failed":
            try:
                self._check_open()
            finally:
                self._state = "closed"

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
        name = self._ledger.storage.name
        if self._state == "closed":
            raise ArchiveError(f"the writer of {name} is closed")
        if self._state == "failed":
            raise ArchiveError(
                f"the writer of {name} has stopped after an error, with {self._encoder.published} rows flushed: "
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
            self._encoder.close()
            self._release()


def _resume(encoder: Encoder, snapshot: Snapshot) -> int | None:
    """Hand the engines the last windows. Returns the last stamp."""
    manifest = snapshot.manifest
    window = manifest.full_windows
    for block in manifest.blocks(window):
        finished = unfinished = None
        if window and block in manifest.blocks(window - 1):
            with suppress(DamageError):  # it would only have given a warm start
                finished = snapshot.chunk(*snapshot.fetch([(window - 1, block)]))
        if manifest.tail is not None:
            unfinished = snapshot.chunk(*snapshot.fetch([(window, block)]))
        with snapshot.blaming(manifest.windows - 1, block):
            encoder.resume(block, finished, unfinished)
    if manifest.clock is None:
        return None
    if manifest.tail is not None:
        encoder.resume_time(snapshot.ticks(*snapshot.fetch([(window, TIME)])))
        return manifest.tail.last
    return next(level for level in manifest.index if level)[-1][0]


def _encode_checkpoint(checkpoint: Mapping[str, Any]) -> bytes:
    try:
        if not isinstance(checkpoint, Mapping):
            raise TypeError(f"it is a {type(checkpoint).__name__}")
        return json.dumps(dict(checkpoint), separators=(",", ":"), allow_nan=False).encode()
    except (TypeError, ValueError) as error:
        raise OptionError(f"a checkpoint must be a dict that JSON can hold: {error}") from error
