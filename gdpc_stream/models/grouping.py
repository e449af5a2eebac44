"""Sorting series into groups that are uncorrelated with each other at every lag."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_toeplitz
from scipy.sparse.csgraph import connected_components
from scipy.special import log_ndtr

from gdpc_stream.models.banded import Floats

MAX_AR_ORDER = 5


def autocovariances(centred: Floats, lags: int) -> Floats:
    """C[h] = (1/T) Σ_t z[t+h] z[t]ᵀ for h = 0..lags."""
    rows = len(centred)
    return np.stack([centred[h:].T @ centred[: rows - h] for h in range(lags + 1)]) / rows


def yule_walker(centred: Floats) -> Floats:
    """The coefficients of one series' autoregression, with its order chosen by AIC."""
    rows = len(centred)
    moments = autocovariances(centred[:, None], MAX_AR_ORDER).ravel()
    fits = [np.empty(0)] + [solve_toeplitz(moments[:p], moments[1 : p + 1]) for p in range(1, MAX_AR_ORDER + 1)]
    return min(fits, key=lambda fit: rows * np.log(moments[0] - fit @ moments[1 : len(fit) + 1]) + 2 * len(fit))


def prewhitened(values: Floats) -> Floats:
    """Each series' autoregressive residuals, over the rows where all of them have one."""
    centred = (values - values.mean(axis=0)).T
    filters = [np.r_[1.0, -yule_walker(series)] for series in centred]
    rows = len(values) - max(map(len, filters)) + 1
    return np.column_stack([np.convolve(*pair, "valid")[-rows:] for pair in zip(centred, filters, strict=True)])


def groups_of(values: Floats, lags: int, level: float | None) -> list[list[int]]:
    """Link the pairs that pass a false-discovery test at `level` or, with None, those above the widest gap.

    The groups are the connected parts, largest first.
    """
    rows, series = values.shape
    correlations = np.abs(autocovariances((values - values.mean(axis=0)) / values.std(axis=0), lags))
    first, second = np.triu_indices(series, 1)
    by_pair = np.vstack([correlations[:, first, second], correlations[1:, second, first]]).T
    kept = _above_widest_gap(by_pair.max(axis=1)) if level is None else _discoveries(by_pair, rows, level)
    links = np.zeros((series, series), dtype=bool)
    links[first[kept], second[kept]] = True
    count, labels = connected_components(links, directed=False)
    groups = [np.flatnonzero(labels == label).tolist() for label in range(count)]
    return sorted(groups, key=lambda group: (-len(group), group))


def _above_widest_gap(peaks: Floats) -> NDArray[np.intp]:
    """Cut the sorted peaks at the largest ratio of one to the next. The last quarter is noise over noise."""
    order = np.argsort(-peaks, kind="stable")
    leading = np.maximum(peaks[order[: 3 * len(peaks) // 4 + 1]], np.finfo(float).tiny)
    ratios = leading[:-1] / leading[1:]
    return order[: len(ratios) - ratios[::-1].argmax() if ratios.size else 1]


def _discoveries(correlations: Floats, rows: int, level: float) -> NDArray[np.intp]:
    """Simes' rule over a pair's lags, then Benjamini-Hochberg over the pairs. In logs, as p-values underflow."""
    pairs, lags = correlations.shape
    by_lag = np.sort(np.log(2.0) + log_ndtr(-np.sqrt(rows) * correlations), axis=1)
    combined = (by_lag - np.log(np.arange(1, lags + 1) / lags)).min(axis=1)
    order = np.argsort(combined, kind="stable")
    passed = np.flatnonzero(combined[order] <= np.log(level) + np.log(np.arange(1, pairs + 1) / pairs))
    return order[: passed[-1] + 1 if passed.size else 0]
