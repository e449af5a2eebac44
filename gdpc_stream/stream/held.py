"""The open window: its rows, and the parts that already stand for some of them in the archive."""

import numpy as np

from gdpc_stream.codec.bits import Ints
from gdpc_stream.codec.chunk import Chunk, Part
from gdpc_stream.codec.lattices import COLUMNS, FREE, KIND, MODE, SMOOTH, SPENT
from gdpc_stream.panel import Panel


def _lattice_table(part: Part) -> Ints:
    predictors = part.decoder().predictors
    return np.zeros((part.series, COLUMNS), np.int64) if predictors is None else predictors[0].table


def _merged(earlier: Ints | None, table: Ints) -> Ints:
    """The later table, but for the series that only the earlier one moved."""
    if earlier is not None:
        kept = np.flatnonzero(earlier[:, SPENT] > table[: len(earlier), SPENT])
        table = table.copy()
        table[kept] = earlier[kept]
    return table


class Held:
    """No value is quantized twice. Stored rows that lie on no lattice stay in their `frozen` parts for good.

    Of the rows held, the first `settled` were taken over from lossy parts, whose lattices are `earlier`.
    `drafts` cover the first `drafted` of the rows held, on the lattices `drafted_on`.
    """

    def __init__(self) -> None:
        self.frozen: list[Part] = []
        self.drafts: list[Part] = []
        self._pieces: list[Panel] = []
        self.rows = self.settled = self.drafted = 0
        self.earlier: Ints | None = None
        self.drafted_on: Ints | None = None

    def take_over(self, chunk: Chunk, rows: int) -> None:
        """Go on from the first `rows` rows of a stored window."""
        for whole in chunk.parts:
            if rows <= 0:
                break
            part, rows = Part(min(whole.rows, rows), whole.series, bytes(whole.data)), rows - whole.rows
            table = _lattice_table(part)
            if ((table[:, MODE] >= FREE) | (table[:, KIND] == SMOOTH)).any():
                self.frozen.append(part)
                continue
            self.add(Chunk(b"", (part,), 0).decode())
            self.add_draft(part)
            if table[:, SPENT].any():
                self.settled, self.earlier = self.rows, self.drafted_on

    def add(self, panel: Panel) -> None:
        if panel.rows:
            self._pieces.append(panel)
            self.rows += panel.rows

    def add_draft(self, part: Part) -> None:
        self.drafts.append(part)
        self.drafted, self.drafted_on = self.drafted + part.rows, _merged(self.drafted_on, _lattice_table(part))

    def panel(self, start: int = 0) -> Panel:
        """The rows held from `start` on, with all the series known so far."""
        pieces, wanted = list[Panel](), self.rows - start
        for piece in reversed(self._pieces):
            if pieces and wanted <= 0:
                break
            pieces.append(piece.take_rows(max(piece.rows - wanted, 0), piece.rows).widened(self._pieces[-1].codes))
            wanted -= piece.rows
        return Panel.concatenate(pieces[::-1])
