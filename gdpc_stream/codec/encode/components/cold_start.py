"""Cold starts: ever longer lists of components for the levels or the changes, with and without lags."""

from collections.abc import Iterator

import numpy as np

from gdpc_stream.codec.arrays import Floats, Singles
from gdpc_stream.codec.encode.components.als import alternate, beta_step, f_step, principal_axes, row_squares
from gdpc_stream.codec.encode.components.design import Design, Fit
from gdpc_stream.codec.encode.components.sample import Sample, SampleView
from gdpc_stream.codec.format2.model import lag_rows

_LAG_ROWS = 512  # enough to tell which lags there are
_LEADING = 4  # principal components examined for lags
_COHERENCE = 0.35
_CAPTURE = 0.5  # of what k more components would explain, which k lags must
_NOISE_SHARE = 0.3  # of the rounding variance: an error inside the bound costs nothing, one near it a little
_MOST_LAGGED = 4


def fitted(sample: Sample, design: Design, start: Floats, warm: bool = False) -> tuple[Fit, int]:
    """The design fitted from loadings in the units of the levels, and the iterations that took."""
    view = sample.view(design.changes, any(design.lags))
    lags = np.array(design.lags, np.int64)
    loadings, errors, iterations = alternate(view.data, start * view.weights[:, None], lags, warm)
    return _in_level_units(view, design, loadings, errors), iterations


def _in_level_units(view: SampleView, design: Design, loadings: Floats, errors: Floats) -> Fit:
    noise = np.sqrt(errors / view.data.shape[1] + _NOISE_SHARE * view.floors)
    return Fit(design, loadings / view.weights[:, None], noise / view.weights)


def _coherent(scores: Singles, k_max: int) -> bool:
    """Whether a leading principal component follows the others' past or future, as under a lagged factor."""
    leading = scores[:_LEADING].astype(np.float64)
    shifts = lag_rows(leading, np.full(len(leading), 2 * k_max))
    gram = shifts @ shifts.T
    owners = np.repeat(np.arange(len(leading)), 2 * k_max + 1)
    gram += np.diag(1e-6 * gram.diagonal() + 1e-30)
    for component in range(len(leading)):
        target = component * (2 * k_max + 1) + k_max
        others = owners != component
        explained = gram[target, others] @ np.linalg.solve(gram[others][:, others], gram[others, target])
        if explained > (_COHERENCE + others.sum() / shifts.shape[1]) * gram[target, target]:
            return True
    return False


class ColdStart:
    """Counts the ALS iterations that it spends."""

    def __init__(self, sample: Sample, changes: bool, most: int, iterations: int) -> None:
        self._sample = sample
        self._view = sample.view(changes)
        self._axes = principal_axes(self._view.data, most, iterations)
        self.iterations = iterations
        data = self._view.data
        scores = self._axes.T.astype(np.float32) @ data
        self._loadings = beta_step(data, scores.astype(np.float64))[0]
        # Each series' squared error with no component, with one, and so on: the scores are uncorrelated. The sums
        # start from the small end, since what is left of a float32 total would be lost in its rounding.
        left = row_squares(data - self._loadings.astype(np.float32) @ scores) + 1e-12 * row_squares(data)
        explained = self._loadings**2 * row_squares(scores)
        self._errors = np.column_stack([explained, left])[:, ::-1].cumsum(axis=1)[:, ::-1]

    def static(self, count: int) -> Fit:
        design = Design(lags=(0,) * count, changes=self._view.changes)
        return _in_level_units(self._view, design, self._loadings[:, :count], self._errors[:, count])

    def unexplained(self) -> float:
        """The share of the view that all the components found here leave."""
        return float(self._errors[:, -1].sum() / (self._errors[:, 0].sum() + 1e-30))

    def saving(self) -> float:
        """The bits a value that the first component would save, if the errors were normal and unpredictable."""
        errors = self._errors[:, :2] + _NOISE_SHARE * self._view.floors[:, None] * self._view.data.shape[1]
        spent = np.log2(1 + (errors[:, 0] - errors[:, 1]).sum() / errors[:, 1].mean()) / 2 + 1
        return float(np.log2(errors[:, 0] / errors[:, 1]).mean() / 2 - spent / len(errors) - 6 / self._sample.rows)

    def promising_counts(self, most: int) -> list[int]:
        """Where the components' sizes fall off most, and where the errors have all but sunk inside the bounds."""
        errors = self._errors[:, : most + 2]
        floors = self._view.floors[:, None] * self._view.data.shape[1]
        sizes = -np.diff(errors.sum(axis=0)) + floors.mean()
        inside = np.flatnonzero((errors[:, 1 : most + 1] < 0.5 * floors).mean(axis=0) > 0.9)
        return [1 + int(np.argmax(sizes[:-1] / sizes[1:])) if len(sizes) > 1 else 1, *(1 + inside[:1]).tolist()]

    def _lagged_component(self, scores: Singles, unseen: float, k_max: int, patience: int) -> tuple[int, Floats]:
        """The lags, by a criterion in bits, and the loadings of one more component of the scores."""
        series = len(self._view.data)
        rows = self._sample.rows
        sizes, axes = np.linalg.eigh((scores @ scores.T).astype(np.float64))
        first = axes[:, -1] @ scores
        left = np.r_[np.cumsum(sizes)[-2::-1].clip(0), np.zeros(k_max + 1)]
        best = series * rows / 2 * np.log2(left[0] + unseen), 0, axes[:, -1:]
        for k in range(1, k_max + 1):
            lags = np.array([k])
            fits = []
            # The first principal component may stand for any of the lags.
            for lead in sorted({k // 2, *((0, k) if patience or best[1] else ())}):
                start = beta_step(scores, lag_rows(np.pad(first, (lead, k - lead), "edge")[None], lags))[0]
                loadings, errors, iterations = alternate(scores, start, lags, most=10 * (1 + patience))
                fits.append((errors.sum(), lead, loadings))
                self.iterations += iterations
            error, _, loadings = min(fits, key=lambda fit: fit[:2])
            # Each lag must earn its loadings, and more than a free f gains by chance.
            bits = series * rows / 2 * np.log2(error + unseen) + k * (6 * series + 0.5 * rows)
            if bits < best[0] and left[0] - error > _CAPTURE / (1 + patience) * (left[0] - left[k]):
                best = bits, k, loadings
            elif k > best[1] + patience + (best[1] == 0):
                break
        return best[1:]

    def lagged(self, k_max: int, most: int, patience: int) -> Iterator[Fit]:
        """Fits of one component, two and so on, if the data show signs of lags."""
        view = self._sample.view(self._view.changes, consecutive=True)
        seen = view.data[:, :_LAG_ROWS]
        k_max = min(k_max, view.data.shape[1] // 16)
        axes = self._axes[:, : _LEADING * (k_max + 1)]
        scores = axes.T.astype(np.float32) @ seen
        if not k_max or len(scores) < 2 or not _coherent(scores, k_max):
            return
        unseen = (
            max(row_squares(seen).sum() - row_squares(scores).sum(), 0)
            + seen.shape[1] * _NOISE_SHARE * view.floors.sum()
        )
        lags: tuple[int, ...] = ()
        start = np.empty((len(scores), 0))
        while len(lags) < most and (any(lags) or len(lags) <= 2 * patience):
            k, loadings = self._lagged_component(
                scores, unseen, k_max * (sum(map(bool, lags)) < _MOST_LAGGED), patience
            )
            lags = (*lags, k)
            start = np.hstack([start, loadings])
            own = np.array([k])
            scores = scores - (loadings @ lag_rows(f_step(scores, loadings, own, np.ones(len(scores))), own)).astype(
                np.float32
            )
            if any(lags):
                fit, iterations = fitted(
                    self._sample, Design(lags=lags, changes=view.changes), axes @ start / view.weights[:, None]
                )
                self.iterations += iterations
                yield fit
