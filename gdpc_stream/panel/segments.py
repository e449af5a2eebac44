"""Statistics of each series over stretches of rows, at a cost that goes with the readings."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.panel.cells import EXACT_IN_FLOAT64, NO_WORD, TEXT, from_bits
from gdpc_stream.panel.panels import AnyPanel, SparsePanel


class Segments:
    """The readings of a panel of one dtype code, series after series, so that each stretch of a series is one run.

    Stretch i has the rows from `edges[i]` up to `edges[i + 1]`, and the edges ascend. Results are stretches x series,
    with 0 where there is no reading. No NaN is a reading here, and no value equal to `gap`.

    >>> from gdpc_stream.panel import Panel
    >>> segments = Segments(Panel.from_array(np.array([[1.0], [np.nan], [4.0], [2.0]])))
    >>> segments.reduce("max", np.array([0, 2, 4])).tolist(), segments.reduce("count", np.array([0, 2, 4])).tolist()
    ([[1.0], [4.0]], [[1], [2]])
    """

    def __init__(self, panel: AnyPanel, gap: int | None = None) -> None:
        code = int(panel.codes[0])
        self._offsets = np.arange(panel.series) * panel.rows
        self._cells: NDArray[Any] | None = None  # where each value lies in the column-major panel, unless all are there
        if isinstance(panel, SparsePanel):
            self._values = from_bits(panel.bits, code)
            self._cells = np.repeat(self._offsets, panel.counts()) + panel.row_numbers
        else:
            self._values = panel.cells.ravel(order="F")
        gap = NO_WORD if code == TEXT else gap
        if self._values.dtype.kind == "f" or gap is not None:
            present = self._values == self._values if gap is None else self._values != gap
            if not present.all():
                self._values = self._values[present]
                self._cells = np.flatnonzero(present) if self._cells is None else self._cells[present]

    @np.errstate(all="ignore")
    def reduce(self, statistic: str, edges: NDArray[Any]) -> NDArray[Any]:
        """One of count, first, last, min, max, sum, and "float_sum", which cannot wrap around as integers do."""
        bounds = self._offsets[:, None] + edges
        if self._cells is not None:
            bounds = np.searchsorted(self._cells, bounds)
        counts = np.diff(bounds)
        if statistic == "count":
            return np.asarray(counts.T)
        filled = counts > 0
        starts = bounds[:, :-1][filled]
        stops = bounds[:, 1:][filled]
        if statistic in ("first", "last"):
            found = self._values[starts if statistic == "first" else stops - 1]
        else:
            found = self._runs(statistic, starts, stops)
        result = np.zeros(counts.shape, found.dtype)
        result[filled] = found
        return result.T

    def _runs(self, statistic: str, starts: NDArray[Any], stops: NDArray[Any]) -> NDArray[Any]:
        values = self._values
        if not np.array_equal(starts[1:], stops[:-1]):  # the edges leave rows out, and reduceat takes no such holes
            lengths = stops - starts
            packed = lengths.cumsum() - lengths
            values = values[np.repeat(starts - packed, lengths) + np.arange(lengths.sum())]
            starts = packed
        elif len(stops):
            values = values[: stops[-1]]
        if statistic in ("min", "max"):
            return np.asarray((np.minimum if statistic == "min" else np.maximum).reduceat(values, starts))
        wide = "f8" if statistic == "float_sum" else f"{values.dtype.kind}8"
        return np.asarray(np.add.reduceat(values, starts, dtype=wide))


def envelope(panel: AnyPanel, edges: NDArray[Any]) -> NDArray[np.float64]:
    """The least and greatest reading of each stretch, as 2 x stretches x series: NaN for none, and for a state."""
    extremes = np.full((2, len(edges) - 1, panel.series), np.nan)
    for code in set(panel.codes.tobytes()) - {TEXT}:
        which = np.flatnonzero(panel.codes == code)
        segments = Segments(panel if len(which) == panel.series else panel.take_series(which))
        found = np.array([segments.reduce("min", edges), segments.reduce("max", edges)])
        with np.errstate(invalid="ignore"):
            wide = found.astype(np.float64)
        if found.dtype.kind != "f":  # large integers were rounded, perhaps inwards
            outwards = np.nextafter(wide, np.array([-np.inf, np.inf])[:, None, None])
            wide = np.where(np.abs(wide) >= EXACT_IN_FLOAT64, outwards, wide)
        extremes[:, :, which] = np.where(segments.reduce("count", edges) > 0, wide, np.nan)
    return extremes
