"""GDPC for the codec: all components refitted together, in single precision, with a small penalty.

Without the penalty, trending data drive the loadings to huge values that cancel, which no quantizer survives.
Arrays are series (or columns) by row; `loadings` has a column for each lag of each component.
"""

import math

import numpy as np

from gdpc_stream._jit import fitting_kernel, fitting_routine
from gdpc_stream.codec.arrays import Floats, Ints, Singles, f32
from gdpc_stream.codec.format2.model import lag_rows
from gdpc_stream.models.banded import build_system, solve_banded

_PENALTY = 1e-4
_SWEEPS = 3
_TOLERANCE = 2e-3  # of the squared error: about a thousandth of a bit a value
_MOST_ITERATIONS = 30


def row_squares(rows: Singles | Floats) -> Floats:
    return np.asarray(np.vecdot(rows, rows), np.float64)


def _ridge_solve(gram: Floats, products: Floats, share: float) -> Floats:
    if len(gram) == 1:
        return np.asarray(products / (gram * (1 + share) + 1e-30))
    return np.asarray(np.linalg.inv(gram + np.diag(share * gram.diagonal() + 1e-30)) @ products)


def f_step(data: Singles, loadings: Floats, lags: Ints, weights: Floats, initial: Floats | None = None) -> Floats:
    """The components that best give `weights * data`, each starting max(lags) rows early.

    The components without lags are solved together, then each of the others, in turns. Those early rows show
    in few of the data, so they lean towards `initial`, the end of the last window's components.
    """
    products = ((loadings * weights[:, None]).T.astype(np.float32) @ data).astype(np.float64)
    gram = loadings.T @ loadings
    most = int(lags.max(initial=0))
    rows = data.shape[1]
    if not most:
        return _ridge_solve(gram, products, 1e-7)
    factors = np.zeros((len(lags), rows + most))
    owners = np.repeat(np.arange(len(lags)), lags + 1)
    plain = lags[owners] == 0
    for _ in range(_SWEEPS if len(lags) > 1 else 1):
        for component in np.flatnonzero(lags):
            own = owners == component
            k = int(lags[component])
            left = products[own] - gram[own][:, ~own] @ lag_rows(factors, lags)[~own]
            band = np.empty((rows + k, k + 1))
            whole = np.empty(rows + k)
            build_system(np.ascontiguousarray(gram[own][:, own]), np.ascontiguousarray(left.T), band, whole)
            penalty = _PENALTY * gram.diagonal()[own].sum() + 1e-30
            band[:, 0] += penalty
            if initial is not None:
                whole[:k] += penalty * initial[component, most - k :]
            if solve_banded(band, whole):
                factors[component, : most - k] = whole[0]
                factors[component, most - k :] = whole
        if plain.any():
            left = products[plain] - gram[plain][:, ~plain] @ lag_rows(factors, lags)[~plain]
            solved = _ridge_solve(gram[plain][:, plain], left, 1e-7)
            factors[lags == 0] = np.pad(solved, ((0, 0), (most, 0)), "edge")
    return factors


def beta_step(data: Singles, lagged: Floats, penalty: float = 1e-7) -> tuple[Floats, Floats]:
    """The loadings on the lagged components, and the sum of squares that they explain in each series."""
    products = (data @ lagged.T.astype(np.float32)).astype(np.float64)
    gram = lagged @ lagged.T
    loadings = _ridge_solve(gram, products.T, penalty).T
    return loadings, ((2 * products - loadings @ gram) * loadings).sum(axis=1)


def _tidy(factors: Floats, loadings: Floats, lags: Ints) -> Floats:
    """Rotate the components without lags to be uncorrelated and in order of size, each keeping its sign."""
    plain = np.repeat(lags == 0, lags + 1)
    if plain.sum() > 1:
        own = factors[lags == 0]
        values, vectors = np.linalg.eigh(own @ own.T)
        left, sizes, _ = np.linalg.svd(loadings[:, plain] @ (vectors * np.sqrt(values.clip(0))), full_matrices=False)
        rotated = np.zeros_like(loadings[:, plain])
        rotated[:, : len(sizes)] = left * sizes / np.sqrt(factors.shape[1])
        loadings[:, plain] = rotated * np.where((rotated * loadings[:, plain]).sum(axis=0) < 0, -1, 1)
    return loadings


def alternate(
    data: Singles, loadings: Floats, lags: Ints, warm: bool = False, most: int = _MOST_ITERATIONS
) -> tuple[Floats, Floats, int]:
    """ALS from `loadings` to a standstill. Returns the loadings, each series' squared error, and the iterations."""
    totals = row_squares(data)
    ones = np.ones(len(data))
    if not len(lags):
        return loadings, totals, 0
    # Fresh noise alone lets a first refit gain about one row's worth for each column.
    allowed = _TOLERANCE + warm * 3 * loadings.shape[1] / data.shape[1]
    iterations = 0
    while True:
        factors = f_step(data, loadings, lags, ones)
        scales = np.sqrt(np.mean(factors**2, axis=1)) + 1e-30
        before = loadings * np.repeat(scales, lags + 1)
        factors = factors / scales[:, None]
        lagged = lag_rows(factors, lags)
        loadings, explained = beta_step(data, lagged, _PENALTY if lags.any() else 1e-7)
        errors = np.maximum(totals - explained, 1e-7 * totals)
        iterations = iterations + 1
        change = loadings - before
        gain = ((change @ (lagged @ lagged.T)) * change).sum()
        if gain <= allowed * errors.sum() or iterations == most:
            return _tidy(factors, loadings, lags), errors, iterations
        allowed = _TOLERANCE / 4


@fitting_kernel
def _orthonormalise(rows: Singles) -> None:
    """Gram-Schmidt, twice over for precision. A row that the earlier ones span becomes zeros."""
    for index in range(len(rows)):
        row = rows[index]
        for _ in range(2):
            before = _dot(row, row)
            for earlier in range(index):
                weight = f32(_dot(row, rows[earlier]))
                for i in range(len(row)):
                    row[i] -= weight * rows[earlier, i]
            after = _dot(row, row)
            scale = f32(1 / math.sqrt(after) if after > 1e-12 * before + 1e-60 else 0.0)
            for i in range(len(row)):
                row[i] *= scale


@fitting_routine
def _dot(one: Singles, other: Singles) -> float:
    total = 0.0
    for i in range(len(one)):
        total += np.float64(one[i]) * other[i]
    return total


def principal_axes(data: Singles, count: int, iterations: int) -> Floats:
    """The leading principal directions, as columns, after so many iterations of ALS with no lags."""
    width = min(count + 2, *data.shape)
    basis = np.ascontiguousarray(data.T[np.arange(width) * (data.shape[1] - 1) // max(width - 1, 1)])
    basis.ravel()[:: len(data) + 1][:width] += 1 / 64
    _orthonormalise(basis)
    for _ in range(iterations - 1):
        basis = basis @ data @ data.T
        _orthonormalise(basis)
    scores = (basis @ data).astype(np.float64)
    axes = np.zeros((len(data), count))
    axes[:, : min(count, width)] = basis.T @ np.linalg.eigh(scores @ scores.T)[1][:, ::-1][:, :count]
    return axes * np.where(axes.sum(axis=0) < 0, -1, 1)
