"""Find the series that interpolation would code in fewer bits than they have just taken."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gdpc_stream.codec.bits import Flags, Floats, Ints
from gdpc_stream.codec.interpolation import PAIRS, STYLES, correct
from gdpc_stream.codec.lattices import BASE, KIND, POWER, SIZE, SMOOTH, split_steps
from gdpc_stream.codec.settings import LEVEL_BITS, tighten
from gdpc_stream.codec.snapping import Grid, float_steps
from gdpc_stream.codec.window import Allowance, Window

_FEWEST_ROWS = 64
_MOST_BITS = 2.5  # a value: above this the rounding no longer swamps a prediction
_OVERHEAD, _TRACK_BITS = 1.15, 64  # what the coder adds to the entropy of the corrections
_STYLE_GAIN = 1.5  # what the best style may save over the first
_FIRST_STYLE = STYLES - PAIRS + 1


def _best_style(given: Floats, step: float, most_bits: float, integers: Ints) -> tuple[float, int]:
    """The bits and the style, whose corrections are left in `integers` if they take under `most_bits`."""
    values = np.empty(len(given))

    def priced(style: int, limit: float) -> tuple[float, int]:
        return correct(given, step, style, limit, values, integers), style

    best = priced(_FIRST_STYLE, _STYLE_GAIN * most_bits)
    if best[0] > _STYLE_GAIN * most_bits:
        return best
    # Halved steps pay at about the strides that have corrections.
    octaves = int(np.log2(len(given) / (np.count_nonzero(integers) + 1)).clip(1))
    for style in (_FIRST_STYLE - 1, _FIRST_STYLE + 1, _FIRST_STYLE + 2):
        best = min(best, priced(style, best[0]))
    for whole in range(max(octaves - 1, 1), octaves + 2):
        best = min(best, priced(best[1] % PAIRS + PAIRS * whole, best[0]))
    return priced(best[1], np.inf) if best[0] < most_bits else best


@dataclass(frozen=True)
class Smoothed:
    """Some series as interpolation has them, and the bits that they would take."""

    series: Ints
    steps: Floats
    styles: Ints
    integers: Ints
    bits: Floats

    @classmethod
    def find(cls, window: Window, allowance: Allowance, exact: Flags, bits: Floats) -> Self:
        """Those that would take less than their `bits`."""
        # Whole numbers are rounded once more, which gives half a unit back.
        steps = np.where(window.floats, float_steps(window, allowance), tighten(2 * allowance.absolute + 0.99))
        free = ~(exact | allowance.spent | window.beyond_floats) & (allowance.absolute > 0)
        free &= (window.largest < 2.0**40 * steps) & (window.rows >= _FEWEST_ROWS)
        series = np.flatnonzero(free & (bits > 2 * _TRACK_BITS) & (bits < _MOST_BITS * window.rows))
        integers, found = np.empty((len(series), window.rows), np.int64), np.empty((len(series), 2))
        for i, j in enumerate(series):
            found[i] = _best_style(window.numbers[j], steps[j], (bits[j] - _TRACK_BITS) / _OVERHEAD, integers[i])
        costs = _OVERHEAD * found[:, 0] + _TRACK_BITS
        return cls(series, steps[series], found[:, 1].astype(np.int64), integers, costs).within(bits)

    def within(self, bits: Floats) -> Self:
        kept = self.bits < bits[self.series]
        return type(self)(self.series[kept], self.steps[kept], self.styles[kept], self.integers[kept], self.bits[kept])

    def saving(self, bits: Floats) -> float:
        return float((bits[self.series] - self.bits).sum())

    def put_on(self, grid: Grid) -> None:
        """But for the series that the grid keeps exact."""
        kept = ~grid.exact[self.series]
        series, table = self.series[kept], grid.lattices.table
        table[series], grid.integers[series] = 0, self.integers[kept]
        table[series, KIND], table[series, BASE] = SMOOTH, self.styles[kept]
        table[series, SIZE], table[series, POWER] = split_steps(self.steps[kept], LEVEL_BITS)
