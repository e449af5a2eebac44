"""By how much a channel's prediction misses each integer, and about the bits which that will cost."""

import math
from typing import NamedTuple

import numpy as np

from gdpc_stream._jit import kernel, routine
from gdpc_stream.codec.arrays import Floats, Ints
from gdpc_stream.codec.encode.predict.levels import Arranged
from gdpc_stream.codec.encode.predict.regression import TERM_BITS
from gdpc_stream.codec.format2.lanes.header import Terms
from gdpc_stream.codec.format2.lanes.prediction import add_references, predict, predict_first
from gdpc_stream.codec.format2.lanes.vector import WIDTH, full, load, magnitude, rint, store, where

_CHANNEL_BITS = 20.0  # about what a channel's scale parameters cost
_BLOCK_STEPS = 32  # over which the estimate takes the scale as steady


class Misses(NamedTuple):
    """By position. At a gap the miss is NaN."""

    misses: Floats
    fractions: Floats  # the prediction less its nearest integer

    @classmethod
    def for_length(cls, length: int) -> "Misses":
        return cls(np.full(length, np.nan), np.zeros(length))


@routine
def find_misses(arranged: Arranged, terms: Terms, channel: int, out: Misses) -> None:
    layout, _, levels = arranged
    predicted = out.fractions
    add_references(terms, channel, levels, layout, arranged.offsets[channel], out.misses)
    for step in range(layout.steps):
        position = step * layout.lanes
        if step:
            predictions = predict(terms, channel, levels, layout, step, load(out.misses, position))
        else:
            predictions = predict_first(terms, channel, levels, layout, load(arranged.offsets[channel], position))
        store(predicted, position, predictions)
    for position in range(0, layout.size, WIDTH):
        predictions = load(predicted, position)
        integers = rint(load(levels[channel], layout.start + position) + load(arranged.offsets[channel], position))
        store(out.misses, position, integers - rint(predictions))
        store(out.fractions, position, predictions - rint(predictions))


@kernel
def _estimate(arranged: Arranged, terms: Terms, chosen: Ints, found: Misses, room: Floats, bits: Floats) -> None:
    """The entropy of a discrete Laplace law with the mean miss of each block of each lane."""
    layout = arranged.layout
    for index in range(len(chosen)):
        find_misses(arranged, terms, chosen[index], found)
        for first in range(1, layout.steps, _BLOCK_STEPS):
            totals = counts = full(0.0)
            for step in range(first, min(first + _BLOCK_STEPS, layout.steps)):
                sizes = magnitude(load(found.misses, step * layout.lanes))
                totals = where(sizes == sizes, totals + sizes, totals)
                counts = where(sizes == sizes, counts + 1.0, counts)
            store(room[0], 0, (totals + 0.05) / (counts + 1e-9))
            store(room[1], 0, counts)
            for lane in range(layout.lanes):
                mean = room[0, lane]
                root = math.sqrt(1 + mean * mean)
                bits[index] += room[1, lane] * (math.log2(mean + root) + mean * math.log2((1 + root) / mean))


def estimate_bits(arranged: Arranged, terms: Terms, chosen: Ints, scale: float = 1.0) -> Floats:
    """Of each chosen channel with its parameters, were it `scale` times as long."""
    bits = np.zeros(len(chosen))
    _estimate(arranged, terms, chosen, Misses.for_length(arranged.layout.length), np.empty((2, WIDTH)), bits)
    return np.asarray(scale * bits + TERM_BITS * (terms.stop - terms.start)[chosen] + _CHANNEL_BITS)
