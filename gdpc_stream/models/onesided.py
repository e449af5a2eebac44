"""The iterations that fit one one-sided component, f[t] = Σ_h a_hᵀ z[t-h], to a target.

With the loadings fixed, the loss is fᵀ D f - 2 bᵀ f plus a constant, for the banded D and the b of GDPC's f step.
Here f is confined to X a, with X the lagged series. The three methods are three ways to move a.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve, solve_triangular

from gdpc_stream.errors import OptionError
from gdpc_stream.models.banded import Floats, build_system
from gdpc_stream.models.inputs import integer
from gdpc_stream.models.lagged import has_stalled, lag_matrix, principal_direction, regress

METHODS = ("ALS", "mix", "gradient")
# Coordinates that "mix" sweeps in one triangular solve. It keeps memory linear in the number of series.
_SWEEP_BLOCK = 128


@dataclass(frozen=True, kw_only=True)
class Iteration:
    """How to move a, and when to stop."""

    method: str
    tol: float
    niter_max: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """One component. `f` begins k2 periods before the fitted ones, and `B` has a row per lag."""

    k1: int
    k2: int
    a: Floats
    B: Floats
    alpha: Floats
    f: Floats
    mse: float
    niter: int
    conv: bool


def reconstruction(f: Floats, loadings: Floats, alpha: Floats) -> Floats:
    """alpha + Σ_h B[h] f[t-h], from the first period at which f has all its lags."""
    return np.asarray(alpha + lag_matrix(f, len(loadings) - 1) @ loadings)


def lag_pairs(ks: Any) -> list[tuple[int, int]]:
    """Check `ks`, which is a number or has an entry per component: k, meaning k1 = k2 = k, or the pair (k1, k2)."""
    pairs = []
    for entry in ks if np.iterable(ks) and not isinstance(ks, str) else [ks]:
        pair = list(entry) if np.iterable(entry) and not isinstance(entry, str) else [entry, entry]
        if len(pair) != 2:
            raise OptionError(f"each entry of ks must be a number of lags or a pair (k1, k2), not {entry!r}")
        k1, k2 = (integer("each number of lags", lags) for lags in pair)
        if k1 == k2 == 0:
            raise OptionError("k1 and k2 cannot both be 0: that is the ordinary principal component, gdpc(Z, 0)")
        pairs.append((k1, k2))
    if not pairs:
        raise OptionError("ks is empty: give the lags of at least one component")
    return pairs


def rows_needed(lags: Sequence[tuple[int, int]]) -> int:
    """The periods lost to lags, and enough beyond them that no regression is exact by force."""
    return max(k1 + k2 for k1, k2 in lags) + max(k2 for _, k2 in lags) + 3


def lagged_series(values: Floats, k1: int, rows: int) -> Floats:
    """X for the last `rows` periods: all series at lag 0, then all at lag 1, and so on."""
    end = len(values)
    return np.hstack([values[end - rows - h : end - h] for h in range(k1 + 1)])


def add_component(
    values: Floats, target: Floats, k1: int, k2: int, iteration: Iteration, warm: Floats | None = None
) -> tuple[Solution, Floats]:
    """Fit a component of `values` to `target`, and give it with the residuals.

    `target` is `values` itself or what earlier components left of its last periods. `warm` is an `a` to start from.
    """
    rows = min(len(target), len(values) - k1 - k2)
    design = lagged_series(values, k1, rows + k2)
    if warm is not None and np.ptp(design @ warm) > 0:
        start = design @ warm
    elif target is values:
        start = _principal_scores(values)[-(rows + k2) :]
    else:
        start = np.r_[np.zeros(k2), _principal_scores(target[-rows:])]
    target = target[-rows:]
    iterate = _alternate if iteration.method == "ALS" else _descend
    a, beta, alpha, niter = iterate(design, target, start, iteration)
    f = design @ a
    residuals = target - reconstruction(f, beta.T, alpha)
    mse = float(np.vdot(residuals, residuals)) / residuals.size
    conv = niter < iteration.niter_max
    return Solution(k1=k1, k2=k2, a=a, B=beta.T, alpha=alpha, f=f, mse=mse, niter=niter, conv=conv), residuals


def _principal_scores(values: Floats) -> Floats:
    return values @ principal_direction(values - values.mean(axis=0))


def _alternate(design: Floats, target: Floats, f: Floats, iteration: Iteration) -> tuple[Floats, Floats, Floats, int]:
    """ALS: exact least squares for a, then for the loadings."""
    k2 = len(f) - len(target)
    basis, to_weights = _orthonormal(design)
    fit, niter = regress(target, f, k2), 0
    # Pass 0 only finds an a for the start, so it is not counted.
    for niter in range(iteration.niter_max + 1):
        times_d, rhs = _quadratic(target, fit.alpha, fit.beta)
        a, _ = _unit(to_weights @ _solve_semidefinite(basis.T @ times_d(basis), rhs @ basis))
        before, fit = fit.mse, regress(target, design @ a, k2)
        if niter and has_stalled(before, fit.mse, iteration.tol):
            break
    return a, fit.beta, fit.alpha, niter


def _descend(design: Floats, target: Floats, f: Floats, iteration: Iteration) -> tuple[Floats, Floats, Floats, int]:
    """mix and gradient: least squares for the loadings, then one cheap step on a, which starts at zero."""
    k2 = len(f) - len(target)
    step = _sweep if iteration.method == "mix" else _steepest_step
    a, mse = np.zeros(design.shape[1]), 0.0
    for niter in range(1, iteration.niter_max + 1):
        fit = regress(target, f, k2)
        times_d, rhs = _quadratic(target, fit.alpha, fit.beta)
        a, norm = _unit(a + step(design, times_d, rhs - times_d(f) if niter > 1 else rhs))
        f, beta = design @ a, norm * fit.beta
        before, mse = mse, float(np.square(target - reconstruction(f, beta.T, fit.alpha)).mean())
        if niter > 1 and has_stalled(before, mse, iteration.tol):
            break
    return a, beta, fit.alpha, niter


def _quadratic(target: Floats, alpha: Floats, beta: Floats) -> tuple[Callable[[Floats], Floats], Floats]:
    """The product with D, as a function of a vector or a matrix, and b."""
    width = beta.shape[1]
    band, rhs = np.empty((len(target) + width - 1, width)), np.empty(len(target) + width - 1)
    build_system(beta.T @ beta, (target - alpha) @ beta, band, rhs)

    def times_d(operand: Floats) -> Floats:
        diagonals = band if operand.ndim == 1 else band[..., None]
        product = diagonals[:, 0] * operand
        for d in range(1, width):
            product[d:] += diagonals[d:, d] * operand[:-d]
            product[:-d] += diagonals[d:, d] * operand[d:]
        return product

    return times_d, rhs


def _steepest_step(design: Floats, times_d: Callable[[Floats], Floats], shortfall: Floats) -> Floats:
    """The move along the gradient with exact line search. `shortfall` is b - D f."""
    downhill = shortfall @ design
    direction, _ = _unit(downhill)
    change = design @ direction
    curvature = change @ times_d(change)
    return np.asarray(direction * (downhill @ direction / curvature if curvature > 0 else 0.0))


def _sweep(design: Floats, times_d: Callable[[Floats], Floats], shortfall: Floats) -> Floats:
    """The move made by minimising over each coordinate in turn, which is a solve with the lower triangle of XᵀDX."""
    moves = []
    for first in range(0, design.shape[1], _SWEEP_BLOCK):
        block = design[:, first : first + _SWEEP_BLOCK]
        weighted = times_d(block)
        hessian = block.T @ weighted
        # A series of zeros has no effect on the loss, and stays where it is.
        np.fill_diagonal(hessian, np.where(hessian.diagonal() > 0, hessian.diagonal(), 1.0))
        moves.append(solve_triangular(hessian, shortfall @ block, lower=True, check_finite=False))
        shortfall = shortfall - weighted @ moves[-1]
    return np.concatenate(moves)


def _orthonormal(design: Floats) -> tuple[Floats, Floats]:
    """An orthonormal basis U of X's columns, and W with U = X W.

    In this basis the a step loses no digits to trends or offsets, and has at most min(T, m (k1+1)) unknowns.
    """
    norms = np.linalg.norm(design, axis=0)
    norms[norms == 0] = 1.0
    left, singular, right = np.linalg.svd(design / norms, full_matrices=False)
    kept = singular > singular[0] * max(design.shape) * np.finfo(float).eps
    return left[:, kept], right[kept].T / np.outer(norms, singular[kept])


def _solve_semidefinite(matrix: Floats, rhs: Floats) -> Floats:
    try:
        return np.asarray(cho_solve(cho_factor(matrix, check_finite=False), rhs, check_finite=False))
    except LinAlgError:
        return np.asarray(np.linalg.lstsq(matrix, rhs)[0], dtype=np.float64)


def _unit(vector: Floats) -> tuple[Floats, float]:
    """The vector at unit norm, and its norm. Zero, which means that nothing is left to fit, becomes the first axis."""
    peak = np.abs(vector).max()
    if peak == 0:
        return np.eye(1, len(vector))[0], 0.0
    norm = float(peak * np.linalg.norm(vector / peak))
    return vector / norm, norm
