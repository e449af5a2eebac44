"""The encoder's choice of how to code each series' values, from an evenly spaced sample of its entries."""

import numpy as np

from gdpc_stream._jit import inlined, kernel
from gdpc_stream.codec.arrays import Ints, i64, u64
from gdpc_stream.codec.format2.adaptive.change_model import RECALLED
from gdpc_stream.codec.format2.adaptive.change_records import (
    BASE,
    DAMPING,
    DIRECT,
    JUMP,
    METHOD,
    RECALL,
    RUN_DIGITS,
    STEP,
    TOGGLE,
    VALUE_DIGITS,
    Changes,
)
from gdpc_stream.codec.format2.adaptive.costs import BIT, MAX_SAMPLE, TALLY_SIZE, cost_of, log2
from gdpc_stream.codec.format2.adaptive.integers import minus

# The ways to see a value that are compared, as rows of the sample. The last has only the values that are not recalled.
_FROM_ZERO, _FROM_MIDDLE, _JUMPS, _NEW_JUMPS, _RUNS = range(5)
_METHODS = (DIRECT, DIRECT, JUMP, RECALL)

_SWITCH = 8 * BIT  # what it costs to code a series in another way than the one before
_MIN_REGULAR = 6  # changes, from which naming a step or a second value is cheaper than coding each
_MIDDLE_OF = 15  # values, whose median stands for the series'
# A series whose values cost more than this is mostly noise, which quick learning would take for a pattern.
_NOISE = 3 * BIT // 2
_SHORT_NOISE = 256  # values, under which learning quickly matters more
_LONG_NOISE = 4096  # values, which are enough to learn the slope of a distribution within its classes


def choose_methods(changes: Changes, plans: Ints, least_sample: int = 64) -> Ints:
    """Fill in the plans, all but their references. Gives each series' cost."""
    costs = np.zeros(len(plans), np.int64)
    _choose(
        changes, plans, least_sample, np.empty((_RUNS + 1, MAX_SAMPLE), np.int64), np.empty(TALLY_SIZE, np.int64), costs
    )
    return costs


@inlined
def _middle(values: Ints, first: int, total: int) -> int:
    for k in range(_MIDDLE_OF):
        value = i64(values[u64(first + k * total // _MIDDLE_OF)])
        below = 0
        above = 0
        for m in range(_MIDDLE_OF):
            other = values[u64(first + m * total // _MIDDLE_OF)]
            below += other < value
            above += other > value
        if max(below, above) <= _MIDDLE_OF // 2:
            break
    return value


@inlined
def _last_seen(values: Ints, first: int, entry: int) -> int:
    """How many entries back the value last stood, which is about its rank; 0 if that is too far."""
    for back in range(1, min(2 * RECALLED, entry - first) + 1):
        if values[u64(entry - back)] == values[u64(entry)]:
            return back
    return 0


@kernel
def _choose(changes: Changes, plans: Ints, least_sample: int, sample: Ints, tally: Ints, costs: Ints) -> None:
    values = changes.values
    last_way = _JUMPS
    for j in range(len(plans)):
        first = changes.starts[j]
        total = changes.starts[j + 1] - first - 1
        if total < 1:
            continue
        step = minus(values[first + 1], values[first])
        steps = total >= _MIN_REGULAR
        toggles = steps
        low = values[first + 1]
        high = low
        for i in range(first + 2, first + 1 + total):
            value = values[u64(i)]
            steps &= minus(value, values[u64(i - 1)]) == step
            toggles &= value == values[u64(i - 2)]
            low = min(low, value)
            high = max(high, value)
        nearest_zero = min(max(0, low), high)
        middle = _middle(values, first + 1, total)

        count = min(max(total // 16, least_sample), MAX_SAMPLE, total)
        stride = (total << 16) // count
        new = 0
        rank_bits = 0
        for k in range(count):
            i = first + 1 + (k * stride >> 16)
            sample[_RUNS, k] = changes.rows[u64(i)] - changes.rows[u64(i - 1)]
            sample[_FROM_ZERO, k] = minus(values[u64(i)], nearest_zero)
            sample[_FROM_MIDDLE, k] = minus(values[u64(i)], middle)
            sample[_JUMPS, k] = minus(values[u64(i)], values[u64(i - 1)])
            sample[_NEW_JUMPS, new] = sample[_JUMPS, k]
            back = _last_seen(values, first, i)
            new += back == 0
            rank_bits += BIT + 3 * log2(back - 1) // 2 if back else 0
        rank_bits += count * log2(count) - new * log2(new) - (count - new) * log2(count - new)

        runs = cost_of(sample[_RUNS], count, tally)
        plans[j, RUN_DIGITS] = runs.digits
        costs[j] = runs.bits * total // count
        if steps or toggles:
            plans[j, METHOD] = STEP if steps else TOGGLE
            plans[j, BASE] = step if steps else values[first + 1]
            continue

        best_way = -1
        best = 0
        for way in range(len(_METHODS)):
            cost = cost_of(sample[way], new if way == _NEW_JUMPS else count, tally)
            bits = (cost.bits + rank_bits * (way == _NEW_JUMPS)) * total // count
            if way != last_way:
                bits += _SWITCH
            # The middle is a base to name, and hides the size of a skewed value from the contexts.
            margin = _SWITCH + bits // 16 if way == _FROM_MIDDLE else 0
            if best_way < 0 or bits + margin < best:
                best_way = way
                best = bits
                plans[j, VALUE_DIGITS] = cost.digits
        last_way = best_way
        costs[j] += best
        plans[j, METHOD] = _METHODS[best_way]
        if plans[j, METHOD] == DIRECT:
            plans[j, BASE] = middle if best_way == _FROM_MIDDLE else nearest_zero
            if best > _NOISE * total:
                long_and_wide = total > _LONG_NOISE and best > 2 * _NOISE * total
                plans[j, DAMPING] = i64(total > _SHORT_NOISE) + long_and_wide
                plans[j, VALUE_DIGITS] = max(plans[j, VALUE_DIGITS], long_and_wide)
