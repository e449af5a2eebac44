"""Lattices that lose nothing: a series' own tick, the bits of its floats, or its integers."""

import numpy as np

from gdpc_stream.codec.bits import Bytes, Flags, Floats, Ints
from gdpc_stream.codec.cells import Cells, typed
from gdpc_stream.codec.curves import split_binary
from gdpc_stream.codec.lattices import BINARY, DECIMAL, POWER, SIZE, STEP, split_steps
from gdpc_stream.codec.ticks import any_tick, decimal_ticks, likely_on_a_tick
from gdpc_stream.codec.window import Window
from gdpc_stream.panel import DTYPES, FLOAT32, FLOAT64

HEAD_BITS = 38  # the widest range of integers that the predictor's sums hold with room to spare
_SAMPLE = 512
_STRAYS = 0.1  # values off the tick are exceptions, which cost no more than floats with no tick would
_CUT_BITS = 8
_NOISE_BITS = 9  # of a typical change, kept in the integers: other series may predict that much of it


def narrowable(window: Window, which: Ints) -> Flags:
    """The float64 series whose finite values all are float32 values too."""
    numbers = window.numbers[which]
    fits = (window.codes[which] == FLOAT64) & ~(np.abs(numbers[:, :8].astype(np.float32) - numbers[:, :8]) > 0).any(
        axis=1
    )
    rest = numbers[fits]
    fits[fits] = ((rest.astype(np.float32) == rest) | np.isnan(rest)).all(axis=1)
    return np.asarray(fits)


def choose_exact(window: Window, which: Ints, narrow: Flags, thorough: bool) -> tuple[Ints, Ints]:
    """The kind, and rows of (SIZE, POWER, BASE), for the listed series of floats."""
    single = narrow | (window.codes[which] == FLOAT32)
    decimals, ticks, offsets = decimal_ticks(window.numbers, which, single, np.zeros(len(which)), _STRAYS).T
    kinds, parameters = np.where(ticks, DECIMAL, BINARY), np.column_stack([ticks, decimals, offsets])
    rest = np.flatnonzero(kinds == BINARY)
    if len(rest):
        parameters[rest] = _binary_layout(window, which[rest], single[rest])
    if len(rest) and thorough and window.rows >= 64:
        ordered = np.sort(window.numbers[which[rest]], axis=1)
        ulps = np.ldexp(np.where(single[rest], 2.0**-24, 2.0**-53), np.frexp(window.largest[which[rest]])[1])
        for i in np.flatnonzero(likely_on_a_tick(ordered, ulps)):
            found = any_tick(ordered[i], ulps[i])
            # A power of two is what the bits of the floats capture already.
            if found is not None and np.frexp(found[1])[0] != 0.5:
                size, power = split_steps(np.array(found[1]), 53)
                kinds[rest[i]], parameters[rest[i]] = STEP, (size, power, np.float64(found[0]).view(np.int64))
    return kinds, parameters


def _quantile(ordered: Floats, share: float) -> Floats:
    """Of each sorted row's finite entries, which come first."""
    place = (np.isfinite(ordered).sum(axis=1) * share).astype(np.int64).clip(0, ordered.shape[1] - 1)
    return np.asarray(ordered[np.arange(len(ordered)), place])


def shared_zeros(bits: Ints) -> Ints:
    """The count of low bits that are 0 all along each row."""
    merged = np.bitwise_or.reduce(bits, axis=1)
    return np.where(merged == 0, 0, np.bitwise_count((merged & -merged).view(np.uint64) - 1)).astype(np.int64)


def _binary_layout(window: Window, which: Ints, single: Flags) -> Ints:
    """The floor exponent and the dropped bits: even spacing over most of the values, somewhat below their noise."""
    mantissa, bias = np.where(single, 23, 52), np.where(single, 126, 1022)
    numbers = window.numbers[which, : 8 * _SAMPLE]
    changes = np.abs(np.diff(numbers[:, :_SAMPLE], axis=1, append=np.nan))
    noise = _quantile(np.sort(np.where(changes > 0, changes, np.nan), axis=1), 0.4)
    sizes = np.abs(numbers[:, :: numbers.shape[1] // _SAMPLE + 1])
    sizes = np.sort(np.where(sizes > 0, sizes, np.nan), axis=1)
    largest = np.fmin(window.largest[which], 16 * _quantile(sizes, 0.9))
    top, quiet = (np.frexp(np.nan_to_num(x, nan=1, posinf=1))[1] for x in (largest, noise))
    drops = quiet - _NOISE_BITS - (top - 1 - mantissa)
    floors = top + bias - 1
    # Values that span many octaves, or lie among the subnormals, keep the floats' own spacing.
    small = np.frexp(np.nan_to_num(_quantile(sizes, 0.1), nan=1))[1]
    uneven = ((drops < 0) & (top - quiet > mantissa + 1)) | (top - small > 16) | (floors <= mantissa)
    drops = np.where(uneven, mantissa - 12, drops).clip(np.maximum(mantissa - HEAD_BITS, 0), mantissa - 4)
    # Low bits that are all zero, or the same as in the series before, are best left to the tails, where they are free.
    bits = np.where(np.isfinite(numbers), numbers, 0).view(np.int64) >> (52 - mantissa)[:, None]
    free = np.maximum(shared_zeros(bits), shared_zeros(bits ^ np.roll(bits, 1, axis=0)))
    drops = np.where(
        (free > 1) & (free < mantissa - 4) & (free + _NOISE_BITS - 3 > drops),
        np.maximum(free, mantissa - HEAD_BITS),
        drops,
    )
    # Floats cut to a few significant bits would waste the rest on an even lattice.
    uneven |= (shared_zeros(bits) >= _CUT_BITS) & (top - small > 2)
    return np.column_stack([np.where(uneven, 0, floors), drops, np.zeros_like(drops)])


def snap_binary(cells: Cells, numbers: Floats, single: Flags, table: Ints) -> tuple[Ints, Ints, Ints]:
    """The bases, integers and tails."""
    integers, tails = split_binary(cells, single, table[:, SIZE], table[:, POWER])
    finite = np.isfinite(numbers)
    bases = (integers.sum(axis=1, where=finite) // np.maximum(finite.sum(axis=1), 1)).astype(np.int64)
    return bases, integers - bases[:, None], tails


def snap_integers(cells: Cells, codes: Bytes, bounds: Floats) -> tuple[Ints, Ints, Ints]:
    """Rows of (SIZE, POWER, BASE), integers and tails. A lossy lattice is the multiples of 2 * bound + 1."""
    parameters, integers = np.empty((len(cells), 3), np.int64), np.empty(cells.shape, np.int64)
    tails = np.empty_like(integers)
    for code in np.unique(codes):
        which = codes == code
        values = typed(cells[which], code).astype(f"{DTYPES[code].kind}8", copy=False)
        least = values.min(axis=1, keepdims=True)
        above = (values - least).view(np.uint64)  # exact, even across the whole range of int64
        ticks = np.gcd.reduce(above[:, :64], axis=1, keepdims=True)
        coarse = ticks[:, 0] != 1
        ticks[coarse] = np.gcd.reduce(above[coarse], axis=1, keepdims=True)
        ticks[(ticks == 0) | (ticks >> 62 > 0)] = 1
        reach = np.minimum(bounds[which, None], 2.0**60).astype(np.uint64)
        sizes = np.maximum(2 * reach + 1, ticks)
        lossy = sizes > ticks
        lead = np.where(lossy, (least % sizes.astype(least.dtype)).astype(np.uint64), 0)
        places = above if (sizes == 1).all() else above // sizes + (above % sizes + lead + reach * lossy) // sizes
        drops = np.maximum(np.frexp(places.max(axis=1, keepdims=True).astype(np.float64))[1] - HEAD_BITS, 0)
        bases = (least.view(np.uint64) - lead).view(np.int64)
        # Where it can, the base gives up its whole steps to the integers, for α to supply.
        moved = np.where((drops == 0) & (np.abs(least.astype(np.float64)) < 2.0**50), bases // sizes.view(np.int64), 0)
        parameters[which] = np.hstack([sizes.view(np.int64), drops, bases - moved * sizes.view(np.int64)])
        integers[which] = (places >> drops.astype(np.uint64)).view(np.int64) + moved
        tails[which] = places.view(np.int64) & ~(-1 << drops.astype(np.int64))
    return parameters, integers, tails
