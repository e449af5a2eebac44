"""A part of format 1, behind the calls that every method offers. It decodes all its series at once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.codec.format1 import Format1Part
from gdpc_stream.codec.parts import Part, Positions
from gdpc_stream.codec.records import Component
from gdpc_stream.codec.settings import MAX_CELLS
from gdpc_stream.errors import DamageError
from gdpc_stream.panel import Panel


class Format1Reader:
    sparse = False

    def __init__(self, part: Part) -> None:
        self.part = Format1Part(part.head)
        if (self.part.rows, self.part.series) != (part.coded_rows, part.series) or part.pieces.sizes:
            raise DamageError("a part is not of the shape that its header says")
        if part.coded_rows * part.series > MAX_CELLS:
            raise DamageError("it claims more values than a window can hold")

    def values(self, series: Positions, out: NDArray[Any] | None, *, sparse: bool) -> Panel:
        return _chosen(self.part.values(), series)

    def preview(self, series: Positions) -> Panel:
        return _chosen(self.part.preview(), series)

    def components(self) -> tuple[Component, ...]:
        return self.part.components()

    def group_of(self, series: Positions) -> Positions:
        return np.arange(self.part.series)

    def sizes(self) -> dict[str, int]:
        return self.part.sizes()

    def series_bits(self) -> NDArray[np.float64]:
        return self.part.series_bits()


def _chosen(panel: Panel, series: Positions) -> Panel:
    return panel if len(series) == panel.series else panel.take_series(series)
