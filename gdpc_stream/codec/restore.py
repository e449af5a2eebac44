"""The last steps to a window's values, for the series that need any. The encoder runs them too, as its check."""

from collections.abc import Callable

import numpy as np

from gdpc_stream.codec.bits import Bytes, Flags, Ints
from gdpc_stream.codec.cells import Cells, from_numbers, typed
from gdpc_stream.codec.curves import binary_widths, join_binary, join_log
from gdpc_stream.codec.exceptions import Exceptions
from gdpc_stream.codec.extrapolation import SIDE_SHIFT, extrapolate
from gdpc_stream.codec.interpolation import interpolate
from gdpc_stream.codec.lattices import (
    BASE,
    BINARY,
    DECIMAL,
    EXTRAPOLATED,
    INTEGER,
    KIND,
    LOG,
    MODE,
    NARROW,
    POWER,
    SIDE,
    SIZE,
    SMOOTH,
    STEP,
    WAVELET,
    Lattices,
)
from gdpc_stream.codec.wavelet import synthesised
from gdpc_stream.panel import DTYPES, FLOAT32, FLOAT64, raw_view

# Given the tailed series' sources and widths, their tails.
TailSource = Callable[[Ints, Bytes], Ints]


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
    cells: Cells, lattices: Lattices, sides: Ints, exceptions: Exceptions, find_tails: TailSource
) -> None:
    """Join the INTEGER and BINARY series with their tails."""
    table, codes, integers = lattices.table, lattices.coded_dtypes(), cells.view(np.int64)
    split = np.flatnonzero(lattices.of_kind(INTEGER, BINARY))
    tails, has_tails = np.zeros((len(split), cells.shape[1]), np.int64), lattices.tailed()[split]
    if len(which := split[has_tails]):
        widths = tail_widths(integers[which], lattices, which, exceptions.holes[exceptions.patterns[which]])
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
    cells: Cells, coefficients: Ints, sides: Ints, lattices: Lattices, exceptions: Exceptions, find_tails: TailSource
) -> None:
    """Finish, in place, the cells that `evaluate` has left. Holes get any value.

    `coefficients` are the integers of the WAVELET series, and `sides` those of the side tracks.
    """
    table, codes, out = lattices.table, lattices.coded_dtypes(), cells.view(np.int64)
    in_wavelets = table[:, MODE] == WAVELET
    if len(coefficients):
        residuals = synthesised(coefficients) * lattices.steps()[in_wavelets, None]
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
                out[which] + table[which, BASE, None], _sides_of(which, table, sides), lattices.steps()[which]
            )
            cells[which] = from_numbers(numbers, codes[which])
        if len(which := np.flatnonzero(lattices.of_kind(SMOOTH))):
            numbers = np.empty((len(which), cells.shape[1]))
            interpolate(out[which], lattices.steps()[which], table[which, BASE], numbers)
            cells[which] = from_numbers(numbers, codes[which])
        if len(which := np.flatnonzero(lattices.of_kind(EXTRAPOLATED))):
            differences = out[which] + (_sides_of(which, table, sides) << SIDE_SHIFT)
            found = np.empty_like(differences)
            extrapolate(found, differences, table[which, SIZE], table[which, POWER], codes[which] == FLOAT32, False)
            out[which] = found
        _finish_split(cells, lattices, sides, exceptions, find_tails)
    if len(which := np.flatnonzero(table[:, NARROW])):
        cells[which] = raw_view(typed(cells[which], FLOAT32).astype(DTYPES[FLOAT64]))
