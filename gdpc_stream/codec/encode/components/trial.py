"""What a model would cost in bits, from predicting a few series for a few stretches of rows."""

from dataclasses import replace

import numpy as np

from gdpc_stream.codec.arrays import Channels, Flags, Floats, Ints, starts_of
from gdpc_stream.codec.encode.effort import Budget
from gdpc_stream.codec.encode.predict.candidates import find_candidates, find_references, innovations
from gdpc_stream.codec.encode.predict.channels import ChannelSet
from gdpc_stream.codec.encode.predict.levels import LARGEST_INTEGER, Arranged
from gdpc_stream.codec.encode.predict.misses import estimate_bits
from gdpc_stream.codec.encode.predict.terms import fit_terms
from gdpc_stream.codec.format2.channels import no_offsets
from gdpc_stream.codec.format2.lanes.prediction import Layout, Offsets
from gdpc_stream.codec.format2.model import Model

_STRETCHES = 8
_PRICED_COMPONENTS = 6  # the rest are taken to be like them


def _field_bits(table: Ints) -> float:
    """About what a table's columns take as fields: the entropy of a Laplace law for each, or for its differences."""
    numbers = table.astype(np.float64)
    plain = np.log2(1 + 2 * np.abs(numbers)).sum(axis=0)
    differences = np.log2(1 + 2 * np.abs(numbers[1:] - numbers[:-1])).sum(axis=0)
    size = np.minimum(plain, differences) / len(table)
    return float(len(table) * (size + 1.6 * np.minimum(size, 1) ** 0.7).sum())


def pick_series(series: int, count: int) -> tuple[Ints, Floats]:
    """One series from each of `count` runs, and the runs' lengths. Early runs are short: they have few references."""
    if series <= count:
        return np.arange(series), np.ones(series)
    edges = np.maximum(np.rint(series * np.linspace(0, 1, count + 1) ** 1.5).astype(np.int64), np.arange(count + 1))
    return (edges[:-1] + edges[1:]) // 2, np.diff(edges).astype(np.float64)


def _lane_bits(arranged: Arranged, chosen: Ints, budget: Budget, lagged: bool, scale: float) -> Floats:
    terms = fit_terms(arranged, find_candidates(arranged, chosen, budget, lagged), budget)
    return estimate_bits(arranged, terms, chosen, scale)


def sampled_bits(rows: Ints, count: int, budget: Budget, lagged: bool = True, scale: float = 1.0) -> float:
    """Of channels with no offsets, were they `scale` times as long, judged by so many of them."""
    chosen, shares = pick_series(len(rows), count)
    given = ChannelSet.of_rows(rows)
    bits = np.full(len(chosen), np.inf)
    if (4 * given.changes[chosen] < 3 * rows.shape[1]).any() or not given.may_be_laned[chosen].all():
        bits = scale * given.adaptive_bits(chosen)
    if given.may_be_laned[chosen].any():
        layout = Layout.of(rows.shape[1], min(max(rows.shape[1] // 128, 1), _STRETCHES))
        numbers = np.arange(chosen[-1] + 1)
        arranged = Arranged.of(given.channels, numbers, no_offsets(numbers, layout), layout)
        bits = np.fmin(bits, _lane_bits(arranged, chosen, budget, lagged, scale))
    return float(bits @ shares)


def model_bits(model: Model, budget: Budget, lagged: bool, scale: float = 1.0) -> float:
    bits = _field_bits(np.column_stack(model.loadings))
    if count := len(model.channels):
        budget = replace(budget, references=min(budget.references, count - 1, 3))
        bits += sampled_bits(model.channels, _PRICED_COMPONENTS, budget, lagged, scale)
    return bits


class Trial:
    """Of the rows of `numbers` that `series` lists, whose quantizers have these `units`."""

    def __init__(self, numbers: Floats, series: Ints, units: Floats, budget: Budget, lagged: bool) -> None:
        rows = numbers.shape[1]
        length = budget.trial_rows // _STRETCHES
        self.rows = np.arange(rows)
        if rows > 1.3 * budget.trial_rows:
            starts = (2 * np.arange(_STRETCHES) + 1) * (rows - length) // (2 * _STRETCHES)
            self.rows = (starts[:, None] + np.arange(length)).ravel()
        self._layout = Layout.of(len(self.rows), min(max(len(self.rows) // length, 1), _STRETCHES))
        self._scale = rows / len(self.rows)
        self._budget = budget.for_trials()
        self._lagged = lagged

        # The trial's series are the chosen ones and their likeliest references.
        targets, self._shares = pick_series(len(series), budget.trial_series)
        listed = [targets, np.maximum(targets - 1, 0)]
        if rows >= 16:
            some = np.nan_to_num(numbers[:, self.rows[: len(self.rows) // 2 + 8]][series] / units[:, None])
            unit = innovations(some - some.mean(axis=1, keepdims=True), None, len(self.rows))
            listed.append(find_references(unit, targets, budget.references).clip(0).ravel())
        kept = np.unique(np.concatenate(listed))
        self._chosen = np.searchsorted(kept, targets)
        self.series = series[kept]
        self._units = units[kept, None]
        self._numbers = numbers[np.ix_(self.series, self.rows)]
        owners, self._gap_rows = np.nonzero(~np.isfinite(self._numbers))
        self._gap_starts = starts_of(np.bincount(owners, minlength=len(kept)))

    def bits(self, model: Model, used: bool, zeros: Floats, subtracted: Flags) -> float:
        """For the whole window, given a model of the trial's rows, and the zeros of the series' grids."""
        alpha, beta, lagged = model.reconstruction
        alpha = alpha[self.series, None]
        weights = beta[self.series] / self._units * used
        free = subtracted[self.series, None] & used
        zeros = np.where(free, alpha, zeros[self.series, None])
        places = (self._numbers - zeros) / self._units - (weights * free) @ lagged
        integers = np.where(np.abs(places) < LARGEST_INTEGER, np.rint(places), 0).astype(np.int64)
        constants = np.nan_to_num((alpha - zeros) / self._units)[:, 0]

        gaps = self._gap_rows, self._gap_starts[:-1], self._gap_starts[1:]
        offsets = Offsets(constants, weights * ~free, self._layout.arrange(lagged), *gaps)
        numbers = np.arange(len(integers))
        channels = Channels(integers.ravel(), numbers * len(self.rows), np.full(len(numbers), len(self.rows)))
        arranged = Arranged.of(channels, numbers, offsets, self._layout)
        residuals = _lane_bits(arranged, self._chosen, self._budget, True, self._scale) @ self._shares
        return float(residuals + model_bits(model, self._budget, self._lagged, self._scale))
