"""From the levels of a window's tracks to its values. The encoder runs this too, to check what a decoder will give."""

from collections.abc import Callable

import numpy as np

from gdpc_stream._jit import inlined, kernel
from gdpc_stream.codec.bits import Bytes, Flags, Floats, Ints, at, clamp, plus_product, wide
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
    """Where the model expects each integer, in eighths. A MEAN series has one whole number for all rows."""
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
    table: Ints,
    geometry: Floats,
    alpha: Floats,
    beta: Floats,
    lagged: Floats,
    ranked: Ints,
    single: Flags,
    levels: Ints,
    cells: Ints,
) -> None:
    """From levels, which may be `cells` itself: the bits of STEP and DECIMAL values, and the others' integers."""
    rows, listed = cells.shape[1], wide(0)
    whole, fitted, singles = np.empty(rows, np.int64), np.empty(rows), np.empty(rows, np.float32)
    fitted_bits, single_bits = fitted.view(np.int64), singles.view(np.uint32)
    for j in range(len(table)):
        row, kind, mode, count = cells[j], table[j, KIND], table[j, MODE], table[j, RANKS]
        origin, step, scale = geometry[j, 0], geometry[j, 1], geometry[j, 2]
        if mode != MEAN:
            model_row(alpha, beta, lagged, j, fitted)
        if mode == SNAPPED:
            for t in range(rows):
                whole[t] = (levels[j, t] + _eighths(fitted[t], origin, scale)) >> FRACTION_BITS
        else:
            centre = (_eighths(alpha[j], origin, scale) + 4) & -8
            for t in range(rows):
                whole[t] = (levels[j, t] + centre) >> FRACTION_BITS
        if count:
            for t in range(rows):
                whole[t] = ranked[at(listed + clamp(whole[t] + (count >> 1), wide(0), count - 1))]
            listed += count
        if kind == DECIMAL:
            base, size, divisor = table[j, BASE], table[j, SIZE], POWERS_OF_TEN[table[j, POWER]]
            for t in range(rows):
                fitted[t] = np.float64(plus_product(base, whole[t], size)) / divisor
        elif mode == FREE:
            for t in range(rows):
                fitted[t] += whole[t] * step
        elif kind == STEP and mode != WAVELET:
            for t in range(rows):
                fitted[t] = origin + whole[t] * step
        if kind > DECIMAL:
            for t in range(rows):
                row[t] = whole[t]
        elif single[j]:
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


def _finish_split(
    cells: Cells, lattices: Lattices, sides: Ints, holes: Flags, patterns: Ints, find_tails: TailSource
) -> None:
    """Join the INTEGER and BINARY series with their tails."""
    table, codes, integers = lattices.table, lattices.coded_dtypes(), cells.view(np.int64)
    split = np.flatnonzero(lattices.of_kind(INTEGER, BINARY))
    tails, has_tails = np.zeros((len(split), cells.shape[1]), np.int64), lattices.tailed()[split]
    if len(which := split[has_tails]):
        widths = tail_widths(integers[which], lattices, which, holes[patterns[which]])
        tails[has_tails] = find_tails(_sides_of(which, table, sides), widths)
    binary = lattices.of_kind(BINARY)[split]
    which = split[binary]
    heads = integers[which] + table[which, BASE, None]
    cells[which] = join_binary(heads, tails[binary], codes[which] == FLOAT32, table[which, SIZE], table[which, POWER])
    which = split[~binary]
    cells[which] = _join_integers(integers[which], tails[~binary], table[which], codes[which])


def _sides_of(which: Ints, table: Ints, sides: Ints) -> Ints:
    """The listed series' side tracks; zeros for those with none."""
    found, sided = np.zeros((len(which), sides.shape[1]), np.int64), table[which, SIDE] == 1
    found[sided] = sides[np.cumsum(table[:, SIDE])[which[sided]] - 1]
    return found


def restore(
    levels: Ints,
    sides: Ints,
    lattices: Lattices,
    geometry: Floats,
    model: Model,
    holes: Flags,
    patterns: Ints,
    find_tails: TailSource,
    out: Ints,
) -> Cells:
    """The cells for the series' levels and the integers of their side tracks, in `out`, which may be `levels`.

    Holes get any value.
    """
    table, codes, cells = lattices.table, lattices.coded_dtypes(), out.view(np.uint64)
    in_wavelets = table[:, MODE] == WAVELET
    coefficients = levels[in_wavelets] >> FRACTION_BITS
    single = (codes == FLOAT32) & ~in_wavelets
    _evaluate(table, geometry, model.alpha, model.beta, model.lagged, lattices.ranked, single, levels, out)
    if len(coefficients):
        residuals = synthesised(coefficients) * geometry[in_wavelets, 1, None]
        cells[in_wavelets] = from_numbers(np.add(out[in_wavelets].view(np.float64), residuals), codes[in_wavelets])
    if codes.max() > FLOAT32:
        which = np.flatnonzero(lattices.of_kind(STEP) & (codes > FLOAT32) & ~in_wavelets)
        if len(which):
            cells[which] = from_numbers(cells[which].view(np.float64), codes[which])
    if len(sides):
        which = np.flatnonzero(lattices.of_kind(STEP, DECIMAL) & (table[:, SIDE] == 1))
        out[which] += _sides_of(which, table, sides)
    if table[:, KIND].max() > DECIMAL:
        if len(which := np.flatnonzero(lattices.of_kind(LOG))):
            numbers = join_log(
                out[which] + table[which, BASE, None], _sides_of(which, table, sides), geometry[which, 1]
            )
            cells[which] = from_numbers(numbers, codes[which])
        _finish_split(cells, lattices, sides, holes, patterns, find_tails)
    if len(which := np.flatnonzero(table[:, NARROW])):
        cells[which] = raw_view(typed(cells[which], FLOAT32).astype(DTYPES[FLOAT64]))
    return cells
