"""Code by rank the series that take few distinct values, with wide or uneven gaps between them."""

from dataclasses import replace

import numpy as np

from gdpc_stream._jit import kernel
from gdpc_stream.codec.bits import Flags, Ints, at, bit_length, minus, wide
from gdpc_stream.codec.curves import split_binary
from gdpc_stream.codec.lattices import BINARY, LOG, POWER, RANKS, SIDE, SIZE, SMOOTH, Lattices
from gdpc_stream.codec.snapping import Grid, coded_cells
from gdpc_stream.codec.window import Window
from gdpc_stream.panel import FLOAT32

_SAMPLE = 256
_MARGIN = 0.4  # bits a change that ranks must save: they blur the straight lines between series


@kernel
def _rank(integers: Ints, ordered: Ints, free_bits: Ints, counts: Ints) -> None:
    """Where it pays, replace a row of `integers` by ranks, move its distinct values to the front, and count them.

    `free_bits` is how many low bits of a change would cost nothing anyway.
    """
    rows, ranks = integers.shape[1], np.empty(integers.shape[1], np.int64)
    for j in range(len(integers)):
        values, distinct, count, listing = integers[j], ordered[j], wide(1), 32.0
        for t in range(1, rows):
            gap = minus(distinct[at(t)], distinct[at(count - 1)])
            distinct[at(count)] = distinct[at(t)]
            count += gap != 0
            listing += bit_length(gap) + 1.5 * (gap > 1)
        if count < 2 or 5 * count > 4 * rows or 0 <= minus(distinct[count - 1], distinct[0]) < 1.3 * count:
            continue
        saving, ranks[0] = -listing, 0
        for t in range(rows):
            if t and values[t] == values[t - 1]:
                ranks[t] = ranks[t - 1]
                continue
            low, span = wide(0), count
            while span > 1:
                half = span >> 1
                low += half * (distinct[at(low + half)] <= values[t])
                span -= half
            ranks[t] = low
            if t:
                before = bit_length(abs(minus(values[t], values[t - 1])) >> free_bits[j])
                saving += before - bit_length(abs(low - ranks[t - 1])) - _MARGIN
        if saving > 0:
            counts[j] = count
            for t in range(rows):
                values[t] = ranks[t] - (count >> 1)


def with_ranks(window: Window, grid: Grid, tried: Flags) -> Grid:
    """Ranks those of the series `tried` that gain by it. Changes the grid's table and integers in place."""
    table, lattices = grid.lattices.table, grid.lattices
    binary = lattices.of_kind(BINARY)
    which = np.flatnonzero(tried & (binary | ~lattices.tailed()) & ~lattices.of_kind(LOG, SMOOTH))
    if len(which):
        # In a sorted sample, such a series has many ties, but few neighbours one step apart.
        rows = np.s_[:: window.rows // _SAMPLE | 1]
        sample = np.where(binary[which, None], window.cells[which, rows].view(np.int64), grid.integers[which, rows])
        gaps = np.diff(np.sort(sample, axis=1), axis=1)
        ties, neighbours = (gaps == 0).sum(axis=1), (gaps == 1).sum(axis=1)
        which = which[(ties > 2 * neighbours + 2) & (gaps.shape[1] - ties > 2 * neighbours)]
    if not len(which):
        return grid
    integers, free_bits = grid.integers[which], np.zeros(len(which), np.int64)
    if len(whole := which[binary[which]]):
        single, none = lattices.coded_dtypes()[whole] == FLOAT32, np.zeros(len(whole), np.int64)
        integers[binary[which]] = split_binary(coded_cells(window.cells, table, whole), single, none, none)[0]
        tails = np.array([grid.extras[j] for j in whole.tolist()])
        free = ~tails.any(axis=1) | (tails == np.roll(tails, 1, axis=0)).all(axis=1)
        free_bits[binary[which]] = table[whole, POWER] * free
    counts, ordered = np.zeros(len(which), np.int64), np.sort(integers, axis=1)
    _rank(integers, ordered, free_bits, counts)
    taken = which[counts > 0]
    grid.integers[taken], table[which, RANKS] = integers[counts > 0], counts
    table[taken[binary[taken]], SIDE], table[taken[binary[taken]], SIZE:] = 0, 0
    ranked = ordered[np.arange(window.rows) < counts[:, None]]
    return replace(grid, lattices=Lattices(table, lattices.codes, ranked))
