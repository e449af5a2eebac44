"""Fit the weights of a channel's scale on a sample of its misses, and choose their distribution."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import fitting_routine
from gdpc_stream.codec.arrays import Ints, Singles, f32, i64
from gdpc_stream.codec.encode.predict.symbols import split, symbol_costs
from gdpc_stream.codec.format2.lanes.header import DISTRIBUTION, FEATURES, GAIN, GAINS, MAX_WEIGHT, WEIGHTS
from gdpc_stream.codec.format2.lanes.scale import choose_table, weight_of
from gdpc_stream.codec.format2.lanes.tables import DISTRIBUTIONS
from gdpc_stream.codec.vectors import WIDTH, full, load, store

USUAL_WEIGHTS = np.array([2, 3, 5, 3, 3, 0])
_NEW_WEIGHTS_BITS = 16.0  # about what weights cost to store that differ from those of the channel before
_NEW_DISTRIBUTION_BITS = 6.0  # likewise, with the time in which a decoder fetches its tables
_FIRST_SHARE = 0.05  # that every feature is given back before a fit, since a weight of 0 could never grow


class ScaleSample(NamedTuple):
    """Rows of one channel, and room for the fit. Gaps are left out."""

    features: Singles
    misses: NDArray[np.int32]
    fractions: NDArray[np.int32]
    scales: Singles
    pulls: Singles
    weights: Singles
    codes: Ints
    entries: NDArray[np.int32]
    raw_bits: NDArray[np.int32]
    bits: Singles
    costs: Singles
    rounds: int

    @classmethod
    def of_size(cls, rows: int, rounds: int) -> "ScaleSample":
        room = rows + 2 * WIDTH
        return cls(
            features=np.ones((FEATURES, room), np.float32),
            misses=np.zeros(room, np.int32),
            fractions=np.zeros(room, np.int32),
            scales=np.ones(room, np.float32),
            pulls=np.ones(room, np.float32),
            weights=np.ones(FEATURES, np.float32),
            codes=np.empty(FEATURES, np.int64),
            entries=np.empty(room, np.int32),
            raw_bits=np.empty(room, np.int32),
            bits=np.empty(WIDTH, np.float32),
            costs=symbol_costs(),
            rounds=rounds,
        )


@fitting_routine
def _combine(sample: ScaleSample, size: int) -> None:
    for i in range(0, size, WIDTH):
        total = full(f32(1e-9))
        for feature in range(FEATURES):
            total = total + load(sample.features[feature], i) * sample.weights[feature]
        store(sample.scales, i, total)


@fitting_routine
def _price(sample: ScaleSample, size: int, gain: int, last: int, share: float) -> tuple[float, int]:
    """The channel's bits with the present codes, in the best distribution, and which that is."""
    for feature in range(FEATURES):
        sample.weights[feature] = weight_of(sample.codes[feature], gain)
    _combine(sample, size)
    for i in range(0, size, WIDTH):
        choice = choose_table(load(sample.scales, i), load(sample.fractions, i))
        store(sample.entries, i, split(load(sample.misses, i), choice).entries)
        store(sample.raw_bits, i, choice.raw_bits)
    raw_bits = 0
    totals = full(f32(0))
    for i in range(size):
        totals = totals + load(sample.costs, sample.entries[i] * DISTRIBUTIONS)
        raw_bits += sample.raw_bits[i]
    store(sample.bits, 0, totals)
    sample.bits[last] -= _NEW_DISTRIBUTION_BITS * share
    best = 0
    for distribution in range(DISTRIBUTIONS):
        best = distribution if sample.bits[distribution] < sample.bits[best] else best
    return (np.float64(sample.bits[best]) + raw_bits) / share, best


@fitting_routine
def _fit_weights(sample: ScaleSample, size: int) -> None:
    """Multiplicative steps from the present codes towards the maximum likelihood for heavy-tailed misses."""
    weights = sample.weights
    for feature in range(FEATURES):
        weights[feature] = weight_of(sample.codes[feature], i64(0)) + _FIRST_SHARE
    for _ in range(sample.rounds):
        _combine(sample, size)
        for i in range(size):
            sample.scales[i] = f32(1) / sample.scales[i]
            ratio = f32(abs(sample.misses[i])) * sample.scales[i]
            sample.pulls[i] = sample.scales[i] * f32(5) * ratio / (f32(4) + ratio)
        for feature in range(FEATURES):
            up = down = f32(1e-9)
            for i in range(size):
                up += sample.features[feature, i] * sample.pulls[i]
                down += sample.features[feature, i] * sample.scales[i]
            weights[feature] *= up / down * math.sqrt(up / down) if down > 1e-8 else 0.0
    total = 1e-9
    for feature in range(FEATURES):
        total += weights[feature]
    for feature in range(FEATURES):
        sample.codes[feature] = min(i64(8 * math.sqrt(weights[feature] / total) + 0.4), MAX_WEIGHT)


@fitting_routine
def choose_scale(sample: ScaleSample, size: int, share: float, scales: Ints, channel: int) -> None:
    """Set the channel's distribution, weights and gain from a sample that is `share` of it."""
    lowest = math.inf
    for feature in range(FEATURES):
        sample.codes[feature] = scales[WEIGHTS + feature, channel - 1] if channel else USUAL_WEIGHTS[feature]
    for refitted in range(2 if sample.rounds else 1):
        if refitted:
            _fit_weights(sample, size)
        # Walk the gain down from 0 while that helps, or else up.
        gain = i64(0)
        stride = -1
        last = math.inf
        while GAINS[0] <= gain <= GAINS[1]:
            bits, distribution = _price(sample, size, gain, scales[DISTRIBUTION, max(channel - 1, 0)], share)
            if bits + refitted * _NEW_WEIGHTS_BITS + (gain != 0) < lowest:
                lowest = bits + refitted * _NEW_WEIGHTS_BITS + (gain != 0)
                scales[DISTRIBUTION, channel] = distribution
                scales[GAIN, channel] = gain
                for feature in range(FEATURES):
                    scales[WEIGHTS + feature, channel] = sample.codes[feature]
            if bits < last - 0.5 / share:
                last = bits
                gain += stride
            elif gain == -1:
                gain = stride = 1
            else:
                break
