"""The stored summaries that a snapshot can use."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from gdpc_stream.archive.metadata import index
from gdpc_stream.archive.metadata.manifest import UNCHECKED
from gdpc_stream.archive.metadata.summaries.cells import SummaryCells
from gdpc_stream.archive.metadata.summaries.pages import SummaryPage, checksum_of, summary_key
from gdpc_stream.archive.read.selection import Selection
from gdpc_stream.errors import DamageError


class StoredCells:
    """The coarsest cells that have at most `longest` rows, of series that all lie in one block."""

    def __init__(self, selection: Selection, longest: float) -> None:
        self._snapshot = selection.snapshot
        self._block = int(selection.series[0]) // selection.manifest.block
        self._series = selection.series % selection.manifest.block
        self._longest = longest

    def within(self, windows: range) -> Iterator[tuple[range, SummaryCells]]:
        """In order, the stretches of these windows that have such cells: their rows, and the cells."""
        top = max(len(self._snapshot.manifest.index) - 1, 0)
        for stretch, cells in self._under(top, 0, windows) if windows else ():
            yield range(self._snapshot.span(stretch[0])[0], self._snapshot.span(stretch[-1])[1]), cells

    def _under(self, level: int, number: int, windows: range) -> Iterator[tuple[range, SummaryCells]]:
        """The same under one page, by windows. An entry without such cells is looked for a level further down."""
        span = index.FAN**level  # the windows of an entry
        first = number * index.FAN * span
        start = max(windows.start - first, 0)
        stop = min(windows.stop - first, index.FAN * span)
        touched = range(start // span, -(-stop // span))
        enclosed = range(-(-start // span), stop // span)
        page = self._page(level, number) if enclosed else None
        places = {} if page is None else self._usable(page, level, number, enclosed)
        slot = touched.start
        while slot < touched.stop:
            after = slot + 1
            if page is not None and slot in places:
                while after in places:
                    after += 1
                wanted = slice(page.starts[places[slot]], page.starts[places[after - 1] + 1])
                yield range(first + slot * span, first + after * span), page.cells.take(wanted, self._series)
            elif level:
                yield from self._under(level - 1, number * index.FAN + slot, windows)
            slot = after

    def _page(self, level: int, number: int) -> SummaryPage | None:
        data = self._snapshot.storage.get(summary_key(level, number, self._block))
        if data is not None:
            with suppress(DamageError):
                return SummaryPage.unpack(data)
        return None

    def _usable(self, page: SummaryPage, level: int, number: int, slots: range) -> dict[int, int]:
        """The place in the page of each slot whose cells are short enough, and are those of the snapshot's values."""
        manifest = self._snapshot.manifest
        span = index.FAN**level
        fine = np.maximum.reduceat(page.cells.rows, page.starts[:-1]) <= self._longest
        if not fine.any():
            return {}
        try:
            rows = self._snapshot.index.page(level, number) if manifest.index else ()
        except DamageError:
            return {}
        if level == 0 and number == manifest.full_windows // index.FAN and manifest.tail is not None:
            rows = (*rows, manifest.tail.row())
        amended = {window // span - number * index.FAN for window in self._snapshot.amended}
        places = {}
        for place, (slot, checksum) in enumerate(zip(page.slots.tolist(), page.checksums.tolist(), strict=True)):
            wanted = fine[place] and slot in slots and slot < len(rows) and slot not in amended
            if wanted and checksum != UNCHECKED and checksum == checksum_of(rows[slot], level, self._block):
                places[slot] = place
        return places
