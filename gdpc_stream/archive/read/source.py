"""A snapshot's windows, decoded on demand.

A window that a read uses whole is decoded straight into the result, and is not kept. One that is used in part has to
be decoded into memory of its own anyway, and that goes into the cache. So reading row after row decodes each window
once, and a full read pays nothing for the cache.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._threads import Pool
from gdpc_stream.archive.read.cache import Cache
from gdpc_stream.archive.read.snapshot import Snapshot
from gdpc_stream.errors import DamageError
from gdpc_stream.panel import AnyPanel, Panel

S = TypeVar("S")
T = TypeVar("T")

CACHE_BYTES = 128 << 20  # a default window of 16,000 float64 series
REQUESTS_AT_ONCE = 8  # to an object store, where a read mostly waits
_ENTRY_BYTES = 1024  # what Python's objects add to each entry of the cache
_WORD_BYTES = 64  # and to each word


class Piece(NamedTuple):
    """Some series of one chunk."""

    window: int
    block: int
    series: NDArray[np.intp]  # ascending positions within the block
    residuals: bool = True


class Source:
    """Threads may share one."""

    def __init__(self, snapshot: Snapshot, threads: int) -> None:
        self.snapshot = snapshot
        self.threads = threads
        self._cache = Cache(CACHE_BYTES)

    def map(self, task: Callable[[S], T], items: Iterable[S], count: int) -> Iterator[T]:
        """The results for about `count` items, in order, on as many threads as are of use."""
        threads = max(self.threads, REQUESTS_AT_ONCE) if self.snapshot.storage.remote else self.threads
        if min(threads, count) <= 1:
            yield from map(task, items)
            return
        with closing(Pool(min(threads, count))) as pool:
            yield from pool.map(task, items)

    def ticks(self, window: int, *, keep: bool, keep_irregular: bool = False) -> NDArray[np.int64]:
        """The window's stamps, which the caller must not change. Irregular ones cost more to decode than a series."""
        ticks: NDArray[np.int64] | None = self._cache.get(window)
        if ticks is None:
            ticks = self.snapshot.ticks(window)
            if keep or (keep_irregular and not _regular(ticks)):
                self._cache.put(window, ticks, size=ticks.nbytes + _ENTRY_BYTES)
        return ticks

    def panel(self, piece: Piece, rows: slice) -> AnyPanel:
        """These rows of the window, which the caller must not change. An event feed stays sparse.

        The panel lacks the piece's last series if they had yet to appear.
        """
        key = (piece.window, piece.block, piece.series.tobytes(), piece.residuals)
        panel: AnyPanel | None = self._cache.get(key)
        if panel is None:
            panel = self._decode(piece, None)
            start, stop = self.snapshot.span(piece.window)
            if rows.stop - rows.start < stop - start:
                self._cache.put(key, panel, size=_size(panel))
        return panel.take_rows(rows.start, rows.stop)

    def fill(self, piece: Piece, out: NDArray[Any]) -> None:
        """Decode all of the window's rows into `out`. The series are numbers."""
        panel = self._decode(piece, out)
        if not (isinstance(panel, Panel) and panel.cells is out):
            copy_into(out, panel.take_rows(0, len(out)))

    def _decode(self, piece: Piece, out: NDArray[Any] | None) -> AnyPanel:
        if self.snapshot.is_merged(piece.window):
            return self.snapshot.panel(piece.window, piece.block, piece.series, residuals=piece.residuals)
        # Where most series are wanted, one request for everything beats one for the header and more for the groups.
        whole = 2 * len(piece.series) > self.snapshot.width(piece.window, piece.block)
        if not whole:
            try:
                return self._decode_chunk(piece, out, whole=False)
            except DamageError:
                pass  # A writer may have replaced the chunk between two requests. One request cannot meet that.
        return self._decode_chunk(piece, out, whole=True)

    def _decode_chunk(self, piece: Piece, out: NDArray[Any] | None, *, whole: bool) -> AnyPanel:
        chunk = self.snapshot.chunk(piece.window, piece.block, whole=whole)
        held = piece.series if piece.series[-1] < chunk.series else piece.series[piece.series < chunk.series]
        if not len(held):
            return Panel(np.empty((chunk.rows, 0)), np.empty(0, np.uint8))
        series = None if len(held) == chunk.series else held
        with self.snapshot.blaming(piece.window, piece.block):
            if out is not None and out.shape != (chunk.rows, len(held)):  # it is newer, or older, than the snapshot
                out = None
            sparse = out is None and chunk.sparse
            panel: AnyPanel = chunk.decode(series, residuals=piece.residuals, out=out, sparse=sparse)
        return panel


def copy_into(out: NDArray[Any], panel: AnyPanel) -> None:
    """Columns beyond the panel's are of series that had yet to appear."""
    out[:, : panel.series] = panel.dense().to_array(out.dtype)
    if panel.series < out.shape[1]:
        out[:, panel.series :] = np.nan


def _regular(ticks: NDArray[np.int64]) -> bool:
    """Judged by the first step and the whole length alone."""
    first = int(ticks[0])
    return len(ticks) < 2 or int(ticks[-1]) - first == (int(ticks[1]) - first) * (len(ticks) - 1)


def _size(panel: AnyPanel) -> int:
    arrays = [panel.cells] if isinstance(panel, Panel) else [panel.starts, panel.row_numbers, panel.bits]
    words = sum(sum(map(len, known)) + _WORD_BYTES * len(known) for known in panel.words.values())
    return sum(array.nbytes for array in arrays) + words + _ENTRY_BYTES
