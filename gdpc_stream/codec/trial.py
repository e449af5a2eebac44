"""What a model would cost in bits, from coding a few series for a few stretches of rows."""

from dataclasses import replace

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

_STRETCHES = 4
_FACTOR_TRACKS = 6  # of the components, those that are priced; the rest are taken to be like them


def _field_bits(table: Ints) -> float:
    """About what a table takes as a field: the entropy of a Laplace law for each column or its differences."""
    numbers = table.astype(np.float64)
    sizes = (
        np.log2(1 + 2 * np.abs(numbers)).sum(axis=0),
        np.log2(1 + 2 * np.abs(numbers[1:] - numbers[:-1])).sum(axis=0),
    )
    size = np.minimum(*sizes) / len(table)
    return float(len(table) * (size + 1.6 * np.minimum(size, 1) ** 0.7).sum())


def pick_series(series: int, count: int) -> tuple[Ints, Floats]:
    """One series from each of `count` runs, and the runs' lengths. Early runs are short: those have few to lean on."""
    if series <= count:
        return np.arange(series), np.ones(series)
    edges = np.maximum(np.rint(series * np.linspace(0, 1, count + 1) ** 1.5).astype(np.int64), np.arange(count + 1))
    return (edges[:-1] + edges[1:]) // 2, np.diff(edges).astype(np.float64)


def sampled_bits(tracks: TrackSet, chosen: Ints, shares: Floats, budget: Budget, static: int, scale: float) -> float:
    """For all the tracks, were they `scale` times as long."""
    return float(tracks.price(chosen, tracks.search(budget, static, chosen), budget, scale) @ shares)


def model_bits(model: Model, budget: Budget, lagged: bool, scale: float = 1.0) -> float:
    bits, count = _field_bits(np.column_stack([model.units, model.means, model.loadings])), len(model.lags)
    if count:
        budget = replace(budget, partners=min(budget.partners, count - 1, 3), seasons=0)
        bits += sampled_bits(
            TrackSet.plain(model.tracks), *pick_series(count, _FACTOR_TRACKS), budget, 0 if lagged else count, scale
        )
    return bits


class Trial:
    """The trial's series are the chosen ones and their likeliest partners."""

    def __init__(self, window: Window, grid: Grid, budget: Budget, lagged: bool) -> None:
        self.rows, length = np.arange(window.rows), budget.trial_rows // _STRETCHES
        if window.rows > 1.3 * budget.trial_rows:
            starts = (2 * np.arange(_STRETCHES) + 1) * (window.rows - length) // (2 * _STRETCHES)
            self.rows = (starts[:, None] + np.arange(length)).ravel()
        targets, self._shares = pick_series(window.series, budget.trial_series)
        listed = [targets, np.maximum(targets - 1, 0)]
        if window.rows >= 16:
            integers = grid.integers.take(self.rows, axis=1)
            integers -= integers[:, :: len(self.rows) // 8].mean(axis=1, keepdims=True).astype(np.int64)
            listed.append(find_partners(integers, 0, targets, budget).clip(0).ravel())
        self._budget, self._lagged = replace(budget.for_trials(), seasons=0), lagged
        self._series = np.unique(np.concatenate(listed))
        self._chosen, cells = np.searchsorted(self._series, targets), np.ix_(self._series, self.rows)
        self._numbers, self._integers = window.numbers[cells], grid.integers[cells]
        self._lattices = Lattices(grid.lattices.table[self._series], window.codes[self._series])
        self._holes = np.vstack([np.zeros(len(self.rows), np.bool_), ~np.isfinite(self._numbers)])
        self._patterns = np.arange(1, len(self._holes)) * self._holes[1:].any(axis=1)
        self._scale = window.rows / len(self.rows)

    def bits(self, model: Model, modes: Ints) -> float:
        """For the whole window, given a model of the trial's rows."""
        known, integers = len(model.lags), self._integers.copy()
        levels = np.empty((known + len(integers), integers.shape[1]), np.int64)
        levels[:known], self._lattices.table[:, MODE] = model.known_levels(), modes[self._series]
        terms = model.alpha[self._series], model.beta[self._series], model.lagged
        subtract(self._numbers, self._lattices, terms, integers, levels[known:])
        tracks = TrackSet.with_holes(integers, levels, self._holes, self._patterns)
        residuals = sampled_bits(
            tracks, self._chosen, self._shares, self._budget, 0 if self._lagged else known, self._scale
        )
        return residuals + model_bits(model, self._budget, self._lagged, self._scale)
