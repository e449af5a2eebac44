"""The windows that a manifest names: fetching their objects, and checking that they are the ones it means."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial

import numpy as np

from gdpc_stream.archive.metadata import layout, root
from gdpc_stream.archive.metadata.index import Index
from gdpc_stream.archive.metadata.layout import ChunkHeader
from gdpc_stream.archive.metadata.log import whole_records
from gdpc_stream.archive.metadata.manifest import UNCHECKED, Amendment, Entry, Manifest
from gdpc_stream.archive.metadata.patches import Ints, Patch, ticks_of
from gdpc_stream.codec.chunk import Chunk, Part, pack
from gdpc_stream.codec.envelope import Source, unpack
from gdpc_stream.codec.stamps import decode_stamps
from gdpc_stream.errors import ArchiveError, DamageError
from gdpc_stream.store import Storage

_UNAMENDED = Amendment()


class StoredWindows:
    """A writer may since have added rows, series and corrections to them. Those are left out, or cut off by the caller.

    A DamageError from here says what is wrong, and leaves it to the caller to say where.
    """

    def __init__(self, storage: Storage, manifest: Manifest) -> None:
        self.storage = storage
        self.manifest = manifest
        self.index = Index(storage, manifest)

    def entry(self, window: int) -> Entry | None:
        """None if its index page is damaged. Chunks have their own checksums and headers, so reading goes on."""
        try:
            return self.index.entry(window)
        except DamageError:
            return None

    def amendment(self, window: int) -> Amendment:
        return self.manifest.amendments.get(window, _UNAMENDED)

    def blocks(self, window: int) -> range:
        """Those that have a chunk."""
        if window >= self.manifest.windows:
            return range(0)
        entry = self.entry(window)
        written = len(self.manifest.blocks(window) if entry is None else entry.checksums)
        return range(max(written, len(self.amendment(window).corrections)))

    def chunk(self, window: int, block: int, *, whole: bool = True) -> Chunk:
        """Unless `whole`, its pieces are fetched when they are needed."""
        manifest = self.manifest
        key = layout.values_key(window, block)
        rows = manifest.rows_in(window)
        limits = {"max_rows": manifest.window, "max_series": manifest.block, "rows": rows}
        with self._unless_trimmed(window):
            if whole or window == manifest.full_windows:  # the open window may be replaced between two requests
                chunk = self._parse(self._read(key), window, block, limits)
            else:
                chunk = Chunk.open(partial(self._read_ranges, key), **limits)
        header = ChunkHeader.unpack(chunk.label)
        if header.location != layout.location_hash(manifest.identity, window, block):
            raise DamageError("it belongs to another window, or another archive")
        if chunk.rows < rows:
            raise DamageError("it is an earlier version, with fewer rows than were published")
        entry = self.entry(window)
        expected = entry.checksums[block] if entry and block < len(entry.checksums) else UNCHECKED
        if expected not in (UNCHECKED, chunk.checksum, header.stands_for) and not self._continued(window):
            raise DamageError("it is not the chunk that was written there, but one of another archive or time")
        parts = self._published_parts(chunk.parts, window, block)
        return chunk if len(parts) == len(chunk.parts) else Chunk.parse(pack(parts, chunk.label), **limits)

    def _parse(self, data: bytes, window: int, block: int, limits: dict[str, int]) -> Chunk:
        try:
            return Chunk.parse(data, **limits)
        except DamageError:
            if window < self.manifest.full_windows:
                raise
            # What was the open window may since have been corrected in rows that it did not have then.
            found = unpack(Source(None, data), limits["rows"])
            return Chunk.parse(pack(self._published_parts(found.parts, window, block), found.label), **limits)

    def _published_parts(self, parts: Sequence[Part], window: int, block: int) -> list[Part]:
        """Without the corrections that came later, or were never published."""
        counts = self.amendment(window).corrections
        published = counts[block] if block < len(counts) else 0
        found = sum(part.corrects for part in parts)
        if found < published:
            raise DamageError("it is an earlier version, without the corrections that were published")
        return [*parts[:published], *parts[found:]]

    def _continued(self, window: int) -> bool:
        """Whether a writer has gone on with what was the open window."""
        then = self.manifest
        if window < then.full_windows:
            return False
        now = root.load(self.storage).manifest
        return (
            now.identity == then.identity and now.rows >= then.rows and (now.rows, now.tail) != (then.rows, then.tail)
        )

    def ticks(self, window: int) -> Ints:
        """The stamps of the rows in its chunks: zeros in an archive without time."""
        manifest = self.manifest
        rows = manifest.rows_in(window)
        if manifest.clock is None or not rows:
            return np.zeros(rows, np.int64)
        logged = manifest.open_stamps if window == manifest.full_windows else b""
        with self._unless_trimmed(window):
            ticks = decode_stamps(logged or self._read(layout.time_key(window)), rows)
        entry = self.entry(window)
        if entry is not None and entry.time_checksum != layout.time_checksum(ticks):
            raise DamageError("it holds the stamps of another window, archive or time")
        return ticks

    def overlay_bytes(self, window: int) -> bytes:
        size = self.amendment(window).size
        if not size:
            return b""
        key = layout.overlay_key(window)
        with self._unless_trimmed(window):
            data = (self.storage.get(key) or b"")[:size]
            if len(data) < size or whole_records(data, key)[1]:
                raise DamageError(f"its late rows in {key} are {'corrupt' if data else 'missing'}")
        return data

    def overlay(self, window: int) -> list[Patch]:
        """The rows that were inserted among its own, and later changes to those."""
        records, _ = whole_records(self.overlay_bytes(window), layout.overlay_key(window))
        return list(map(Patch.unpack, records))

    def overlay_meeting(self, window: int, patches: Sequence[Patch]) -> list[Patch]:
        """The overlay, unless the patches all come after it: a clock that is far behind may add to one for years."""
        return self.overlay(window) if ticks_of(patches).min() <= self.amendment(window).last else []

    def first_window_reaching(self, tick: int) -> int:
        """By the stamps in the chunks; `manifest.windows` if there is none."""
        with suppress(DamageError):
            return self.index.first_window_reaching(tick)
        # Slower, but the stamps themselves are all that it needs.
        first = self.manifest.first_window
        return bisect_left(range(self.manifest.windows), tick, first, key=lambda window: self.time_range(window)[1])

    def time_range(self, window: int) -> tuple[int, int]:
        """The first and last stamps in its chunks."""
        if (entry := self.entry(window)) is not None:
            return entry.first, entry.last
        ticks = self.ticks(window)
        return int(ticks[0]), int(ticks[-1])

    def _read(self, key: str) -> bytes:
        data = self.storage.get(key)
        if data is None:
            raise DamageError("it is missing")
        return data

    def _read_ranges(self, key: str, ranges: list[tuple[int, int | None]]) -> list[bytes]:
        found = self.storage.read_ranges(key, ranges)
        if found is None:
            raise DamageError("it is missing")
        return found

    @contextmanager
    def _unless_trimmed(self, window: int) -> Iterator[None]:
        try:
            yield
        except DamageError as error:
            try:
                now = root.load(self.storage).manifest
            except ArchiveError:
                raise error from None
            if now.identity == self.manifest.identity and now.first_window > window:
                raise ArchiveError(
                    f"window {window} of {self.storage.name} has been trimmed since the archive was opened: "
                    "call refresh(), or open it again"
                ) from None
            raise
