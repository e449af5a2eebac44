"""The encoder's side of the coder by changes: finding the changes, and choosing a plan for each series."""

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, kernel, rehearsal, routine
from gdpc_stream.codec.arrays import Channels, Ints, i64, starts_of, u64
from gdpc_stream.codec.format2.adaptive.change_records import DIFFERENCED, Changes, SeriesPlan
from gdpc_stream.codec.format2.adaptive.costs import BIT, MAX_SAMPLE
from gdpc_stream.codec.format2.adaptive.integers import minus, size_of
from gdpc_stream.codec.format2.adaptive.methods import choose_methods
from gdpc_stream.codec.format2.adaptive.references import choose_references
from gdpc_stream.codec.scratch import recycled
from gdpc_stream.codec.vectors import WIDTH, is_steady

_DENSE_PERCENT = 45  # of the rows: with more changes, a symbol for each row is less than two for each change
_STRETCHES = 8  # of a series that an estimate looks at
_MIN_STRETCH = 16  # changes
_CONTEXT_GAIN = 0.85  # real sizes over the estimates, which know no context
_HEADER_BITS = 8


def list_changes(levels: Channels) -> Changes:
    """The first row of each series, and each in which it changes."""
    return _listed(levels, np.zeros((0, len(SeriesPlan._fields)), np.int64))


def plan_levels(levels: Channels) -> tuple[Changes, Ints]:
    plans = np.zeros((len(levels.starts), len(SeriesPlan._fields)), np.int64)
    changes = _listed(levels, plans)
    choose_methods(changes, plans)
    choose_references(changes, plans)
    return changes, plans


def estimate_changes_bits(levels: Channels, counts: Ints) -> NDArray[np.float64]:
    """About what `encode_changes` spends on series with so many changes, without the gain from references."""
    wanted = np.clip(counts // 32, _STRETCHES * _MIN_STRETCH, MAX_SAMPLE)
    stretches = np.where(counts > wanted, _STRETCHES, 1)
    rows = levels.lengths * wanted // np.maximum(counts, wanted) // stretches * (counts > 0)
    starts = starts_of(rows * stretches)
    sample = Channels.end_to_end(np.empty(starts[-1], np.int64), starts)
    sampled = np.empty_like(counts)
    _take_stretches(levels, stretches, sample, sampled)
    plans = np.zeros((len(counts), len(SeriesPlan._fields)), np.int64)
    costs = choose_methods(_listed(sample, plans), plans, least_sample=MAX_SAMPLE)
    bits: NDArray[np.float64] = _HEADER_BITS + _CONTEXT_GAIN / BIT * costs * counts / np.maximum(sampled, 1)
    return bits


def plan_changes(changes: Changes) -> Ints:
    plans = np.zeros((len(changes.lengths), len(SeriesPlan._fields)), np.int64)
    choose_methods(changes, plans)
    choose_references(changes, plans)
    return plans


def _listed(levels: Channels, plans: Ints) -> Changes:
    # Only the part that is used takes memory. A plain list and a planned one may be in use together.
    room = recycled("planned changes" if len(plans) else "changes", (2, int(levels.lengths.sum()) + 1), np.int64)
    changes = Changes(levels.lengths, np.zeros(len(levels.starts) + 1, np.int64), *room)
    _list_all(levels, changes, plans)
    return changes


@kernel
def _take_stretches(levels: Channels, stretches: Ints, sample: Channels, changes: Ints) -> None:
    """So many evenly spaced ones of each series. Counts the changes in them."""
    for j in range(len(stretches)):
        taken = sample.integers[sample.starts[j] :][: sample.lengths[j]]
        rows = len(taken) // stretches[j]
        for k in range(stretches[j]):
            start = levels.starts[j] + k * levels.lengths[j] // stretches[j]
            for row in range(rows):
                taken[u64(k * rows + row)] = levels.integers[u64(start + row)]
        count = 0
        for row in range(1, len(taken)):
            count += taken[u64(row)] != taken[u64(row - 1)]
        changes[j] = count


@routine
def _list(levels: Ints, changes: Changes, j: int, differenced: int, every_row: int) -> None:
    """Write the entries of series j. Every row is written, and the next overwrites it unless it is a change."""
    stop = changes.starts[j]
    last = levels[0]
    before = i64(0)
    for first in range(0, len(levels), WIDTH):
        if first and not (differenced | every_row) and is_steady(levels, first):
            continue
        for row in range(first, min(first + WIDTH, len(levels))):
            value = minus(levels[u64(row)], before)
            changes.rows[u64(stop)] = row
            changes.values[u64(stop)] = value
            # Differences always get two entries, since a series with one has no plan to say that it is differenced.
            stop += (value != last) | every_row | (row <= differenced)
            last = value
            before = levels[u64(row)] if differenced else 0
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
def _list_all(levels: Channels, changes: Changes, plans: Ints) -> None:
    """Without plans, only as they are."""
    for j in range(len(levels.starts)):
        first = changes.starts[j + 1] = changes.starts[j]
        own = levels.integers[levels.starts[j] :][: levels.lengths[j]]
        if len(own):
            _list(own, changes, j, i64(False), i64(False))
        if len(own) and len(plans):
            plans[j, DIFFERENCED] = _differences_pay(changes, first, changes.starts[j + 1])
            if plans[j, DIFFERENCED]:
                _list(own, changes, j, plans[j, DIFFERENCED], i64(False))
            if 100 * (changes.starts[j + 1] - first - 1) > _DENSE_PERCENT * len(own):
                _list(own, changes, j, plans[j, DIFFERENCED], i64(True))


@rehearsal
def _rehearse() -> None:
    levels = Channels.end_to_end(np.arange(4), np.array([0, 2, 4]))
    plan_levels(levels)
    estimate_changes_bits(levels, np.ones(2, np.int64))
