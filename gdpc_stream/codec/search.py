"""The full search of a cold or refreshed window: view, count, lags and precision, each chosen by its cost in bits."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from gdpc_stream.codec.design import Fit
from gdpc_stream.codec.effort import BUDGETS
from gdpc_stream.codec.ladders import Ladders
from gdpc_stream.codec.sample import Sample
from gdpc_stream.codec.settings import Settings

_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48)
_WATCHED = 3  # components that follow the loadings where none is stored
_HOPELESS = 1.04  # a ladder that is this far behind, and no longer gaining, is left


class Search:
    """`cost` gives the bits of a window under a fit."""

    def __init__(self, sample: Sample, settings: Settings, cost: Callable[[Fit], float]) -> None:
        self._sample, self._settings, self._cost = sample, settings, cost
        self._budget, self._ladders = BUDGETS[settings.effort], dict[bool, Ladders]()
        self._most = min(self._budget.most_components, max(len(sample.levels) // 2, 1), sample.levels.shape[1])
        self._lowest, self.best = np.inf, self.unused()

    @property
    def iterations(self) -> int:
        return sum(ladders.iterations for ladders in self._ladders.values())

    def _for_view(self, changes: bool) -> Ladders:
        if changes not in self._ladders:
            forced = self._settings.components
            width = max(self._most, 8 * self._budget.thorough, _WATCHED, 0 if forced == "auto" else forced)
            self._ladders[changes] = Ladders(self._sample.view(changes), width, self._budget.search_rows)
        return self._ladders[changes]

    def unused(self) -> Fit:
        fit = self._for_view(False).static(min(_WATCHED, len(self._sample.levels) // 2))
        return replace(fit, design=replace(fit.design, used=False))

    def offer(self, fit: Fit, handicap: float = 1.0) -> float:
        bits = self._cost(fit) * handicap
        if bits < self._lowest:
            self._lowest, self.best = bits, fit
        return bits

    def _climb(self, fits: Iterable[Fit]) -> None:
        last, setbacks = np.inf, 0
        for fit in fits:
            bits = self.offer(fit)
            setbacks = setbacks + 1 if bits > last else 0
            if setbacks > (0 if bits > _HOPELESS * self._lowest else 1) + (self._settings.effort == "max"):
                return
            last = min(last, bits)

    def try_view(self, changes: bool) -> None:
        ladders, count = self._for_view(changes), self._settings.components
        k_max = self._settings.k_max * self._budget.thorough
        if count == "auto":
            self._climb(ladders.static(count) for count in _COUNTS if count <= self._most)
            self._climb(ladders.lagged(k_max, self._most))
        elif count:
            self.offer(ladders.static(count))
            for fit in ladders.lagged(k_max, count):
                if len(fit.design.lags) == count:
                    self.offer(fit)

    def tune_precision(self) -> None:
        start = self.best
        for direction in (1, -1) if start.design.used and self._budget.thorough else ():
            while abs(self.best.design.coarseness) < 3:
                leader = self.best
                self.offer(
                    replace(leader, design=replace(leader.design, coarseness=leader.design.coarseness + direction))
                )
                if self.best is leader:
                    break
            if self.best is not start:
                return
