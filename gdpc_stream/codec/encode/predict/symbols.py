"""From a miss to its symbol and its raw bits, and what each symbol costs."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined
from gdpc_stream.codec.arrays import Singles
from gdpc_stream.codec.format2.lanes.scale import Choice, mirrored
from gdpc_stream.codec.format2.lanes.tables import DISTRIBUTIONS, ESCAPE, PRECISION, REACH, SYMBOLS, frequencies
from gdpc_stream.codec.vectors import WIDTH, Vector, where


class SplitMisses(NamedTuple):
    symbols: Vector  # not mirrored, and of any size
    low_bits: Vector
    entries: Vector  # table · SYMBOLS + the symbol's place in it, within one distribution


@inlined
def split(misses: Vector, choice: Choice) -> SplitMisses:
    unit = 1 << choice.raw_bits
    shifted = misses + (unit >> 1)
    symbols = shifted >> choice.raw_bits
    listed = where((symbols > ESCAPE) & (symbols < REACH + 1), mirrored(symbols, choice.mirror), ESCAPE)
    return SplitMisses(symbols, shifted & (unit - 1), choice.table * SYMBOLS + listed - ESCAPE)


@cache
def encoding_table() -> NDArray[np.int32]:
    """By entry: start | frequency << 12. A symbol with no slots has those of the escape, and like it is negative."""
    counts = frequencies()
    table = (np.cumsum(counts, axis=1) - counts) | counts << 12
    table[:, 0] -= 1 << 31
    return np.where(counts > 0, table, table[:, :1]).astype(np.int32).ravel()


@cache
def symbol_costs() -> Singles:
    """At entry · DISTRIBUTIONS + distribution. An escape also costs the length of its symbol, and a little more."""
    counts = frequencies()
    bits = PRECISION - np.log2(np.maximum(counts, 1))
    escapes = bits[:, :1] + 2.5 + np.log2(1 + np.abs(np.r_[8 * REACH, np.arange(-REACH, REACH + 1)]))
    bits = np.where((counts > 0) & (np.arange(SYMBOLS) > 0), bits, escapes)
    return np.concatenate([bits.reshape(DISTRIBUTIONS, -1).T.ravel(), np.zeros(WIDTH)]).astype(np.float32)
