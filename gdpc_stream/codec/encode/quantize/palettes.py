"""Code by rank the series that take few distinct values, with wide or uneven distances between them."""

import numpy as np

from gdpc_stream.codec.arrays import Flags, Floats, Ints
from gdpc_stream.codec.encode.window import Window

_MARGIN = 0.4  # bits a change that ranks must save: they blur the straight lines between series
_ENTRY_BITS = 1.5  # beyond those of its distance from the entry before
_PALETTE_BITS = 32


def may_have_few_values(window: Window, series: Ints, units: Floats) -> Flags:
    """In a sorted sample, such a series has many ties, but few neighbours that are one unit apart."""
    distances = np.diff(window.sorted_sample(series), axis=1) / units[:, None]
    ties = (distances < 0.5).sum(axis=1)
    others = (distances >= 0.5).sum(axis=1)
    neighbours = others - (distances >= 1.5).sum(axis=1)
    return np.asarray((ties > 2 * neighbours + 2) & (others > 2 * neighbours))


def _bits(distances: Ints) -> float:
    return float(np.log2(1 + np.abs(distances.astype(np.float64))).sum())


def as_ranks(integers: Ints) -> tuple[Ints, Ints] | None:
    """The palette, and each integer's place in it counted from its middle, if that saves bits."""
    changed = np.r_[True, integers[1:] != integers[:-1]]
    changes = integers[changed]
    palette, ranks = np.unique(changes, return_inverse=True)
    distances = np.diff(palette)
    listing = _PALETTE_BITS + _bits(distances) + _ENTRY_BITS * np.count_nonzero(distances != 1)
    if _bits(np.diff(changes)) - _bits(np.diff(ranks)) < listing + _MARGIN * len(changes):
        return None
    return palette, ranks[np.cumsum(changed) - 1] - (len(palette) >> 1)
