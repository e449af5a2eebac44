"""A window as the fit sees it: each series centred and scaled, gaps bridged, and spikes pulled in if asked."""

import copy
from dataclasses import dataclass
from typing import Self

import numpy as np

from gdpc_stream._jit import fitting_kernel
from gdpc_stream.codec.arrays import Floats, Ints, Singles
from gdpc_stream.codec.encode.components.als import f_step, row_squares
from gdpc_stream.codec.encode.window import Window
from gdpc_stream.codec.format2.model import lag_rows
from gdpc_stream.codec.scratch import recycled
from gdpc_stream.models.scales import bisquare_weights, m_scales

_CRITERION_SERIES = 128
_CRITERION_ROWS = 1024
_NEGLIGIBLE = 1 / 64  # of a step: errors below this cost nothing, however they change
_JUMP = 8.0  # changes beyond this many of their mean size say nothing of the components


@fitting_kernel
def _standardise(numbers: Floats, centres: Floats, spans: Floats, levels: Singles, deviations: Floats) -> None:
    """Also moves each centre to its series' mean. A series with gaps comes out as NaN."""
    rows = numbers.shape[1]
    for j in range(len(numbers)):
        centre = centres[j]
        scale = 1 / spans[j]
        total = 0.0
        squares = 0.0
        for t in range(rows):
            total += (numbers[j, t] - centre) * scale
        mean = total / rows
        centres[j] = centre + mean * spans[j]
        for t in range(rows):
            level = (numbers[j, t] - centre) * scale - mean
            levels[j, t] = level
            squares += level * level
        deviations[j] = np.sqrt(squares / rows)


def _bridge(row: Singles, gaps: Ints, known: Ints) -> None:
    row[gaps] = np.interp(gaps, known, row[known]) if len(known) else 0


@dataclass(frozen=True)
class SampleView:
    """The levels or the changes of the series, each weighted to a size of about 1."""

    changes: bool
    data: Singles
    weights: Floats
    floors: Floats  # the variance, in these units, below which an error is lost in the rounding


@dataclass(frozen=True)
class Criterion:
    bits: float  # about those of a value, for series coded by the lesser of their two errors
    errors: Floats  # log2 of the errors, in the data's units: of the levels in row 0, of their changes in row 1


class Sample:
    """value = centres + spans * levels. `steps` are the quantizer's, in the units of `levels`."""

    def __init__(self, window: Window, steps: Floats, fit_rows: int) -> None:
        """Of the window's modelled series."""
        numbers = window.matrix
        low = window.found.low[window.modelled]
        high = window.found.high[window.modelled]
        self.rows = window.rows
        self.empty = np.isnan(low)
        self.constant = low == high
        low, high = np.where(self.empty, 0, [low / 2, high / 2])
        self.spans = np.maximum(high - low, np.maximum(2.0**-1000, 2.0**-50 * window.largest[window.modelled]))
        self.steps = np.fmin(np.fmax(steps / self.spans, 2.0**-22), 2.0**20)
        self.centres = low + high
        self.deviations = np.empty(len(numbers))
        self.levels: Singles = recycled("sample", numbers.shape, np.float32)
        _standardise(numbers, self.centres, self.spans, self.levels, self.deviations)
        self._stride = -(-window.rows // fit_rows) | 1
        self._views: dict[tuple[bool, bool], SampleView] = {}
        self._given: Singles | None = None
        self._gaps: list[tuple[int, Ints, Ints]] = []
        self._gappy = np.flatnonzero(window.found.gaps[window.modelled])
        for j in self._gappy.tolist():
            finite = np.isfinite(numbers[j])
            self.centres[j] = low[j] + high[j]
            self.levels[j] = (numbers[j] - self.centres[j]) / self.spans[j]
            self._gaps.append((j, np.flatnonzero(~finite), np.flatnonzero(finite)))
            _bridge(self.levels[j], *self._gaps[-1][1:])
        if self._gaps:
            self._centre(self._gappy)

    @property
    def gappy(self) -> bool:
        return any(len(known) for _, _, known in self._gaps)

    def _centre(self, some: Ints | slice) -> None:
        levels = self.levels[some]
        means = levels.mean(axis=1)
        levels -= means[:, None]
        if self._given is not None:
            self._given -= means[:, None]
        # An excerpt starts with the whole's arrays.
        self.centres = self.centres.copy()
        self.deviations = self.deviations.copy()
        self.levels[some] = levels
        self.deviations[some] = np.sqrt(row_squares(levels) / levels.shape[1])
        self.centres[some] += self.spans[some] * means

    def excerpt(self, rows: Ints) -> Self:
        """Some rows alone, standing for the whole: the views, and so the weights, stay the whole's."""
        self.view(True), self.view(False)
        excerpt = copy.copy(self)
        excerpt.levels = self.levels.take(rows, axis=1)
        excerpt._given = None
        excerpt._centre(slice(None))
        return excerpt

    def _rows(self, changes: bool, stride: int) -> Singles:
        if not changes or self.rows < 2:
            return self.levels[:, ::stride].copy()
        data = self.levels[:, 1::stride] - self.levels[:, :-1:stride]
        caps = np.float32(_JUMP) * np.abs(data).mean(axis=1, keepdims=True)
        return np.asarray(np.maximum(np.minimum(data, caps, out=data), -caps, out=data))

    def view(self, changes: bool, consecutive: bool = False) -> SampleView:
        """Of evenly spaced rows, unless lags need them `consecutive`."""
        consecutive &= self._stride > 1
        if (changes, consecutive) not in self._views:
            data = self._rows(changes, 1 if consecutive else self._stride)
            floors = self.steps**2 / 12
            weights = (
                self.view(changes).weights if consecutive else 1 / np.sqrt(row_squares(data) / data.shape[1] + floors)
            )
            data *= weights.astype(np.float32)[:, None]
            self._views[changes, consecutive] = SampleView(changes, data, weights, floors * weights**2)
        return self._views[changes, consecutive]

    def factors(self, changes: bool, loadings: Floats, lags: Ints, initial: Floats | None = None) -> Floats:
        """The components of the levels. A filter that all series share leaves the loadings as they are."""
        weights = self.view(changes).weights
        return f_step(self.levels, loadings * weights[:, None], lags, weights, initial)

    def repair(self, changes: bool, loadings: Floats, lags: Ints, robust: bool) -> None:
        """Fill the gaps from the components, and if `robust` move each cell towards them by its bisquare weight."""
        some = slice(None) if robust else self._gappy
        if self._given is None:
            self._given = self.levels[some].copy()
        lagged = lag_rows(self.factors(changes, loadings, lags), lags)
        fitted = loadings[some].astype(np.float32) @ lagged.astype(np.float32)
        errors = self._given - fitted
        for place, (j, gaps, known) in enumerate(self._gaps):
            _bridge(errors[j if robust else place], gaps, known)
        if robust:
            middles = np.median(errors[:, :: self._stride], axis=1, keepdims=True)
            errors -= middles
            scales = np.maximum(m_scales(errors[:, :: self._stride].T.astype(np.float64)), self.steps)
            errors = (
                errors
                * np.minimum(2 * bisquare_weights(errors.T.astype(np.float64), 1.5 * scales).T, 1).astype(np.float32)
                + middles
            )
        self.levels[some] = fitted + errors
        self._views = {}
        self._centre(some)

    def criterion(self, changes: bool, loadings: Floats, lags: Ints) -> Criterion:
        """How well these loadings fit as they are, judged on a sample of the series."""
        weights = self.view(changes).weights
        some = slice(None, None, len(loadings) // _CRITERION_SERIES + 1)
        levels = self.levels
        stride = max(self._stride, self.rows // _CRITERION_ROWS | 1)
        if stride > 1 and not lags.any():
            starts = np.arange(0, self.rows - 1, stride)
            levels = levels.take(np.column_stack([starts, starts + 1]).ravel(), axis=1)
            stride = 2
        lagged = lag_rows(f_step(levels, loadings * weights[:, None], lags, weights), lags)
        errors = levels[some] - loadings[some].astype(np.float32) @ lagged.astype(np.float32)
        now = errors[:, 1::stride]
        before = errors[:, :-1:stride]
        sizes = np.array([np.abs(now).sum(axis=1), np.abs(now - before).sum(axis=1)], np.float64) / max(now.shape[1], 1)
        sizes = np.fmin(sizes, 1e30)
        steps = self.steps[some]
        bits = np.mean(np.log2(1 + (5 * sizes.min(axis=0) / steps) ** 2)) / 2
        return Criterion(float(bits), np.log2(sizes + steps * _NEGLIGIBLE) + np.log2(self.spans[some]))
