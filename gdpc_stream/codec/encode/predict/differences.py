"""Integers that are far larger than their surprises: counters, and floats that a program has computed.

The lanes predict only a number's leading bits. Differences reach the last one.
"""

import numpy as np

from gdpc_stream.codec.arrays import Ints
from gdpc_stream.codec.format2.channels import MAX_ORDER

LANE_BITS = 22  # of a number, that the lanes' float32 sums can predict
_MANTISSA_BITS = 52
_RUNS = 8
_RUN_ROWS = 40


def differenced(integers: Ints, order: int) -> Ints:
    """As long as the integers, which `order` running sums give back."""
    return np.diff(integers, order, prepend=np.zeros(order, np.int64))


def best_order(integers: Ints) -> int:
    """Of differences, or 0 if they would gain nothing over the lanes."""
    if len(integers) < 2 * _RUN_ROWS:
        return 0
    starts = np.arange(_RUNS) * (len(integers) - _RUN_ROWS) // (_RUNS - 1)
    runs = integers[starts[:, None] + np.arange(_RUN_ROWS)]
    lowest = min(np.log2(np.ptp(runs.astype(np.float64)) + 1), _MANTISSA_BITS) - LANE_BITS
    best = 0
    for order in range(1, MAX_ORDER + 1):
        runs = runs[:, 1:] - runs[:, :-1]
        # The adaptive coder takes the change from one to the next, at little cost if that only undoes the last.
        bits = np.log2(1 + np.abs((runs[:, 1:] - runs[:, :-1]).astype(np.float64))).mean()
        if bits < lowest:
            best = order
            lowest = bits - 1
    return best
