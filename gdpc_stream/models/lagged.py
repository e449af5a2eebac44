"""What the alternating fits share: their start, the regression on a component's lags, and their stopping rule.

A whole component has T + k entries, earliest first, so lag h of row t is entry t + k - h.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.sparse.linalg import LinearOperator, eigsh

from gdpc_stream._jit import fitting_kernel, fitting_routine
from gdpc_stream.models.banded import Floats

# Up to this many series, the m x m covariance is cheaper than Lanczos steps.
_FEW_SERIES = 32
# A lag is left out when the others explain all but this share of its norm.
_COLLINEAR = 1e-10


@dataclass(frozen=True, eq=False)
class LagRegression:
    """The least-squares fit of every series on a constant and lags 0..k of one component."""

    alpha: Floats
    beta: Floats
    residuals: Floats
    leverages: Floats
    mse: float


def principal_direction(centred: Floats) -> Floats:
    """The leading unit eigenvector of the covariance, in time and memory linear in T and m. Its sum is not negative."""
    series = centred.shape[1]
    if series <= _FEW_SERIES or not centred.any():
        direction = np.linalg.eigh(centred.T @ centred).eigenvectors[:, -1]
    else:
        # ARPACK's test of convergence is absolute for tiny eigenvalues, so the trace is brought to 1.
        trace = np.vdot(centred, centred)
        covariance = LinearOperator((series, series), lambda v: (centred @ v / trace) @ centred, dtype=np.float64)
        start = np.random.default_rng(0).standard_normal(series)
        direction = eigsh(covariance, k=1, v0=start, ncv=12, tol=1e-14)[1][:, 0]
    return np.asarray(-direction if direction.sum() < 0 else direction)


def standardize(whole: Floats) -> Floats:
    """Bring a component to mean 0 and variance 1, with denominator n - 1."""
    centred = whole - whole.sum() / len(whole)
    return np.asarray(centred * np.sqrt((len(whole) - 1) / (centred @ centred)))


def lag_matrix(whole: Floats, k: int) -> Floats:
    """A T x (k+1) view whose column h is the component at lag h."""
    return sliding_window_view(whole, k + 1)[:, ::-1]


def regress(values: Floats, whole: Floats, k: int) -> LagRegression:
    """Regress each column of `values` (T x m) on a constant and the lags of `whole` (T + k). beta is m x (k+1)."""
    means = values.mean(axis=0)
    residuals = values - means
    basis, to_lags = lag_basis(np.ascontiguousarray(whole), k)
    scores = basis @ residuals
    residuals -= basis.T @ scores
    beta = scores.T @ to_lags
    return LagRegression(
        alpha=means - beta @ lag_matrix(whole, k).mean(axis=0),
        beta=beta,
        residuals=residuals,
        leverages=1 / len(values) + np.square(basis).sum(axis=0),
        mse=float(np.vdot(residuals, residuals)) / residuals.size,
    )


def has_stalled(before: float, after: float, tol: float) -> bool:
    """The stopping rule: the loss fell by a share of at most `tol`, or rose, or was zero already."""
    return not before - after > tol * before


@fitting_kernel
def lag_basis(whole: Floats, k: int) -> tuple[Floats, Floats]:
    """Orthonormal rows Q (k+1 x T) that span the centred lags L (k+1 x T), and the triangle W with Q = W L.

    Smooth components have nearly collinear lags, whose normal equations would lose twice the digits. So this is
    Gram-Schmidt, run twice on each lag. A lag that adds nothing gets a row of zeros.
    """
    rows = len(whole) - k
    basis = np.empty((k + 1, rows))
    to_lags = np.zeros((k + 1, k + 1))
    for h in range(k + 1):
        row, lag = basis[h], whole[k - h :]
        for t in range(rows):
            row[t] = lag[t]
        to_lags[h, h] = 1.0
        before = _dot(row, row)
        for _ in range(2):
            _centre(row)
            for g in range(h):
                share = _dot(row, basis[g])
                _subtract(row, share, basis[g])
                _subtract(to_lags[h], share, to_lags[g])
        after = _dot(row, row)
        scale = after**-0.5 if after > _COLLINEAR**2 * before else 0.0
        for t in range(rows):
            row[t] *= scale
        for g in range(h + 1):
            to_lags[h, g] *= scale
    return basis, to_lags


@fitting_routine
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for t in range(len(left)):
        total += left[t] * right[t]
    return total


@fitting_routine
def _subtract(target: Floats, share: float, source: Floats) -> None:
    for t in range(len(target)):
        target[t] -= share * source[t]


@fitting_routine
def _centre(target: Floats) -> None:
    total = 0.0
    for t in range(len(target)):
        total += target[t]
    mean = total / len(target)
    for t in range(len(target)):
        target[t] -= mean
