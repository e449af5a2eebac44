"""The arithmetic between a series' levels and its values, a series at a time. Encoder and decoder share it."""

import numpy as np

from gdpc_stream._jit import inlined, kernel, routine
from gdpc_stream.codec.bits import Flags, Floats, Ints, at, clamp, plus_product, wide
from gdpc_stream.codec.lattices import (
    BASE,
    DECIMAL,
    FREE,
    KIND,
    MEAN,
    MODE,
    POWER,
    POWERS_OF_TEN,
    RANKS,
    SIZE,
    SNAPPED,
    STEP,
    WAVELET,
)
from gdpc_stream.codec.model import model_row
from gdpc_stream.codec.tables import FRACTION_BITS

STRETCH = 512  # rows that go through all passes while they are in the nearest cache


@inlined
def _eighths(value: float, geometry: Floats) -> int:
    place = (value - geometry[0]) * geometry[2]
    return wide(np.rint(place)) if abs(place) < 2.0**59 else wide(0)


@inlined
def _centre(alpha: float, geometry: Floats) -> int:
    return (_eighths(alpha, geometry) + 4) & -8


@routine
def offset_row(lattice: Ints, geometry: Floats, alpha: float, fitted: Floats, offsets: Ints) -> None:
    """Where the model expects each integer, in eighths. A MEAN series has one whole number for all rows."""
    if lattice[MODE] == SNAPPED:
        for t in range(len(offsets)):
            offsets[t] = _eighths(fitted[t], geometry)
    else:
        centre = _centre(alpha, geometry)
        for t in range(len(offsets)):
            offsets[t] = centre


@routine
def value_row(
    lattice: Ints, geometry: Floats, ranked: Ints, single: bool, levels: Ints, row: Ints, fitted: Floats
) -> None:
    """Turn `row` from offsets into integers, and for a STEP or DECIMAL series `fitted` from the model into values."""
    kind, mode, count, origin, step = lattice[KIND], lattice[MODE], lattice[RANKS], geometry[0], geometry[1]
    for t in range(len(row)):
        row[t] = (levels[t] + row[t]) >> FRACTION_BITS
    for t in range(len(row) * (count > 0)):
        row[t] = ranked[at(clamp(row[t] + (count >> 1), wide(0), count - 1))]
    if kind == DECIMAL:
        base, size, divisor = lattice[BASE], lattice[SIZE], POWERS_OF_TEN[lattice[POWER]]
        for t in range(len(row)):
            fitted[t] = np.float64(plus_product(base, row[t], size)) / divisor
    elif kind == STEP and mode != WAVELET:
        for t in range(len(row)):
            fitted[t] = (fitted[t] if mode == FREE else origin) + row[t] * step
    for t in range(len(row) * single):
        fitted[t] = np.float32(fitted[t])


@routine
def store_row(kind: int, single: bool, integers: Ints, values: Floats, cells: Ints) -> None:
    """The bits of the values, or for other kinds than STEP and DECIMAL the integers."""
    if kind > DECIMAL:
        for t in range(len(cells)):
            cells[t] = integers[t]
    elif single:
        for t in range(len(cells)):
            cells[t] = np.float32(values[t]).view(np.uint32)
    else:
        for t in range(len(cells)):
            cells[t] = np.float64(values[t]).view(np.int64)


@inlined
def _plain_values(lattice: Ints, geometry: Floats, alpha: float, levels: Ints) -> None:
    """The three steps above in one pass, for the commonest series: float64, STEP or DECIMAL, MEAN, with no ranks."""
    centre, origin, step = _centre(alpha, geometry), geometry[0], geometry[1]
    if lattice[KIND] == DECIMAL:
        base, size, divisor = lattice[BASE], lattice[SIZE], POWERS_OF_TEN[lattice[POWER]]
        for t in range(len(levels)):
            units = plus_product(base, (levels[t] + centre) >> FRACTION_BITS, size)
            levels[t] = np.float64(np.float64(units) / divisor).view(np.int64)
    else:
        for t in range(len(levels)):
            levels[t] = np.float64(origin + ((levels[t] + centre) >> FRACTION_BITS) * step).view(np.int64)


@inlined
def _free_values(alpha: float, beta: float, factor: Floats, step: float, levels: Ints) -> None:
    """The same for a FREE series of float64, on one component."""
    for t in range(len(levels)):
        levels[t] = np.float64(alpha + beta * factor[t] + (levels[t] >> FRACTION_BITS) * step).view(np.int64)


@kernel
def fill_offsets(
    table: Ints, geometry: Floats, alpha: Floats, beta: Floats, lagged: Floats, fitted: Floats, offsets: Ints
) -> None:
    """`fitted` is room for a row."""
    for j in range(len(table)):
        if table[j, MODE] == SNAPPED:
            model_row(alpha, beta, lagged, j, wide(0), fitted)
        offset_row(table[j], geometry[j], alpha[j], fitted, offsets[j])


@kernel
def evaluate(
    table: Ints,
    geometry: Floats,
    alpha: Floats,
    beta: Floats,
    lagged: Floats,
    fitted: Floats,
    ranked: Ints,
    single: Flags,
    row: Ints,
    levels: Ints,
) -> None:
    """Replace each series' levels as `store_row` does. `fitted` and `row` are room for a row."""
    listed = wide(0)
    for j in range(len(table)):
        if table[j, KIND] <= DECIMAL and table[j, MODE] == MEAN and table[j, RANKS] == 0 and not single[j]:
            _plain_values(table[j], geometry[j], alpha[j], levels[j])
            continue
        if table[j, MODE] == FREE and len(lagged) == 1 and not single[j]:
            _free_values(alpha[j], beta[j, 0], lagged[0], geometry[j, 1], levels[j])
            continue
        for start in range(0, levels.shape[1], STRETCH):
            cells = levels[j, start : start + STRETCH]
            values, integers = fitted[: len(cells)], row[: len(cells)]
            if table[j, MODE] != MEAN:
                model_row(alpha, beta, lagged, j, start, values)
            offset_row(table[j], geometry[j], alpha[j], values, integers)
            value_row(table[j], geometry[j], ranked[listed:], single[j], cells, integers, values)
            store_row(table[j, KIND], single[j], integers, values, cells)
        listed += table[j, RANKS]
