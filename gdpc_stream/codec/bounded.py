"""A window under a bound, or lossless: its lattices, its search and its residuals."""

from functools import cache

import numpy as np

from gdpc_stream.codec.bits import Flags, Floats, Ints
from gdpc_stream.codec.design import ALWAYS_A_COMPONENT, Fit, bounded_model
from gdpc_stream.codec.effort import BUDGETS
from gdpc_stream.codec.lattices import BASE, BINARY, FREE, LOG, MEAN, MODE, SNAPPED, STEP
from gdpc_stream.codec.model import Model
from gdpc_stream.codec.ranks import with_ranks
from gdpc_stream.codec.residuals import Residuals, find_residuals
from gdpc_stream.codec.sample import Sample
from gdpc_stream.codec.search import Search, varied
from gdpc_stream.codec.second_try import FEWEST_ROWS, Offer, extrapolations, interpolations
from gdpc_stream.codec.sentinels import with_sentinels_as_gaps
from gdpc_stream.codec.settings import Settings
from gdpc_stream.codec.snapping import Grid, snap
from gdpc_stream.codec.trial import Trial
from gdpc_stream.codec.window import Allowance, Window

_PREVIEW_WORTH = 1.005  # components that the residuals use are finer, so they make a better preview
_STUCK = 0.6  # the share of repeated values from which a series is coded by its changes alone
_MOSTLY = 0.8  # where this share of the series can make no use of components, none is tried
_WORTH_A_TRY = 0.02  # the share of a window that a second try must promise to save
_MOST_MISSES = 1 / 8  # beyond this share of exceptions a series is cheaper exact


class Bounded:
    step = 1.0  # only explained_variance has one to hand on

    def __init__(self, window: Window, allowance: Allowance, settings: Settings) -> None:
        self._allowance, self._settings, self._budget = allowance, settings, BUDGETS[settings.effort]
        self.window = window = with_sentinels_as_gaps(window) if self._budget.thorough else window
        self.settled = allowance.settled > 0
        self._offers: list[Offer] = []
        self._grid = self._snap(None)
        lattices = self._grid.lattices
        steps = np.where(
            lattices.of_kind(LOG),
            lattices.steps() * 0.7 * np.exp2(lattices.steps() * lattices.table[:, BASE]),
            lattices.steps(),
        )
        self.sample = Sample(window, np.where(lattices.of_kind(BINARY), 0, steps), self._budget.fit_rows)

    def _snap(self, exact: Flags | None) -> Grid:
        grid = snap(self.window, self._allowance, exact=exact, thorough=self._budget.thorough)
        for offer in self._offers:
            if exact is None or not exact[offer.series]:
                offer.put_on(grid)
        return with_ranks(self.window, grid, grid.exact | (self._budget.thorough & (self.window.repeats < _STUCK)))

    def _modes(self, grid: Grid, used: bool) -> Ints:
        """A series that often stands still must stay on its lattice to be seen to, and is only disturbed by a model."""
        if not used:
            return np.full(self.window.series, MEAN)
        lattices, allowance = grid.lattices, self._allowance
        free = (
            lattices.of_kind(STEP)
            & ~grid.exact
            & ~allowance.spent
            & (self.window.repeats < 0.1)
            & (not allowance.snapped)
        )
        modelled = (
            lattices.linear() & (self.window.repeats < _STUCK) & (self.window.largest < 2.0**48 * lattices.steps())
        )
        return np.where(modelled, np.where(free, FREE, SNAPPED), MEAN)

    def _model(self, sample: Sample, fit: Fit, initial: Floats | None = None) -> Model:
        wanted = self._settings.components == "auto" and self.window.series >= ALWAYS_A_COMPONENT
        return bounded_model(sample, fit, wanted, initial)

    def search(self) -> tuple[Fit, int]:
        """The cheapest fit found, and the ALS iterations spent."""

        @cache
        def stage() -> tuple[Trial, Sample]:
            trial = Trial(self.window, self._grid, self._budget, self._settings.k_max > 0)
            return trial, self.sample.excerpt(trial.rows)

        def cost(fit: Fit) -> float:
            trial, excerpt = stage()
            return trial.bits(self._model(excerpt, fit), self._modes(self._grid, fit.design.used))

        search, components = Search(self.sample, self._settings, cost), self._settings.components
        if components == 0 or (components == "auto" and (self._modes(self._grid, True) == MEAN).mean() > _MOSTLY):
            pass
        elif not self._budget.trial_series:
            search.guess()
        else:
            if components == "auto":
                search.offer(search.unused(), _PREVIEW_WORTH)
            search.explore(views=(False, True))
            search.tune_precision()
        return search.best, search.iterations

    def residuals(self, fit: Fit, initial: Floats | None) -> Residuals:
        model, grid, window = self._model(self.sample, fit, initial), self._grid, self.window
        grid.lattices.table[:, MODE] = self._modes(grid, fit.design.used)
        residuals = find_residuals(window, self._allowance, grid, model, requantize=True, keep=self._budget.thorough)
        misses = residuals.miss_counts.copy()
        misses[window.gappy] -= (~np.isfinite(window.numbers[window.gappy])).sum(axis=1)
        failed = (misses > 1 + _MOST_MISSES * window.rows) & ~grid.exact
        if not failed.any():
            return residuals
        grid = self._snap(failed)
        grid.lattices.table[:, MODE] = self._modes(grid, fit.design.used)
        return find_residuals(window, self._allowance, grid, model, requantize=True, keep=self._budget.thorough)

    def try_again(self, fit: Fit, bits: Floats, model_bits: float) -> Fit | None:
        """Given what each series and the model have taken, the fit for a second try, if some series may do better."""
        if self._allowance.stable or self.window.rows < FEWEST_ROWS:
            return None
        # Where most series go another way, the components need only give the preview.
        spare = model_bits / len(bits) * (fit.design.used and self._settings.components == "auto")
        given = self.window, self._allowance, self._grid, bits + spare
        offers = [*extrapolations(*given), *(() if self._allowance.snapped else interpolations(*given))]
        if spare and len(offers) > _MOSTLY * len(bits):
            fit, bits = varied(fit, used=False), bits + spare
        offers = [offer for offer in offers if offer.bits < bits[offer.series]]
        if sum(bits[offer.series] - offer.bits for offer in offers) <= _WORTH_A_TRY * (bits.sum() + model_bits):
            return None
        self._offers = offers
        self._grid = self._snap(None)
        return fit
