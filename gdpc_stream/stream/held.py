"""The open window: the parts that stand for good, and the rows after them."""

from dataclasses import replace

from gdpc_stream.codec.chunk import Chunk, Part
from gdpc_stream.codec.parts import Method
from gdpc_stream.panel import AnyPanel, concatenate


class Held:
    def __init__(self) -> None:
        self.frozen: list[Part] = []
        self._pieces: list[AnyPanel] = []
        self.rows = 0

    def take_over(self, chunk: Chunk, rows: int) -> None:
        """Go on from the first `rows` rows of a stored window."""
        corrected = chunk.parts[0].corrects
        last = max((i for i, part in enumerate(chunk.parts) if corrected or part.method != Method.RAW), default=-1)
        for number, whole in enumerate(chunk.parts):
            if rows <= 0:
                break
            part = replace(whole, rows=min(whole.rows, rows))
            rows -= 0 if part.corrects else part.rows
            if number <= last:
                self.frozen.append(part)
            else:
                import numpy as np

                self.add(
                    chunk.reader(number).values(np.arange(part.series), None, sparse=False).take_rows(0, part.rows)
                )

    def add(self, panel: AnyPanel) -> None:
        if panel.rows:
            self._pieces.append(panel)
            self.rows += panel.rows

    def panel(self) -> AnyPanel:
        """The rows held, with all the series known so far."""
        codes = self._pieces[-1].codes
        return concatenate([piece.cast(codes[: piece.series]).widened(codes) for piece in self._pieces])
