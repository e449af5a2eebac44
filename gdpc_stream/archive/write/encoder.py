"""Rows to chunks: cuts windows, and codes each block of series with its own engine, on a pool of threads."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._threads import Pool, default_threads, limit_own_blas
from gdpc_stream.archive.metadata import layout, summaries
from gdpc_stream.archive.metadata.layout import TIME, ChunkHeader
from gdpc_stream.archive.metadata.manifest import UNCHECKED, Entry, Manifest, Totals
from gdpc_stream.archive.read.snapshot import Snapshot
from gdpc_stream.codec.chunk import Chunk, Part, pack
from gdpc_stream.codec.stamps import encode_stamps
from gdpc_stream.errors import DamageError
from gdpc_stream.panel import AnyPanel, Panel
from gdpc_stream.store import Outbox
from gdpc_stream.stream.engine import Engine


class Stored(NamedTuple):
    """A window whose chunks have been written, or are about to be."""

    rows: int
    entry: Entry
    totals: Totals
    summary: summaries.WindowSummary | None = None
    unsynced_stamps: bytes = b""  # all of its chunk of time, if the end of that was added without a sync


class _Stamps(NamedTuple):
    """A window whose stamps have been stored, while its values may still be on their way."""

    rows: int
    ticks: NDArray[np.int64] | None
    totals: Totals


class _Coded(NamedTuple):
    """One block of a window."""

    data: bytes
    checksum: int
    totals: Totals
    summary: summaries.EntrySummary | None
    provisional: bytes | None = None  # stored in its place until all its rows are published


def _coded(parts: Sequence[Part], header: ChunkHeader, *, summarize: bool) -> _Coded:
    data = pack(parts, header.pack())
    chunk = Chunk.parse(data, rows=sum(part.rows for part in parts if not part.corrects))
    refreshed = chunk.record().origin == "refreshed"
    totals = Totals(len(data), int(refreshed), max(part.worst_error for part in parts))
    return _Coded(data, chunk.checksum, totals, summaries.summarize(parts) if summarize else None)


class Encoder:
    """Codes the rows from `first_row` on. Windows reach `on_window` in order, once they are in the outbox.

    Use it under `serial_blas`, and `drain` it before leaving that.
    """

    def __init__(
        self,
        manifest: Manifest,
        outbox: Outbox,
        on_window: Callable[[Stored], None],
        *,
        threads: int | None,
        first_row: int = 0,
        extremes: NDArray[np.float64] | None = None,
    ) -> None:
        self.manifest = manifest
        self.rows = first_row
        self.published = first_row  # the rows that readers may have been told of
        self.held_back: dict[str, bytes] = {}  # chunks to store once all rows so far are published
        self.open_sizes: dict[int, int] = {}  # of the open window's chunks as `store_open` left them, by block
        self.open_stamps = b""  # and its chunk of time
        self._outbox = outbox
        self._on_window = on_window
        self._extremes = extremes
        width = min(len(manifest.table), manifest.block)
        threads = threads or default_threads(manifest.window * width, len(manifest.table) - width)
        self._pool = Pool(threads, limit_own_blas)
        self._engines: list[Engine] = []
        self._ticks: list[NDArray[np.int64]] = []  # of the open window
        self._readings = 0  # likewise
        self._pending: deque[tuple[str, Future[_Coded], _Stamps | None]] = deque()  # a window ends with its last block
        self._collected: list[_Coded] = []
        self._add_engines()

    @property
    def open_rows(self) -> int:
        return self.rows and self.rows % self.manifest.window

    def resume(self, snapshot: Snapshot, *, warm: bool) -> None:
        """Take over the open window, and with `warm` what the last full one has to teach."""
        stored, window = snapshot.stored, snapshot.manifest.full_windows
        for block, engine in enumerate(self._engines):
            finished = unfinished = None
            if window > snapshot.windows.start and block in stored.blocks(window - 1):
                with suppress(DamageError):  # it would only have given a warm start
                    finished = stored.chunk(window - 1, block)
            with snapshot.blaming(min(window, snapshot.windows.stop - 1), block):
                if block in stored.blocks(window):
                    unfinished = stored.chunk(window, block)
                engine.resume(finished=finished, unfinished=unfinished, rows=self.open_rows)
            if not warm:
                engine.start_cold()
        if self.open_rows and self.manifest.clock is not None:
            with snapshot.blaming(window, TIME):
                self._ticks = [stored.ticks(window)]
        self._readings = snapshot.manifest.tail_totals.readings

    def adapt(self, manifest: Manifest) -> None:
        """Take more series, or wider dtypes."""
        known = len(self.manifest.table)
        self.manifest = manifest
        if len(manifest.table) > known:
            if known % manifest.block:
                self._engines[-1].widen(manifest.settings(len(self._engines) - 1).fidelity)
            self._add_engines()

    def _add_engines(self) -> None:
        manifest = self.manifest
        for block in manifest.all_blocks[len(self._engines) :]:
            extremes = None if self._extremes is None else self._extremes[:, manifest.series_of(block)]
            self._engines.append(Engine(manifest.settings(block), extremes=extremes))

    def _caught_up(self, block: int) -> Engine:
        """The engine of a block, which may have begun inside the open window: its earlier rows are then gaps."""
        engine = self._engines[block]
        if engine.rows < self.open_rows:
            codes = self.manifest.table.codes[self.manifest.series_of(block)]
            engine.extend(gaps(self.open_rows, codes))
        return engine

    def add(self, panel: AnyPanel, ticks: NDArray[np.int64] | None) -> None:
        """Any number of rows. They must stay as they are until their window has been coded."""
        start = 0
        while start < panel.rows:
            stop = min(panel.rows, start + self.manifest.window - self.open_rows)
            rows = panel.take_rows(start, stop)
            self.add_blocks(blocks_of(rows, self.manifest), rows.rows, None if ticks is None else ticks[start:stop])
            start = stop

    def add_blocks(
        self, pieces: Iterable[AnyPanel], rows: int, ticks: NDArray[np.int64] | None, *, final: bool = False
    ) -> None:
        """Rows of one window, a block at a time. If they fill it or are `final`, few blocks are in memory at once."""
        held = self.open_rows + rows
        if ticks is not None:
            self._ticks.append(ticks)
        for block, piece in enumerate(pieces):
            self._caught_up(block).extend(piece)
            self._readings += piece.readings
            if final or held == self.manifest.window:
                self._seal(block, held)
        self.rows += rows

    def finish(self) -> None:
        """Seal the open window, short as it is. No rows may follow."""
        if self._engines and self._engines[0].rows:
            for block in range(len(self._engines)):
                self._seal(block, self.open_rows)
        self.drain()

    def _header(self, block: int) -> ChunkHeader:
        return ChunkHeader(layout.location_hash(self.manifest.identity, self.rows // self.manifest.window, block))

    def _seal(self, block: int, rows: int) -> None:
        manifest, engine, header = self.manifest, self._engines[block], self._header(block)
        window = self.rows // manifest.window
        # Explained variance holds for a whole window, so its first rows alone must never be what readers get.
        draft = engine.draft() if manifest.by_variance and self.published > window * manifest.window else None
        job = engine.seal()

        def task() -> _Coded:
            coded = _coded(job(), header, summarize=draft is None)  # after a crash the provisional chunk may stay
            if draft is None:
                return coded
            return coded._replace(provisional=pack(draft, header._replace(stands_for=coded.checksum).pack()))

        ending = None
        if block == len(self._engines) - 1:
            ending = self._store_time(rows)
            self._ticks = []
            self._readings = 0
            self.open_sizes = {}
        self._pending.append((layout.values_key(window, block), self._pool.submit(task), ending))
        self._collect(leave=self._pool.depth)

    def _collect(self, *, leave: int) -> None:
        while len(self._pending) > leave:
            key, future, ending = self._pending.popleft()
            coded = future.result()
            if coded.provisional is not None:
                self.held_back[key] = coded.data
            self._outbox.put(key, coded.provisional or coded.data)
            self._collected.append(coded._replace(data=b"", provisional=None))
            if ending is not None:
                self._on_window(_with_values(ending, self._collected))
                self._collected = []

    def _store_time(self, rows: int) -> _Stamps:
        if not self._ticks:
            return _Stamps(rows, None, Totals(readings=self._readings))
        ticks = np.concatenate(self._ticks)
        self._ticks = [ticks]
        chunk = encode_stamps(ticks)
        self.open_stamps = chunk
        self._outbox.put(layout.time_key(self.rows // self.manifest.window), chunk)
        return _Stamps(rows, ticks, Totals(len(chunk), readings=self._readings))

    def drain(self) -> None:
        """Wait for every sealed window."""
        self._collect(leave=0)

    def store_open(self, *, park: bool) -> Stored | None:
        """Store the open window's rows and keep it open: quickly, or compactly for a writer that is closing."""
        self.drain()
        if not self.open_rows:
            return None

        def task(block: int) -> _Coded:
            engine = self._caught_up(block)
            return _coded(engine.park() if park else engine.draft(), self._header(block), summarize=park)

        blocks = list(self._pool.map(task, range(len(self._engines))))
        for block, coded in enumerate(blocks):
            self._outbox.put(layout.values_key(self.rows // self.manifest.window, block), coded.data)
        stamps = self._store_time(self.open_rows)
        self.open_sizes = {block: len(coded.data) for block, coded in enumerate(blocks)}
        stored = _with_values(stamps, blocks)
        return stored if park else unchecked(stored)

    def close(self) -> None:
        self._pool.close()


def unchecked(tail: Stored) -> Stored:
    """The open window's record while its chunks may be replaced, or grow."""
    entry = tail.entry._replace(checksums=(UNCHECKED,) * len(tail.entry.checksums), cost=())
    return tail._replace(entry=entry, summary=None)


def blocks_of(panel: AnyPanel, manifest: Manifest) -> Iterable[AnyPanel]:
    if panel.series <= manifest.block:
        return [panel]
    return (panel.take_series(manifest.series_of(block)) for block in manifest.all_blocks)


def gaps(rows: int, codes: NDArray[np.uint8]) -> AnyPanel:
    return Panel.from_array(np.empty((rows, 0))).sparse().widened(codes)


def _with_values(stamps: _Stamps, blocks: list[_Coded]) -> Stored:
    totals = reduce(Totals.plus, (coded.totals for coded in blocks), stamps.totals)
    totals = totals._replace(refreshes=min(totals.refreshes, 1))
    ticks = stamps.ticks
    times = (0, 0, 0) if ticks is None else (int(ticks[-1]), int(ticks[0]), layout.time_checksum(ticks))
    entry = Entry(*times, tuple(coded.checksum for coded in blocks), (totals.bytes, totals.refreshes, totals.readings))
    found = [coded.summary for coded in blocks if coded.summary is not None]
    return Stored(
        stamps.rows, entry, totals, summaries.stamped(entry, ticks, found, stamps.totals.bytes) if found else None
    )
