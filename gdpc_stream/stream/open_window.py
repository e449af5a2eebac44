"""The open window's rows, and the parts that already stand for some of them in the archive."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from gdpc_stream.codec.chunk import Chunk, Part
from gdpc_stream.codec.format2.coded import CodedReader
from gdpc_stream.codec.format2.quantizers import Quantizers
from gdpc_stream.codec.parts import Method
from gdpc_stream.panel import AnyPanel, Panel, concatenate


class OpenWindow:
    """No value is quantized twice. Stored rows that cannot be coded again unchanged stay in their `frozen` parts.

    Of the rows held after those, the first `quantized_rows` were taken over from a part with the quantizers `earlier`.
    `draft` is a part for the first of the rows held.
    """

    def __init__(self, frozen: Iterable[Part] = ()) -> None:
        self.frozen = list(frozen)
        self.draft: Part | None = None
        self.rows = self.quantized_rows = 0
        self.earlier: Quantizers | None = None
        self._pieces: list[AnyPanel] = []
        self._entries = 0
        self._sparse = False

    @property
    def frozen_rows(self) -> int:
        return sum(part.rows for part in self.frozen if not part.corrects)

    def cells_with(self, panel: AnyPanel) -> int:
        """That coding would take at most, with these rows added."""
        if not self._sparse and isinstance(panel, Panel):
            return (self.rows + panel.rows) * panel.series
        return 2 * (self._entries + _entries(panel))  # a series with half its readings gets every row

    def take_over(self, chunk: Chunk, rows: int, lossy: bool) -> None:
        """Go on from the first `rows` rows of a stored window."""
        parts = []
        for part in chunk.parts:
            if part.corrects or rows > 0:
                parts.append(part if part.corrects else replace(part, rows=min(part.rows, rows)))
                rows -= 0 if part.corrects else part.rows
        first = len(parts) if parts[0].corrects else self._first_to_take(chunk, parts, lossy)
        self.frozen = parts[:first]
        for number, part in enumerate(parts[first:], first):
            reader = chunk.reader(number)
            self.add(reader.values(np.arange(part.series), None, sparse=reader.sparse).take_rows(0, part.rows))
        if first < len(parts) and parts[first].method != Method.RAW:
            self.draft = parts[first]

    def _first_to_take(self, chunk: Chunk, parts: list[Part], lossy: bool) -> int:
        """Exact parts can all be coded again, and one lossy part before them if its values lie on its grids."""
        for number in reversed(range(len(parts))):
            if parts[number].method == Method.FORMAT_1 and lossy:  # even its exact parts may hold quantized values
                return number + 1
            reader = chunk.reader(number)
            if isinstance(reader, CodedReader) and (quantizers := reader.quantizers()).moved.any():
                if not quantizers.by_row.all():
                    return number + 1
                self.earlier = quantizers
                self.quantized_rows = parts[number].rows
                return number
        return 0

    def add(self, panel: AnyPanel) -> None:
        if panel.rows:
            self._pieces.append(panel)
            self.rows += panel.rows
            self._entries += _entries(panel)
            self._sparse |= not isinstance(panel, Panel)

    def panel(self, start: int = 0) -> AnyPanel:
        """The rows held from `start` on, with the series and dtypes of the last of them."""
        codes = self._pieces[-1].codes
        wanted = self.rows - start
        pieces: list[AnyPanel] = []
        for piece in reversed(self._pieces):
            if pieces and wanted <= 0:
                break
            rows = piece.take_rows(max(piece.rows - wanted, 0), piece.rows)
            pieces.append(rows if rows.codes is codes else rows.cast(codes[: rows.series]).widened(codes))
            wanted -= piece.rows
        return concatenate(pieces[::-1])


def _entries(panel: AnyPanel) -> int:
    return panel.cells.size if isinstance(panel, Panel) else panel.readings
