"""The encoder's pass over each series: its levels, the values that they decode to, and which of those are allowed."""

import math

import numpy as np

from gdpc_stream._jit import kernel, routine
from gdpc_stream.codec.bits import Flags, Floats, Ints, wide
from gdpc_stream.codec.evaluation import offset_row, store_row, value_row
from gdpc_stream.codec.lattices import FREE, KIND, MEAN, MODE, RANKS
from gdpc_stream.codec.model import model_row
from gdpc_stream.codec.tables import FRACTION_BITS

# Columns of the limits, a row for each series. Rows before SETTLED must not move at all.
ABSOLUTE, RELATIVE, SETTLED = range(3)
# Columns of the verdicts. WORST has the bits of the largest error, which order as floats do, or -1 if nothing moved.
MISSES, WORST = range(2)
# How far to go with a series.
LEVELS_ONLY, DECODE, JUDGE = range(3)


@routine
def _judge_row(given: Floats, decoded: Floats, limits: Floats, misses: Flags, verdict: Ints) -> None:
    """Mark the values that are not finite, or neither unchanged nor allowed to be where they are."""
    absolute, relative, settled, count, worst = (
        limits[ABSOLUTE],
        limits[RELATIVE],
        wide(limits[SETTLED]),
        wide(0),
        wide(-1),
    )
    for t in range(len(given)):
        size, error = abs(given[t]), np.float64(abs(decoded[t] - given[t]))
        bound = absolute + (relative * size if size > 1e-290 else 0.0)  # a subnormal product may be rounded up
        same = np.float64(given[t]).view(np.int64) == np.float64(decoded[t]).view(np.int64)
        good = (size < math.inf) & (same | ((error <= bound) & (error < math.inf) & (t >= settled)))
        moved = wide(error.view(np.int64)) if good & (not same) else wide(-1)
        misses[t], count, worst = not good, count + (not good), moved if moved > worst else worst
    verdict[MISSES], verdict[WORST] = count, worst


@kernel
def judge(given: Floats, decoded: Floats, series: Ints, limits: Floats, misses: Flags, verdicts: Ints) -> None:
    """`decoded` has a row for each of the listed series."""
    for i in range(len(series)):
        _judge_row(given[series[i]], decoded[i], limits[series[i]], misses[series[i]], verdicts[series[i]])


@kernel
def settle(
    table: Ints,
    geometry: Floats,
    alpha: Floats,
    beta: Floats,
    lagged: Floats,
    given: Floats,
    requantize: bool,
    integers: Ints,
    levels: Ints,
    depths: Ints,
    ranked: Ints,
    single: Flags,
    limits: Floats,
    cells: Ints,
    misses: Flags,
    verdicts: Ints,
) -> None:
    """Fill `levels`, and go on as `depths` say while a series is in the cache; `cells` are filled unless empty.

    With `requantize`, a FREE series first gets new integers: its distance from the model, in steps.
    """
    fitted, row, listed = np.empty(given.shape[1]), np.empty(given.shape[1], np.int64), wide(0)
    for j in range(len(table)):
        if table[j, MODE] != MEAN:
            model_row(alpha, beta, lagged, j, fitted)
        offset_row(table[j], geometry[j], alpha[j], fitted, row)
        step = geometry[j, 1]
        for t in range(len(row) * (requantize and table[j, MODE] == FREE)):
            place = (given[j, t] - fitted[t]) / step
            integers[j, t] = wide(np.rint(place)) if abs(place) < 2.0**53 else wide(0)
        for t in range(len(row)):
            levels[j, t] = (integers[j, t] << FRACTION_BITS) - row[t]
        if depths[j] != LEVELS_ONLY:
            value_row(table[j], geometry[j], ranked[listed:], single[j], levels[j], row, fitted)
            listed += table[j, RANKS]
            if len(cells):
                store_row(table[j, KIND], single[j], row, fitted, cells[j])
        if depths[j] == JUDGE:
            _judge_row(given[j], fitted, limits[j], misses[j], verdicts[j])
