"""Writing summaries: from the windows that a writer finishes to pages that keep within their share of the bytes."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.archive.metadata import index
from gdpc_stream.archive.metadata.manifest import Entry, Manifest
from gdpc_stream.archive.metadata.summaries.cells import SummaryCells
from gdpc_stream.archive.metadata.summaries.pages import EntrySummary, SummaryPage, checksum_of, summary_key
from gdpc_stream.codec.chunk import Chunk, Part, pack
from gdpc_stream.errors import DamageError
from gdpc_stream.panel.segments import envelope
from gdpc_stream.store import Storage

Put = Callable[[str, bytes], None]
WindowSummary = dict[int, EntrySummary]  # by block

SHARE = 0.0074  # of the bytes that a page of level 0 covers. With the levels above it, all stay under 1%.
SHARE_RATIO = 4  # from one level's share to the next
CELL_RATIO = 4  # the fewest cells of one level to a cell of the next
ENTRY_CELLS = 512  # about the most for an entry above level 0: enough for a chart of that entry alone
CELL_ROWS = 1024  # the shortest: a chart of 1,000 points that needs shorter ones has under a million rows to decode
_LEAST_PAGE_BYTES = 48  # the fields' counts and the checksums
_LEAST_CELL_BYTES = 0.5  # for each series: finer cells than would fit at this price are not worth trying


def summarize(parts: Sequence[Part]) -> EntrySummary:
    """The cells of one block of a window, as yet without stamps."""
    covered_bytes = sum(part.size for part in parts)
    known = [part.extremes for part in parts if part.extremes and part.rows == part.coded_rows and not part.corrects]
    if len(known) == len(parts):
        pairs = zip(parts, known, strict=True)
        cells = SummaryCells.joined(
            [_unstamped(_edges(part.rows, found.cell_rows), found.values) for part, found in pairs]
        )
    else:
        chunk = Chunk.parse(pack(parts))
        edges = _edges(chunk.rows, max(CELL_ROWS, chunk.rows // 64) if chunk.sparse else CELL_ROWS)
        cells = _unstamped(edges, envelope(chunk.decode(sparse=chunk.sparse), edges))
    while len(cells) > 1 and len(cells) * cells.series * _LEAST_CELL_BYTES > SHARE * covered_bytes:
        cells = cells.merged(2)
    return EntrySummary(cells, covered_bytes)


def stamped(
    entry: Entry, ticks: NDArray[np.int64] | None, blocks: Sequence[EntrySummary], stamp_bytes: int = 0
) -> WindowSummary:
    """What `summarize` gave for each block, with the window's stamps and tied to its entry."""
    summaries = {}
    for block, (cells, covered_bytes, _) in enumerate(blocks):
        if ticks is not None:
            stops = cells.rows.cumsum()
            cells = replace(cells, first=ticks[stops - cells.rows], last=ticks[stops - 1])
        covered_bytes += stamp_bytes // len(blocks)
        summaries[block] = EntrySummary(cells, covered_bytes, checksum_of(entry.row(), 0, block))
    return summaries


def _edges(rows: int, cell_rows: int) -> NDArray[np.int64]:
    return np.append(np.arange(0, rows, cell_rows), rows)


def _unstamped(edges: NDArray[np.int64], extremes: NDArray[np.float64]) -> SummaryCells:
    no_stamps = np.zeros(len(edges) - 1, np.int64)
    return SummaryCells(np.diff(edges), no_stamps, no_stamps, extremes)


class Summarizer:
    """Takes windows in order, after those of `manifest`. The last one may be given again, once it has more rows."""

    def __init__(self, storage: Storage, manifest: Manifest) -> None:
        self._storage = storage
        self._opened = manifest
        self._levels = [_Level(storage, manifest, 0)]

    def add(self, window: int, summaries: WindowSummary, put: Put) -> None:
        """Pages that are left behind go to `put`."""
        self._levels[0].add(window, summaries, put)

    def publish(self, manifest: Manifest, put: Put) -> None:
        """Give `put` the pages that have changed. The pages of the manifest's index must be stored already."""
        pages = index.Index(self._storage, manifest)
        for below in self._levels:  # which grows meanwhile
            below.flush(put)
            level = below.level + 1
            for number, summaries in sorted(below.take_complete().items()):
                if (number + 1) * index.FAN**level > manifest.full_windows:
                    continue  # its last window is not full, and will come again
                if level == len(self._levels):
                    self._levels.append(_Level(self._storage, self._opened, level))
                row = pages.page(level, number // index.FAN)[number % index.FAN]
                tied = {
                    block: one._replace(checksum=checksum_of(row, level, block)) for block, one in summaries.items()
                }
                self._levels[level].add(number, tied, put)


class _Level:
    """The page that is being filled at one level."""

    def __init__(self, storage: Storage, opened: Manifest, level: int) -> None:
        self.level = level
        self._storage = storage
        self._opened = opened
        self._number = -1
        self._entries: dict[int, dict[int, EntrySummary]] = {}  # by block and slot
        self._changed = False
        self._complete: dict[int, dict[int, EntrySummary]] = {}  # for the level above, by page and block

    def add(self, position: int, summaries: dict[int, EntrySummary], put: Put) -> None:
        number, slot = divmod(position, index.FAN)
        if number != self._number:
            self.flush(put)
            self._number = number
            self._entries = {block: self._stored(block) for block in summaries} if slot else {}
        for block, summary in summaries.items():
            self._entries.setdefault(block, {})[slot] = summary
        self._changed = True

    def _stored(self, block: int) -> dict[int, EntrySummary]:
        """What earlier writers left of the page, as far as it matches the index."""
        edge = self._opened.index[self.level] if self.level < len(self._opened.index) else ()
        checksums = {slot: checksum_of(row, self.level, block) for slot, row in enumerate(edge)}
        data = self._storage.get(summary_key(self.level, self._number, block)) if edge else None
        if data is not None:
            with suppress(DamageError):
                entries = SummaryPage.unpack(data).entries()
                return {slot: entry for slot, entry in entries.items() if entry.checksum == checksums.get(slot)}
        return {}

    def flush(self, put: Put) -> None:
        if not self._changed:
            return
        self._changed = False
        for block, entries in self._entries.items():
            covered_bytes = sum(entry.covered_bytes for entry in entries.values())
            page, data = _fitted(entries, covered_bytes * SHARE / SHARE_RATIO**self.level)
            if data is not None:
                put(summary_key(self.level, self._number, block), data)
            if len(entries) == index.FAN:
                summary = EntrySummary(
                    page.cells.merged(max(CELL_RATIO, len(page.cells) // ENTRY_CELLS)), covered_bytes
                )
                self._complete.setdefault(self._number, {})[block] = summary

    def take_complete(self) -> dict[int, dict[int, EntrySummary]]:
        complete = self._complete
        self._complete = {}
        return complete


def _fitted(entries: dict[int, EntrySummary], most_bytes: float) -> tuple[SummaryPage, bytes | None]:
    """The page with the shortest cells that fit, and its bytes: None if even a cell for each entry is too much."""
    cell_bytes = 0.0  # Longer cells cost more each, so the last attempt tells which further ones cannot fit.
    while True:
        page = SummaryPage.of(entries)
        cells = page.cells
        least_bytes = _LEAST_PAGE_BYTES + (len(cells) + 1) * cells.series * _LEAST_CELL_BYTES
        if max(least_bytes, len(cells) * cell_bytes) <= most_bytes:
            data = page.pack()
            if len(data) <= most_bytes:
                return page, data
            cell_bytes = len(data) / len(cells)
        lengths = {slot: entry.cells.rows.max() for slot, entry in entries.items() if len(entry.cells) > 1}
        if not lengths:
            return page, None
        # Only the finest are merged: those that an earlier writer left have been merged before.
        shortest = min(lengths.values())
        finest = [slot for slot, length in lengths.items() if length < 2 * shortest]
        entries = entries | {slot: entries[slot]._replace(cells=entries[slot].cells.merged(2)) for slot in finest}
