"""A window as the fit sees it: each series centred and scaled, gaps bridged, and spikes pulled in if asked."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gdpc_stream._jit import fitting_kernel
from gdpc_stream.codec.als import f_step
from gdpc_stream.codec.bits import Floats, Ints, Singles
from gdpc_stream.codec.model import lag_rows
from gdpc_stream.codec.window import Window
from gdpc_stream.models.scales import bisquare_weights, m_scales

_CRITERION_SERIES = 128
_CRITERION_ROWS = 1024
_JUMP = 8.0  # changes beyond this many of their mean size say nothing of the components


@fitting_kernel
def _standardise(numbers: Floats, middles: Floats, spans: Floats, out: Singles) -> None:
    for j in range(len(numbers)):
        middle, scale = middles[j], 1 / spans[j]
        for t in range(numbers.shape[1]):
            out[j, t] = (numbers[j, t] - middle) * scale


def _bridge(row: Singles, gaps: Ints, known: Ints) -> None:
    row[gaps] = np.interp(gaps, known, row[known]) if len(known) else 0


@dataclass(frozen=True)
class View:
    """The levels or the changes of the series, each weighted to a size of about 1."""

    changes: bool
    data: Singles
    weights: Floats
    floors: Floats  # the variance, in these units, below which an error is lost in the rounding


class Sample:
    """value = centres + spans * levels. `steps` are the quantizer's, in the units of `levels`."""

    def __init__(self, window: Window, steps: Floats) -> None:
        self.empty = np.isnan(window.low)
        low, high = np.nan_to_num(window.low) / 2, np.nan_to_num(window.high) / 2
        self.spans = np.maximum(high - low, np.maximum(2.0**-1000, 2.0**-50 * window.largest))
        self.constant = window.low == window.high
        self.centres = low + high
        self.levels = np.empty(window.cells.shape, np.float32)
        _standardise(window.numbers, self.centres, self.spans, self.levels)
        finite = np.isfinite(window.numbers[window.gappy])
        self._gaps = [
            (j, np.flatnonzero(~row), np.flatnonzero(row)) for j, row in zip(window.gappy, finite, strict=True)
        ]
        for j, gaps, known in self._gaps:
            _bridge(self.levels[j], gaps, known)
        self.steps = np.clip(np.nan_to_num(steps / self.spans), 2.0**-22, 2.0**20)
        self._views: dict[bool, View] = {}
        self._given: Singles | None = None
        self._centre()

    @property
    def gappy(self) -> bool:
        return any(len(known) for _, _, known in self._gaps)

    def _centre(self) -> None:
        means = self.levels.mean(axis=1)
        self.levels -= means[:, None]
        if self._given is not None:
            self._given -= means[:, None]
        self.centres = self.centres + self.spans * means
        self._views.clear()

    @cached_property
    def deviations(self) -> Floats:
        return np.sqrt(np.einsum("jt,jt->j", self.levels, self.levels) / self.levels.shape[1], dtype=np.float64)

    def view(self, changes: bool) -> View:
        if changes not in self._views:
            data = self.levels
            if changes:
                data = np.diff(data, axis=1, prepend=data[:, :1]) if data.shape[1] < 2 else data[:, 1:] - data[:, :-1]
                caps = np.float32(_JUMP) * np.abs(data[:, :: data.shape[1] // 512 + 1]).mean(axis=1, keepdims=True)
                np.clip(data, -caps, caps, out=data)
            floors = self.steps**2 / 12
            weights = 1 / np.sqrt(np.einsum("jt,jt->j", data, data) / data.shape[1] + floors)
            data = np.multiply(data, weights.astype(np.float32)[:, None], out=data if changes else None)
            self._views[changes] = View(changes, data, weights, floors * weights**2)
        return self._views[changes]

    def factors(self, changes: bool, loadings: Floats, lags: Ints, initial: Floats | None = None) -> Floats:
        """The components of the levels. A filter that all series share leaves the loadings as they are."""
        weights = self.view(changes).weights
        return f_step(self.levels, loadings * weights[:, None], lags, weights, initial)

    def repair(self, changes: bool, loadings: Floats, lags: Ints, robust: bool) -> None:
        """Fill the gaps from the components, and if `robust` move each cell towards them by its bisquare weight."""
        if self._given is None:
            self._given = self.levels.copy()
        fitted = (loadings @ lag_rows(self.factors(changes, loadings, lags), lags)).astype(np.float32)
        errors = self._given - fitted
        for j, gaps, known in self._gaps:
            _bridge(errors[j], gaps, known)
        if robust:
            middles = np.median(errors, axis=1, keepdims=True)
            errors -= middles
            scales = np.maximum(m_scales(errors.T), self.steps)
            errors = errors * np.minimum(2 * bisquare_weights(errors.T, 1.5 * scales).T, 1).astype(np.float32) + middles
        self.levels = np.ascontiguousarray(fitted + errors)
        self.__dict__.pop("deviations", None)
        self._centre()

    def criterion(self, changes: bool, loadings: Floats, lags: Ints) -> float:
        """About the bits a value that these loadings leave, for series coded by their errors or their changes."""
        rows, some = self.levels.shape[1], slice(None, None, len(loadings) // _CRITERION_SERIES + 1)
        lagged = lag_rows(self.factors(changes, loadings, lags), lags).astype(np.float32)
        stride, picked = rows // _CRITERION_ROWS + 1, loadings[some].astype(np.float32)
        now, before = (
            self.levels[some, part] - picked @ lagged[:, part] for part in (np.s_[1::stride], np.s_[:-1:stride])
        )
        if not now.size:
            return 0.0
        sizes = np.minimum(np.abs(now).mean(axis=1), np.abs(now - before).mean(axis=1))
        return float(np.mean(np.log2(1 + (5 * sizes / self.steps[some]) ** 2)) / 2)
