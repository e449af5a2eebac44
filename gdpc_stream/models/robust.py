"""Robust GDPC: the component that minimises the sum of squared M-scales of the series' residuals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gdpc_stream.models.banded import Floats
from gdpc_stream.models.fits import LaggedFit, lagged_fields, table
from gdpc_stream.models.gdpc import checked_lags
from gdpc_stream.models.gdpc_als import Alternation, solve_damped
from gdpc_stream.models.inputs import checked_panel, integer, number
from gdpc_stream.models.lagged import has_stalled, lag_basis, lag_matrix, regress, standardize
from gdpc_stream.models.scales import bisquare_weights, m_scales

# The start needs only to be near the answer.
_START_TOL, _START_NITER = 1e-3, 50


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RobustFit(LaggedFit):
    """A robust component: `f`, `initial_f`, `beta`, `alpha`, `k`, and the cells that it distrusts.

    `scales` has each series' M-scale of residuals, and `srs` is the sum of their squares. `weights` is shaped like
    the panel: a cell's weight falls from 1 as its residual grows, and 0 flags an outlier.
    """

    srs: float
    scales: Any
    weights: Any
    niter: int
    conv: bool

    def __repr__(self) -> str:
        outliers = int(np.count_nonzero(np.asarray(self.weights) == 0))
        return table(["Lags", "SRS", "Outliers"], [(self.k, self.srs, outliers)])


class _State(NamedTuple):
    whole: Floats
    beta: Floats
    alpha: Floats
    residuals: Floats
    scales: Floats

    @property
    def srs(self) -> float:
        return float(self.scales @ self.scales)


def robust_gdpc(Z: Any, k: int, *, tol: float = 1e-4, niter_max: int = 500) -> RobustFit:
    """Fit a component with k lags that outlying cells do not bend: an S-estimator with Tukey's bisquare.

    Up to a fifth of each series may be outliers. Strong seasonality can be mistaken for them.

    Args:
        Z: An array or DataFrame with a row for each period and a column for each series.
        k: The number of lags.
        tol: Stop when an iteration lowers `srs` by at most this share.
        niter_max: Stop after this many iterations, not counting those that find the start.

    >>> from gdpc_stream.models.simulate import sincos
    >>> Z = sincos(200, 20)
    >>> Z[50, 3] += 1000
    >>> fit = robust_gdpc(Z, k=1)
    >>> float(fit.weights[50, 3]), round(Z[50, 3] - fit.fitted()[50, 3], -1).item()
    (0.0, 1000.0)
    """
    values, labels = checked_panel(Z)
    k = checked_lags("k", k, values)
    tol, niter_max = number("tol", tol, closed=True), integer("niter_max", niter_max, minimum=1)

    medians = np.median(values, axis=0)
    centred = values - medians
    # The SRS has local minima. Two unlike starts escape almost all of those that trap either one.
    starts = _start(centred, k, spreads=3.0, lag=k), _start(centred, k, spreads=1.5, lag=0)
    ends = [_iterate(centred, start, _scale_weights, tol, niter_max) for start in starts]
    state, niter = min(ends, key=lambda end: end[0].srs)
    return RobustFit(
        **lagged_fields(labels, state.whole, state.beta, state.alpha + medians),
        srs=state.srs,
        scales=labels.by_series(state.scales),
        weights=labels.panel(bisquare_weights(state.residuals, state.scales)),
        niter=niter,
        conv=niter < niter_max,
    )


def _start(centred: Floats, k: int, *, spreads: float, lag: int) -> _State:
    """Least squares on series clipped at `spreads` median deviations, from their principal component placed at `lag`.

    Huber's weights then refine it: the bisquare would give up for good on every cell that the start fits badly.
    """
    limits = spreads * np.median(np.abs(centred), axis=0)
    clipped = np.clip(centred, -limits, limits) if limits.any() else centred
    alternation = Alternation(clipped)
    whole = standardize(np.pad(alternation.start(0), (k - lag, lag), mode="edge"))
    whole, _ = alternation.run(whole, tol=_START_TOL, niter_max=_START_NITER, accelerate=True)
    regression = regress(clipped, whole, k)
    state = _state(centred, whole, regression.beta, regression.alpha)

    def huber_weights(state: _State) -> Floats:
        # Without noise the scales are 0, and the clipped cells would have no weight to come back by.
        sizes, scales = np.abs(state.residuals), np.maximum(state.scales, 1e-3 * limits)
        return np.asarray(np.divide(scales, sizes, out=np.ones_like(sizes), where=sizes > scales))

    return _iterate(centred, state, huber_weights, _START_TOL, _START_NITER)[0]


def _state(values: Floats, whole: Floats, beta: Floats, alpha: Floats) -> _State:
    residuals = _residuals(values, whole, beta, alpha)
    return _State(whole, beta, alpha, residuals, m_scales(residuals))


def _residuals(values: Floats, whole: Floats, beta: Floats, alpha: Floats) -> Floats:
    return values - alpha - np.ascontiguousarray(lag_matrix(whole, beta.shape[1] - 1)) @ beta.T


def _iterate(
    values: Floats, state: _State, weigh: Callable[[_State], Floats], tol: float, niter_max: int
) -> tuple[_State, int]:
    """Alternate the weighted f step, the weighted regressions and the scales, until the SRS stalls."""
    for niter in range(1, niter_max + 1):
        weights = weigh(state)
        whole = standardize(state.whole + _weighted_step(state, weights))
        following = _state(values, whole, *_weighted_regression(values, whole, weights))
        if has_stalled(state.srs, following.srs, tol):
            return following, niter
        state = following
    return state, niter_max


def _scale_weights(state: _State) -> Floats:
    """The derivatives of the SRS by each squared residual. It is concave in them, so a weighted step lowers it."""
    weights = bisquare_weights(state.residuals, state.scales)
    squares = (weights * state.residuals * state.residuals).mean(axis=0)
    return np.asarray(weights * np.divide(state.scales**2, squares, out=np.ones_like(squares), where=squares > 0))


def _weighted_step(state: _State, weights: Floats) -> Floats:
    """The change in f. Row t adds βᵀ diag(weights[t]) β to D, which is banded as without weights."""
    rows, k = len(weights), state.beta.shape[1] - 1
    products = (weights * state.residuals) @ state.beta
    band, rhs = np.zeros((rows + k, k + 1)), np.zeros(rows + k)
    for h in range(k + 1):
        entries = slice(k - h, rows + k - h)
        band[entries, : k + 1 - h] += weights @ (state.beta[:, h:] * state.beta[:, h, None])
        rhs[entries] += products[:, h]
    return solve_damped(band, rhs)


def _weighted_regression(values: Floats, whole: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """beta and alpha of each series under its own weights, by normal equations in an orthonormal basis."""
    rows, k = len(values), len(whole) - len(values)
    basis, to_lags = lag_basis(whole, k)
    design = np.vstack([basis, np.full(rows, rows**-0.5)])
    grams = np.stack([weights.T @ (design * row).T for row in design], axis=1)
    # Collinear lags have rows of zeros, and weights of zero can leave too few cells.
    grams += np.eye(k + 2) * (1e-13 * grams[:, -1:, -1:] + np.finfo(np.float64).tiny)
    scores = np.linalg.solve(grams, (design @ (weights * values)).T[..., None])[..., 0]
    beta = scores[:, :-1] @ to_lags
    return beta, scores[:, -1] * rows**-0.5 - beta @ lag_matrix(whole, k).mean(axis=0)
