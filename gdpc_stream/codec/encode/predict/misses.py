"""By how much a channel's prediction misses each integer, and about the bits which that will cost."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import kernel, routine
from gdpc_stream.codec.arrays import Floats, Ints, Singles, f32
from gdpc_stream.codec.encode.predict.levels import Arranged
from gdpc_stream.codec.encode.predict.regression import TERM_BITS
from gdpc_stream.codec.format2.lanes import prediction
from gdpc_stream.codec.format2.lanes.decoder import LANE_NUMBERS
from gdpc_stream.codec.format2.lanes.header import Terms
from gdpc_stream.codec.vectors import WIDTH, full, load, magnitude, store, to_float32, where

_CHANNEL_BITS = 20.0  # about what a channel's scale parameters cost
_BLOCK_STEPS = 32  # over which the estimate takes the scale as steady


class Misses(NamedTuple):
    """By position."""

    misses: NDArray[np.int32]
    fractions: NDArray[np.int32]
    sizes: Singles  # of the misses; NaN at a gap
    known: Singles  # room for two sums

    @classmethod
    def for_length(cls, length: int) -> "Misses":
        misses, fractions = np.zeros((2, length), np.int32)
        return cls(misses, fractions, np.full(length, np.nan, np.float32), np.zeros((2, length), np.float32))


@routine
def find_misses(arranged: Arranged, terms: Terms, channel: int, out: Misses) -> None:
    layout = arranged.layout
    own = arranged.levels[channel]
    offsets = arranged.offsets[channel]
    near, first_far = prediction.near_terms(terms, channel)
    far = first_far, terms.references_start[channel]
    known = out.known[0]
    prediction.add_references(terms, channel, arranged.levels, layout, offsets, known)
    if far[0] < far[1]:
        known = out.known[1]
        for step in range(layout.steps):
            position = step * layout.lanes
            store(known, position, prediction.add_seasons(terms, far, own, layout, step, load(out.known[0], position)))

    for position in range(0, layout.size, WIDTH):
        latest = load(own, layout.start + position - layout.lanes)
        predictions = prediction.add_near(near, own, layout, position, latest, load(known, position))
        if position == 0:
            first = prediction.predict_first(terms, channel, arranged.levels, layout, load(offsets, 0))
            predictions = where(load(LANE_NUMBERS, 0) < layout.lanes, first, predictions)
        centres, fractions = prediction.centres_and_fractions(predictions)
        misses = load(arranged.integers[channel], position) - centres
        present = load(offsets, position) == load(offsets, position)
        store(out.misses, position, where(present, misses, 0))
        store(out.fractions, position, fractions)
        store(out.sizes, position, where(present, magnitude(to_float32(misses)), f32(np.nan)))


@kernel
def _estimate(arranged: Arranged, terms: Terms, chosen: Ints, found: Misses, bits: Floats) -> None:
    """The entropy of a discrete Laplace law with the mean miss of each block of each lane."""
    layout = arranged.layout
    room = found.known[0]
    for index in range(len(chosen)):
        find_misses(arranged, terms, chosen[index], found)
        for first in range(1, layout.steps, _BLOCK_STEPS):
            totals = counts = full(f32(0))
            for step in range(first, min(first + _BLOCK_STEPS, layout.steps)):
                sizes = load(found.sizes, step * layout.lanes)
                totals = where(sizes == sizes, totals + sizes, totals)
                counts = where(sizes == sizes, counts + f32(1), counts)
            store(room, 0, (totals + f32(0.05)) / (counts + f32(1e-6)))
            store(room, WIDTH, counts)
            for lane in range(layout.lanes):
                mean = np.float64(room[lane])
                root = math.sqrt(1 + mean * mean)
                entropy = math.log2(mean + root) + mean * math.log2((1 + root) / mean)
                bits[index] += room[WIDTH + lane] * (entropy + arranged.shifts[chosen[index]])


def parameter_bits(terms: Terms) -> Floats:
    return np.asarray(TERM_BITS * (terms.stop - terms.start) + _CHANNEL_BITS)


def estimate_bits(arranged: Arranged, terms: Terms, chosen: Ints, scale: float = 1.0) -> Floats:
    """Of each chosen channel with its parameters, were it `scale` times as long."""
    bits = np.zeros(len(chosen))
    _estimate(arranged, terms, chosen, Misses.for_length(arranged.layout.length), bits)
    return np.asarray(scale * bits + parameter_bits(terms)[chosen])
