"""An archive at one moment, as its rows in order of time: stored windows, with their overlays and the log merged in.

A window that none of those touch is handed on as it is stored. Any other is merged in memory, and has as many rows
as that makes. So positions of rows come from here, and never from the length of a full window.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import accumulate
from typing import Any, Self

import numpy as np

from gdpc_stream.archive.metadata import root
from gdpc_stream.archive.metadata.layout import TIME, key_of
from gdpc_stream.archive.metadata.manifest import UNCHECKED, Entry, Manifest
from gdpc_stream.archive.metadata.patches import Ints, Patch, PlacedReadings, place, scatter, ticks_of
from gdpc_stream.archive.metadata.routing import by_window, reaches_stored_rows
from gdpc_stream.archive.metadata.stored import StoredWindows
from gdpc_stream.codec.chunk import Chunk
from gdpc_stream.errors import DamageError, VersionError
from gdpc_stream.panel import AnyPanel
from gdpc_stream.store import Storage

__all__ = ["TIME", "Snapshot", "key_of"]


class Snapshot:
    """Threads may share one, and it pickles. Windows keep their numbers through a trim, while rows count from 0."""

    def __init__(
        self, storage: Storage, manifest: Manifest, log: Sequence[Patch] = (), log_damage: str | None = None
    ) -> None:
        self.storage = storage
        self.manifest = manifest
        self.stored = StoredWindows(storage, manifest)
        self.index = self.stored.index
        self.patches = log  # the rows that are only in the log
        self.log = by_window(self.stored, log)
        self._log_damage = log_damage
        if log_damage:  # nobody knows which rows it had. The last window answers for them, and the others can be read
            self.log = {manifest.windows - 1: []}
        self.amended = frozenset(manifest.amendments) | frozenset(self.log)
        self.windows = range(manifest.first_window, max([manifest.windows, *(window + 1 for window in self.amended)]))
        self._grown = sorted(self.amended)
        # How many rows have been inserted before each of those windows, and in all.
        self._inserted = list(accumulate(map(self._inserted_rows, self._grown), initial=0))
        self.rows = manifest.kept_rows + self._inserted[-1]

    @classmethod
    def open(cls, storage: Storage) -> Self:
        return cls(storage, *root.load(storage))

    def fresh(self) -> Self:
        """The same moment, with no index pages remembered."""
        return type(self)(self.storage, self.manifest, self.patches, self._log_damage)

    def _inserted_rows(self, window: int) -> int:
        in_overlay = self.stored.amendment(window).rows
        patches = self.log.get(window)
        if not patches:
            return in_overlay
        ticks = np.empty(0, np.int64)
        if reaches_stored_rows(self.manifest, patches):
            with suppress(DamageError):  # it is raised again when the window is read
                ticks = place(self.stored.ticks(window), self.stored.overlay_meeting(window, patches)).ticks
        return in_overlay + len(place(ticks, patches).ticks) - len(ticks)

    def span(self, window: int) -> tuple[int, int]:
        return self._start(window), self._start(window + 1)

    def _start(self, window: int) -> int:
        manifest = self.manifest
        stored = min((window - manifest.first_window) * manifest.window, manifest.kept_rows)
        return stored + self._inserted[bisect_left(self._grown, window)]

    def window_of(self, row: int) -> int:
        if not self._inserted[-1]:
            return self.windows.start + row // self.manifest.window
        return self.windows.start + bisect_right(self.windows, row, key=self._start) - 1

    def first_window_reaching(self, tick: int) -> int:
        """The first window with a stamp at or after `tick`; `windows.stop` if there is none."""
        window = self.stored.first_window_reaching(tick)
        if window < self.manifest.windows:
            return window
        # Only the open window can have rows after the last one in its chunks.
        open_window = self.manifest.full_windows
        entry = self.entry(open_window) if open_window in self.amended else None
        return open_window if entry is not None and entry.last >= tick else self.windows.stop

    def entry(self, window: int) -> Entry | None:
        """Its stamps take in the rows that were merged. None if its index page is damaged."""
        stored = window < self.manifest.windows
        entry = self.stored.entry(window) if stored else Entry(0, 0, UNCHECKED, ())
        if entry is None or window not in self.amended:
            return entry
        amendment = self.stored.amendment(window)
        ends = [entry.first, entry.last] * stored + [amendment.first, amendment.last] * bool(amendment.rows)
        ticks = np.concatenate([np.array(ends, np.int64), ticks_of(self.log.get(window, ()))])
        return entry._replace(first=int(ticks.min()), last=int(ticks.max()))

    def time_range(self, window: int) -> tuple[Any, Any]:
        """The window's first and last stamps, if the archive has time and they can be found."""
        clock = self.manifest.clock
        if clock is None:
            return None, None
        if (entry := self.entry(window)) is not None:
            return clock.stamp(entry.first), clock.stamp(entry.last)
        with suppress(DamageError):
            first, last = self.stored.time_range(window)
            return clock.stamp(first), clock.stamp(last)
        return None, None

    def is_merged(self, window: int) -> bool:
        """Whether some of its rows or values lie outside its chunks."""
        return window in self.log or bool(self.stored.amendment(window).size)

    def _patches(self, window: int) -> list[Patch]:
        if self._log_damage and window in self.log:
            raise DamageError(self._log_damage)
        return self.stored.overlay(window) + self.log.get(window, [])

    def blocks(self, window: int) -> range:
        return self.manifest.all_blocks if self.is_merged(window) else self.stored.blocks(window)

    def width(self, window: int, block: int) -> int:
        """The most series that the chunk can have: any that it lacks are gaps. 0 if there is no chunk."""
        manifest = self.manifest
        return min(manifest.block, len(manifest.table) - block * manifest.block) if block in self.blocks(window) else 0

    def ticks(self, window: int) -> Ints:
        """The stamps of the window's rows."""
        with self.blaming(window, TIME):
            ticks = self.stored.ticks(window)
            return place(ticks, self._patches(window)).ticks if self.is_merged(window) else ticks

    def chunk(self, window: int, block: int, whole: bool = False) -> Chunk:
        """A block of a window that is not merged, perhaps with further rows. `whole` fetches all its bytes at once."""
        with self.blaming(window, block):
            return self.stored.chunk(window, block, whole=whole)

    def panel(self, window: int, block: int, series: Ints | None = None, *, residuals: bool = True) -> AnyPanel:
        """The window's rows, in the dtypes that the series have now. `series` are ascending positions in the block.

        Without `residuals`, the stored rows are previews, while merged readings are as they are.
        """
        manifest = self.manifest
        first = block * manifest.block
        wanted = (
            np.arange(len(manifest.table.codes[manifest.series_of(block)])) if series is None else np.asarray(series)
        )
        with self.blaming(window, TIME):
            patches = self._patches(window)
            placement = place(self.stored.ticks(window), patches)
        with self.blaming(window, block):
            pieces = [piece.narrowed(first + wanted) for piece in placement.pieces(patches)]
            if block in self.stored.blocks(window):
                chunk = self.stored.chunk(window, block, whole=series is None)
                if len(held := wanted[wanted < chunk.series]):
                    panel = chunk.decode(held, residuals=residuals, sparse=chunk.sparse)
                    rows = panel.take_rows(0, manifest.rows_in(window))
                    pieces.insert(0, PlacedReadings(rows, np.arange(len(held)), placement.old_rows))
            return scatter(pieces, len(placement.ticks), manifest.table.codes[first + wanted])

    @contextmanager
    def blaming(self, window: int, block: int) -> Iterator[None]:
        """Say where the damage met inside is."""
        try:
            yield
        except (DamageError, VersionError) as error:
            start, stop = self.span(window)
            first, last = self.time_range(window)
            where = f"rows {start} to {stop - 1}" + ("" if first is None else f", {first} to {last}")
            kind, fault = (
                (DamageError, "is damaged") if isinstance(error, DamageError) else (VersionError, "cannot be read")
            )
            raise kind(
                f"window {window} of {self.storage.name} ({where}) {fault}: {key_of(window, block)}: {error}"
            ) from error
