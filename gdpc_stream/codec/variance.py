"""A window that must keep a share of its variance: one step, in deviations, for the components and the residuals."""

import math
from dataclasses import replace

import numpy as np

from gdpc_stream._jit import fitting_kernel
from gdpc_stream.codec.als import beta_step
from gdpc_stream.codec.bits import Floats, Ints, at, clamp, wide
from gdpc_stream.codec.cells import to_numbers
from gdpc_stream.codec.design import ALWAYS_A_COMPONENT, Fit, quantized
from gdpc_stream.codec.effort import BUDGETS
from gdpc_stream.codec.lattices import FREE, KIND, MODE, POWER, SIZE, STEP, WAVELET, split_steps
from gdpc_stream.codec.model import Model, lag_rows
from gdpc_stream.codec.residuals import Residuals, find_residuals
from gdpc_stream.codec.sample import Sample
from gdpc_stream.codec.search import Search
from gdpc_stream.codec.settings import Settings
from gdpc_stream.codec.snapping import snap
from gdpc_stream.codec.trackset import TrackSet
from gdpc_stream.codec.trial import model_bits, pick_series
from gdpc_stream.codec.wavelet import analysed, synthesised, transform
from gdpc_stream.codec.window import Allowance, Window

_BIT_WORTH = 0.13  # the squared error, in steps, that one bit removes at the margin
_STEP_BITS = 2
_MARGIN = 1 - 1e-6  # the promise must also hold when it is checked in single precision
_CLOSE_ENOUGH = 0.003
_MOST_TRIES = 12
_REACH = 8


@fitting_kernel
def _round_sparingly(values: Floats, worths: Floats, in_wavelets: bool, integers: Ints) -> float:
    """Round each row, giving up accuracy where it costs more bits than they are worth. Returns nothing lost."""
    rows, totals = values.shape[1], np.zeros(values.shape[1] + 1, np.int64)
    for j in range(len(values)):
        row, worth = values[j], worths[j]
        for t in range(rows):
            totals[t + 1] = totals[t] + (abs(row[t]) > 0.7)
        last, saved = 0.0, -40 * worth
        for t in range(rows):
            if in_wavelets:
                # A coefficient costs the more, the fewer of its neighbours are kept.
                first, stop = clamp(t - _REACH, wide(0), rows), clamp(t + _REACH + 1, wide(0), rows)
                near = totals[at(stop)] - totals[at(first)] - (abs(row[t]) > 0.7)
                share = (near + 2 * totals[rows] / rows + 0.01) / (stop - first + 2)
                size, bits = abs(row[t]), 0.0
                if size > 0.5:
                    bits = 1 + (math.log2((1 - share) / share) if share < 0.5 else 0.0)
                kept = np.floor(size + 0.46) if 2 * size - 1 > worth * bits else 0.0
                last = kept if row[t] > 0 else -kept
                saved += size * size - (size - kept) ** 2 - worth * bits * (kept > 0)
            else:
                last = last if abs(row[t] - last) < 0.5 + worth else np.rint(row[t])
                saved += row[t] ** 2 - (row[t] - last) ** 2
            integers[j, t] = last
        if saved < 0:
            for t in range(rows):
                integers[j, t] = 0
    return 0.0


class Variance:
    """Series that are constant, or too extreme to square, are kept exact."""

    settled = False

    def __init__(self, window: Window, settings: Settings) -> None:
        self.window, self._settings, self._budget = window, settings, BUDGETS[settings.effort]
        self._share = (1 - float(np.asarray(settings.fidelity.level))) * _MARGIN
        self.sample = sample = Sample(window, np.zeros(window.series))
        spreads = sample.spans * sample.deviations
        self._lossy = (
            (spreads > 1e-12 * window.largest) & (spreads > 1e-140) & (window.largest < 1e140) & ~window.beyond_floats
        )
        self._finite = np.isfinite(window.numbers) if len(window.gappy) else np.True_
        self._variances = np.where(
            self._lossy, np.var(window.numbers, axis=1, where=self._finite | ~self._lossy[:, None]), 1
        )
        self._deviations = np.sqrt(self._variances)
        sample.steps = np.clip(math.sqrt(self._share) * self._deviations / sample.spans, 2.0**-22, 2.0**20)
        self.step = 3.5 * math.sqrt(self._share)

    def _quantize(self, fit: Fit, step: float) -> tuple[Model, Floats, Ints, float]:
        """The model, the series' steps, their integers, and about the share of the variance that is lost."""
        sample, lags, in_wavelets = self.sample, fit.lags, fit.design.in_wavelets
        lags = lags[: len(lags) * fit.design.used]
        deviations = np.where(self._lossy, self._deviations / sample.spans, 1)
        loadings = fit.loadings[:, : (lags + 1).sum()]
        reach = np.bincount(
            np.repeat(np.arange(len(lags)), lags + 1), ((loadings / deviations[:, None]) ** 2).sum(axis=0), len(lags)
        )
        factors = sample.factors(False, loadings, lags) * (np.sqrt(reach) / step)[:, None]
        tracks = np.empty(factors.shape, np.int64)
        _round_sparingly(
            analysed(factors) if in_wavelets else factors, np.full(len(lags), _BIT_WORTH), in_wavelets, tracks
        )
        lagged = lag_rows(synthesised(tracks) if in_wavelets else tracks.astype(np.float64), lags)
        lagged -= lagged.mean(axis=1, keepdims=True)
        sizes = np.sqrt(
            np.bincount(np.repeat(np.arange(len(lags)), lags + 1), (lagged**2).sum(axis=1), len(lags)) / (lags + 1)
        )
        noise = np.where(self._lossy, step * deviations, np.abs(sample.centres) / sample.spans / 256 + 1)
        loadings = beta_step(sample.levels, lagged, 1e-4 * lags.any() + 1e-7)[0]
        model = quantized(
            sample,
            lags,
            tracks,
            in_wavelets,
            loadings,
            noise,
            1.1 / (sizes + 1e-3),
            -round(math.log2(self.window.rows) / 2),
        )

        wanted = step * self._deviations
        sizes, powers = split_steps(wanted * 2 ** (0.5 / 2**_STEP_BITS), _STEP_BITS + 1)
        steps = np.ldexp(sizes, powers)
        errors = self.window.numbers - model.alpha[:, None]
        errors -= model.beta @ model.lagged
        errors /= steps[:, None]
        errors[~self._lossy] = 0
        if len(self.window.gappy):
            errors[~self._finite] = 0
        if in_wavelets:
            transform(errors, False)
        integers = np.empty(errors.shape, np.int64)
        _round_sparingly(errors, _BIT_WORTH * (wanted / steps) ** 2, in_wavelets, integers)
        errors -= integers
        lost = np.einsum("jt,jt->j", errors, errors) * steps**2 / self._variances / self.window.rows
        return model, steps, integers, float(lost.sum() / max(self._lossy.sum(), 1))

    def _next_step(self, tried: list[tuple[float, float]]) -> float:
        """By the secant through the last two (step, loss), on logarithms, aiming just inside the target."""
        step, lost = tried[-1]
        slope = 1.4
        if len(tried) > 1 and tried[-2][0] != step and lost and tried[-2][1]:
            slope = float(np.clip(math.log(lost / tried[-2][1]) / math.log(step / tried[-2][0]), 0.4, 4))
        ratio = (self._share * (1 - _CLOSE_ENOUGH / 2) / (lost + 1e-300)) ** (1 / slope) if lost > 1e-30 else 4
        return min(step * min(max(ratio, 0.25), 4), 64.0)

    def _settle(self, fit: Fit) -> None:
        tried: list[tuple[float, float]] = []
        for _ in range(3):
            tried.append((self.step, self._quantize(fit, self.step)[3]))
            self.step = self._next_step(tried)

    def _cost(self, fit: Fit) -> float:
        """The bits at the present step, plus those that the error is worth."""
        model, _, integers, lost = self._quantize(fit, self.step)
        tracks, (chosen, shares) = TrackSet.plain(integers), pick_series(len(integers), 3 * self._budget.trial_series)
        bits = tracks.price(chosen, tracks.search(self._budget, True, chosen), self._budget) @ shares
        error = (lost - self._share) * self._lossy.sum() * self.window.rows / self.step**2
        return float(bits + model_bits(model, self._budget, self._settings.k_max > 0) + error / _BIT_WORTH)

    def search(self) -> tuple[Fit, int]:
        settings, best, iterations = self._settings, None, 0
        for in_wavelets in (True, False):

            def cost(fit: Fit, in_wavelets: bool = in_wavelets) -> float:
                return self._cost(replace(fit, design=replace(fit.design, in_wavelets=in_wavelets)))

            search = Search(self.sample, settings, cost)
            if best is None:
                self._settle(
                    replace(
                        search.best, design=replace(search.best.design, in_wavelets=True, used=settings.components != 0)
                    )
                )
            if settings.components == "auto" and self.window.series < ALWAYS_A_COMPONENT:
                search.offer(search.best)
            search.try_view(changes=False)
            fit = replace(search.best, design=replace(search.best.design, in_wavelets=in_wavelets))
            iterations += search.iterations
            if best is None:
                best = fit
                self._settle(fit)
            elif self._cost(fit) < self._cost(best):
                best = fit
        return best, iterations

    def _checked(self, fit: Fit, step: float) -> tuple[Residuals, float]:
        """The residuals at a step, and the share of the variance that a decoder's values really lose."""
        window, lossy = self.window, self._lossy
        model, steps, integers, _ = self._quantize(fit, step)
        allowance = Allowance(absolute=np.where(lossy, np.inf, 0), relative=np.zeros(window.series))
        grid = snap(window, replace(allowance, absolute=np.where(lossy, 1e300, 0)))
        table = grid.lattices.table
        table[lossy], grid.exact[:] = 0, ~lossy
        table[lossy, KIND], table[lossy, MODE] = STEP, WAVELET if fit.design.in_wavelets else FREE
        table[lossy, SIZE], table[lossy, POWER] = split_steps(steps[lossy], _STEP_BITS + 1)
        grid.integers[lossy] = integers[lossy]
        residuals = find_residuals(window, allowance, grid, model, requantize=False)
        errors = to_numbers(residuals.decoded, window.codes) - window.numbers
        errors[residuals.misses] = 0
        counts = np.broadcast_to(self._finite, errors.shape).sum(axis=1)
        lost = np.einsum("jt,jt->j", errors, errors)[lossy] / counts[lossy] / self._variances[lossy]
        return residuals, float(lost.sum() / max((window.low < window.high).sum(), 1))

    def residuals(self, fit: Fit, initial: Floats | None) -> Residuals | None:
        """None if no step keeps the promise."""
        tried: list[tuple[float, float]] = []
        step, best = self.step, 0.0
        for _ in range(_MOST_TRIES):
            residuals, lost = self._checked(fit, step)
            if self._share * (1 - _CLOSE_ENOUGH) <= lost <= self._share or (lost <= self._share and step >= 64):
                return residuals
            best = max(best, step * (lost <= self._share))
            tried.append((step, lost))
            step = self._next_step(tried)
        return self._checked(fit, best)[0] if best else None
