"""What a model would cost in bits, from coding a few series for a stretch of rows."""

import numpy as np

from gdpc_stream.codec.bits import Floats, Ints
from gdpc_stream.codec.candidates import find_partners
from gdpc_stream.codec.effort import Budget
from gdpc_stream.codec.lattices import MODE, Lattices
from gdpc_stream.codec.model import Model
from gdpc_stream.codec.residuals import subtract
from gdpc_stream.codec.snapping import Grid
from gdpc_stream.codec.trackset import TrackSet
from gdpc_stream.codec.window import Window


def _field_bits(table: Ints) -> float:
    """About what a table takes as a field: the entropy of a Laplace law for each column or its differences."""
    numbers = table.astype(np.float64)
    sizes = np.minimum(
        *(np.log2(1 + 2 * np.abs(x)).mean(axis=0) for x in (numbers, np.diff(numbers, axis=0, prepend=0)))
    )
    return float(len(table) * (sizes + 1.6 * np.minimum(sizes, 1) ** 0.7).sum())


def _all_bits(tracks: TrackSet, budget: Budget, leads: bool) -> float:
    return float(tracks.price(np.arange(len(tracks.integers)), tracks.search(budget, leads), budget).sum())


def model_bits(model: Model, budget: Budget, leads: bool) -> float:
    bits, length = _field_bits(np.column_stack([model.units, model.means, model.loadings])), model.tracks.shape[1]
    if len(model.lags):
        # Wavelet coefficients are not alike from one stretch to the next.
        rows = length if model.in_wavelets else min(length, budget.trial_rows)
        bits += _all_bits(TrackSet.plain(np.ascontiguousarray(model.tracks[:, :rows])), budget, leads) * length / rows
    return bits


def pick_series(series: int, count: int) -> tuple[Ints, Floats]:
    """One series from each of `count` runs, and the runs' lengths. Early runs are short: those have few to lean on."""
    edges = (
        np.unique(np.rint(series * np.linspace(0, 1, count + 1) ** 1.5).astype(np.int64))
        if series > count
        else np.arange(series + 1)
    )
    return (edges[:-1] + edges[1:]) // 2, np.diff(edges).astype(np.float64)


class Trial:
    """The trial's series are the chosen ones and their likeliest partners."""

    def __init__(self, window: Window, grid: Grid, budget: Budget) -> None:
        start = max(window.rows - budget.trial_rows, 0) // 2
        self._budget, self._rows = budget, slice(start, start + budget.trial_rows)
        targets, self._shares = pick_series(window.series, budget.trial_series)
        listed = [targets, np.maximum(targets - 1, 0)]
        if budget.partners and window.rows >= 16:
            integers = grid.integers[:, self._rows]
            centred = integers - integers[:, integers.shape[1] // 2, None]
            listed.append(find_partners(centred, 0, targets, budget).clip(0).ravel())
        self._series = np.unique(np.concatenate(listed))
        self._chosen = np.searchsorted(self._series, targets)
        self._numbers = window.numbers[self._series, self._rows]
        self._integers = grid.integers[self._series, self._rows]
        self._lattices = Lattices(grid.lattices.table[self._series], window.codes[self._series])
        self._holes = np.vstack([np.zeros_like(self._numbers[:1], np.bool_), ~np.isfinite(self._numbers)])
        self._shares *= window.rows / self._numbers.shape[1]

    def residual_bits(self, model: Model, modes: Ints) -> float:
        known, integers = len(model.lags), self._integers.copy()
        levels = np.empty((known + len(integers), integers.shape[1]), np.int64)
        levels[:known], self._lattices.table[:, MODE] = model.known_levels()[:, self._rows], modes[self._series]
        terms = model.alpha[self._series], model.beta[self._series], np.ascontiguousarray(model.lagged[:, self._rows])
        subtract(self._numbers, self._lattices, terms, integers, levels[known:])
        patterns = np.arange(1, len(integers) + 1) * self._holes[1:].any(axis=1)
        tracks = TrackSet.with_holes(integers, levels, self._holes, patterns)
        recipes = tracks.search(self._budget, True, self._chosen)
        return float(tracks.price(self._chosen, recipes, self._budget) @ self._shares)
