"""The encoder's pass over each series: its levels, the values that they decode to, and which of those are allowed."""

import math

import numpy as np

from gdpc_stream._jit import inlined, kernel, routine
from gdpc_stream.codec.bits import Flags, Floats, Ints, clamp, nearest, wide
from gdpc_stream.codec.evaluation import STRETCH, offset_row, store_row, value_row
from gdpc_stream.codec.lattices import FREE, KIND, MEAN, MODE, RANKS
from gdpc_stream.codec.model import model_row
from gdpc_stream.codec.tables import FRACTION_BITS

# Columns of the limits, a row for each series. Rows before SETTLED must not move at all.
ABSOLUTE, RELATIVE, SETTLED = range(3)
# Columns of the verdicts. WORST has the bits of the largest error, which order as floats do, or -1 if nothing moved.
MISSES, WORST = range(2)
# How far to go with a series.
LEVELS_ONLY, DECODE, JUDGE = range(3)


@inlined
def _largest_move(given: Floats, decoded: Floats) -> int:
    """As WORST has it. A value that is not finite gives the bits of an infinity or of a NaN, which order last."""
    worst = moved = wide(0)
    for t in range(len(given)):
        error = wide(np.float64(abs(decoded[t] - given[t])).view(np.int64))
        moved |= wide(np.float64(given[t]).view(np.int64) ^ np.float64(decoded[t]).view(np.int64))
        worst = error if error > worst else worst
    return worst if worst or moved else wide(-1)


@routine
def _judge_row(given: Floats, decoded: Floats, limits: Floats, start: int, misses: Flags, verdict: Ints) -> None:
    """Mark the values, from row `start` on, that are not finite, or neither unchanged nor allowed where they are."""
    absolute, relative, settled = limits[ABSOLUTE], limits[RELATIVE], wide(limits[SETTLED]) - start
    count, worst = (verdict[MISSES], verdict[WORST]) if start else (wide(0), wide(-1))
    if relative == 0 and settled <= 0:
        largest = _largest_move(given, decoded)
        if largest <= np.float64(absolute).view(np.int64) and 0 <= absolute < math.inf:
            for t in range(len(misses)):
                misses[t] = False
            verdict[MISSES], verdict[WORST] = count, largest if largest > worst else worst
            return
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
        _judge_row(given[series[i]], decoded[i], limits[series[i]], wide(0), misses[series[i]], verdicts[series[i]])


@kernel
def settle(
    table: Ints,
    geometry: Floats,
    alpha: Floats,
    beta: Floats,
    lagged: Floats,
    given: Floats,
    requantized: Flags,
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

    A `requantized` series first gets new integers: its distance in steps from its origin, or if FREE from the model.
    """
    fitted, row, listed = np.empty(STRETCH), np.empty(STRETCH, np.int64), wide(0)
    for j in range(len(table)):
        free, origin, step = table[j, MODE] == FREE, geometry[j, 0], geometry[j, 1]
        for start in range(0, given.shape[1], STRETCH):
            stop = clamp(start + STRETCH, start, given.shape[1])
            values, offsets, numbers = fitted[: stop - start], row[: stop - start], given[j, start:stop]
            own_integers, own_levels = integers[j, start:stop], levels[j, start:stop]
            if table[j, MODE] != MEAN:
                model_row(alpha, beta, lagged, j, start, values)
            offset_row(table[j], geometry[j], alpha[j], values, offsets)
            for t in range(len(values) * requantized[j]):
                own_integers[t] = nearest((numbers[t] - (values[t] if free else origin)) / step)
            for t in range(len(values)):
                own_levels[t] = (own_integers[t] << FRACTION_BITS) - offsets[t]
            if depths[j] != LEVELS_ONLY:
                value_row(table[j], geometry[j], ranked[listed:], single[j], own_levels, offsets, values)
                if len(cells):
                    store_row(table[j, KIND], single[j], offsets, values, cells[j, start:stop])
            if depths[j] == JUDGE:
                _judge_row(numbers, values, limits[j], start, misses[j, start:stop], verdicts[j])
        listed += table[j, RANKS]
