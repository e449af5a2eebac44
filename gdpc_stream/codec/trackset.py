"""A set of tracks on its way to bytes: choose the terms, then code or just price them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gdpc_stream._jit import kernel
from gdpc_stream.codec.bits import Flags, Floats, Ints
from gdpc_stream.codec.candidates import inherited_candidates, search_candidates
from gdpc_stream.codec.effort import Budget
from gdpc_stream.codec.fields import SectionWriter
from gdpc_stream.codec.prediction import Contexts
from gdpc_stream.codec.scratch import scratch
from gdpc_stream.codec.tables import FRACTION_BITS, symbol_costs, tables
from gdpc_stream.codec.tallies import tally
from gdpc_stream.codec.terms import fit_terms, survey
from gdpc_stream.codec.track_encoder import MOST_STEPS_A_ROW, encode_tracks
from gdpc_stream.codec.tracks import MANTISSA, RECIPE_COLUMNS, REPEATS, SHAPE, TERMS, Recipes

# About what the recipes cost to store, for comparing one choice with another.
_TRACK_BITS, _TERM_BITS = 16.0, 9.0
_WARM_ROWS = 1024


@kernel
def _hold(holes: Flags, patterns: Ints, integers: Ints, levels: Ints) -> None:
    rows = integers.shape[1]
    for track in range(len(integers)):
        if patterns[track]:
            hole, first = holes[patterns[track]], 0
            while first < rows - 1 and hole[first]:
                first += 1
            levels[track, 0] += (integers[track, first] - integers[track, 0]) << FRACTION_BITS
            integers[track, 0] = integers[track, first]
            for t in range(1, rows):
                if hole[t]:
                    integers[track, t], levels[track, t] = integers[track, t - 1], levels[track, t - 1]


@dataclass(frozen=True)
class TrackSet:
    """`levels` has the known tracks, then a row for each of `integers`. A hole repeats the row before it in both."""

    integers: Ints
    levels: Ints
    holes: Flags
    hole_rows: Ints

    @classmethod
    def plain(cls, integers: Ints) -> Self:
        """Tracks with no offsets and no holes."""
        count, rows = integers.shape
        return cls(integers, integers << FRACTION_BITS, np.zeros((1, rows), np.bool_), np.zeros(count, np.int64))

    @classmethod
    def with_holes(cls, integers: Ints, levels: Ints, holes: Flags, hole_rows: Ints) -> Self:
        """Overwrites what stands in the holes. Row 0 of `holes` must be clear."""
        if hole_rows.any():
            _hold(holes, hole_rows, integers, levels[len(levels) - len(integers) :])
        return cls(integers, levels, holes, hole_rows)

    @property
    def known(self) -> int:
        return len(self.levels) - len(self.integers)

    def search(self, budget: Budget, static: int, chosen: Ints | None = None) -> Recipes:
        """Choose terms from scratch. No other track may take the first `static` at a lag."""
        chosen = np.arange(len(self.integers)) if chosen is None else chosen
        candidates = search_candidates(self.levels, self.known, chosen, budget, static)
        rows = budget.rows_to_search(self.levels.shape[1])
        return self.choose_terms(chosen, candidates, rows, budget)

    def refit(self, earlier: Recipes, series: int, budget: Budget) -> Recipes:
        """Choose among the terms that the first `series` tracks had in an earlier window."""
        candidates = inherited_candidates(earlier, series, *self.integers.shape)
        return self.choose_terms(
            np.arange(len(self.integers)),
            candidates,
            min(budget.rows_to_search(self.levels.shape[1]), _WARM_ROWS),
            budget,
        )

    def choose_terms(self, chosen: Ints, candidates: Ints, rows: int, budget: Budget) -> Recipes:
        """Recipes for the `chosen` tracks, finished but for their spreads."""
        table = np.zeros((len(chosen), RECIPE_COLUMNS), np.int64)
        terms = np.empty((candidates.size // 2 + 1, 4), np.int64)
        samples = np.array([rows, *[budget.refit_rows] * budget.refits])
        survey(self.integers, chosen, budget.thorough, table, changes := np.empty(len(chosen), np.int64))
        arrays = self.integers, self.levels, self.holes, self.hole_rows
        candidates = np.ascontiguousarray(candidates)
        count = fit_terms(*arrays, chosen, candidates, samples, changes, budget.toll, table, terms)
        return Recipes(self.known, table, terms[:count])

    def price(self, chosen: Ints, recipes: Recipes, budget: Budget, scale: float) -> Floats:
        """About the bits that each chosen track would take at `scale` times its length, its recipe included."""
        bits = self._run(chosen, recipes, budget, None)
        owners = np.repeat(np.arange(len(chosen)), recipes.table[:, TERMS])
        lengths = np.bincount(owners, _TERM_BITS + np.log2(np.abs(recipes.terms[:, MANTISSA])), len(chosen))
        return np.asarray(scale * bits + lengths + _TRACK_BITS * (recipes.table[:, SHAPE] > 0))

    def encode(self, recipes: Recipes, budget: Budget, parameters: SectionWriter, section: SectionWriter) -> None:
        """Finish the recipes of all tracks and write them to `parameters`, then the tracks to `section`."""
        pieces: list[Ints] = []
        every, large, asked = np.arange(len(self.integers)), section is not parameters, recipes.table[:, REPEATS].copy()
        bits = self._run(every, recipes, budget, pieces, large)
        if budget.thorough and large:
            recipes, tallies = tally(self.integers, self.levels, self.holes, self.hole_rows, recipes, bits)
            if tallies:  # the other tracks' contexts have changed
                recipes.table[:, REPEATS], pieces = asked, tallies
                self._run(every, recipes, budget, pieces, large)
        recipes.write(parameters)
        for piece in pieces:
            section.add_steps(piece)

    def _run(
        self, chosen: Ints, recipes: Recipes, budget: Budget, pieces: list[Ints] | None, large: bool = False
    ) -> Floats:
        rows, fixed = self.levels.shape[1], tables()
        contexts, bits, done = Contexts.fresh(*self.levels.shape), np.zeros(len(chosen)), 0
        arrays = self.integers, self.levels, self.holes, self.hole_rows
        effort = (
            budget.rows_for_spread(rows),
            budget.spread_rounds,
            budget.direct_below,
            fixed.scales,
            fixed.slots,
            symbol_costs(),
        )
        while done < len(chosen):
            room = 0 if pieces is None else rows * (5 * (len(chosen) - done) // 4 + MOST_STEPS_A_ROW)
            # A window has one large set of tracks, whose steps are used up before the thread codes another.
            steps = scratch("steps", (room,), np.int64) if large and not done else np.empty(room, np.int64)
            left = chosen[done:], recipes.table[done:], recipes.terms[recipes.table[:done, TERMS].sum() :]
            arguments = *arrays, *left, *effort, *contexts, steps, bits[done:]
            more, count = encode_tracks(*arguments)
            done += more
            if pieces is not None:
                pieces.append(steps[:count])
        return bits
