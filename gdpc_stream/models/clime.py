"""CLIME (Cai, Liu and Luo, 2011): a sparse estimate of a precision matrix, by one linear programme per column.

Column j minimises ‖x‖₁ subject to ‖Σ x - e_j‖∞ ≤ λ.
"""

import numpy as np
from scipy.optimize import linprog

from gdpc_stream.errors import InputError
from gdpc_stream.models.banded import Floats

LAMBDAS = np.geomspace(1e-4, 0.8, 100)
FOLDS = 5
# The solver's own feasibility tolerance is 1e-7, so smaller gaps than this mean nothing.
_SLACK = 1e-9


def precisions(values: Floats, lambdas: Floats) -> Floats:
    """The estimate at each λ, as lambdas x series x series. Of an entry and its mirror, the smaller is kept."""
    covariance = _covariance(values)
    series = len(covariance)
    eigenvalues = np.linalg.eigvalsh(covariance)
    largest = eigenvalues[-1]
    if largest <= 0:
        raise InputError("every series of Y is constant over most of its rows, so CLIME has nothing to estimate")
    # This ridge caps the condition number at the number of series, so every programme is feasible.
    ridge = max(largest - series * eigenvalues[0], 0.0) / (series - 1)
    scaled = (covariance + ridge * np.eye(series)) / largest
    raw = np.stack([_column_path(scaled, unit, lambdas) for unit in np.eye(series)], axis=2) / largest
    mirror = raw.transpose(0, 2, 1)
    smaller = np.where(np.abs(raw) <= np.abs(mirror), raw, mirror)
    return np.asarray(np.triu(smaller) + np.triu(smaller, 1).transpose(0, 2, 1))


def cross_validated_lambda(values: Floats) -> float:
    """The λ with the least Σ_j ((Σ_test Ω)_jj - 1)². Folds take every fifth row, so the choice is repeatable."""
    folds = np.arange(len(values)) % FOLDS
    loss = np.zeros(len(LAMBDAS))
    for fold in range(FOLDS):
        estimates = precisions(values[folds != fold], LAMBDAS)
        diagonals = np.einsum("ij,lji->li", _covariance(values[folds == fold]), estimates)
        loss += np.square(diagonals - 1.0).sum(axis=1)
    return float(LAMBDAS[loss.argmin()])


def _covariance(values: Floats) -> Floats:
    centred = values - values.mean(axis=0)
    return np.asarray(centred.T @ centred / len(values))


def _column_path(covariance: Floats, unit: Floats, lambdas: Floats) -> Floats:
    """One column at each λ. The solver runs only where the last optimal vertex does not carry over."""
    path = np.empty((len(lambdas), len(unit)))
    pending = np.ones(len(lambdas), dtype=bool)
    while pending.any():
        first = pending.argmax()
        solution, multipliers = _solve(covariance, unit, lambdas[first])
        path[first], pending[first] = solution, False
        support, binding = np.flatnonzero(solution), np.flatnonzero(multipliers)
        # The dual constraints hold no λ, so a feasible point with the same signs and binding rows is optimal.
        limits = unit[binding] + np.outer(lambdas, np.sign(multipliers[binding]))
        moved = np.zeros_like(path)
        moved[:, support] = limits @ np.linalg.pinv(covariance[np.ix_(support, binding)])
        reached = moved @ covariance
        optimal = (
            pending
            & (moved * solution >= 0).all(axis=1)
            & (np.abs(reached[:, binding] - limits) <= _SLACK).all(axis=1)
            & (np.abs(reached - unit).max(axis=1) <= lambdas + _SLACK)
        )
        path[optimal], pending[optimal] = moved[optimal], False
    return path


def _solve(covariance: Floats, unit: Floats, bound: float) -> tuple[Floats, Floats]:
    """The optimal x, and multipliers that are positive where Σ x - e is held at λ and negative where at -λ."""
    series = len(unit)
    # x = u - v with u, v ≥ 0, and a slack in [-λ, λ] for each row.
    limits = np.repeat([[0.0, np.inf], [-bound, bound]], [2 * series, series], axis=0)
    result = linprog(
        np.repeat([1.0, 0.0], [2 * series, series]),
        A_eq=np.hstack([covariance, -covariance, -np.eye(series)]),
        b_eq=unit,
        bounds=limits,
        method="highs-ds",
        options={"presolve": False},
    )
    if not result.success:
        raise InputError(f"CLIME's linear programme failed at lambda {bound:g}: {result.message}")
    return result.x[:series] - result.x[series : 2 * series], -result.eqlin.marginals
