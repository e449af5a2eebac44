"""The residuals of a window against its quantized model, checked value by value as a decoder will give them."""

from dataclasses import dataclass, replace

import numpy as np

from gdpc_stream.codec.bits import Flags, Floats, Ints
from gdpc_stream.codec.cells import Cells, to_numbers, typed
from gdpc_stream.codec.checking import DECODE, JUDGE, LEVELS_ONLY, MISSES, WORST, judge, settle
from gdpc_stream.codec.exceptions import Exceptions
from gdpc_stream.codec.lattices import DECIMAL, FREE, KIND, MODE, NARROW, RANKS, SIDE, SPENT, STEP, WAVELET, Lattices
from gdpc_stream.codec.model import Model
from gdpc_stream.codec.restore import restore
from gdpc_stream.codec.scratch import scratch
from gdpc_stream.codec.snapping import Grid, coded_cells, place
from gdpc_stream.codec.window import Allowance, Window

_MOST_ULPS = 1 << 24  # beyond this an exception is cheaper


@dataclass(frozen=True)
class Residuals:
    """`levels` starts with the known tracks and has room for side tracks. The large arrays are scratch memory."""

    grid: Grid
    model: Model
    levels: Ints
    misses: Flags
    miss_counts: Ints
    worst_errors: Floats
    decoded: Cells


def subtract(
    numbers: Floats, lattices: Lattices, terms: tuple[Floats, Floats, Floats], integers: Ints, levels: Ints
) -> None:
    """Only fill `levels`, for a model's α, β and lagged f, rounding the FREE series against it first."""
    given = lattices.table, lattices.geometry(), *terms, numbers, lattices.table[:, MODE] == FREE, integers, levels
    nothing, depths = np.empty((0, 0), np.int64), np.full(len(numbers), LEVELS_ONLY)
    no_flags, no_limits = nothing.astype(np.bool_), nothing.astype(np.float64)
    settle(*given, depths, nothing.ravel(), no_flags.ravel(), no_limits, nothing, no_flags, nothing)


def _recheck_wide_integers(window: Window, allowance: Allowance, residuals: Residuals, settled: Ints) -> None:
    for j in np.flatnonzero(window.beyond_floats):
        given, decoded = typed(window.cells[j], window.codes[j]), typed(residuals.decoded[j], window.codes[j])
        errors = (np.maximum(given, decoded) - np.minimum(given, decoded)).view(np.uint64)
        bounds = np.minimum(allowance.absolute[j] + allowance.relative[j] * np.abs(window.numbers[j]), 2.0**63)
        bounds[: settled[j]] = 0
        residuals.misses[j] = errors > bounds.astype(np.uint64)
        residuals.miss_counts[j] = residuals.misses[j].sum()
        residuals.worst_errors[j] = float(errors.max(where=~residuals.misses[j], initial=0)) or np.nan


def _correct_ulps(window: Window, residuals: Residuals) -> None:
    """Give a side track to the exact series that lie a few ulps off their tick."""
    grid = residuals.grid
    table = grid.lattices.table
    for j in np.flatnonzero(grid.exact & grid.lattices.of_kind(STEP, DECIMAL) & (residuals.miss_counts > 1)).tolist():
        single = np.array([j])
        ulps = (coded_cells(window.cells, table, single) - coded_cells(residuals.decoded, table, single)).view(
            np.int64
        )[0]
        near = (ulps > -_MOST_ULPS) & (ulps < _MOST_ULPS) & np.isfinite(window.numbers[j])
        if (near & residuals.misses[j]).sum() > 1:
            table[j, SIDE], grid.extras[j], residuals.decoded[j] = 1, ulps * near, window.cells[j]
            residuals.misses[j], residuals.miss_counts[j] = ~near, (~near).sum()


def _recheck_stable(window: Window, allowance: Allowance, residuals: Residuals) -> None:
    """A value that would land elsewhere when coded again is kept as it is."""
    exact, once = residuals.grid.exact, residuals.decoded
    again = replace(window, cells=once, numbers=to_numbers(once, window.codes))
    table = residuals.grid.lattices.table.copy()
    table[:, RANKS] = 0
    table[exact] = 0
    none = np.zeros_like(exact)
    grid = Grid(Lattices(table, window.codes), *place(again, table, allowance.absolute, none), exact, none)
    twice = _decode(
        again, grid, residuals.model, np.zeros((window.series, 3)), "again", requantize=True, keep=True
    ).decoded
    residuals.misses[~exact] |= (twice != once)[~exact]
    residuals.miss_counts[:] = residuals.misses.sum(axis=1)


def _decode(
    window: Window, grid: Grid, model: Model, limits: Floats, name: str, *, requantize: bool, keep: bool
) -> Residuals:
    """In the scratch memory whose names end in `name`."""
    lattices, table, known, (series, rows) = grid.lattices, grid.lattices.table, len(model.lags), window.cells.shape
    levels = scratch(f"levels{name}", (known + series + int(grid.exact.sum() + table[:, SIDE].sum()), rows), np.int64)
    levels[:known], in_wavelets = model.known_levels(), table[:, MODE] == WAVELET
    finished = (table[:, KIND] <= DECIMAL) & window.floats & (table[:, NARROW] == 0) & ~in_wavelets
    unfinished, verdicts = np.flatnonzero(~finished), np.empty((series, 2), np.int64)
    cells = scratch(f"decoded{name}", (series * bool(keep or len(unfinished)), rows), np.uint64)
    misses = scratch(f"misses{name}", (series, rows), np.bool_)
    anew = grid.pending | ((table[:, MODE] == FREE) & requantize)
    given = table, lattices.geometry(), model.alpha, model.beta, model.lagged, window.numbers, anew, grid.integers
    how = np.where(finished, JUDGE, DECODE), lattices.ranked, lattices.rounded_at_once(), limits
    settle(*given, levels[known:], *how, cells.view(np.int64), misses, verdicts)
    if len(unfinished):
        sides, tails = grid.extras_of(table[:, SIDE] == 1), grid.extras_of(lattices.tailed())
        restore(cells, grid.integers[in_wavelets], sides, lattices, Exceptions.none(rows, series), lambda *_: tails)
        judge(
            window.numbers,
            to_numbers(cells[unfinished], window.codes[unfinished]),
            unfinished,
            limits,
            misses,
            verdicts,
        )
    return Residuals(grid, model, levels, misses, verdicts[:, MISSES], verdicts.view(np.float64)[:, WORST], cells)


def find_residuals(
    window: Window, allowance: Allowance, grid: Grid, model: Model, *, requantize: bool, keep: bool
) -> Residuals:
    """Changes the grid in place: the SIDE and SPENT marks, and with `requantize` the integers of FREE series.

    The decoded cells are sure to be there only if asked to `keep` them.
    """
    settled = np.where(grid.exact, window.rows, allowance.spent * allowance.settled)
    limits, keep = (
        np.column_stack([allowance.absolute, allowance.relative, settled]),
        keep or allowance.stable or bool(grid.exact.any()),
    )
    residuals = _decode(window, grid, model, limits, "", requantize=requantize, keep=keep)
    if not window.floats.all():
        _recheck_wide_integers(window, allowance, residuals, settled)
    _correct_ulps(window, residuals)
    if allowance.stable and not grid.exact.all():
        _recheck_stable(window, allowance, residuals)
    grid.lattices.table[:, SPENT] = allowance.spent | (residuals.worst_errors >= 0)
    return residuals
