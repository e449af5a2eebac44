"""Choose each channel's terms from its candidates, by weighted least squares on a sample of its rows."""

import math
from typing import NamedTuple

import numpy as np

from gdpc_stream._jit import fitting_kernel, fitting_routine
from gdpc_stream.codec.arrays import Floats, Ints, Singles, f32, i64, starts_of, u64
from gdpc_stream.codec.encode.effort import Budget
from gdpc_stream.codec.encode.predict.candidates import Candidates
from gdpc_stream.codec.encode.predict.levels import Arranged
from gdpc_stream.codec.encode.predict.regression import Regression, add_products, select, solve
from gdpc_stream.codec.format2.lanes.header import Terms
from gdpc_stream.codec.format2.lanes.prediction import STEPS_BEFORE, Layout
from gdpc_stream.codec.vectors import WIDTH, load, store, to_float64

_TILE = 256  # rows of the design that are held in the cache at a time
_LAST_LEVEL = 2  # the tap of the row before
_LEAST_ERROR = 0.25  # of rounding alone
# A row counts half where its squared error is so many times the typical one: at first, and once a fit has shown it.
_FIRST_TOLERANCE = 150.0
_TOLERANCE = 12.0


class _Sample(NamedTuple):
    """Rows, in runs of one vector."""

    starts: Ints
    usable: Floats  # 1, or 0 at a gap
    weights: Floats  # their square roots
    errors: Floats
    column: Floats
    design: Floats


class _Search(NamedTuple):
    rows_by_pass: Ints
    penalty: float
    alive: Ints  # the candidates that the last pass left


@fitting_routine
def _load_term(levels: Singles, layout: Layout, tap: int, starts: Ints, weights: Floats, out: Floats) -> None:
    """out = weights · a term's values in the runs that begin at `starts`."""
    back = (tap >> 1) * layout.lanes
    change = f32(tap & 1)
    earliest = (1 - STEPS_BEFORE) * layout.lanes
    for run in range(len(starts)):
        first = starts[run] - back
        if first < earliest:  # a season reaches back before the stretch; with few lanes this is only roughly right
            first += i64(u64(earliest - first - 1) // u64(layout.lanes) + u64(1)) * layout.lanes
        values = load(levels, layout.start + first) - load(levels, layout.start + first - layout.lanes) * change
        store(out, run * WIDTH, to_float64(values) * load(weights, run * WIDTH))


@fitting_routine
def _pick_runs(offsets: Singles, layout: Layout, wanted: int, sample: _Sample) -> tuple[int, float]:
    """Spread runs over all steps but the first. Returns their count, and that of the rows in them that are no gaps."""
    stride = WIDTH * layout.size // wanted if 4 * layout.size > 5 * wanted else WIDTH
    runs = 0
    used = 0.0
    for place in range(layout.lanes, layout.size, stride):
        # Runs at even distances could all fall on the same hour of the day.
        start = place + (place * 40503 >> 4) % (stride - WIDTH + 1)
        start = start if start < layout.size else place
        sample.starts[runs] = start
        for i in range(WIDTH):
            sample.usable[u64(runs * WIDTH + i)] = offsets[u64(start + i)] == offsets[u64(start + i)]
            used += sample.usable[u64(runs * WIDTH + i)]
        runs += 1
    return runs, used


@fitting_routine
def _weigh(sample: _Sample, size: int, tolerance: float) -> None:
    """Trust a row less the larger its error is against the typical one."""
    typical = 1e300
    for _ in range(2):
        total = used = 1e-9
        for i in range(size):
            total += min(abs(sample.errors[i]), 4 * typical)
            used += sample.usable[i]
        typical = total / used + _LEAST_ERROR
    scale = 1 / (tolerance * typical * typical)
    for i in range(size):
        sample.weights[i] = sample.usable[i] / np.float64(math.sqrt(np.float32(1 + scale * sample.errors[i] ** 2)))


@fitting_kernel
def _fit(
    arranged: Arranged, candidates: Candidates, search: _Search, sample: _Sample, fit: Regression, out: Floats
) -> None:
    """Each pass picks from the last one's choice. out[channel, candidate] gets the coefficients."""
    layout = arranged.layout
    levels = arranged.levels
    sources, taps = candidates
    alive = search.alive
    for index in range(len(sources)):
        channel = sources[index, 0]
        count = i64(0)
        for a in range(len(taps)):
            alive[count] = a
            count += sources[index, a] >= 0

        for number in range(len(search.rows_by_pass)):
            runs, used = _pick_runs(arranged.offsets[channel], layout, search.rows_by_pass[number], sample)
            starts = sample.starts[:runs]
            # The errors of the last pass; at first, of predicting no change.
            _load_term(levels[channel], layout, i64(number == 0), starts, sample.usable, sample.errors)
            for a in range(count if number else 0):
                _load_term(
                    levels[sources[index, alive[a]]], layout, taps[alive[a]], starts, sample.usable, sample.column
                )
                for i in range(runs * WIDTH):
                    sample.errors[i] -= fit.coefficients[a] * sample.column[i]
            _weigh(sample, runs * WIDTH, _TOLERANCE if number else _FIRST_TOLERANCE)

            near_one = i64(-1)
            for a in range(count + 4):
                for b in range(count + 4):
                    fit.gram[a, b] = 0.0
                fit.penalties[a] = search.penalty
                if a < count and sources[index, alive[a]] == channel and taps[alive[a]] == _LAST_LEVEL:
                    near_one = a
            for first in range(0, runs, _TILE // WIDTH):
                tile = starts[first : first + _TILE // WIDTH]
                weights = sample.weights[first * WIDTH :]
                for a in range(count):
                    _load_term(
                        levels[sources[index, alive[a]]], layout, taps[alive[a]], tile, weights, sample.design[a]
                    )
                _load_term(levels[channel], layout, i64(0), tile, weights, sample.design[count])
                add_products(sample.design, count + 1, len(tile) * WIDTH, fit.gram)

            rows = used if runs * WIDTH + WIDTH + layout.lanes >= layout.size else np.float64(layout.rows)
            taken, noise = select(fit, count, used, rows)
            solve(fit, count, taken, near_one, rows / (used * noise + 1e-30))
            for a in range(taken):
                fit.order[a] = alive[fit.order[a]]
            for a in range(taken):
                alive[a] = fit.order[a]
            count = taken
        for a in range(count):
            out[index, alive[a]] = fit.coefficients[a]


def fit_terms(arranged: Arranged, candidates: Candidates, budget: Budget) -> Terms:
    """The channels that the candidates leave out get no terms."""
    layout = arranged.layout
    most = len(candidates.taps)
    passes = np.array([budget.rows_to_search(layout.rows), *[budget.refit_rows] * budget.refits])
    room = min(2 * int(passes.max()), layout.size) + 2 * WIDTH
    sample = _Sample._make([np.empty(room // WIDTH, np.int64), *np.empty((4, room)), np.zeros((most + 4, _TILE + 8))])
    coefficients = np.zeros(candidates.sources.shape)
    search = _Search(passes, budget.term_penalty, np.empty(most + 1, np.int64))
    _fit(arranged, candidates, search, sample, Regression.for_candidates(most), coefficients)

    rows, columns = np.nonzero(coefficients)
    sources = candidates.sources[rows, columns]
    owners = candidates.sources[rows, 0]
    edges = starts_of(np.bincount(2 * owners + (sources != owners), minlength=2 * len(arranged.levels)))
    taps = candidates.taps[columns]
    return Terms.from_edges(edges, sources, taps, coefficients[rows, columns])
