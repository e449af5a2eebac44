"""A window under a bound, or lossless: its lattices, its search and its residuals."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gdpc_stream.codec.bits import Flags, Floats, Ints
from gdpc_stream.codec.design import ALWAYS_A_COMPONENT, Design, Fit, bounded_model
from gdpc_stream.codec.effort import BUDGETS
from gdpc_stream.codec.lattices import BINARY, FREE, LOG, MEAN, MODE, SNAPPED, STEP
from gdpc_stream.codec.model import Model
from gdpc_stream.codec.ranks import with_ranks
from gdpc_stream.codec.residuals import Residuals, find_residuals
from gdpc_stream.codec.sample import Sample
from gdpc_stream.codec.search import Search
from gdpc_stream.codec.settings import Settings
from gdpc_stream.codec.snapping import Grid, snap
from gdpc_stream.codec.trial import Trial, model_bits
from gdpc_stream.codec.window import Allowance, Window

_PREVIEW_WORTH = 1.005  # components that the residuals use are finer, so they make a better preview
_MOST_MISSES = 1 / 8  # beyond this share of exceptions a series is cheaper exact


class Bounded:
    step = 1.0  # only explained_variance has one to hand on

    def __init__(self, window: Window, allowance: Allowance, settings: Settings) -> None:
        self.window, self._allowance, self._settings = window, allowance, settings
        self._budget = BUDGETS[settings.effort]
        self.settled = allowance.settled > 0
        self._grid = self._snap(None)
        lattices = self._grid.lattices
        steps = np.where(lattices.of_kind(LOG), lattices.steps() * window.largest / 3, lattices.steps())
        self.sample = Sample(window, np.where(lattices.of_kind(BINARY), 0, steps))

    def _snap(self, exact: Flags | None) -> Grid:
        grid = snap(self.window, self._allowance, exact=exact, thorough=self._budget.thorough)
        return with_ranks(self.window, grid) if self._budget.thorough or grid.exact.all() else grid

    @cached_property
    def _repeats(self) -> Floats:
        """The share of rows at which each series has the very value of the row before."""
        cells, stride = self.window.cells, self.window.rows // 128 + 1
        same = cells[:, 1::stride] == cells[:, :-1:stride]
        return np.asarray((same & np.isfinite(self.window.numbers[:, 1::stride])).sum(axis=1) / max(same.shape[1], 1))

    def _modes(self, grid: Grid, design: Design) -> Ints:
        """A series that often stands still must stay on its lattice to be seen to, and is only disturbed by a model."""
        if not design.used:
            return np.full(self.window.series, MEAN)
        lattices, allowance = grid.lattices, self._allowance
        free = lattices.of_kind(STEP) & ~grid.exact & ~allowance.spent & (self._repeats < 0.1) & (not allowance.snapped)
        modelled = lattices.linear() & (self._repeats < 0.6) & (self.window.largest < 2.0**48 * lattices.steps())
        return np.where(modelled, np.where(free, FREE, SNAPPED), MEAN)

    def model(self, fit: Fit, initial: Floats | None = None) -> Model:
        wanted = self._settings.components == "auto" and self.window.series >= ALWAYS_A_COMPONENT
        return bounded_model(self.sample, fit, wanted, initial)

    def search(self) -> tuple[Fit, int]:
        """The cheapest fit found, and the ALS iterations spent."""
        trial, leads = Trial(self.window, self._grid, self._budget), self._settings.k_max > 0

        def cost(fit: Fit) -> float:
            model = self.model(fit)
            return model_bits(model, self._budget, leads) + trial.residual_bits(
                model, self._modes(self._grid, fit.design)
            )

        search, auto = Search(self.sample, self._settings, cost), self._settings.components == "auto"
        if auto:
            if (self._modes(self._grid, replace(search.best.design, used=True)) == MEAN).all():
                return search.best, search.iterations
            search.offer(search.best, _PREVIEW_WORTH)
        search.try_view(changes=False)
        search.try_view(changes=True)
        search.tune_precision()
        return search.best, search.iterations

    def residuals(self, fit: Fit, initial: Floats | None) -> Residuals:
        model, grid, window = self.model(fit, initial), self._grid, self.window
        grid.lattices.table[:, MODE] = self._modes(grid, fit.design)
        residuals = find_residuals(window, self._allowance, grid, model)
        misses = residuals.miss_counts.copy()
        misses[window.gappy] -= (~np.isfinite(window.numbers[window.gappy])).sum(axis=1)
        failed = (misses > 1 + _MOST_MISSES * window.rows) & ~grid.exact
        if not failed.any():
            return residuals
        grid = self._snap(failed)
        grid.lattices.table[:, MODE] = self._modes(grid, fit.design)
        return find_residuals(window, self._allowance, grid, model)
