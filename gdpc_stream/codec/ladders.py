"""Cold starts: ever longer lists of components for a view, with and without lags."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gdpc_stream.codec.als import alternate, beta_step, f_step, principal_axes
from gdpc_stream.codec.bits import Floats, Singles
from gdpc_stream.codec.design import Design, Fit
from gdpc_stream.codec.model import lag_rows
from gdpc_stream.codec.sample import View

_ROWS = 1024  # enough to tell which lags there are
_LEADING = 4  # principal components examined for lags
_COHERENCE = 0.3
_NOISE_SHARE = 0.3  # of the rounding variance: an error inside the bound costs nothing, one near it a little
_MOST_LAGGED = 4


def fitted(view: View, design: Design, start: Floats, warm: bool = False) -> tuple[Fit, int]:
    """The design fitted from loadings in the view's units, and the iterations that took."""
    loadings, errors, iterations = alternate(view.data, start, np.array(design.lags, np.int64), warm)
    return _in_level_units(view, design, loadings, errors), iterations


def _in_level_units(view: View, design: Design, loadings: Floats, errors: Floats) -> Fit:
    noise = np.sqrt(errors / view.data.shape[1] + _NOISE_SHARE * view.floors)
    return Fit(design, loadings / view.weights[:, None], noise / view.weights)


def _coherent(scores: Singles, k_max: int) -> bool:
    """Whether a leading principal component follows the others' past or future, as under a lagged factor."""
    leading = scores[:_LEADING].astype(np.float64)
    shifts = lag_rows(leading, np.full(len(leading), 2 * k_max))
    gram, owners = shifts @ shifts.T, np.repeat(np.arange(len(leading)), 2 * k_max + 1)
    gram += np.diag(1e-6 * gram.diagonal() + 1e-30)
    for component in range(len(leading)):
        target, others = component * (2 * k_max + 1) + k_max, owners != component
        explained = gram[target, others] @ np.linalg.solve(gram[others][:, others], gram[others, target])
        if explained > (_COHERENCE + others.sum() / shifts.shape[1]) * gram[target, target]:
            return True
    return False


class Ladders:
    """Counts the ALS iterations that it spends."""

    def __init__(self, view: View, most: int, rows: int) -> None:
        self._view = view
        self._axes, self.iterations = principal_axes(view.data[:, :: view.data.shape[1] // rows + 1].copy(), most)

    @cached_property
    def _scores(self) -> Singles:
        return np.asarray(self._axes.T.astype(np.float32) @ self._view.data)

    @cached_property
    def _totals(self) -> Floats:
        return np.einsum("jt,jt->j", self._view.data, self._view.data).astype(np.float64)

    def static(self, count: int) -> Fit:
        loadings, explained = beta_step(self._view.data, self._scores[:count].astype(np.float64))
        errors = np.maximum(self._totals - explained, 1e-7 * self._totals)
        return _in_level_units(self._view, Design(lags=(0,) * count, changes=self._view.changes), loadings, errors)

    def _lagged_component(self, scores: Singles, unseen: float, k_max: int) -> tuple[int, Floats]:
        """The lags, by a criterion in bits, and the loadings of one more component of the scores."""
        series, rows = self._view.data.shape
        axis, iterations = principal_axes(scores, 1)
        first, self.iterations = axis[:, 0] @ scores, self.iterations + iterations
        best = np.inf, 0, axis
        for k in range(k_max + 1):
            lags, fits = np.array([k]), []
            # The first principal component may stand for any of the lags; the middle and the ends are tried.
            for lead in sorted({0, k // 2, k}):
                start = beta_step(scores, lag_rows(np.pad(first, (lead, k - lead), "edge")[None], lags))[0]
                loadings, errors, iterations = alternate(scores, start, lags)
                fits.append((errors.sum(), lead, loadings))
                self.iterations += iterations
            error, _, loadings = min(fits, key=lambda fit: fit[:2])
            # Each lag must earn its loadings, and more than a free f gains by chance.
            bits = series * rows / 2 * np.log2(error + unseen) + k * (6 * series + 0.5 * rows)
            if bits < best[0]:
                best = bits, k, loadings
            elif k > best[1] + 1:
                break
        return best[1:]

    def lagged(self, k_max: int, most: int) -> Iterator[Fit]:
        """Fits of one component, two and so on, if the data show signs of lags."""
        view, scores = self._view, np.ascontiguousarray(self._scores[:, :_ROWS])
        k_max = min(k_max, scores.shape[1] // 16)
        if not k_max or len(scores) < 2 or not _coherent(scores, k_max):
            return
        seen = view.data[:, :_ROWS]
        unseen = (
            max(np.vdot(seen, seen) - np.vdot(scores, scores), 0) + seen.shape[1] * _NOISE_SHARE * view.floors.sum()
        )
        lags: tuple[int, ...] = ()
        start = np.empty((len(scores), 0))
        while len(lags) < most:
            k, loadings = self._lagged_component(scores, unseen, k_max * (np.count_nonzero(lags) < _MOST_LAGGED))
            lags, start, own = (*lags, k), np.hstack([start, loadings]), np.array([k])
            if not any(lags) and len(lags) == _LEADING - 1:
                return
            scores = scores - (loadings @ lag_rows(f_step(scores, loadings, own, np.ones(len(scores))), own)).astype(
                np.float32
            )
            if any(lags):
                fit, iterations = fitted(view, Design(lags=lags, changes=view.changes), self._axes @ start)
                self.iterations += iterations
                yield fit
