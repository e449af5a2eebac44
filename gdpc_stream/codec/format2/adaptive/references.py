"""The encoder's choice of a reference: the earlier series whose changes say most about those of a series."""

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, kernel
from gdpc_stream.codec.arrays import Ints, i64, u64
from gdpc_stream.codec.format2.adaptive.change_records import BASE, COPY, METHOD, REFERENCE, Changes
from gdpc_stream.codec.format2.adaptive.costs import BIT, log2
from gdpc_stream.codec.format2.adaptive.integers import minus

_CANDIDATES = 64  # changing series, counted backwards
_SAMPLE = (96, 4096)  # the least and most changes of a candidate to look at
_MIN_GAIN = 24 * BIT  # pays for naming the reference and learning its contexts
_MIN_GAIN_PER_ENTRY = BIT // 4  # of the reference, each of which takes a symbol's time
_CHANCE = 8 * BIT  # about what the luckiest of some unrelated candidates shows in a sample
_MAX_BUSIER = 16  # times as many changes as the series has


def choose_references(changes: Changes, plans: Ints) -> None:
    if len(plans) > 1:
        _choose(changes, plans, np.zeros(changes.lengths.max(), np.uint8), np.empty((4, 3), np.int64))


@inlined
def _direction(values: Ints, entry: int) -> int:
    """0 for none, 1 for up and 2 for down."""
    value = i64(values[u64(entry)])
    last = i64(values[u64(entry - 1)])
    return (value > last) + 2 * (value < last)


@inlined
def _is_copy(changes: Changes, first: int, other: int, count: int) -> bool:
    offset = minus(changes.values[first], changes.values[other])
    for k in range(1, count + 1):
        if changes.rows[first + k] != changes.rows[other + k]:
            return False
        if minus(changes.values[first + k], changes.values[other + k]) != offset:
            return False
    return True


@kernel
def _choose(changes: Changes, plans: Ints, directions: NDArray[np.uint8], table: Ints) -> None:
    """By the mutual information of the directions in which two series move, in the rows of the earlier one's entries.

    The rows of `table` count this series' directions: under each of the candidate's three, and then in all its rows.
    """
    for j in range(1, len(plans)):
        first = changes.starts[j]
        own = changes.starts[j + 1] - first - 1
        length = changes.lengths[j]
        if own < 1 or own * (log2(length) - log2(own) + 2 * BIT) < _MIN_GAIN:  # it costs too little to gain that
            continue
        for direction in range(3):
            table[3, direction] = 0 if direction else length - own
        for i in range(first + 1, first + 1 + own):
            direction = _direction(changes.values, i)
            directions[u64(changes.rows[u64(i)])] = direction
            table[3, direction] += 1

        best = _MIN_GAIN
        tried = 0
        other = j
        while other > 0 and tried < _CANDIDATES:
            other -= 1
            start = changes.starts[other]
            theirs = changes.starts[other + 1] - start - 1
            tried += theirs > 0
            if changes.lengths[other] != length or not 0 < theirs <= _MAX_BUSIER * own:
                continue
            if theirs == own and _is_copy(changes, first, start, own):
                plans[j, METHOD] = COPY
                for column in range(BASE, plans.shape[1]):
                    plans[j, column] = j - other if column == REFERENCE else 0
                break
            if plans[other, METHOD] == COPY:  # says no more than its original
                continue
            count = min(max(own >> 3, _SAMPLE[0]), _SAMPLE[1], theirs)
            stride = (theirs << 16) // count
            for cell in range(9):
                table[cell // 3, cell % 3] = 0
            for k in range(count):
                i = start + 1 + (k * stride >> 16)
                table[u64(_direction(changes.values, i)), directions[u64(changes.rows[u64(i)])]] += 1
            gain = -_CHANCE
            for given in range(3):
                seen = log2(table[given, 0] + table[given, 1] + table[given, 2])
                for direction in range(3):
                    both = table[given, direction]
                    gain += both * (log2(both) - seen - log2(table[3, direction]) + log2(length))
            gain = gain * theirs // count - (theirs * _MIN_GAIN_PER_ENTRY if own < length - 1 else 0)
            if gain > best:
                best = gain
                plans[j, REFERENCE] = j - other
        for i in range(first + 1, first + 1 + own):
            directions[u64(changes.rows[u64(i)])] = 0
