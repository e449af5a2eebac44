"""Which series decode together: those that predict one another, in groups small enough for a read of one series."""

from collections.abc import Iterable

import numpy as np

from gdpc_stream.codec.arrays import Flags, Ints, Singles
from gdpc_stream.codec.encode.effort import Budget
from gdpc_stream.codec.encode.predict.candidates import innovations
from gdpc_stream.codec.encode.predict.channels import ChannelSet
from gdpc_stream.codec.encode.window import Window
from gdpc_stream.codec.format2 import quantizers as q
from gdpc_stream.codec.format2.dequantize import Scheme

# A group's work is its values in the lanes, and its changes, which take longer, in the adaptive coder.
_CHANGE_WORK = 3
_MOST_WORK = 1 << 19  # to which series are joined for their likeness
_MOST_SERIES = 32  # or so many, in a long window
_OWN_GROUP_READINGS = 1 << 13  # from which the series of one clock are worth the lanes
_NEIGHBOURS = 3  # of each series, that may draw it into their group
_RUNS, _RUN_ROWS = 12, 16  # sampled to find them
_CHANCE = 5.5  # standard errors of a correlation: there are many pairs, and the changes of noise are not independent


def choose_groups(window: Window, scheme: Scheme, given: ChannelSet, budget: Budget) -> list[Ints]:
    """`given` has a channel for each series. No group mixes series with and without their own clocks."""
    work = np.where(given.may_be_laned, window.lengths, _CHANGE_WORK * given.changes + window.lengths // 16)
    patterns = window.clocks.patterns
    dense = np.flatnonzero(patterns == 0)
    clusters = np.arange(window.series)
    laned = dense[given.may_be_laned[dense]]
    if (
        budget.references
        and work[dense].sum() >= 2 * budget.group_work
        and len(laned) > 1
        and window.rows > 2 * _RUN_ROWS
    ):
        clusters[laned] = laned[_cluster(*_correlations(window, scheme, given, laned), window.rows)]
    groups = _packed(dense, clusters, work, budget.group_work)

    readings = np.bincount(patterns, window.lengths)
    large: Flags = (patterns > 0) & (readings[patterns] >= _OWN_GROUP_READINGS)
    for pattern in np.unique(patterns[large]):
        groups += _packed(np.flatnonzero(patterns == pattern), clusters, work, budget.group_work)
    return groups + _packed(np.flatnonzero((patterns > 0) & ~large), clusters, work, budget.group_work)


def _correlations(window: Window, scheme: Scheme, given: ChannelSet, series: Ints) -> tuple[Singles, float]:
    """Of the changes that the components leave unexplained, and what chance alone would give."""
    starts = np.linspace(0, window.rows - _RUN_ROWS - 1, _RUNS * (2 if len(series) <= 512 else 1)).astype(np.int64)
    rows = starts[:, None] + np.arange(_RUN_ROWS + 1)
    levels = given.channels.integers[given.channels.starts[series, None] + rows.ravel()].astype(np.float64)
    predicted = scheme.quantizers.usage[series] == q.PREDICTS
    if predicted.any():
        weights = scheme.model.beta[series] / scheme.grid.units[series, None]
        levels -= np.where(predicted[:, None], weights, 0) @ scheme.model.lagged[:, rows.ravel()]
    changes = np.diff(levels.reshape(len(series), *rows.shape)).reshape(len(series), -1)
    unit = innovations(changes, None, changes.shape[1])
    correlations = unit @ unit.T
    np.abs(correlations, out=correlations)
    np.fill_diagonal(correlations, 0)
    return correlations, _CHANCE / np.sqrt(unit.shape[1])


def _cluster(correlations: Singles, chance: float, rows: int) -> Ints:
    """Join the most alike first, while a cluster stays small. Returns the first series of each one's cluster."""
    series = np.arange(len(correlations))
    neighbours = np.empty((_NEIGHBOURS, len(series)), np.int64)
    strengths = np.empty(neighbours.shape)
    for rank in range(_NEIGHBOURS):
        neighbours[rank] = correlations.argmax(axis=1)
        strengths[rank] = correlations[series, neighbours[rank]]
        correlations[series, neighbours[rank]] = 0
    order = np.argsort(-strengths.ravel(), kind="stable")[: np.count_nonzero(strengths > chance)]
    pairs = zip((order % len(series)).tolist(), neighbours.ravel()[order].tolist(), strict=True)
    return _joined(len(series), pairs, max(_MOST_WORK // rows, _MOST_SERIES))


def _joined(count: int, pairs: Iterable[tuple[int, int]], most: int) -> Ints:
    firsts = list(range(count))
    members = [[index] for index in range(count)]
    for one, other in pairs:
        first, second = sorted((firsts[one], firsts[other]))
        if first != second and len(members[first]) + len(members[second]) <= most:
            for index in members[second]:
                firsts[index] = first
            members[first] += members[second]
    return np.array(firsts)


def _packed(series: Ints, clusters: Ints, work: Ints, least: int) -> list[Ints]:
    """Whole clusters in order, in groups of about equal work, and about the `least` at that."""
    if not len(series):
        return []
    cluster_work = np.bincount(clusters[series], work[series])
    total = cluster_work.sum() + 1
    middles = cluster_work.cumsum() - cluster_work / 2
    numbers = (middles * max(total // least, 1) // total)[clusters[series]]
    return [series[numbers == number] for number in np.unique(numbers)]
