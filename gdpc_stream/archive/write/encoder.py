"""Rows to chunks: an engine for each block of series, and a pool on which their windows are coded."""

from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._threads import Pool, default_threads, limit_own_blas
from gdpc_stream.archive.metadata import layout
from gdpc_stream.archive.metadata.manifest import UNPINNED, Entry, Manifest, Stored, Totals
from gdpc_stream.archive.write.lane import Coded, Lane
from gdpc_stream.codec.chunk import Chunk
from gdpc_stream.panel import Panel
from gdpc_stream.store.storage import Outbox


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
        self._outbox, self._on_window, self._extremes = outbox, on_window, extremes
        width = min(len(manifest.table), manifest.block)
        threads = threads or default_threads(manifest.window * width, len(manifest.table) - width)
        self._pool = Pool(threads, limit_own_blas)
        self._lanes: list[Lane] = []
        self._ticks: list[NDArray[np.int64]] = []
        self._pending: deque[tuple[str, Future[Coded], Stored | None]] = deque()  # a window ends with its last block
        self._collected: list[Coded] = []
        self._adapt_lanes(gap=0)

    @property
    def open_rows(self) -> int:
        return self.rows and self.rows % self.manifest.window

    def resume(self, block: int, finished: Chunk | None, unfinished: Chunk | None) -> None:
        self._lanes[block].resume(finished, unfinished, self.open_rows)

    def start_cold(self) -> None:
        for lane in self._lanes:
            lane.engine.start_cold()

    def resume_time(self, ticks: NDArray[np.int64]) -> None:
        self._ticks = [ticks]

    def adapt(self, manifest: Manifest) -> None:
        table, self.manifest = self.manifest.table, manifest
        if manifest.table is not table:
            self._adapt_lanes(gap=self.open_rows)

    def _adapt_lanes(self, *, gap: int) -> None:
        """A new block has `gap` rows of NaN to catch up on."""
        manifest = self.manifest
        for block in range(-(-len(manifest.table) // manifest.block)):
            series = manifest.series_of(block)
            settings, codes = manifest.settings(block), manifest.table.codes[series]
            if block < len(self._lanes):
                self._lanes[block].adapt(settings, codes)
                continue
            self._lanes.append(Lane(settings, codes, None if self._extremes is None else self._extremes[:, series]))
            if gap:
                self._lanes[block].engine.extend(Panel.from_array(np.empty((gap, 0))).widened(codes))

    def add(self, panel: Panel, ticks: NDArray[np.int64] | None, *, copy: bool) -> None:
        """Any number of rows. Without `copy` they must stay as they are until `drain` returns."""
        start = 0
        while start < panel.rows:
            stop = min(panel.rows, start + self.manifest.window - self.open_rows)
            rows = panel.take_rows(start, stop)
            pieces = (rows.take_series(self.manifest.series_of(block)) for block in range(len(self._lanes)))
            if copy:
                pieces = (Panel(piece.cells.copy(order="K"), piece.codes) for piece in pieces)
            self.add_blocks(pieces, rows.rows, None if ticks is None else ticks[start:stop].copy())
            start = stop

    def add_blocks(
        self, pieces: Iterable[Panel], rows: int, ticks: NDArray[np.int64] | None, *, final: bool = False
    ) -> None:
        """Rows of one window, a block at a time. If they fill it or are `final`, few blocks are in memory at once."""
        window = self.rows // self.manifest.window
        held = self.open_rows + rows
        if ticks is not None:
            self._ticks.append(ticks)
        for block, piece in enumerate(pieces):
            self._lanes[block].engine.extend(piece)
            if final or held == self.manifest.window:
                self._seal(window, block, held)
        self.rows += rows

    def finish(self) -> None:
        """Seal the open window, short as it is. No rows may follow."""
        if self._lanes and self._lanes[0].engine.rows:
            for block in range(len(self._lanes)):
                self._seal(self.rows // self.manifest.window, block, self.open_rows)
        self.drain()

    def _seal(self, window: int, block: int, rows: int) -> None:
        manifest = self.manifest
        # Explained variance holds for a whole window, so its first rows alone must never be what readers get.
        stand_in = manifest.kind == "explained_variance" and self.published > window * manifest.window
        task = self._lanes[block].sealing(layout.place_of(manifest.identity, window, block), stand_in=stand_in)
        ending = None
        if block == len(self._lanes) - 1:
            ending = self._store_time(window, rows)
            self._ticks = []
        self._pending.append((layout.values_key(window, block), self._pool.submit(task), ending))
        self._collect(leave=self._pool.depth)

    def _collect(self, *, leave: int) -> None:
        while len(self._pending) > leave:
            key, future, ending = self._pending.popleft()
            coded = future.result()
            if coded.stand_in is not None:
                self.held_back[key] = coded.data
            self._outbox.put(key, coded.stand_in or coded.data)
            self._collected.append(Coded(coded.data[-4:], coded.totals))
            if ending is not None:
                self._on_window(_with_values(ending, self._collected, pinned=True))
                self._collected = []

    def _store_time(self, window: int, rows: int) -> Stored:
        """The window's record so far, with no values in it."""
        if not self._ticks:
            return Stored(rows, Entry(0, 0, 0, ()), Totals())
        ticks = np.concatenate(self._ticks)
        self._ticks = [ticks]
        chunk = layout.encode_time(ticks, self.manifest.window)
        self._outbox.put(layout.time_key(window), chunk)
        return Stored(rows, Entry(int(ticks[-1]), int(ticks[0]), layout.time_pin_of(ticks), ()), Totals(len(chunk)))

    def drain(self) -> None:
        """Wait for every sealed window."""
        self._collect(leave=0)

    def store_open(self, *, park: bool) -> Stored | None:
        """Store the open window's rows and keep it open: in haste, or compactly for a writer that is closing."""
        self.drain()
        if not self.open_rows:
            return None
        window = self.rows // self.manifest.window

        def task(block: int) -> Coded:
            return self._lanes[block].open_window(layout.place_of(self.manifest.identity, window, block), park=park)

        blocks = list(self._pool.map(task, range(len(self._lanes))))
        for block, coded in enumerate(blocks):
            self._outbox.put(layout.values_key(window, block), coded.data)
        return _with_values(self._store_time(window, self.open_rows), blocks, pinned=park)

    def close(self) -> None:
        self._pool.close()


def _with_values(stored: Stored, blocks: list[Coded], *, pinned: bool) -> Stored:
    pins = tuple(layout.pin_of(coded.data) if pinned else UNPINNED for coded in blocks)
    totals = reduce(Totals.plus, (coded.totals for coded in blocks), stored.totals)
    totals = totals._replace(refreshes=min(totals.refreshes, 1))
    return Stored(stored.rows, stored.entry._replace(pins=pins), totals)
