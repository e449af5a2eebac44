"""A part of format 1, behind the calls that every method offers. It decodes all its series at once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.codec.decoder import PartDecoder
from gdpc_stream.codec.part import SECTIONS, Layout
from gdpc_stream.codec.parts import Part, Positions
from gdpc_stream.codec.records import Component
from gdpc_stream.panel import Panel


class Format1Reader:
    sparse = False

    def __init__(self, part: Part) -> None:
        self._part = part
        self.decoder = PartDecoder(Layout.parse(part.head))

    def _chosen(self, panel: Panel, series: Positions) -> Panel:
        return panel if len(series) == panel.series else panel.take_series(series)

    def values(self, series: Positions, out: NDArray[Any] | None, *, sparse: bool) -> Panel:
        return self._chosen(self.decoder.values(), series)

    def preview(self, series: Positions) -> Panel:
        return self._chosen(self.decoder.preview(), series)

    def components(self) -> tuple[Component, ...]:
        model = self.decoder.components[1]
        return () if model is None else model.components()

    def group_of(self, series: Positions) -> Positions:
        return np.arange(self._part.series)

    def sizes(self) -> dict[str, int]:
        return dict(zip(SECTIONS, map(len, self.decoder.layout.sections), strict=True))

    def series_bits(self) -> NDArray[np.float64]:
        bits = np.zeros(self._part.series)
        self.decoder.cells(bits)
        return bits
