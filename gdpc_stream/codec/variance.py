"""A window that must keep a share of its variance: one step, in deviations, for the components and the residuals."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gdpc_stream.codec.als import beta_step, row_squares
from gdpc_stream.codec.bits import Floats, Ints
from gdpc_stream.codec.cells import to_numbers
from gdpc_stream.codec.design import ALWAYS_A_COMPONENT, Fit, quantized
from gdpc_stream.codec.effort import BUDGETS
from gdpc_stream.codec.lattices import FREE, MEAN, MODE, POWER, SIZE, WAVELET, split_steps
from gdpc_stream.codec.model import Model, lag_rows
from gdpc_stream.codec.residuals import Residuals, find_residuals
from gdpc_stream.codec.rounding import BIT_WORTH, rough_bits, rounded
from gdpc_stream.codec.sample import Sample
from gdpc_stream.codec.search import Search, varied
from gdpc_stream.codec.settings import Settings
from gdpc_stream.codec.snapping import snap
from gdpc_stream.codec.trackset import TrackSet
from gdpc_stream.codec.trial import model_bits, pick_series, sampled_bits
from gdpc_stream.codec.wavelet import analysed, synthesised, transform
from gdpc_stream.codec.window import Allowance, Window

_STEP_BITS = 3
_MARGIN = 1 - 1e-6  # the promise must also hold when it is checked in single precision
_CLOSE_ENOUGH = 0.004
_MOST_TRIES = 12
_LARGEST_STEP = 256.0
_STILL = 0.3  # the share of repeated values from which a series is also tried without the model
_SPIKY = 0.5  # and the mean deviation, in standard ones, below which it is


@dataclass(frozen=True)
class _Rounded:
    model: Model
    steps: Floats
    modes: Ints
    integers: Ints
    squares: Floats  # each series' squared error, in its steps


class Variance:
    """Series that are constant, or too extreme to square, are kept exact."""

    settled = False

    def __init__(self, window: Window, settings: Settings) -> None:
        self.window, self._settings, self._budget = window, settings, BUDGETS[settings.effort]
        self._share = (1 - float(np.asarray(settings.fidelity.level))) * _MARGIN
        self.sample = sample = Sample(window, np.zeros(window.series), max(self._budget.fit_rows, 1024))
        spreads = sample.spans * sample.deviations
        self._lossy = (spreads > np.maximum(1e-12 * window.largest, 1e-140)) & (window.largest < 1e140)
        self._lossy &= ~window.beyond_floats
        self._finite = np.isfinite(window.numbers)
        self._counted = self._finite & self._lossy[:, None]
        variances = np.var(window.numbers, axis=1, where=self._counted | ~self._lossy[:, None])
        self._deviations = np.sqrt(np.where(self._lossy, variances, 1))
        self._still = np.flatnonzero(
            self._lossy
            & ((window.repeats > _STILL) | (np.abs(sample.levels).mean(axis=1) < _SPIKY * sample.deviations))
        )
        sample.steps = np.clip(math.sqrt(self._share) * self._deviations / sample.spans, 2.0**-22, 2.0**20)
        self.step = 3.5 * math.sqrt(self._share)

    def _model(self, fit: Fit, step: float, initial: Floats | None) -> Model:
        """f is rounded first, and the loadings are fitted again to what is left of it."""
        sample, in_wavelets = self.sample, fit.design.in_wavelets
        lags = fit.lags[: len(fit.lags) * fit.design.used]
        owners, deviations = np.repeat(np.arange(len(lags)), lags + 1), self._deviations / sample.spans
        loadings = fit.loadings[:, : len(owners)]
        reach = np.sqrt(np.bincount(owners, row_squares(loadings.T * self._lossy / deviations), len(lags)))
        factors = sample.factors(False, loadings, lags, initial) * (reach / step)[:, None]
        tracks = rounded(analysed(factors) if in_wavelets else factors, np.full(len(lags), BIT_WORTH), in_wavelets)
        lagged = lag_rows(synthesised(tracks) if in_wavelets else tracks.astype(np.float64), lags)
        lagged = lagged - lagged.mean(axis=1, keepdims=True)
        sizes = np.sqrt(np.bincount(owners, row_squares(lagged), len(lags)) / (lags + 1))
        loadings = beta_step(sample.levels, lagged, 1e-4 if lags.any() else 1e-7)[0]
        noise, mean_grain = np.where(self._lossy, step * deviations, 1), -round(math.log2(self.window.rows) / 2)
        return quantized(sample, lags, tracks, in_wavelets, loadings, noise, 1.1 / (sizes + 1e-3), mean_grain)

    def _round(self, fit: Fit, step: float, initial: Floats | None = None) -> _Rounded:
        window, in_wavelets, model = self.window, fit.design.in_wavelets, self._model(fit, step, initial)
        wanted = step * self._deviations
        steps = np.ldexp(*split_steps(wanted * 2 ** (0.5 / 2 ** (_STEP_BITS - 1)), _STEP_BITS))
        worths, modes = BIT_WORTH * (wanted / steps) ** 2, np.full(window.series, WAVELET if in_wavelets else FREE)
        errors = window.numbers - model.alpha[:, None]
        errors -= model.beta @ model.lagged
        errors = np.where(self._counted, errors / steps[:, None], 0)
        if in_wavelets:
            transform(errors, False)
        integers = rounded(errors, worths, in_wavelets)
        chosen = _Rounded(model, steps, modes, integers, row_squares(errors - integers))
        if len(self._still):
            self._try_alone(chosen, worths[self._still], in_wavelets)
        return chosen

    def _try_alone(self, chosen: _Rounded, worths: Floats, in_wavelets: bool) -> None:
        """A series of a few jumps or spikes is often cheaper without the model, and then worth a finer step."""
        still, usual = self._still, chosen.steps[self._still]
        lowest = chosen.squares[still] + worths * rough_bits(chosen.integers[still], in_wavelets)
        values = np.where(self._counted[still], self.window.numbers[still], chosen.model.alpha[still, None])
        for fineness in (1, 2, 4, 8):
            places = values / (usual / fineness)[:, None]
            integers = rounded(places, worths * fineness, in_wavelets=False)
            squares = row_squares(places - integers)
            costs = squares / fineness**2 + worths * rough_bits(integers, in_wavelets=False)
            better, lowest = costs < lowest, np.minimum(costs, lowest)
            series = still[better]
            chosen.integers[series], chosen.squares[series] = integers[better], squares[better]
            chosen.steps[series], chosen.modes[series] = usual[better] / fineness, MEAN

    def _lost(self, chosen: _Rounded) -> float:
        """About the share of the variance."""
        lost = chosen.squares * (chosen.steps / self._deviations) ** 2
        return float(lost.sum() / self.window.rows / max(self._lossy.sum(), 1))

    def _next_step(self, tried: list[tuple[float, float]]) -> float:
        """By the secant through the last two (step, loss), on logarithms, aiming just inside the target."""
        (step, lost), slope = tried[-1], 1.4
        if len(tried) > 1 and tried[-2][0] != step and lost and tried[-2][1]:
            slope = float(np.clip(math.log(lost / tried[-2][1]) / math.log(step / tried[-2][0]), 0.4, 4))
        ratio = (self._share * (1 - _CLOSE_ENOUGH / 2) / lost) ** (1 / slope) if lost > 1e-60 else 4
        return min(step * min(max(ratio, 0.25), 4), _LARGEST_STEP)

    def _settle(self, fit: Fit) -> None:
        tried: list[tuple[float, float]] = []
        for _ in range(3):
            tried.append((self.step, self._lost(self._round(fit, self.step))))
            self.step = self._next_step(tried)

    def _cost(self, fit: Fit) -> float:
        """The bits at the present step, plus those that the error is worth."""
        trial, budget = self._round(fit, self.step), self._budget.for_trials()
        tracks = TrackSet.plain(trial.integers - trial.integers[:, :1] * (trial.modes == MEAN)[:, None])
        bits = sampled_bits(tracks, *pick_series(self.window.series, 8 + 3 * budget.trial_series), budget, 0, 1.0)
        error = (self._lost(trial) - self._share) * self._lossy.sum() * self.window.rows / self.step**2
        return float(bits + model_bits(trial.model, budget, self._settings.k_max > 0) + error / BIT_WORTH)

    def _explore(self, in_wavelets: bool) -> tuple[Fit, int]:
        search = Search(self.sample, self._settings, lambda fit: self._cost(varied(fit, in_wavelets=in_wavelets)))
        if in_wavelets:
            self._settle(varied(search.unused(), in_wavelets=True, used=self._settings.components != 0))
        if self._settings.components == "auto" and self.window.series < ALWAYS_A_COMPONENT:
            search.offer(search.unused())
        search.explore(views=(False,), widely=True)
        return varied(search.best, in_wavelets=in_wavelets), search.iterations

    def search(self) -> tuple[Fit, int]:
        """The cheapest fit found, and the ALS iterations spent."""
        smooth, iterations = self._explore(in_wavelets=True)
        self._settle(smooth)
        sharp, more = self._explore(in_wavelets=False)
        if self._cost(smooth) <= self._cost(sharp):
            return smooth, iterations + more
        self._settle(sharp)
        return sharp, iterations + more

    def _checked(self, fit: Fit, step: float, initial: Floats | None) -> tuple[Residuals, float]:
        """The residuals at a step, and the share of the variance that a decoder's values really lose."""
        window, lossy, chosen = self.window, self._lossy, self._round(fit, step, initial)
        allowance = Allowance(absolute=np.where(lossy, np.inf, 0), relative=np.zeros(window.series))
        # Only the exact series are wanted of this grid.
        grid = snap(window, replace(allowance, absolute=np.where(lossy, 1e300, 0)))
        table = grid.lattices.table
        table[lossy], grid.exact[:], grid.integers[lossy] = 0, ~lossy, chosen.integers[lossy]
        table[lossy, MODE] = chosen.modes[lossy]
        table[lossy, SIZE], table[lossy, POWER] = split_steps(chosen.steps[lossy], _STEP_BITS)
        residuals = find_residuals(window, allowance, grid, chosen.model, requantize=False, keep=True)
        errors = np.where(residuals.misses, 0, to_numbers(residuals.decoded, window.codes) - window.numbers)
        lost = (row_squares(errors) / self._finite.sum(axis=1) / self._deviations**2)[lossy]
        return residuals, float(lost.sum() / max((window.low < window.high).sum(), 1))

    def residuals(self, fit: Fit, initial: Floats | None) -> Residuals | None:
        """None if no step keeps the promise."""
        tried: list[tuple[float, float]] = []
        step, best = self.step, 0.0
        for _ in range(_MOST_TRIES):
            residuals, lost = self._checked(fit, step, initial)
            if lost <= self._share and (lost >= self._share * (1 - _CLOSE_ENOUGH) or step == _LARGEST_STEP):
                return residuals
            best = max(best, step * (lost <= self._share))
            tried.append((step, lost))
            step = self._next_step(tried)
        if best:
            residuals, lost = self._checked(fit, best, initial)
        return residuals if lost <= self._share else None
