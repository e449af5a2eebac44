"""Fit how wide a track's errors are expected to be at each row, and choose their shape."""

import math

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import fitting_routine, routine
from gdpc_stream.codec.bits import Ints, Singles, at, clamp, wide
from gdpc_stream.codec.prediction import locate, table_for
from gdpc_stream.codec.tables import ESCAPE, FRACTION_BITS, REACH, SHAPES
from gdpc_stream.codec.tracks import FEATURES, GAIN, SHAPE, WEIGHTS

USUAL_WEIGHTS = (3, 4, 6, 0, 2)
_OWN_WEIGHTS_BITS = 10.0  # about what weights other than the usual ones cost to store


@routine
def _price(
    bits: Singles,
    spreads: Singles,
    gain: int,
    values: Ints,
    predictions: Ints,
    scales: NDArray[np.uint16],
    costs: Singles,
    entries: Ints,
) -> None:
    """Set bits[shape - 1] to what the sample would cost in each shape."""
    factor, raw = (8 + (gain & 7)) * (1 << ((gain + 32) >> 3)) / 128.0, wide(0)
    for i in range(len(values)):
        table, width = locate(wide(spreads[i] * factor), wide(1), scales)
        cell = predictions[i] >> width
        error = (values[i] >> width) - (cell >> FRACTION_BITS)
        entries[i] = table_for(table, cell) * (ESCAPE + 1) + (error + REACH if abs(error) <= REACH else ESCAPE)
        raw += width + (0 if abs(error) <= REACH else 10)
    # Eight sums by name, which stay in registers.
    a = b = c = d = e = f = g = h = np.float32(raw)
    for i in range(len(values)):
        cost = costs[at(entries[i])]
        a, b, c, d = a + cost[0], b + cost[1], c + cost[2], d + cost[3]
        e, f, g, h = e + cost[4], f + cost[5], g + cost[6], h + cost[7]
    bits[0], bits[1], bits[2], bits[3], bits[4], bits[5], bits[6], bits[7] = a, b, c, d, e, f, g, h


@fitting_routine
def fit_spread(
    features: Singles,
    picked: Ints,
    size: int,
    share: float,
    rounds: int,
    scales: NDArray[np.uint16],
    costs: Singles,
    recipe: Ints,
) -> float:
    """Set the recipe's weights, gain and shape from a sample that is `share` of the track. Returns the track's bits.

    The weights take `rounds` multiplicative steps towards the maximum likelihood for heavy-tailed errors.
    """
    errors, values, predictions = features[FEATURES], picked[0, :size], picked[1, :size]
    # Two allocations, since on a short track they cost as much as the fit.
    singles, longs = np.empty((5, size + SHAPES), np.float32), np.empty((2, size + FEATURES), np.int64)
    weights, spreads, pull, push, bits = singles[0], singles[1], singles[2], singles[3], singles[4]
    entries, codes, best = longs[0], longs[1], math.inf
    for feature in range(FEATURES):
        weights[feature], codes[feature] = 0.2, USUAL_WEIGHTS[feature]
    for step in range(rounds + 2 if rounds else 1):
        priced = step == 0 or step > rounds
        if step > rounds:
            total = weights[0] + weights[1] + weights[2] + weights[3] + weights[4] + 1e-9
            for feature in range(FEATURES):
                codes[feature] = wide(8 * math.sqrt(weights[feature] / total) + 0.4)
        for i in range(size):
            spreads[i] = 1.0
        for feature in range(FEATURES):
            weight = np.float32(codes[feature] * codes[feature] / 64) if priced else weights[feature]
            for i in range(size):
                spreads[i] += weight * features[feature, i]
        if not priced:
            for i in range(size):
                push[i] = np.float32(1) / spreads[i]
                ratio = errors[i] * push[i]
                pull[i] = push[i] * np.float32(5) * ratio / (np.float32(4) + ratio)
            for feature in range(FEATURES):
                up = down = np.float32(1e-9)
                for i in range(size):
                    up += features[feature, i] * pull[i]
                    down += features[feature, i] * push[i]
                change = up / down
                weights[feature] *= change * math.sqrt(change) if down > 1e-8 else 0.0
            continue

        # Walk the gain down from 0 while that helps, or else up.
        gain, stride, lowest = wide(0), wide(-2), math.inf
        while -32 <= gain < 32:
            _price(bits, spreads, gain, values, predictions, scales, costs, entries)
            shape = wide(0)
            for other in range(SHAPES):
                shape = other if bits[other] < bits[shape] else shape
            cost = bits[shape] / share + (_OWN_WEIGHTS_BITS if step else 0.0)
            if cost < best:
                best, recipe[SHAPE], recipe[GAIN] = cost, shape + 1, gain
                for feature in range(FEATURES):
                    recipe[WEIGHTS + feature] = clamp(codes[feature], wide(0), wide(15))
            if cost < lowest - 0.5 and (rounds == 0 or step):
                lowest, gain = cost, gain + stride
            elif gain == -2:
                gain = stride = wide(2)
            else:
                break
    return best
