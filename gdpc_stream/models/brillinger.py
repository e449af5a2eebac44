"""Brillinger's dynamic principal components: two-sided filters from the eigenvectors of the spectrum."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh

from gdpc_stream.errors import OptionError
from gdpc_stream.models import plots
from gdpc_stream.models.banded import Floats
from gdpc_stream.models.fits import component_names, table
from gdpc_stream.models.grouping import autocovariances
from gdpc_stream.models.inputs import Labels, check_length, checked_panel, flag, integer


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BrillingerFit:
    """`scores` has a column s[t] = Σ_l φ_lᵀ z[t-l] for each component, and the panel is fitted by Σ_l φ_l s[t+l].

    `filters` holds φ, indexed by component, lag -q..q and series. `spectral_share` is each component's share of the
    estimated spectrum. `mse` and `expart` are those of all components together, defined as in `gdpc`.
    """

    scores: Any
    filters: Floats
    spectral_share: Floats
    mse: float
    expart: float
    _means: Floats
    _labels: Labels
    _table: str

    def __repr__(self) -> str:
        return self._table

    def fitted(self) -> Any:
        """The reconstruction of the panel, as the same kind of table."""
        parts = map(_synthesis, np.asarray(self.scores).T, self.filters)
        return self._labels.panel(sum(parts, start=self._means))

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the scores, and give the matplotlib Axes."""
        return plots.plot_components(self.scores, ax=ax)


def brillinger_dpc(
    Z: Any,
    q: int = 10,
    num_comp: int = 1,
    *,
    center: bool = True,
    lag_window: int | None = None,
    frequencies: int = 1000,
) -> BrillingerFit:
    """Fit Brillinger's components, which use future rows as well as past ones and assume stationary series.

    Beyond either end of the sample, a series or a score is taken to be at its mean.

    Args:
        Z: An array or DataFrame with a row for each of T periods and a column for each series.
        q: The filters run over lags -q..q.
        num_comp: The number of components.
        center: Filter the centred series, and add the means back. R's freqdom does not, and fits far worse when
            the means are not zero.
        lag_window: The width of the Bartlett window that smooths the spectrum. By default, T^(1/3) rounded down.
        frequencies: The number of steps from frequency 0 to π. The time taken is proportional to it.

    >>> from gdpc_stream.models.simulate import sincos
    >>> fit = brillinger_dpc(sincos(200, 10), q=5)
    >>> fit
                 q  Spectral share    MSE  Explained variance
    Component 1  5           0.891  1.190               0.987
    >>> fit.scores.shape, fit.filters.shape
    ((200, 1), (1, 11, 10))
    """
    values, labels = checked_panel(Z)
    rows, series = values.shape
    q, num_comp = integer("q", q), integer("num_comp", num_comp, minimum=1)
    # The nudge keeps the root of a perfect cube from rounding down.
    width = int(np.cbrt(rows + 0.5)) if lag_window is None else integer("lag_window", lag_window, minimum=1)
    check_length(values, q + 1, f"q={q}")
    check_length(values, width, f"lag_window={width}")
    frequencies = integer("frequencies", frequencies, minimum=q + 1)
    if num_comp > min(rows, series):
        raise OptionError(f"num_comp is {num_comp}, but {rows} rows of {series} series allow {min(rows, series)}")
    means = values.mean(axis=0) if flag("center", center) else np.zeros(series)

    grid = np.linspace(0.0, np.pi, frequencies + 1)
    # The grid stands for -π..π, where frequency 0 is the only one without a mirror image.
    weights = np.r_[1.0, np.full(frequencies, 2.0)] / (2 * frequencies + 1)
    vectors, powers = _leading_eigenpairs(values, grid, width, num_comp)
    waves = weights * np.exp(1j * np.outer(np.arange(-q, q + 1), grid))
    filters = np.ascontiguousarray((waves @ vectors.conj()).real)
    share = weights @ powers[:, :-1] / (weights @ powers[:, -1])

    residuals = values - means
    scores = np.column_stack([_analysis(residuals, taps) for taps in filters])
    variance, lines = float(values.var(axis=0, ddof=1).mean()), []
    for score, taps, part in zip(scores.T, filters, share, strict=True):
        residuals -= _synthesis(score, taps)
        mse = float(np.square(residuals).mean())
        lines.append((q, part, mse, 1 - mse / variance))
    return BrillingerFit(
        scores=labels.over_time(scores, component_names(range(num_comp))),
        filters=filters,
        spectral_share=share,
        mse=mse,
        expart=1 - mse / variance,
        _means=means,
        _labels=labels,
        _table=table(["q", "Spectral share", "MSE", "Explained variance"], lines),
    )


def _leading_eigenpairs(values: Floats, grid: Floats, width: int, count: int) -> tuple[NDArray[np.complex128], Floats]:
    """The eigenvectors (component x frequency x series), and by frequency the eigenvalues and then the trace."""
    centred = values - values.mean(axis=0)
    # The spectrum lives in the span of the rows, which is the smaller space when series outnumber periods.
    basis = np.linalg.qr(centred.T).Q
    size = basis.shape[1]
    lags = np.arange(width)
    halves = autocovariances(centred @ basis, width - 1) * np.r_[0.5, 1 - lags[1:] / width][:, None, None]
    even, odd = halves + halves.transpose(0, 2, 1), halves - halves.transpose(0, 2, 1)
    vectors, powers = np.empty((count, len(grid), size), dtype=np.complex128), np.empty((len(grid), count + 1))
    for g, frequency in enumerate(grid):
        spectrum = np.tensordot(np.cos(lags * frequency), even, 1) - 1j * np.tensordot(np.sin(lags * frequency), odd, 1)
        found, directions = eigh(spectrum, subset_by_index=(size - count, size - 1), check_finite=False)
        vectors[:, g], powers[g, :-1], powers[g, -1] = directions.T[::-1], found[::-1], spectrum.trace().real
    return _in_phase(vectors @ basis.T, anchor=int(np.flatnonzero(np.ptp(values, axis=0))[0])), powers


def _in_phase(vectors: NDArray[np.complex128], anchor: int) -> NDArray[np.complex128]:
    """Make the entry of series `anchor` real, then choose the signs that keep the real parts from flipping."""
    vectors *= np.exp(-1j * np.angle(vectors[:, :, anchor, None]))
    agreement = (vectors.real[:, 1:] * vectors.real[:, :-1]).sum(axis=2)
    vectors[:, 1:] *= np.where(agreement < 0, -1.0, 1.0).cumprod(axis=1)[..., None]
    return vectors


def _analysis(values: Floats, taps: Floats) -> Floats:
    """s[t] = Σ_l φ_lᵀ z[t-l]."""
    reach = len(taps) - 1
    by_lag = np.pad(values @ taps.T, ((reach // 2, reach // 2), (0, 0)), mode="mean")
    return np.asarray(sum(by_lag[reach - tap : reach - tap + len(values), tap] for tap in range(len(taps))))


def _synthesis(score: Floats, taps: Floats) -> Floats:
    """Σ_l φ_l s[t+l]."""
    return np.lib.stride_tricks.sliding_window_view(np.pad(score, len(taps) // 2, mode="mean"), len(taps)) @ taps
