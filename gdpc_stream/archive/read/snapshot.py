"""An archive as of one manifest: fetching chunks, and checking that they are the ones it names."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.archive.metadata import layout
from gdpc_stream.archive.metadata.index import Index
from gdpc_stream.archive.metadata.manifest import UNPINNED, Entry, Manifest, load
from gdpc_stream.codec.chunk import Chunk
from gdpc_stream.errors import DamageError, VersionError
from gdpc_stream.store.storage import BATCH_BYTES, BATCH_OBJECTS, Storage

TIME = -1  # stands for the chunk of time, where a block's number is expected


class Fetched(NamedTuple):
    window: int
    block: int
    data: bytes | None


def key_of(window: int, block: int) -> str:
    return layout.time_key(window) if block == TIME else layout.values_key(window, block)


class Snapshot:
    def __init__(self, storage: Storage, manifest: Manifest) -> None:
        self.storage, self.manifest = storage, manifest
        self.index = Index(storage, manifest)

    def entry(self, window: int) -> Entry | None:
        """None if its index page is damaged. Chunks have their own checksums and labels, so reading goes on."""
        try:
            return self.index.entry(window)
        except DamageError:
            return None

    def fetch(self, places: Iterable[tuple[int, int]]) -> Iterator[Fetched]:
        """The chunks at these windows and blocks, in order, requested several at a time."""
        manifest, places = self.manifest, iter(places)
        chunk_bytes = 1 + manifest.totals.bytes // max(
            1, manifest.full_windows * len(manifest.blocks(manifest.windows))
        )
        count = min(BATCH_OBJECTS, max(8, BATCH_BYTES // chunk_bytes)) if self.storage.remote else 1
        while group := list(islice(places, count)):
            for window, _ in group:  # else each thread that checks a chunk would fetch its index page
                self.entry(window)
            found = self.storage.read([key_of(*place) for place in group])
            yield from (Fetched(*place, data) for place, data in zip(group, found, strict=True))

    @contextmanager
    def blaming(self, window: int, block: int) -> Iterator[None]:
        """Say where the damage met inside is."""
        try:
            yield
        except (DamageError, VersionError) as error:
            start, stop = self.manifest.span(window)
            first, last = self.time_range(window)
            where = f"rows {start} to {stop - 1}" + ("" if first is None else f", {first} to {last}")
            fault = "is damaged" if isinstance(error, DamageError) else "cannot be read"
            raise type(error)(
                f"window {window} of {self.storage.name} ({where}) {fault}: {key_of(window, block)}: {error}"
            ) from error

    def time_range(self, window: int) -> tuple[Any, Any]:
        """The window's first and last stamps, if the archive has time and they can be found."""
        clock = self.manifest.clock
        if clock is None:
            return None, None
        if (entry := self.entry(window)) is not None:
            return clock.stamp(entry.first), clock.stamp(entry.last)
        with suppress(DamageError):
            ticks = self._ticks(window, self.storage.get(layout.time_key(window)))
            return clock.stamp(ticks[0]), clock.stamp(ticks[-1])
        return None, None

    def chunk(self, fetched: Fetched) -> Chunk:
        """A chunk of values, checked. A writer may have added rows and series to it since the manifest."""
        window, block, data = fetched
        manifest = self.manifest
        with self.blaming(window, block):
            if data is None:
                raise DamageError("it is missing")
            chunk = Chunk.parse(data, max_rows=manifest.window, max_series=manifest.block)
            label = layout.Label.unpack(chunk.label)
            if label.place != layout.place_of(manifest.identity, window, block):
                raise DamageError("it belongs to another window, or another archive")
            start, stop = manifest.span(window)
            if chunk.rows < stop - start or chunk.series < self.width(window, block):
                raise DamageError("it is an earlier version, with fewer rows or series than were published")
            entry = self.entry(window)
            pins = (UNPINNED, layout.pin_of(data), label.stands_for)
            if entry is not None and entry.pins[block] not in pins and not self._reopened(window):
                raise DamageError("it is not the chunk that was written there, but one of another archive or time")
        return chunk

    def width(self, window: int, block: int) -> int:
        return min(self.manifest.block, self.manifest.table.count_in(window) - block * self.manifest.block)

    def _reopened(self, window: int) -> bool:
        """Whether a writer has gone on with what was the last window of this snapshot."""
        if window < self.manifest.full_windows:
            return False
        now = load(self.storage)
        same = now.identity == self.manifest.identity and now.rows >= self.manifest.rows
        return same and (now.rows, now.tail) != (self.manifest.rows, self.manifest.tail)

    def ticks(self, fetched: Fetched) -> NDArray[np.int64]:
        """The published stamps of a window, checked."""
        with self.blaming(fetched.window, TIME):
            return self._ticks(fetched.window, fetched.data)

    def _ticks(self, window: int, data: bytes | None) -> NDArray[np.int64]:
        start, stop = self.manifest.span(window)
        ticks = layout.decode_time(data, self.manifest.window)[: stop - start]
        entry = self.entry(window)
        if entry is not None and entry.time_pin != layout.time_pin_of(ticks):
            raise DamageError("it holds the stamps of another window, archive or time")
        return ticks

    def first_window_reaching(self, tick: int) -> int:
        try:
            return self.index.first_window_reaching(tick)
        except DamageError:  # slower, but the stamps themselves are all that it needs
            windows = range(self.manifest.windows)
            return bisect_left(windows, tick, key=lambda window: int(self.ticks(*self.fetch([(window, TIME)]))[-1]))
