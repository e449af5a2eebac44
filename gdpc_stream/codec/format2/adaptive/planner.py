"""The encoder's side of the coder by changes: finding the changes, and choosing a plan for each series."""

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, kernel, rehearsal, routine
from gdpc_stream.codec.arrays import Ints, i64, u64
from gdpc_stream.codec.format2.adaptive.change_records import DIFFERENCED, Changes, SeriesPlan
from gdpc_stream.codec.format2.adaptive.costs import BIT, MAX_SAMPLE
from gdpc_stream.codec.format2.adaptive.integers import minus, size_of
from gdpc_stream.codec.format2.adaptive.methods import choose_methods
from gdpc_stream.codec.format2.adaptive.references import choose_references

_DENSE_PERCENT = 45  # of the rows: with more changes, a symbol for each row is less than two for each change
_STRETCHES = 8  # of a series that an estimate looks at
_MIN_STRETCH = 16  # changes
_CONTEXT_GAIN = 0.85  # real sizes over the estimates, which know no context
_HEADER_BITS = 8


def plan_levels(levels: Ints, starts: Ints) -> tuple[Changes, Ints]:
    changes, plans = _find_changes(levels, starts)
    choose_methods(changes, plans)
    choose_references(changes, plans)
    return changes, plans


def estimate_changes_bits(levels: Ints, starts: Ints) -> NDArray[np.float64]:
    """About what `encode_changes` spends on each series, without the gain from references."""
    starts = np.ascontiguousarray(starts, np.int64)
    sample = np.empty(starts[-1] - starts[0], np.int64)
    sample_starts = np.zeros_like(starts)
    counts = np.zeros((2, len(starts) - 1), np.int64)
    _take_stretches(np.ascontiguousarray(levels, np.int64), starts, sample, sample_starts, counts)
    costs = choose_methods(*_find_changes(sample, sample_starts), least_sample=MAX_SAMPLE)
    in_all, in_sample = counts
    bits: NDArray[np.float64] = _HEADER_BITS + _CONTEXT_GAIN / BIT * costs * in_all / np.maximum(in_sample, 1)
    return bits


def plan_changes(changes: Changes) -> Ints:
    plans = np.zeros((len(changes.lengths), len(SeriesPlan._fields)), np.int64)
    choose_methods(changes, plans)
    choose_references(changes, plans)
    return plans


def _find_changes(levels: Ints, starts: Ints) -> tuple[Changes, Ints]:
    starts = np.ascontiguousarray(starts, np.int64)
    room = starts[-1] - starts[0] + 1  # of which only the part that is used takes memory
    changes = Changes(np.diff(starts), np.zeros_like(starts), np.empty(room, np.int64), np.empty(room, np.int64))
    plans = np.zeros((len(starts) - 1, len(SeriesPlan._fields)), np.int64)
    _list_all(np.ascontiguousarray(levels, np.int64), starts, changes, plans)
    return changes, plans


@routine
def _count_changes(levels: Ints, start: int, stop: int) -> int:
    count = 0
    for i in range(start + 1, stop):
        count += levels[u64(i)] != levels[u64(i - 1)]
    return count


@kernel
def _take_stretches(levels: Ints, starts: Ints, sample: Ints, sample_starts: Ints, counts: Ints) -> None:
    """Evenly spaced stretches with a 32nd of each series' changes, or all of few. Counts those of both."""
    taken = 0
    for j in range(len(starts) - 1):
        length = starts[j + 1] - starts[j]
        counts[0, j] = _count_changes(levels, starts[j], starts[j + 1])
        wanted = min(max(counts[0, j] // 32, _STRETCHES * _MIN_STRETCH), MAX_SAMPLE)
        stretches = _STRETCHES if counts[0, j] > wanted else 1
        rows = length * wanted // max(counts[0, j], wanted) // stretches if counts[0, j] else 0
        for k in range(stretches):
            start = starts[j] + k * length // stretches
            for row in range(rows):
                sample[u64(taken + row)] = levels[u64(start + row)]
            taken += rows
        sample_starts[j + 1] = taken
        counts[1, j] = _count_changes(sample, sample_starts[j], sample_starts[j + 1])


@routine
def _list(levels: Ints, start: int, changes: Changes, j: int, differenced: int, every_row: int) -> None:
    """Write the entries of series j. Every row is written, and the next overwrites it unless it is a change."""
    stop = changes.starts[j]
    last = levels[start]
    before = i64(0)
    for row in range(changes.lengths[j]):
        level = levels[u64(start + row)]
        value = minus(level, before)
        changes.rows[u64(stop)] = row
        changes.values[u64(stop)] = value
        # Differences always get two entries, since a series with one has no plan to say that it is differenced.
        stop += (value != last) | every_row | (row <= differenced)
        last = value
        before = level if differenced else 0
    changes.starts[j + 1] = stop


@inlined
def _differences_pay(changes: Changes, first: int, stop: int) -> bool:
    """In bits, roughly. Counters gain; a lone jump loses, since its difference changes twice."""
    saving = -2 * size_of(changes.values[first]) - 16
    last = i64(0)
    for i in range(first + 1, stop):
        jump = minus(changes.values[u64(i)], changes.values[u64(i - 1)])
        if changes.rows[u64(i)] - changes.rows[u64(i - 1)] > 1:
            saving -= 3 + size_of(last)
        else:
            saving += size_of(jump) - size_of(minus(jump, last)) + (2 if jump == last else -1)
        last = jump
    return saving > 0


@kernel
def _list_all(levels: Ints, starts: Ints, changes: Changes, plans: Ints) -> None:
    for j in range(len(plans)):
        first = changes.starts[j]
        length = changes.lengths[j]
        changes.starts[j + 1] = first
        if length == 0:
            continue
        _list(levels, starts[j], changes, j, plans[j, DIFFERENCED], i64(False))
        if _differences_pay(changes, first, changes.starts[j + 1]):
            plans[j, DIFFERENCED] = True
            _list(levels, starts[j], changes, j, plans[j, DIFFERENCED], i64(False))
        if 100 * (changes.starts[j + 1] - first - 1) > _DENSE_PERCENT * length:
            _list(levels, starts[j], changes, j, plans[j, DIFFERENCED], i64(True))


@rehearsal
def _rehearse() -> None:
    plan_levels(np.arange(4), np.array([0, 2, 4]))
    estimate_changes_bits(np.arange(4), np.array([0, 2, 4]))
