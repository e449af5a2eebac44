"""PCA_TS (Chang, Guo and Yao, 2018): a linear map that splits the series into groups, uncorrelated at every lag."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gdpc_stream.errors import InputError
from gdpc_stream.models import clime, plots
from gdpc_stream.models.banded import Floats
from gdpc_stream.models.grouping import MAX_AR_ORDER, autocovariances, groups_of, prewhitened
from gdpc_stream.models.inputs import check_length, checked_panel, choice, flag, integer, number, standardized

# Series whose correlation matrix has an eigenvalue this small are collinear, as far as a covariance can tell.
_COLLINEAR = 1e-12


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PcaTsFit:
    """The components X = Y Bᵀ, most autocorrelated first, and their `groups`, as lists of X's columns from 0.

    Each row of `B` has its largest entry positive. With a DataFrame, `X` keeps its index and `B` its names.
    `clime_lambda` is the constraint that was used if opt=2.
    """

    B: Any
    X: Any
    groups: list[list[int]]
    clime_lambda: float | None

    def __repr__(self) -> str:
        lines = [
            f"Group {position:<3} {len(group):>4}  {', '.join(map(str, group))}"
            for position, group in enumerate(self.groups, 1)
        ]
        return "\n".join([f"{'Size':>14}  Columns of X, from 0", *lines])

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the components, and give the matplotlib Axes."""
        return plots.plot_components(self.X, ax=ax)


def pca_ts(
    Y: Any,
    lag_k: int = 5,
    opt: int = 1,
    permutation: str = "max",
    thresh: bool = False,
    delta: float | None = None,
    prewhiten: bool = True,
    m: int = 10,
    beta: float | None = None,
    *,
    clime_lambda: float | None = None,
) -> PcaTsFit:
    """Segment a panel into groups of components that can be modelled and forecast apart.

    Args:
        Y: An array or DataFrame with a row for each of n periods and a column for each of p series.
        lag_k: The lags of the autocovariances that B is found from.
        opt: 1 whitens by the sample covariance. 2 uses CLIME's sparse precision matrix, which also works if p ≥ n.
        permutation: How pairs of components are linked. "max" cuts their largest cross-correlations at the widest
            gap, and so links at least one pair. "fdr" tests them at the false discovery rate `beta`.
        thresh: Set autocovariances smaller in size than `delta` to zero.
        delta: By default, 2 √(log p / n).
        prewhiten: Link by each component's autoregressive residuals.
        m: Cross-correlations are taken at lags -m..m.
        beta: The false discovery rate, which "fdr" needs.
        clime_lambda: CLIME's constraint, between 0 and 1. By default it is cross-validated, which takes longer.

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> u, v = rng.normal(size=(2, 2001))
    >>> hidden = np.column_stack([u[1:], u[:-1], v[1:] + v[:-1]])  # One series is the past of another.
    >>> fit = pca_ts(hidden @ rng.normal(size=(3, 3)))
    >>> fit.groups, fit.B.shape, fit.X.shape
    ([[0, 2], [1]], (3, 3), (2000, 3))
    """
    values, labels = checked_panel(Y, name="Y")
    rows, series = values.shape
    if series < 2:
        raise InputError("Y has one series, and segmenting needs at least two")
    lag_k, m = integer("lag_k", lag_k, minimum=1), integer("m", m)
    check_length(values, max(lag_k, m + MAX_AR_ORDER, 2 * clime.FOLDS) + 2, f"lag_k={lag_k} with m={m}", name="Y")
    opt, thresh, prewhiten = choice("opt", opt, (1, 2)), flag("thresh", thresh), flag("prewhiten", prewhiten)
    fdr = choice("permutation", permutation, ("max", "fdr")) == "fdr"
    level = number("beta, the false discovery rate,", beta, high=1) if fdr else None
    delta = 2 * math.sqrt(math.log(series) / rows) if delta is None else number("delta", delta, closed=True)

    standard, _, deviations = standardized(values, labels)
    if opt == 1:
        root, clime_lambda = _inverse_root(standard, deviations), None
    else:
        chosen = clime.cross_validated_lambda(values) if clime_lambda is None else clime_lambda
        clime_lambda = number("clime_lambda", chosen, high=1)
        root = precision_root(clime.precisions(values, np.array([clime_lambda]))[0])
    B = unmixing(values, root, lag_k, delta if thresh else 0.0)
    X = values @ B.T
    # Components are labelled from 0, so that X[group] works on a DataFrame.
    names = list(range(series))
    groups = groups_of(prewhitened(X) if prewhiten else X, m, level)
    return PcaTsFit(
        B=labels.by_series(B.T, names).T, X=labels.over_time(X, names), groups=groups, clime_lambda=clime_lambda
    )


def unmixing(values: Floats, root: Floats, lag_k: int, delta: float) -> Floats:
    """B = Γᵀ S, where S is `root` and Γ has the eigenvectors of Σ_k Σ(k) Σ(k)ᵀ for the whitened series."""
    moments = autocovariances((values - values.mean(axis=0)) @ root.T, lag_k)[1:]
    moments[np.abs(moments) < delta] = 0.0
    # The paper adds the identity, which changes no eigenvector.
    B = np.linalg.eigh((moments @ moments.transpose(0, 2, 1)).sum(axis=0)).eigenvectors.T[::-1] @ root
    return np.asarray(B * np.sign(np.take_along_axis(B, np.abs(B).argmax(axis=1, keepdims=True), axis=1)))


def _inverse_root(standard: Floats, deviations: Floats) -> Floats:
    """The symmetric inverse root of the covariance. It is found through the correlations, so units do not matter."""
    rows, series = standard.shape
    eigenvalues, eigenvectors = np.linalg.eigh(standard.T @ standard / (rows - 1))
    if eigenvalues[0] < _COLLINEAR:
        raise InputError(
            f"the {series} series of Y are collinear over its {rows} rows, so their covariance has "
            "no inverse: drop the redundant series, or use opt=2"
        )
    whitening = eigenvectors.T / np.outer(np.sqrt(eigenvalues), deviations)
    # Any rotation of it whitens too, and its polar factor is the one that makes it symmetric.
    left, _, right = np.linalg.svd(whitening)
    return np.asarray((left @ right).T @ whitening)


def precision_root(precision: Floats) -> Floats:
    """The symmetric root. CLIME's estimate may have eigenvalues that are not positive, which are replaced."""
    eigenvalues, eigenvectors = np.linalg.eigh(precision)
    # The ridge allows the true precision no smaller eigenvalue than this.
    floor = np.abs(eigenvalues).max() / len(precision)
    roots = np.sqrt(np.where(eigenvalues > _COLLINEAR * floor, eigenvalues, floor))
    return np.asarray(eigenvectors * roots @ eigenvectors.T)
