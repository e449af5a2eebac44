"""From the levels of a window's tracks to its values. The encoder runs this too, to check what a decoder will give."""

from collections.abc import Callable

import numpy as np

from gdpc_stream._jit import inlined, kernel
from gdpc_stream.codec.bits import Bytes, Flags, Floats, Ints, at, clamp, wide
from gdpc_stream.codec.cells import Cells, from_numbers, typed
from gdpc_stream.codec.curves import binary_widths, join_binary, join_log
from gdpc_stream.codec.lattices import (
    BASE,
    BINARY,
    DECIMAL,
    FREE,
    INTEGER,
    KIND,
    LOG,
    MEAN,
    MODE,
    NARROW,
    POWER,
    POWERS_OF_TEN,
    RANKS,
    SIDE,
    SIZE,
    SNAPPED,
    STEP,
    WAVELET,
    Lattices,
)
from gdpc_stream.codec.model import Model, model_row
from gdpc_stream.codec.panel import DTYPES, FLOAT32, FLOAT64, raw_view
from gdpc_stream.codec.tables import FRACTION_BITS
from gdpc_stream.codec.wavelet import synthesised

# Given the tailed series' sources and widths, their tails.
TailSource = Callable[[Ints, Bytes], Ints]


@inlined
def _eighths(value: float, origin: float, scale: float) -> int:
    place = (value - origin) * scale
    return wide(np.rint(place)) if abs(place) < 2.0**59 else wide(0)


@kernel
def fill_offsets(table: Ints, geometry: Floats, alpha: Floats, beta: Floats, lagged: Floats, offsets: Ints) -> None:
    """Where the model expects each integer, in eighths. For a MEAN series it is a whole number, the same in all rows."""
    fitted = np.empty(offsets.shape[1])
    for j in range(len(table)):
        origin, scale = geometry[j, 0], geometry[j, 2]
        if table[j, MODE] == SNAPPED:
            model_row(alpha, beta, lagged, j, fitted)
            for t in range(len(fitted)):
                offsets[j, t] = _eighths(fitted[t], origin, scale)
        else:
            centre = (_eighths(alpha[j], origin, scale) + 4) & -8
            for t in range(len(fitted)):
                offsets[j, t] = centre


@kernel
def _evaluate(
    table: Ints, geometry: Floats, alpha: Floats, beta: Floats, lagged: Floats, ranked: Ints, single: Flags, cells: Ints
) -> None:
    """Replace levels by the bits of floats for STEP and DECIMAL series, and by integers for the others."""
    rows, listed = cells.shape[1], wide(0)
    fitted, singles = np.empty(rows), np.empty(rows, np.float32)
    fitted_bits, single_bits = fitted.view(np.int64), singles.view(np.uint32)
    for j in range(len(table)):
        row, kind, mode, count = cells[j], table[j, KIND], table[j, MODE], table[j, RANKS]
        origin, step, scale = geometry[j, 0], geometry[j, 1], geometry[j, 2]
        if mode != MEAN:
            model_row(alpha, beta, lagged, j, fitted)
        if mode == SNAPPED:
            for t in range(rows):
                row[t] += _eighths(fitted[t], origin, scale)
        centre = wide(0) if mode == SNAPPED else (_eighths(alpha[j], origin, scale) + 4) & -8
        for t in range(rows):
            row[t] = (row[t] + centre) >> FRACTION_BITS
        if count:
            for t in range(rows):
                row[t] = ranked[at(listed + clamp(row[t] + (count >> 1), wide(0), count - 1))]
            listed += count
        if kind == DECIMAL:
            base, size, divisor = table[j, BASE], table[j, SIZE], POWERS_OF_TEN[table[j, POWER]]
            for t in range(rows):
                fitted[t] = np.float64(base + row[t] * size) / divisor
        elif kind != STEP:
            continue
        elif mode == FREE:
            for t in range(rows):
                fitted[t] += row[t] * step
        elif mode != WAVELET:
            for t in range(rows):
                fitted[t] = origin + row[t] * step
        if single[j]:
            for t in range(rows):
                singles[t] = fitted[t]
            for t in range(rows):
                row[t] = single_bits[t]
        else:
            for t in range(rows):
                row[t] = fitted_bits[t]


def tail_widths(integers: Ints, lattices: Lattices, series: Ints, holes: Flags) -> Bytes:
    """For the listed series, whose `integers` and `holes` these are, the bits in each row's tail."""
    table, binary = lattices.table[series], lattices.of_kind(BINARY)[series]
    single = lattices.coded_dtypes()[series] == FLOAT32
    heads = integers + table[:, BASE, None]
    widths = binary_widths(heads, single, table[:, SIZE] * binary, table[:, POWER])
    widths[holes] = 0
    return widths


def _join_integers(integers: Ints, tails: Ints, table: Ints, codes: Bytes) -> Cells:
    values = table[:, BASE, None] + table[:, SIZE, None] * (integers << table[:, POWER, None] | tails)
    for code in np.unique(codes):
        if DTYPES[code].itemsize < 8:
            limits = np.iinfo(DTYPES[code])
            values[codes == code] = raw_view(values[codes == code].clip(limits.min, limits.max).astype(DTYPES[code]))
    return np.asarray(values).view(np.uint64)


def restore(
    levels: Ints, lattices: Lattices, model: Model, holes: Flags, patterns: Ints, find_tails: TailSource
) -> Cells:
    """Turn `levels`, the series' tracks and then their side tracks, into cells, in place. Holes get any value."""
    table, codes, series = lattices.table, lattices.coded_dtypes(), len(lattices.table)
    integers, cells = levels[:series], levels[:series].view(np.uint64)
    side_rows = series + np.cumsum(table[:, SIDE]) - 1

    def sides(which: Ints) -> Ints:
        return np.where(table[which, SIDE, None], levels[side_rows[which]] >> FRACTION_BITS, 0)

    wavelets = np.flatnonzero(table[:, MODE] == WAVELET)
    coefficients = integers[wavelets] >> FRACTION_BITS
    geometry, single = lattices.geometry(), (codes == FLOAT32) & (table[:, MODE] != WAVELET)
    _evaluate(table, geometry, model.alpha, model.beta, model.lagged, lattices.ranked, single, integers)
    if len(wavelets):
        numbers = cells[wavelets].view(np.float64) + synthesised(coefficients) * geometry[wavelets, 1, None]
        cells[wavelets] = from_numbers(numbers, codes[wavelets])
    if len(which := np.flatnonzero(lattices.of_kind(STEP) & (codes > FLOAT32) & (table[:, MODE] != WAVELET))):
        cells[which] = from_numbers(cells[which].view(np.float64), codes[which])
    if len(which := np.flatnonzero(lattices.of_kind(STEP, DECIMAL) & (table[:, SIDE] == 1))):
        integers[which] += sides(which)
    if len(which := np.flatnonzero(lattices.of_kind(LOG))):
        numbers = join_log(integers[which] + table[which, BASE, None], sides(which), geometry[which, 1])
        cells[which] = from_numbers(numbers, codes[which])
    if len(split := np.flatnonzero(lattices.of_kind(INTEGER, BINARY))):
        tails, has_tails = np.zeros((len(split), levels.shape[1]), np.int64), lattices.tailed()[split]
        if len(which := split[has_tails]):
            gaps = holes[patterns[which]]
            tails[has_tails] = find_tails(sides(which), tail_widths(integers[which], lattices, which, gaps))
        binary = lattices.of_kind(BINARY)[split]
        which = split[binary]
        heads = integers[which] + table[which, BASE, None]
        cells[which] = join_binary(
            heads, tails[binary], codes[which] == FLOAT32, table[which, SIZE], table[which, POWER]
        )
        which = split[~binary]
        cells[which] = _join_integers(integers[which], tails[~binary], table[which], codes[which])
    if len(which := np.flatnonzero(table[:, NARROW])):
        cells[which] = raw_view(typed(cells[which], FLOAT32).astype(DTYPES[FLOAT64]))
    return cells
