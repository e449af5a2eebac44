"""A window that must keep a share of its variance: one step, in deviations, for the components and the residuals."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gdpc_stream.codec.arrays import Flags, Floats, Ints
from gdpc_stream.codec.encode.assembly import Assembly, Heading
from gdpc_stream.codec.encode.components.als import beta_step, row_squares
from gdpc_stream.codec.encode.components.design import ALWAYS_A_COMPONENT, Fit, Precision, quantized, whole_model
from gdpc_stream.codec.encode.components.sample import Sample
from gdpc_stream.codec.encode.components.search import Search, varied
from gdpc_stream.codec.encode.components.trial import model_bits, sampled_bits
from gdpc_stream.codec.encode.effort import BUDGETS
from gdpc_stream.codec.encode.quantize.check import Checked, check
from gdpc_stream.codec.encode.quantize.choice import choose_quantizers
from gdpc_stream.codec.encode.quantize.dead_zone import BIT_WORTH, rough_bits, rounded
from gdpc_stream.codec.encode.quantize.exact import split_steps
from gdpc_stream.codec.encode.quantize.rounding import round_window
from gdpc_stream.codec.encode.window import Bounds, Window, as_numbers
from gdpc_stream.codec.format2 import quantizers as q
from gdpc_stream.codec.format2.dequantize import Scheme
from gdpc_stream.codec.format2.model import Model, lag_rows
from gdpc_stream.codec.format2.quantizers import Quantizers
from gdpc_stream.codec.format2.wavelet import analysed, synthesised
from gdpc_stream.codec.parts import Part
from gdpc_stream.codec.settings import Settings, tighten
from gdpc_stream.panel import FLOAT32, TEXT

_STEP_BITS = 3
_MARGIN = 1 - 1e-6  # the promise must also hold when it is checked in single precision
_CLOSE_ENOUGH = 0.004
_MOST_TRIES = 12
_LARGEST_STEP = 256.0
_LARGEST_VALUE = 1e140  # whose square, summed, stays finite
_STILL = 0.3  # the share of repeated values from which a series is also tried without the model
_SPIKY = 0.5  # and the mean deviation, in standard ones, below which it is


@dataclass(frozen=True)
class _Attempt:
    """The modelled series at one step."""

    model: Model
    steps: Floats
    alone: Flags  # the series that are quantized as they are, without the model
    integers: Ints
    squares: Floats  # each series' squared error, in its steps


def share_to_lose(settings: Settings) -> float:
    return (1 - float(np.asarray(settings.fidelity.level))) * _MARGIN


def bounds_by_variance(window: Window, settings: Settings) -> Bounds:
    """A series on its own clock has no model, and keeps its own share of the variance by a bound on every value."""
    absolute = np.zeros(window.series)
    ordinary = (window.largest < _LARGEST_VALUE) & (window.found.low < window.found.high) & (window.codes != TEXT)
    for j in np.flatnonzero((window.clocks.patterns > 0) & ordinary & window.floats).tolist():
        numbers = window.series_numbers(j)
        deviation = numbers[np.isfinite(numbers)].std()
        absolute[j] = deviation * math.sqrt(share_to_lose(settings)) * (deviation > 1e-12 * window.largest[j])
    return Bounds(absolute=tighten(absolute), relative=np.zeros(window.series))


class VarianceCoder:
    """Series that are constant, or too extreme to square, are kept exact."""

    def __init__(self, window: Window, settings: Settings) -> None:
        self.window = window
        self._settings = settings
        self._budget = BUDGETS[settings.effort]
        self._share = share_to_lose(settings)
        self.step = 3.5 * math.sqrt(self._share)  # rounding loses a twelfth of its square
        modelled = window.modelled
        self._numbers = window.matrix
        self.sample = sample = Sample(window, np.zeros(len(modelled)), max(self._budget.fit_rows, 1024))

        largest = window.largest[modelled]
        varying = sample.spans * sample.deviations > np.maximum(1e-12 * largest, 1 / _LARGEST_VALUE)
        self._lossy = varying & (largest < _LARGEST_VALUE) & ~window.beyond_floats[modelled]
        self._counted = np.isfinite(self._numbers) & self._lossy[:, None]
        variances = np.var(self._numbers, axis=1, where=self._counted | ~self._lossy[:, None])
        self._deviations = np.sqrt(np.where(self._lossy, variances, 1))
        spiky = np.abs(sample.levels).mean(axis=1) < _SPIKY * sample.deviations
        self._still = np.flatnonzero(self._lossy & ((window.repeat_shares[modelled] > _STILL) | spiky))
        sample.steps = np.clip(math.sqrt(self._share) * self._deviations / sample.spans, 2.0**-22, 2.0**20)

    def _model(self, fit: Fit, step: float, initial: Floats | None) -> Model:
        """f is rounded first, and the loadings are fitted again to what is left of it."""
        sample = self.sample
        design = fit.design if fit.design.used else replace(fit.design, lags=())
        lags = np.array(design.lags, np.int64)
        owners = np.repeat(np.arange(len(lags)), lags + 1)
        deviations = self._deviations / sample.spans
        loadings = fit.loadings[:, : len(owners)]
        reach = np.sqrt(np.bincount(owners, row_squares(loadings.T * self._lossy / deviations), len(lags)))
        factors = sample.factors(False, loadings, lags, initial) * (reach / step)[:, None]
        in_wavelets = design.in_wavelets
        channels = rounded(analysed(factors) if in_wavelets else factors, np.full(len(lags), BIT_WORTH), in_wavelets)
        lagged = lag_rows(synthesised(channels) if in_wavelets else channels.astype(np.float64), lags)
        lagged = lagged - lagged.mean(axis=1, keepdims=True)
        sizes = np.sqrt(np.bincount(owners, row_squares(lagged), len(lags)) / (lags + 1))
        loadings = beta_step(sample.levels, lagged, 1e-4 if lags.any() else 1e-7)[0]
        noise = np.where(self._lossy, step * deviations, 1)
        precision = Precision(noise, 1.1 / (sizes + 1e-3), -round(math.log2(self.window.rows) / 2))
        return quantized(sample, design, channels, loadings, precision)

    def _round(self, fit: Fit, step: float, initial: Floats | None = None) -> _Attempt:
        in_wavelets = fit.design.in_wavelets
        model = self._model(fit, step, initial)
        wanted = step * self._deviations
        steps = np.ldexp(*split_steps(wanted * 2 ** (0.5 / 2 ** (_STEP_BITS - 1)), _STEP_BITS))
        worths = BIT_WORTH * (wanted / steps) ** 2
        alpha, beta, lagged = model.reconstruction
        errors = self._numbers - alpha[:, None]
        errors -= beta @ lagged
        errors = np.where(self._counted, errors / steps[:, None], 0)
        errors = analysed(errors) if in_wavelets else errors
        integers = rounded(errors, worths, in_wavelets)
        attempt = _Attempt(model, steps, np.zeros_like(self._lossy), integers, row_squares(errors - integers))
        if len(self._still):
            self._try_alone(attempt, worths[self._still], in_wavelets)
        return attempt

    def _try_alone(self, attempt: _Attempt, worths: Floats, in_wavelets: bool) -> None:
        """A series of a few jumps or spikes is often cheaper without the model, and then worth a finer step."""
        still = self._still
        usual = attempt.steps[still]
        lowest = attempt.squares[still] + worths * rough_bits(attempt.integers[still], in_wavelets)
        values = np.where(self._counted[still], self._numbers[still], attempt.model.reconstruction.alpha[still, None])
        for fineness in (1, 2, 4, 8):
            places = values / (usual / fineness)[:, None]
            integers = rounded(places, worths * fineness, in_wavelets=False)
            squares = row_squares(places - integers)
            costs = squares / fineness**2 + worths * rough_bits(integers, in_wavelets=False)
            better = costs < lowest
            lowest = np.minimum(costs, lowest)
            series = still[better]
            attempt.integers[series] = integers[better]
            attempt.squares[series] = squares[better]
            attempt.steps[series] = usual[better] / fineness
            attempt.alone[series] = True

    def _lost(self, attempt: _Attempt) -> float:
        """About the share of the variance."""
        lost = attempt.squares * (attempt.steps / self._deviations) ** 2
        return float(lost.sum() / self.window.rows / max(self._lossy.sum(), 1))

    def _next_step(self, tried: list[tuple[float, float]]) -> float:
        """By the secant through the last two (step, loss), on logarithms, aiming just inside the target."""
        (step, lost) = tried[-1]
        slope = 1.4
        if len(tried) > 1 and tried[-2][0] != step and lost and tried[-2][1]:
            slope = float(np.clip(math.log(lost / tried[-2][1]) / math.log(step / tried[-2][0]), 0.4, 4))
        ratio = (self._share * (1 - _CLOSE_ENOUGH / 2) / lost) ** (1 / slope) if lost > 1e-60 else 4
        return min(step * min(max(ratio, 0.25), 4), _LARGEST_STEP)

    def _tune_step(self, fit: Fit) -> None:
        tried: list[tuple[float, float]] = []
        for _ in range(3):
            tried.append((self.step, self._lost(self._round(fit, self.step))))
            self.step = self._next_step(tried)

    def _cost(self, fit: Fit) -> float:
        """The bits at the present step, plus those that the error is worth."""
        trial = self._round(fit, self.step)
        budget = self._budget.for_trials()
        bits = sampled_bits(
            trial.integers - trial.integers[:, :1] * trial.alone[:, None], 8 + 3 * budget.trial_series, budget
        )
        error = (self._lost(trial) - self._share) * self._lossy.sum() * self.window.rows / self.step**2
        return float(bits + model_bits(trial.model, budget, self._settings.k_max > 0) + error / BIT_WORTH)

    def _explore(self, in_wavelets: bool) -> tuple[Fit, int]:
        search = Search(self.sample, self._settings, lambda fit: self._cost(varied(fit, in_wavelets=in_wavelets)))
        if in_wavelets:
            self._tune_step(varied(search.unused(), in_wavelets=True, used=self._settings.components != 0))
        if self._settings.components == "auto" and len(self._numbers) < ALWAYS_A_COMPONENT:
            search.offer(search.unused())
        search.explore(views=(False,), widely=True)
        return varied(search.best, in_wavelets=in_wavelets), search.iterations

    def search(self) -> tuple[Fit, int]:
        """The cheapest fit found, and the ALS iterations spent."""
        smooth, iterations = self._explore(in_wavelets=True)
        self._tune_step(smooth)
        sharp, more = self._explore(in_wavelets=False)
        if self._cost(smooth) <= self._cost(sharp):
            return smooth, iterations + more
        self._tune_step(sharp)
        return sharp, iterations + more

    def encode(self, fit: Fit | None, initial: Floats | None, heading: Heading) -> Part | None:
        """None if no step keeps the promise."""
        assert fit is not None
        window = self.window
        lossy = window.modelled[self._lossy]
        bounds = bounds_by_variance(window, self._settings)
        bounds.absolute[lossy] = 1.0  # any bound that needs no search: their quantizers are replaced
        quantizers, exact = choose_quantizers(window, bounds, self._budget.thorough)
        bounds.absolute[lossy] = np.inf
        exact[lossy] = False

        def checked_at(step: float) -> tuple[Model, Checked, float]:
            model, scheme, integers = self._quantize(self._round(fit, step, initial), fit, quantizers)
            checked = check(window, bounds, exact, round_window(window, scheme, exact, integers))
            return model, checked, self._really_lost(checked)

        tried: list[tuple[float, float]] = []
        step = self.step
        best = 0.0
        for _ in range(_MOST_TRIES):
            model, checked, lost = checked_at(step)
            if lost <= self._share and (lost >= self._share * (1 - _CLOSE_ENOUGH) or step == _LARGEST_STEP):
                break
            best = max(best, step * (lost <= self._share))
            tried.append((step, lost))
            step = self._next_step(tried)
        else:
            model, checked, lost = checked_at(best or step)
        if not lost <= self._share:
            return None
        return Assembly(window, checked, model, self._budget, self._settings.k_max > 0).part(heading).finished()

    def _quantize(self, attempt: _Attempt, fit: Fit, others: Quantizers) -> tuple[Model, Scheme, dict[int, Ints]]:
        window = self.window
        lossy = window.modelled[self._lossy]
        alone = attempt.alone[self._lossy]
        factors, powers = split_steps(attempt.steps[self._lossy], _STEP_BITS)
        own = Quantizers.blank(len(lossy))._replace(
            kind=np.full(len(lossy), q.UNIFORM),
            usage=np.where(alone, q.CENTRES, q.SUBTRACTED),
            single=window.codes[lossy] == FLOAT32,
            factor=factors,
            power=powers,
            transform=q.WAVELET * (~alone & fit.design.in_wavelets),
        )
        quantizers = others.take(slice(None))
        quantizers.put(lossy, own)
        model = whole_model(window, attempt.model)
        scheme = Scheme(window.codes, quantizers, {}, model.reconstruction)
        integers = attempt.integers[self._lossy] - scheme.grid.centres[lossy, None]
        return model, scheme, dict(zip(lossy.tolist(), integers, strict=True))

    def _really_lost(self, checked: Checked) -> float:
        """The share of the modelled series' variance that a reader's values lack."""
        window = self.window
        decoded = as_numbers(checked.decoded, window.codes)[: self._numbers.size].reshape(self._numbers.shape)
        squares = row_squares(np.where(self._counted, decoded - self._numbers, 0))
        lost = (squares / self._counted.sum(axis=1) / self._deviations**2)[self._lossy]
        return float(lost.sum() / max((window.found.low < window.found.high)[window.modelled].sum(), 1))
