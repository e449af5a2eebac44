"""The full search of a cold or refreshed window: view, count, lags and precision, each chosen by its cost in bits."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gdpc_stream.codec.encode.components.cold_start import ColdStart
from gdpc_stream.codec.encode.components.design import Fit
from gdpc_stream.codec.encode.components.sample import Sample
from gdpc_stream.codec.encode.effort import BUDGETS
from gdpc_stream.codec.settings import Settings

_COUNTS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 48)
_WATCHED = 3  # components that follow the loadings where none is stored
_WITHIN_REACH = 1.015  # lags are tried for a view whose best is no further behind than this
_NEARLY_ALL, _FEW = 0.01, 12  # where the watched components leave under this share, a few more may leave nothing
_UNTRIED_SAVING = 0.2  # bits a value that theory must promise where nothing is tried


def varied(fit: Fit, **choices: object) -> Fit:
    return replace(fit, design=replace(fit.design, **choices))  # type: ignore[arg-type]


class Search:
    """`cost` gives the bits of a window under a fit."""

    def __init__(self, sample: Sample, settings: Settings, cost: Callable[[Fit], float]) -> None:
        self._sample = sample
        self._settings = settings
        self._cost = cost
        self._budget = BUDGETS[settings.effort]
        self._starts = dict[bool, ColdStart]()
        # Under explained_variance the components do most of the work, so no effort goes without a few.
        most = max(self._budget.most_components, _FEW * (settings.fidelity.kind == "explained_variance"))
        self._most = min(most, max(len(sample.levels) // 2, 1), sample.rows)
        self._static_bits: dict[tuple[bool, int], float] = {}
        self._lowest = np.inf
        self._best: Fit | None = None

    @property
    def best(self) -> Fit:
        return self._best or self.unused()

    @property
    def iterations(self) -> int:
        return sum(start.iterations for start in self._starts.values())

    def _for_view(self, changes: bool) -> ColdStart:
        if changes not in self._starts:
            forced = 0 if self._settings.components == "auto" else self._settings.components
            width = max(self._most + 1, 8 * self._budget.thorough, _WATCHED, forced)
            self._starts[changes] = ColdStart(self._sample, changes, width, self._budget.subspace_iterations)
        return self._starts[changes]

    def unused(self) -> Fit:
        return varied(self._for_view(False).static(min(_WATCHED, len(self._sample.levels) // 2)), used=False)

    def give_up(self) -> None:
        """No component is to be tried, so only the watched ones need be found."""
        self._most = 0

    def offer(self, fit: Fit, handicap: float = 1.0) -> float:
        columns: int = fit.loadings.shape[1] * fit.design.used
        bits = self._cost(fit) * handicap * (1 + self._budget.column_penalty * columns)
        if self._best is None or bits < self._lowest:
            self._lowest = bits
            self._best = fit
        return bits

    def _static(self, changes: bool, count: int) -> float:
        if (changes, count) not in self._static_bits:
            self._static_bits[changes, count] = self.offer(self._for_view(changes).static(count))
        return self._static_bits[changes, count]

    def _climb(self, changes: bool, start: int) -> None:
        """Add components while that helps; if it does not, take them away."""
        more = [n for n in _COUNTS if start < n <= self._most]
        fewer = [n for n in _COUNTS[::-1] if n < start]
        first = lowest = self._static(changes, start)
        for counts in (more, fewer):
            setbacks = 0
            for count in counts:
                bits = self._static(changes, count)
                setbacks, lowest = (setbacks + 1, lowest) if bits >= lowest else (0, bits)
                if setbacks > self._budget.patience:
                    break
            if lowest < first:
                return

    def _try_lags(self, changes: bool) -> None:
        forced = self._settings.components
        patience = self._budget.patience
        lowest = np.inf
        setbacks = 0
        for fit in self._for_view(changes).lagged(
            self._settings.k_max, self._most if forced == "auto" else forced, patience
        ):
            if forced in ("auto", len(fit.design.lags)):
                bits = self.offer(fit)
                setbacks, lowest = (setbacks + 1, lowest) if bits >= lowest else (0, bits)
                if setbacks > patience:
                    return

    def explore(self, views: tuple[bool, ...], widely: bool = False) -> None:
        """Offer fits to the levels (False) or the changes (True); `widely`, also from far more components."""
        forced = self._settings.components
        if forced == 0:
            return
        starts = [
            (changes, count)
            for changes in views
            for count in (self._for_view(changes).promising_counts(self._most) if forced == "auto" else [forced])
        ]
        if widely and forced == "auto":
            starts += [(changes, count) for changes in views for count in (4, 12) if count <= self._most]
        starts.sort(key=lambda start: self._static(*start))
        if forced == "auto":
            for start in starts[: 1 + 3 * self._budget.patience]:
                self._climb(*start)
        reach = np.inf if self._budget.patience else _WITHIN_REACH * self._lowest
        for changes in views if self._budget.thorough else ():
            if min(bits for (view, _), bits in self._static_bits.items() if view == changes) < reach:
                self._try_lags(changes)

    def guess(self) -> None:
        """With no trial: as many components as leave nothing outside the bounds, or one if theory promises much."""
        forced = self._settings.components
        levels = self._for_view(False)
        if forced == "auto" and levels.unexplained() < _NEARLY_ALL:
            levels = self._starts[False] = ColdStart(self._sample, False, _FEW + 1, self._budget.subspace_iterations)
            for count in levels.promising_counts(min(_FEW, len(self._sample.levels) // 4))[1:]:
                self._best = levels.static(count)
                return
        changes = self._for_view(True)
        count = int(changes.saving() > _UNTRIED_SAVING) if forced == "auto" else forced
        self._best = changes.static(count) if count else None

    def tune_precision(self) -> None:
        start = self.best
        for direction in (1, -1) if start.design.used else ():
            while abs(self.best.design.coarseness) < 3:
                leader = self.best
                self.offer(varied(leader, coarseness=leader.design.coarseness + direction))
                if self.best is leader:
                    break
            if self.best is not start:
                return
