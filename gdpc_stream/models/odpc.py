"""One-sided dynamic principal components (Peña, Smucler and Yohai, 2019), which need no future rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gdpc_stream.models.banded import Floats
from gdpc_stream.models.fits import Fits, LaggedFit, table
from gdpc_stream.models.inputs import Labels, check_length, checked_panel, choice, flag, integer, number
from gdpc_stream.models.onesided import (
    METHODS,
    Iteration,
    Solution,
    add_component,
    lag_pairs,
    reconstruction,
    rows_needed,
)

# Up to this many series the default method is ALS, as in R.
_FEW_SERIES = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OdpcFit:
    """One component, f[t] = Σ_h a_hᵀ z[t-h] for h = 0..k1, and its part alpha + Σ_h B[h] f[t-h] for h = 0..k2.

    `a` has unit norm, and holds all series at lag 0, then all at lag 1, and so on. `f` ends at the last period and
    begins k2 periods before the fitted ones. `mse` and `expart` count the components before this one too.
    `conv` says that `niter` stayed under `niter_max`. With a DataFrame, `f`, `B` and `alpha` keep its labels.
    """

    k1: int
    k2: int
    a: Floats
    B: Any
    alpha: Any
    f: Any
    mse: float
    expart: float
    niter: int
    conv: bool

    def __repr__(self) -> str:
        return _summary([self])

    @property
    def _labels(self) -> Labels:
        return Labels() if isinstance(self.f, np.ndarray) else Labels(self.f.index, self.B.columns)

    def fitted(self) -> Any:
        """This component's part of the panel, over the fitted periods."""
        return self._labels.panel(reconstruction(np.asarray(self.f), np.asarray(self.B), np.asarray(self.alpha)))

    def plot(self, which: str = "component", which_load: int = 0, *, ax: Any = None) -> Any:
        """Draw the "component", or the "loadings" of lag `which_load`, and give the matplotlib Axes."""
        lagged = LaggedFit(f=self.f, initial_f=np.empty(0), beta=self.B.T, alpha=self.alpha)
        return lagged.plot(which, which_load, ax=ax)


@dataclass(frozen=True, eq=False, repr=False)
class OdpcFits(Fits[OdpcFit]):
    """A sequence of one-sided components. `fitted()` leaves out the first K periods, K being the largest k1 + k2.

    If the lags were selected, `scores` has a dict for each stage, from every k tried to its score.
    """

    _residuals: Floats
    scores: tuple[dict[int, float], ...] = ()

    def __repr__(self) -> str:
        return _summary(self)

    def forecast(self, h: int, *, add_residuals: bool = False) -> Any:
        """The next `h` periods, from an ARIMA forecast of each component. This needs the `forecast` extra.

        With `add_residuals`, an ARIMA forecast of each series' residual is added. A DataFrame's index is
        continued if it is regular. Otherwise the rows are numbered 1..h.
        """
        from gdpc_stream.models.arima import forecast_series

        h = integer("h", h, minimum=1)
        ahead = np.sum([forecast_part(fit, h) for fit in self], axis=0)
        if flag("add_residuals", add_residuals):
            ahead += np.column_stack([forecast_series(series, h) for series in self._residuals.T])
        labels = self[0]._labels
        return ahead if labels.index is None else Labels(_continued(labels.index, h), labels.columns).panel(ahead)


def odpc(Z: Any, ks: Any, method: str | None = None, tol: float = 1e-4, niter_max: int = 500) -> OdpcFits:
    """Find combinations of the present and past of the series whose lags best reconstruct the panel.

    Args:
        Z: An array or DataFrame with a row for each period and a column for each series.
        ks: An entry for each component: a pair (k1, k2), or k for (k, k). k1 lags of the series make the
            component, and k2 lags of the component reconstruct them. A lone number asks for one component.
        method: "ALS" solves for the weights exactly, and usually ends lowest. "mix" sweeps them one by one and
            "gradient" takes a steepest-descent step, which is cheaper on wide panels. By default, ALS for up to
            10 series and gradient beyond.
        tol: Stop when an iteration lowers the error by at most this share.
        niter_max: Stop after this many iterations.

    >>> from gdpc_stream.models.simulate import sincos
    >>> fits = odpc(sincos(200, 10), ks=[1, (2, 0)])
    >>> fits
                 k1  k2    MSE  Explained variance
    Component 1   1   1  0.991               0.990
    Component 2   2   0  0.785               0.992
    >>> fits[0].a.shape, fits[0].B.shape, fits.fitted().shape
    ((20,), (2, 10), (198, 10))
    """
    values, labels = checked_panel(Z)
    lags = lag_pairs(ks)
    check_length(values, rows_needed(lags), f"ks={ks!r}")
    iteration = checked_iteration(values, method, tol, niter_max)
    stack = Stack.empty(values)
    for k1, k2 in lags:
        stack = stack.with_component(k1, k2, iteration)
    return stack.labelled(labels)


@dataclass(frozen=True, eq=False)
class Stack:
    """The components fitted so far to `values`, and what they leave."""

    values: Floats
    components: tuple[Solution, ...]
    residuals: Floats

    @classmethod
    def empty(cls, values: Floats) -> "Stack":
        return cls(values, (), values)

    def with_component(self, k1: int, k2: int, iteration: Iteration) -> "Stack":
        component, residuals = add_component(self.values, self.residuals, k1, k2, iteration)
        return Stack(self.values, (*self.components, component), residuals)

    def labelled(self, labels: Labels, scores: Sequence[dict[int, float]] = ()) -> OdpcFits:
        variance = float(self.values.var(axis=0, ddof=1).mean())
        fits = [
            OdpcFit(
                k1=each.k1,
                k2=each.k2,
                a=each.a,
                B=labels.by_series(each.B.T).T,
                alpha=labels.by_series(each.alpha),
                f=labels.over_time(each.f),
                mse=each.mse,
                expart=1 - each.mse / variance,
                niter=each.niter,
                conv=each.conv,
            )
            for each in self.components
        ]
        return OdpcFits(tuple(fits), self.residuals, tuple(scores))


def forecast_part(fit: OdpcFit | Solution, h: int) -> Floats:
    """One component's part of the next `h` periods."""
    from gdpc_stream.models.arima import forecast_series

    f = np.asarray(fit.f)
    extended = np.append(f[len(f) - fit.k2 :], forecast_series(f, h))
    return reconstruction(extended, np.asarray(fit.B), np.asarray(fit.alpha))


def checked_iteration(values: Floats, method: Any, tol: Any, niter_max: Any) -> Iteration:
    """Check the options that all ODPC estimators take."""
    default = "ALS" if values.shape[1] <= _FEW_SERIES else "gradient"
    return Iteration(
        method=default if method is None else choice("method", method, METHODS),
        tol=number("tol", tol, closed=True),
        niter_max=integer("niter_max", niter_max, minimum=1),
    )


def _summary(fits: Sequence[OdpcFit]) -> str:
    return table(["k1", "k2", "MSE", "Explained variance"], [(fit.k1, fit.k2, fit.mse, fit.expart) for fit in fits])


def _continued(index: Any, h: int) -> Any:
    """The next `h` labels of a regular index, or else the numbers 1..h."""
    import pandas as pd

    if isinstance(index, pd.DatetimeIndex) and (frequency := index.freq or pd.DatetimeIndex(index, freq="infer").freq):
        return pd.date_range(index[-1], periods=h + 1, freq=frequency, name=index.name, unit=index.unit)[1:]
    if isinstance(index, pd.PeriodIndex) or index.dtype.kind in "ium":
        steps = set(index[1:] - index[:-1])
        if len(steps) == 1 and index.is_unique:
            step = steps.pop()
            return pd.Index([index[-1] + step * ahead for ahead in range(1, h + 1)], name=index.name)
    return pd.RangeIndex(1, h + 1, name="ahead")
