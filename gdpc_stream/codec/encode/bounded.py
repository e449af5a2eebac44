"""A window under a bound, or lossless: its quantizers, the search for its components, and its coding."""

from dataclasses import replace

import numpy as np

from gdpc_stream.codec.arrays import Flags, Floats, Ints
from gdpc_stream.codec.encode.assembly import Assembled, Assembly, Heading
from gdpc_stream.codec.encode.components.design import ALWAYS_A_COMPONENT, Fit, bounded_model, whole_model
from gdpc_stream.codec.encode.components.sample import Sample
from gdpc_stream.codec.encode.components.search import Search, varied
from gdpc_stream.codec.encode.components.trial import Trial
from gdpc_stream.codec.encode.effort import BUDGETS
from gdpc_stream.codec.encode.predict.levels import LARGEST_INTEGER
from gdpc_stream.codec.encode.quantize import smooth
from gdpc_stream.codec.encode.quantize.check import Checked, add_exceptions, check, decode_all
from gdpc_stream.codec.encode.quantize.choice import choose_quantizers, float_steps
from gdpc_stream.codec.encode.quantize.exact import split_steps
from gdpc_stream.codec.encode.quantize.palettes import may_have_few_values
from gdpc_stream.codec.encode.quantize.rounding import round_window
from gdpc_stream.codec.encode.quantize.sentinels import with_sentinels_as_gaps
from gdpc_stream.codec.encode.window import Bounds, Window, as_numbers
from gdpc_stream.codec.format2 import quantizers as q
from gdpc_stream.codec.format2.dequantize import Scheme
from gdpc_stream.codec.format2.group import without_model
from gdpc_stream.codec.format2.model import Model
from gdpc_stream.codec.format2.quantizers import Quantizers
from gdpc_stream.codec.parts import Part
from gdpc_stream.codec.settings import LEVEL_BITS, Settings, tighten
from gdpc_stream.panel import TEXT

_PREVIEW_WORTH = 1.005  # components that the residuals use are finer, so they make a better preview
_STUCK = 0.6  # the share of repeats from which a model would only disturb a series
_RESTLESS = 0.1  # and under which it need not stay on its grid, where repeats would be seen as such
_MOSTLY = 0.8  # where this share of the series can make no use of components, none is tried
_WORTH_A_TRY = 0.08  # the share of the bounded series' bits that interpolation must promise to save
_MOST_MISSES = 1 / 8  # beyond this share of exceptions a series is cheaper exact


class BoundedCoder:
    step = 1.0  # only explained_variance has one to hand on

    def __init__(self, window: Window, bounds: Bounds, settings: Settings) -> None:
        self._settings = settings
        self._budget = BUDGETS[settings.effort]
        self.window = with_sentinels_as_gaps(window) if self._budget.thorough else window
        self._choose_quantizers(bounds)
        quantizers = self._quantizers
        logarithmic = quantizers.kind == q.LOGARITHM
        steps = np.where(logarithmic, bounds.relative * self.window.largest, self._units * (quantizers.kind <= q.RATIO))
        self.sample = Sample(self.window, steps[window.modelled], self._budget.fit_rows)

    def _choose_quantizers(self, bounds: Bounds) -> None:
        window = self.window
        self._bounds = bounds
        self._quantizers, self._exact = choose_quantizers(window, bounds, self._budget.thorough)
        grid = self._quantizers.grid(window.codes)
        self._zeros = grid.zeros
        self._units = grid.units
        even = self._quantizers.kind <= q.RATIO
        tried = self._exact | (self._budget.thorough & (window.repeat_shares < _STUCK))
        tried &= (self._quantizers.correction == q.NO_CORRECTION) & (self._quantizers.kind != q.LOGARITHM)
        series = np.flatnonzero(tried & (window.codes != TEXT) & (window.lengths - window.found.repeats > 8))
        units = np.where(even, self._units, np.spacing(window.largest))
        self._few_values = np.zeros(window.series, np.bool_)
        self._few_values[series] = may_have_few_values(window, series, units[series])

        self._centred = np.zeros(window.series, np.bool_)
        self._centred[window.modelled] = (even & ~window.beyond_floats)[window.modelled]
        self._served = self._centred & (window.repeat_shares < _STUCK) & (window.largest < 2.0**48 * self._units)
        self._subtracted = self._served & (self._quantizers.kind == q.UNIFORM) & ~self._exact & ~self._few_values
        self._subtracted &= ~bounds.already_quantized & (window.repeat_shares < _RESTLESS) & (not bounds.by_row)

    def _model(self, sample: Sample, fit: Fit, initial: Floats | None = None) -> Model:
        wanted = self._settings.components == "auto" and len(self.window.modelled) >= ALWAYS_A_COMPONENT
        return bounded_model(sample, fit, wanted, initial)

    def search(self) -> tuple[Fit, int]:
        """The cheapest fit found, and the ALS iterations spent."""
        modelled = self.window.modelled
        served = np.flatnonzero(self._served[modelled])
        components = self._settings.components
        if components == 0 or (components == "auto" and len(served) < (1 - _MOSTLY) * len(modelled)):
            search = Search(self.sample, self._settings, lambda _: 0.0)
            search.give_up()
        elif not self._budget.trial_series or not len(served):
            search = Search(self.sample, self._settings, lambda _: 0.0)
            search.guess()
        else:
            units = self._units[modelled][served]
            trial = Trial(self.window.matrix, served, units, self._budget, self._settings.k_max > 0)
            excerpt = self.sample.excerpt(trial.rows)
            grids = self._zeros[modelled], self._subtracted[modelled]
            search = Search(
                self.sample, self._settings, lambda fit: trial.bits(self._model(excerpt, fit), fit.design.used, *grids)
            )
            if components == "auto":
                search.offer(search.unused(), _PREVIEW_WORTH)
            search.explore(views=(False, True))
            search.tune_precision()
        return search.best, search.iterations

    def encode(self, fit: Fit | None, initial: Floats | None, heading: Heading) -> Part:
        """`fit` is None for a window with no series to model."""
        first = self._attempt(fit, initial, heading, {})
        if not self._budget.thorough or self._bounds.by_row or self.window.rows < smooth.FEWEST_ROWS:
            return first.finished()
        # Where most series are interpolated, the components need only give the preview.
        optional = fit is not None and fit.design.used and self._settings.components == "auto"
        spare = first.model_bits / self.window.series * optional
        offers = self._smoothed(first.series_bits + spare)
        if fit is not None and optional and len(offers) > _MOSTLY * self.window.series:
            fit = varied(fit, used=False)
        else:
            spare = 0
        savings = {j: first.series_bits[j] + spare - offer.bits for j, offer in offers.items()}
        offers = {j: offer for j, offer in offers.items() if savings[j] > 0}
        if sum(savings[j] for j in offers) <= _WORTH_A_TRY * first.series_bits[~self._exact].sum():
            return first.finished()
        return min(first, self._attempt(fit, initial, heading, offers), key=lambda found: found.draft.size).finished()

    def _smoothing_steps(self) -> Floats:
        """Whole numbers are rounded once more, which gives half a unit back."""
        return np.where(
            self.window.floats, float_steps(self.window, self._bounds), tighten(2 * self._bounds.absolute + 0.99)
        )

    def _smoothed(self, bits: Floats) -> dict[int, smooth.Smoothed]:
        window = self.window
        steps = self._smoothing_steps()
        free = ~(self._exact | self._bounds.already_quantized | window.beyond_floats) & (self._bounds.absolute > 0)
        free &= (window.largest < 2.0**40 * steps) & (window.repeat_shares < 0.9)
        free &= (bits > 2 * smooth.CHANNEL_BITS) & (bits < smooth.MOST_BITS * window.lengths)
        return smooth.offers(window, np.flatnonzero(free), steps, bits)

    def _attempt(
        self, fit: Fit | None, initial: Floats | None, heading: Heading, offers: dict[int, smooth.Smoothed]
    ) -> Assembled:
        window = self.window
        model = whole_model(window, None if fit is None else self._model(self.sample, fit, initial))
        used = fit is not None and fit.design.used
        checked = self._check(model, used, offers)
        serves = (checked.rounded.scheme.quantizers.usage >= q.PREDICTS).any()
        if fit is not None and used and not serves and self._settings.components == "auto":
            return self._attempt(varied(fit, used=False), initial, heading, offers)  # palettes took its place
        misses = np.zeros(window.series, np.int64)
        misses[list(checked.exception_rows)] = list(map(len, checked.exception_rows.values()))
        failed = (misses - window.found.gaps > 1 + _MOST_MISSES * window.lengths) & ~self._exact
        if failed.any():
            self._choose_quantizers(self._bounds.keeping_exact(failed))
            checked = self._check(model, used, {j: offer for j, offer in offers.items() if not failed[j]})
        return Assembly(window, checked, model, self._budget, self._settings.k_max > 0).part(heading)

    def _usages(self, model: Model, used: bool) -> Ints:
        alpha, beta, lagged = model.reconstruction
        reach = np.abs(alpha - self._zeros) + np.abs(beta) @ np.abs(lagged).max(axis=1, initial=0)
        served: Flags = self._served & (reach < LARGEST_INTEGER * self._units) & used
        return np.where(served, np.where(self._subtracted, q.SUBTRACTED, q.PREDICTS), q.CENTRES * self._centred)

    def _check(self, model: Model, used: bool, offers: dict[int, smooth.Smoothed]) -> Checked:
        window = self.window
        quantizers = self._quantizers.take(slice(None))
        quantizers.usage[:] = self._usages(model, used)
        if offers:
            series = np.array(list(offers))
            factors, powers = split_steps(self._smoothing_steps()[series], LEVEL_BITS)
            interpolated = Quantizers.blank(len(series))._replace(
                kind=np.full(len(series), q.UNIFORM),
                single=quantizers.single[series],
                factor=factors,
                power=powers,
                transform=np.array([q.INTERPOLATION + offer.how.code for offer in offers.values()]),
            )
            quantizers.put(series, interpolated)
        scheme = Scheme(window.codes, quantizers, {}, model.reconstruction)
        rounded = round_window(window, scheme, self._few_values, {j: offer.corrections for j, offer in offers.items()})
        checked = check(window, self._bounds, self._exact, rounded)
        if self._bounds.idempotent and not self._exact.all():
            self._keep_unsteady_values(checked)
        return checked

    def _keep_unsteady_values(self, checked: Checked) -> None:
        """A value that would land elsewhere when coded again is stored as it is."""
        once = checked.decoded
        again = replace(self.window, values=once).with_numbers(as_numbers(once, self.window.codes))
        scheme = Scheme(again.codes, self._quantizers.take(slice(None)), {}, without_model(again.series))
        twice, _ = decode_all(again, round_window(again, scheme, np.zeros_like(self._exact), {}, "again"))
        for j in np.flatnonzero(~self._exact).tolist():
            if len(unsteady := np.flatnonzero(twice(j) != once(j))):
                add_exceptions(self.window, checked, j, np.union1d(unsteady, checked.exception_rows.get(j, unsteady)))
