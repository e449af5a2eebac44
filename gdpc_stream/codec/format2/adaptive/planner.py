"""The encoder's choices for the coder by changes, made from a sample of each series' changes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, kernel, routine
from gdpc_stream.codec.format2.adaptive.change_model import MAX_RECALL, Changes, Plan
from gdpc_stream.codec.format2.adaptive.integers import Ints, bit_length, i64, minus, u64
from gdpc_stream.codec.format2.adaptive.model import ALL_DIGITS, context

_BIT = 256
_MIN_SAMPLE = 96
_MAX_SAMPLE = 2048
_SLOTS = 4 * _MAX_SAMPLE
_CANDIDATES = 64
_LOG2 = np.rint(_BIT * np.log2(np.maximum(np.arange(2 * _MAX_SAMPLE), 1))).astype(np.int64)


class Description(NamedTuple):
    cost: int
    exponent: int
    digits: int


def plan_levels(levels: Ints, starts: Ints) -> tuple[Changes, Plan]:
    changes, plan = _find(levels, starts)
    complete_plan(changes, plan)
    return changes, plan


def estimate_changes_bits(levels: Ints, starts: Ints) -> NDArray[np.float64]:
    changes, plan = _find(levels, starts)
    return _choose(changes, plan).sum(axis=1) / _BIT


def complete_plan(changes: Changes, plan: Plan) -> None:
    _choose(changes, plan)
    _choose_references(changes, plan.reference, np.zeros(changes.lengths.max(initial=0), np.uint8), np.empty(9, np.int64))


def _choose(changes: Changes, plan: Plan) -> Ints:
    costs = np.zeros((len(changes.lengths), 6), np.int64)
    _choose_methods(changes, plan, np.empty(_MAX_SAMPLE, np.int64), np.empty(_SLOTS, np.int64), costs)
    global COSTS
    COSTS = costs
    return costs[:, :2]


def empty_plan(series: int) -> Plan:
    return Plan(*np.zeros((len(Plan._fields), series), np.int64))


def _find(levels: Ints, starts: Ints) -> tuple[Changes, Plan]:
    starts = np.ascontiguousarray(starts, np.int64)
    room = starts[-1] + 1
    changes = Changes(np.diff(starts), np.zeros_like(starts), np.empty(room, np.int64), np.empty(room, np.int64))
    plan = empty_plan(len(starts) - 1)
    _find_changes(np.ascontiguousarray(levels, np.int64), starts, changes, plan.differenced)
    return changes, plan


@inlined
def _size(value: int) -> int:
    return bit_length(minus(0, value) if value < 0 else value)


@kernel
def _find_changes(levels: Ints, starts: Ints, changes: Changes, differenced: Ints) -> None:
    rows = changes.rows
    values = changes.values
    stop = 0
    for j in range(len(starts) - 1):
        start = starts[j]
        length = starts[j + 1] - start
        first = stop
        if length > 0:
            rows[first] = 0
            stop += 1
            for row in range(1, length):
                rows[u64(stop)] = row
                stop += levels[u64(start + row)] != levels[u64(start + row - 1)]
            for i in range(first, stop):
                values[u64(i)] = levels[u64(start + rows[u64(i)])]
            saving = -2 * _size(values[first]) - 16
            last = i64(0)
            for i in range(first + 1, stop):
                jump = minus(values[u64(i)], values[u64(i - 1)])
                if rows[u64(i)] - rows[u64(i - 1)] > 1:
                    saving -= 3 + _size(last)
                elif jump == last:
                    saving += 2 + _size(jump)
                else:
                    saving += _size(jump) - _size(minus(jump, last)) - 1
                last = jump
            if saving > 0:
                differenced[j] = 1
                stop = first + 1
                last = values[first]
                for row in range(1, length):
                    jump = minus(levels[u64(start + row)], levels[u64(start + row - 1)])
                    rows[u64(stop)] = row
                    values[u64(stop)] = jump
                    stop += jump != last
                    last = jump
        changes.starts[j + 1] = stop


@routine
def _describe(numbers: Ints, count: int, tally: Ints) -> Description:
    for k in range(130):
        tally[k] = 0
    for i in range(count):
        tally[u64(2 * _size(numbers[i]) + (numbers[i] < 0))] += 1
    rough = i64(0)
    seen = 0
    exponent = i64(0)
    for k in range(130):
        if tally[k]:
            rough += tally[k] * (_LOG2[count] - _LOG2[tally[k]] + _BIT * max(k // 2 - 1, 0)) + _BIT
            if k > 1 and 2 * seen <= count - tally[0]:
                exponent = k // 2 - 1
                seen += tally[k]
    mask = min(8 << bit_length(count), len(tally)) - 1
    for k in range(mask + 1):
        tally[u64(k)] = 0
    for i in range(count):
        tally[u64(context(0, numbers[i], 0, 0) & mask)] += 1
    exact = i64(0)
    singles = 0
    for i in range(count):
        equal = tally[u64(context(0, numbers[i], 0, 0) & mask)]
        if equal > 2:
            exact += _LOG2[count] - _LOG2[equal - 1]
        else:
            singles += 1
            exact += _BIT * (_size(numbers[i]) + 1)
    exact += singles * (_LOG2[count] - _LOG2[singles])
    if exact + count * _BIT // 4 < rough:
        return Description(exact, exponent, i64(ALL_DIGITS))
    return Description(rough, exponent, i64(2))


@kernel
def _choose_methods(changes: Changes, plan: Plan, sample: Ints, tally: Ints, costs: Ints) -> None:
    rows = changes.rows
    values = changes.values
    for j in range(len(changes.lengths)):
        first = changes.starts[j]
        total = changes.starts[j + 1] - first - 1
        if total < 1:
            continue
        count = min(max(total // 16, _MIN_SAMPLE), _MAX_SAMPLE, total)
        stride = (total << 16) // count
        low = values[first + 1]
        high = low
        for i in range(first + 1, first + 1 + total):
            low = min(low, values[u64(i)])
            high = max(high, values[u64(i)])
        base = min(max(0, low), high)

        for k in range(count):
            i = first + 1 + (k * stride >> 16)
            sample[k] = rows[i] - rows[i - 1]
        runs = _describe(sample, count, tally)
        for k in range(count):
            sample[k] = minus(values[first + 1 + (k * stride >> 16)], base)
        direct = _describe(sample, count, tally)
        for k in range(count):
            i = first + 1 + (k * stride >> 16)
            sample[k] = minus(values[i], values[i - 1])
        jumps = _describe(sample, count, tally)
        misses = 0
        recalled = i64(0)
        for k in range(count):
            i = first + 1 + (k * stride >> 16)
            back = 2
            while back <= min(MAX_RECALL, i - first) and values[u64(i - back)] != values[i]:
                back += 1
            if back <= min(MAX_RECALL, i - first):
                recalled += _BIT + 3 * _LOG2[back - 1] // 2
            else:
                sample[misses] = sample[k]
                misses += 1
        missed = _describe(sample, misses, tally)
        recalled += missed.cost + misses * (_LOG2[count] - _LOG2[misses]) + (count - misses) * (_LOG2[count] - _LOG2[count - misses])

        best = jumps
        if direct.cost < min(jumps.cost, recalled):
            best = direct
            plan.direct[j] = 1
            plan.base[j] = base
        elif recalled < jumps.cost:
            best = Description(recalled, missed.exponent, missed.digits)
            plan.recall[j] = MAX_RECALL
        plan.run_exponent[j] = runs.exponent
        plan.run_digits[j] = runs.digits
        plan.value_exponent[j] = best.exponent
        plan.value_digits[j] = best.digits
        costs[j, 0] = runs.cost * total // count
        costs[j, 1] = best.cost * total // count
        costs[j, 2] = jumps.cost * total // count
        costs[j, 3] = direct.cost * total // count
        costs[j, 4] = recalled * total // count


@inlined
def _log2(value: int) -> int:
    shift = max(bit_length(value) - 11, 0)
    return i64(_LOG2[value >> shift]) + _BIT * shift


@kernel
def _choose_references(changes: Changes, references: Ints, marks: NDArray[np.uint8], table: Ints) -> None:
    rows = changes.rows
    values = changes.values
    for j in range(1, len(references)):
        first = changes.starts[j] + 1
        stop = changes.starts[j + 1]
        length = changes.lengths[j]
        if stop <= first:
            continue
        falls = 0
        for i in range(first, stop):
            falling = values[i] < values[i - 1]
            marks[rows[i]] = 1 + falling
            falls += falling
        priors = (_log2(length - (stop - first)), _log2(stop - first - falls), _log2(falls))
        best = 24 * _BIT + (stop - first) * _BIT // 16
        tried = 0
        for other in range(j - 1, -1, -1):
            start = changes.starts[other] + 1
            total = changes.starts[other + 1] - start
            if total < 1:
                continue
            tried += 1
            if tried > _CANDIDATES:
                break
            if changes.lengths[other] != length or total > 16 * (stop - first):
                continue
            count = min(total, max(64, (stop - first) // 8), 1024)
            stride = (total << 16) // count
            for k in range(6):
                table[k] = 0
            for k in range(count):
                i = u64(start + (k * stride >> 16))
                table[u64(3 * (values[i] < values[i - u64(1)]) + marks[u64(rows[i])])] += 1
            gain = -2 * _BIT
            for side in range(2):
                given = _LOG2[table[3 * side] + table[3 * side + 1] + table[3 * side + 2]]
                for mark in range(3):
                    n = table[3 * side + mark]
                    gain += n * (_LOG2[n] - given - priors[mark] + _log2(length))
            gain = gain * total // count
            if gain > best:
                best = gain
                references[j] = j - other
        for i in range(first, stop):
            marks[rows[i]] = 0
