"""Alternating least squares for one generalized dynamic principal component."""

from typing import NamedTuple

import numpy as np

from gdpc_stream.models.banded import Floats, build_system, solve_banded
from gdpc_stream.models.lagged import has_stalled, lag_basis, principal_direction, standardize

# A jump stands for at most twice this many plain steps.
_LONGEST_JUMP = 4.0
# On trending data the lags of f grow collinear and there are many local minima, up to 80% apart. Even short jumps
# then change which one is reached, so none is made once the other lags explain about 90% of a lag's variance.
_MOST_INFLATION = 3.0
# Below this share of the total, a sum of squares found by subtraction has too few digits left.
_CANCELLATION = 1e-6


class _Point(NamedTuple):
    """A component with the regression on its lags: the fit is basisᵀ · scores, and beta = scoresᵀ · to_lags."""

    whole: Floats
    rss: float
    basis: Floats
    to_lags: Floats
    scores: Floats


class Alternation:
    """Fits components with any number of lags to one panel. An iteration is two products with it and O(T k²) more."""

    def __init__(self, values: Floats) -> None:
        self._centred = values - values.mean(axis=0)
        self._total = float(np.vdot(self._centred, self._centred))
        self._principal: Floats | None = None
        self.variance = self._total / (values.size - values.shape[1])

    def start(self, k: int) -> Floats:
        """The scores of the first principal component, with the last one repeated k times."""
        if self._principal is None:
            self._principal = self._centred @ principal_direction(self._centred)
        return standardize(np.append(self._principal, np.full(k, self._principal[-1])))

    def run(self, start: Floats, *, tol: float, niter_max: int, accelerate: bool) -> tuple[Floats, int]:
        """Iterate from a standardised whole component. Gives the final one and the number of f steps."""
        if len(start) == len(self._centred):
            return self.start(0), 1
        point, previous = self._regress(start), None
        for niter in range(1, niter_max + 1):
            stepped = self._step(point)
            if accelerate and previous is not None and (jump := self._jump(previous, point, stepped, tol)):
                point, previous = jump, None
                continue
            following = self._regress(stepped)
            if has_stalled(point.rss, following.rss, tol):
                return (following if following.rss <= point.rss else point).whole, niter
            point, previous = following, point.whole
        return point.whole, niter_max

    def _regress(self, whole: Floats) -> _Point:
        basis, to_lags = lag_basis(whole, len(whole) - len(self._centred))
        scores = basis @ self._centred
        rss = self._total - np.vdot(scores, scores)
        if rss < _CANCELLATION * self._total:
            residuals = self._centred - basis.T @ scores
            rss = np.vdot(residuals, residuals)
        return _Point(whole, float(rss), basis, to_lags, scores)

    def _step(self, point: _Point) -> Floats:
        """The f step. It solves for the change in f, which keeps its digits when large loadings cancel."""
        beta = point.scores.T @ point.to_lags
        products = self._centred @ beta - point.basis.T @ (point.scores @ beta)
        band, change = np.empty((len(point.whole), beta.shape[1])), np.empty(len(point.whole))
        build_system(beta.T @ beta, products, band, change)
        return standardize(point.whole + solve_damped(band, change))

    def _jump(self, previous: Floats, point: _Point, stepped: Floats, tol: float) -> _Point | None:
        """Extrapolate along the parabola through three iterates, if that is safe and gains more than `tol`."""
        if np.abs(point.to_lags).max() * len(stepped) ** 0.5 > _MOST_INFLATION:
            return None
        slope = point.whole - previous
        bend = stepped - point.whole - slope
        moved, bent = slope @ slope, bend @ bend
        if moved <= bent:
            return None
        length = _LONGEST_JUMP if moved > _LONGEST_JUMP**2 * bent else (moved / bent) ** 0.5
        jump = self._regress(standardize(previous + 2 * length * slope + length**2 * bend))
        return None if has_stalled(point.rss, jump.rss, tol) else jump


def solve_damped(band: Floats, rhs: Floats) -> Floats:
    """Solve D x = rhs. If D is singular, as when a lag has no loadings, the smallest ridge that works is added."""
    for ridge in (0.0, 1e-13, 1e-11, 1e-8):
        factors, solution = band.copy(), rhs.copy()
        if ridge:
            factors[:, 0] += ridge * band[:, 0].max()
        if solve_banded(factors, solution):
            return solution
    return np.zeros_like(rhs)
