"""Fit one window, cold or from the window before, and hand back the job that codes it."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from gdpc_stream.codec.bits import Floats, Ints
from gdpc_stream.codec.bounded import Bounded
from gdpc_stream.codec.decoder import ITEM_SIZES
from gdpc_stream.codec.design import Design, Fit
from gdpc_stream.codec.effort import BUDGETS, Budget
from gdpc_stream.codec.encoder import PartEncoder, raw_part
from gdpc_stream.codec.ladders import fitted
from gdpc_stream.codec.old_chunk import Part
from gdpc_stream.codec.plan import Plan, SharedCoding, Terms, write_notes
from gdpc_stream.codec.records import FitRecord, Origin
from gdpc_stream.codec.sample import Criterion
from gdpc_stream.codec.settings import Settings
from gdpc_stream.codec.tracks import REPEATS, Recipes
from gdpc_stream.codec.trackset import TrackSet
from gdpc_stream.codec.variance import Variance
from gdpc_stream.codec.window import Allowance, Window
from gdpc_stream.errors import GdpcStreamError

FEWEST_ROWS = 3  # below this, a fit's parameters cost more than the values
NO_REMARKS = np.empty((0, 3), np.int64)
_REPAIRS = 3


@dataclass(frozen=True)
class Planned:
    """`job` does the heavier part of the work, on any thread."""

    plan: Plan
    origin: Origin
    criterion: Criterion
    job: Callable[[], Part]


class Planner:
    """One window's fit. Call it, like all of the encoder, with NumPy's floating-point warnings off."""

    def __init__(self, window: Window, allowance: Allowance, settings: Settings, remarks: Ints = NO_REMARKS) -> None:
        self._window, self._settings, self._remarks = window, settings, remarks
        by_variance = settings.fidelity.kind == "explained_variance"
        self._coder = Variance(window, settings) if by_variance else Bounded(window, allowance, settings)
        self._sample = self._coder.sample
        self._repairs = _REPAIRS * (settings.robust or self._sample.gappy)

    def _repair(self, design: Design, loadings: Floats) -> None:
        self._sample.repair(design.changes, loadings, np.array(design.lags, np.int64), self._settings.robust)

    def _refit(self, design: Design, loadings: Floats) -> tuple[Fit, int]:
        return fitted(self._sample, design, loadings, warm=True)

    def _inherited(self, plan: Plan) -> Floats:
        return np.asarray(np.nan_to_num(plan.loadings / self._sample.spans[:, None]).clip(-1e6, 1e6))

    def criterion(self, plan: Plan) -> Criterion:
        """How the plan's loadings fit, before they are refitted."""
        loadings = self._inherited(plan)
        for _ in range(self._repairs):
            self._repair(plan.design, loadings)
        return self._sample.criterion(plan.design.changes, loadings, np.array(plan.design.lags, np.int64))

    def cold(self, origin: Origin) -> Planned:
        fit, iterations = self._coder.search()
        for _ in range(self._repairs):
            self._repair(fit.design, fit.loadings)
            fit, more = self._refit(fit.design, fit.loadings)
            iterations += more
        if self._settings.robust:  # the first search saw the spikes
            fit, more = self._coder.search()
            iterations += more
        criterion = self._sample.criterion(fit.design.changes, fit.loadings, fit.lags)
        record = FitRecord(origin, iterations, criterion.bits)
        coding = SharedCoding(partial(self._code, fit, None, None, record))
        return Planned(self._plan(fit, coding.terms), origin, criterion, coding.part)

    def warm(self, plan: Plan, criterion: Criterion) -> Planned:
        fit, iterations = self._refit(plan.design, self._inherited(plan))
        self._coder.step, record = plan.step, FitRecord("warm", iterations, criterion.bits)
        initial, terms = self._initial_factors(plan, fit), plan.terms
        return Planned(self._plan(fit, terms), "warm", criterion, lambda: self._code(fit, initial, terms(), record))

    def _initial_factors(self, plan: Plan, fit: Fit) -> Floats | None:
        """The end of the last window's components, moved to this window's centres."""
        if not fit.lags.any():
            return None
        weights, sample = self._sample.view(fit.design.changes).weights, self._sample
        sums = np.add.reduceat(fit.loadings, np.cumsum(fit.lags + 1) - fit.lags - 1, axis=1) * weights[:, None]
        moves = np.nan_to_num((plan.centres - sample.centres) / sample.spans).clip(-1e6, 1e6) * weights
        return np.asarray(plan.last_factors + np.linalg.lstsq(sums, moves, rcond=1e-3)[0][:, None]).clip(-1e3, 1e3)

    def _plan(self, fit: Fit, terms: Callable[[], Terms]) -> Plan:
        sample, last = self._sample, np.empty((len(fit.lags), 0))
        if fit.lags.any():
            last = sample.factors(fit.design.changes, fit.loadings, fit.lags)[:, self._window.rows :]
        return Plan(
            design=fit.design,
            loadings=fit.loadings * sample.spans[:, None],
            centres=sample.centres,
            last_factors=last,
            step=self._coder.step,
            terms=terms,
        )

    @np.errstate(all="ignore")
    def _code(
        self,
        fit: Fit,
        initial: Floats | None,
        terms: Terms | None,
        record: FitRecord,
        announce: Callable[[Recipes], None] | None = None,
    ) -> Part:
        window, coder, budget = self._window, self._coder, BUDGETS[self._settings.effort]

        def choose_terms(tracks: TrackSet) -> Recipes:
            earlier = None if terms is None else terms.result()
            if earlier is not None and earlier.known == tracks.known:
                return tracks.refit(earlier, window.series, budget)
            recipes = self._search_terms(tracks, budget)
            if announce is not None:
                announce(recipes)
            return recipes

        bits = np.zeros(window.series)
        part = self._attempt(fit, initial, choose_terms, record, bits)
        if part is None:
            return raw_part(window, record)
        if budget.thorough and isinstance(coder, Bounded):
            model_bits = 8 * len(part.decoder().layout.sections[0])
            if again := coder.try_again(fit, bits, model_bits):
                other = self._attempt(again, initial, partial(self._second_terms, budget), record, bits)
                part = other if other and len(other.data) < len(part.data) else part
        # A raw part cannot say that its values have been moved before.
        if len(part.data) > window.rows * ITEM_SIZES[window.codes].sum() and not coder.settled:
            part = min(part, raw_part(window, record), key=lambda part: len(part.data))
        return part

    def _search_terms(self, tracks: TrackSet, budget: Budget) -> Recipes:
        return tracks.search(budget, 0 if self._settings.k_max else tracks.known)

    def _second_terms(self, budget: Budget, tracks: TrackSet) -> Recipes:
        """Corrections that are mostly 0 look like repeats, but are often cheaper without."""
        recipes = self._search_terms(tracks, budget)
        recipes.table[:, REPEATS] = -np.abs(recipes.table[:, REPEATS])
        return recipes

    def _attempt(
        self,
        fit: Fit,
        initial: Floats | None,
        choose_terms: Callable[[TrackSet], Recipes],
        record: FitRecord,
        bits: Floats,
    ) -> Part | None:
        """None if the window cannot be coded. Unless in haste, adds to `bits` what each series took."""
        budget, residuals = BUDGETS[self._settings.effort], self._coder.residuals(fit, initial)
        if residuals is None:
            return None
        encoder, notes = PartEncoder(self._window, residuals), write_notes(fit.design, self._coder.step, self._remarks)
        recipes = choose_terms(encoder.tracks)
        part = encoder.encode(recipes, budget, lagged=self._settings.k_max > 0, record=record, notes=notes)
        if not budget.thorough or encoder.decodes_as_checked(part, bits):
            return part
        if self._coder.settled:
            raise GdpcStreamError("a window did not decode as it should, and was not stored: please report this")
        warnings.warn(
            "a window did not decode as it should, and was stored another way: please report this", stacklevel=1
        )
        return None
