"""The residuals of a window against its quantized model, checked value by value as a decoder will give them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gdpc_stream._jit import kernel
from gdpc_stream.codec.bits import Flags, Floats, Ints, wide
from gdpc_stream.codec.cells import Cells, to_numbers, typed
from gdpc_stream.codec.lattices import DECIMAL, FREE, MODE, RANKS, SIDE, SPENT, STEP, Lattices
from gdpc_stream.codec.model import Model, model_row
from gdpc_stream.codec.restore import fill_offsets, restore
from gdpc_stream.codec.scratch import scratch
from gdpc_stream.codec.snapping import Grid, coded_cells, place
from gdpc_stream.codec.tables import FRACTION_BITS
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


@kernel
def _subtract(
    numbers: Floats,
    free: Flags,
    geometry: Floats,
    alpha: Floats,
    beta: Floats,
    lagged: Floats,
    integers: Ints,
    levels: Ints,
) -> None:
    """Turn offsets into levels. A `free` series first gets new integers: its distance from the model, in steps."""
    fitted = np.empty(numbers.shape[1])
    for j in range(len(numbers)):
        if free[j]:
            model_row(alpha, beta, lagged, j, fitted)
            step = geometry[j, 1]
            for t in range(len(fitted)):
                place = (numbers[j, t] - fitted[t]) / step
                integers[j, t] = wide(np.rint(place)) if abs(place) < 2.0**53 else wide(0)
        for t in range(len(fitted)):
            levels[j, t] = (integers[j, t] << FRACTION_BITS) - levels[j, t]


def subtract(
    numbers: Floats,
    lattices: Lattices,
    terms: tuple[Floats, Floats, Floats],
    integers: Ints,
    levels: Ints,
    requantize: bool = True,
) -> Floats:
    """Fill `levels` for a model's α, β and lagged f. `requantize` first rounds the FREE series against it.

    Returns the lattices' geometry.
    """
    geometry = lattices.geometry()
    fill_offsets(lattices.table, geometry, *terms, levels)
    _subtract(numbers, (lattices.table[:, MODE] == FREE) & requantize, geometry, *terms, integers, levels)
    return geometry


@kernel
def _compare(
    numbers: Floats,
    decoded: Floats,
    cells: Cells,
    decoded_cells: Cells,
    absolute: Floats,
    relative: Floats,
    settled: Ints,
    misses: Flags,
    counts: Ints,
    worst: Ints,
) -> None:
    """Mark the values that are not finite, or neither unchanged nor allowed to be where they are.

    `worst` gets the bits of the largest error, which order as the floats do, or -1 where no value moved.
    """
    errors = np.empty(numbers.shape[1])
    error_bits = errors.view(np.int64)
    for j in range(len(numbers)):
        count, largest = wide(0), wide(-1)
        for t in range(len(errors)):
            size, error = abs(numbers[j, t]), abs(decoded[j, t] - numbers[j, t])
            # Among the subnormals a product may be rounded up.
            bound = absolute[j] + (relative[j] * size if size > 1e-290 else 0.0)
            same = cells[j, t] == decoded_cells[j, t]
            good = (size < math.inf) & (same | ((error <= bound) & (error < math.inf) & (t >= settled[j])))
            misses[j, t] = not good
            errors[t] = error if good & (not same) else -1.0
            count += not good
        for t in range(len(errors)):
            largest = error_bits[t] if error_bits[t] > largest else largest
        counts[j], worst[j] = count, largest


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


def _recheck_stable(window: Window, allowance: Allowance, residuals: Residuals, numbers: Floats) -> None:
    """A value that would land elsewhere when coded again is kept as it is."""
    grid = residuals.grid
    again = replace(window, cells=residuals.decoded, numbers=numbers)
    table = grid.lattices.table.copy()
    table[:, RANKS] = 0
    table[grid.exact] = 0
    integers, extras = place(again, table, allowance.absolute)
    grid = Grid(Lattices(table, window.codes), integers, extras, grid.exact)
    twice = _decode(again, grid, residuals.model, np.empty_like(integers), "decoded twice")
    residuals.misses[~grid.exact] |= (twice != residuals.decoded)[~grid.exact]
    residuals.miss_counts[:] = residuals.misses.sum(axis=1)


def _decode(window: Window, grid: Grid, model: Model, levels: Ints, name: str, requantize: bool = True) -> Cells:
    """Fill the series' `levels`, and return what a decoder makes of them, in the scratch memory of that name."""
    lattices, series = grid.lattices, window.series
    terms = model.alpha, model.beta, model.lagged
    geometry = subtract(window.numbers, lattices, terms, grid.integers, levels[:series], requantize)
    sides, tails = grid.extras_of(lattices.table[:, SIDE] == 1), grid.extras_of(lattices.tailed())
    no_holes, out = np.zeros((1, window.rows), np.bool_), scratch(name, window.cells.shape, np.int64)
    return restore(
        levels[:series], sides, lattices, geometry, model, no_holes, np.zeros(series, np.int64), lambda *_: tails, out
    )


def find_residuals(
    window: Window, allowance: Allowance, grid: Grid, model: Model, requantize: bool = True
) -> Residuals:
    """Changes the grid in place: the integers of FREE series, and the SIDE and SPENT marks."""
    known, series = len(model.lags), window.series
    levels = scratch(
        "levels", (known + series + int(grid.exact.sum() + grid.lattices.table[:, SIDE].sum()), window.rows), np.int64
    )
    levels[:known] = model.known_levels()
    decoded = _decode(window, grid, model, levels[known:], "decoded", requantize)
    numbers, settled = (
        to_numbers(decoded, window.codes),
        np.where(grid.exact, window.rows, allowance.spent * allowance.settled),
    )
    misses, counts, worst = (
        scratch("misses", decoded.shape, np.bool_),
        np.empty(series, np.int64),
        np.empty(series, np.int64),
    )
    _compare(
        window.numbers,
        numbers,
        window.cells,
        decoded,
        allowance.absolute,
        allowance.relative,
        settled,
        misses,
        counts,
        worst,
    )
    residuals = Residuals(grid, model, levels, misses, counts, worst.view(np.float64), decoded)
    _recheck_wide_integers(window, allowance, residuals, settled)
    _correct_ulps(window, residuals)
    if allowance.stable and not grid.exact.all():
        _recheck_stable(window, allowance, residuals, numbers)
    grid.lattices.table[:, SPENT] = allowance.spent | (residuals.worst_errors >= 0)
    return residuals
