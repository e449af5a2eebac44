"""One generalized dynamic principal component with a given number of lags."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gdpc_stream.errors import OptionError
from gdpc_stream.models.banded import Floats
from gdpc_stream.models.criteria import CRITERIA, criterion
from gdpc_stream.models.fits import LaggedFit, lagged_fields, table
from gdpc_stream.models.gdpc_als import Alternation
from gdpc_stream.models.inputs import check_length, checked_panel, choice, flag, integer, number, real_array
from gdpc_stream.models.lagged import regress, standardize


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GdpcFit(LaggedFit):
    """A generalized dynamic principal component: `f`, `initial_f`, `beta`, `alpha`, `k`, and how well it fits.

    `mse` is the mean squared residual, and `expart` the share of the series' mean variance that is explained.
    `crit` is the value of the criterion `crit_name`. `conv` says that `niter` stayed under `niter_max`.
    """

    mse: float
    expart: float
    crit: float
    crit_name: str
    niter: int
    conv: bool

    def __repr__(self) -> str:
        return summary([self])


def gdpc(
    Z: Any,
    k: int,
    f_ini: Any = None,
    tol: float = 1e-4,
    niter_max: int = 500,
    crit: str = "LOO",
    *,
    accelerate: bool = True,
) -> GdpcFit:
    """Find the series f whose lags 0..k reconstruct the panel with the least mean squared error.

    Args:
        Z: An array or DataFrame with a row for each of T periods and a column for each series.
        k: The number of lags. With 0 the result is the first principal component.
        f_ini: A start of length T + k, earliest first. By default, the first principal component.
        tol: Stop when an iteration lowers the error by at most this share.
        niter_max: Stop after this many iterations.
        crit: The criterion to report: "LOO", "AIC", "BIC" or "BNG".
        accelerate: Extrapolate where that is safe. With False, the iterations are those of R's gdpc.

    >>> from gdpc_stream.models.simulate import sincos
    >>> Z = sincos(200, 50)
    >>> fit = gdpc(Z, k=1)
    >>> fit
                 Lags    LOO    MSE  Explained variance
    Component 1     1  0.990  0.961               0.990
    >>> fit.f.shape, fit.initial_f.shape, fit.beta.shape, fit.fitted().shape
    ((200,), (1,), (50, 2), (200, 50))
    """
    values, labels = checked_panel(Z)
    k = checked_lags("k", k, values)
    tol, niter_max = number("tol", tol, closed=True), integer("niter_max", niter_max, minimum=1)
    crit, accelerate = choice("crit", crit, CRITERIA), flag("accelerate", accelerate)

    alternation = Alternation(values)
    start = alternation.start(k) if f_ini is None else _checked_start(f_ini, len(values) + k)
    whole, niter = alternation.run(start, tol=tol, niter_max=niter_max, accelerate=accelerate)
    variance = alternation.variance
    del alternation  # Its copy of the panel makes room for the residuals.
    regression = regress(values, whole, k)
    return GdpcFit(
        **lagged_fields(labels, whole, regression.beta, regression.alpha),
        mse=regression.mse,
        expart=1 - regression.mse / variance,
        crit=criterion(crit, regression),
        crit_name=crit,
        niter=niter,
        conv=niter < niter_max,
    )


def summary(fits: Sequence[GdpcFit]) -> str:
    """The table of lags, criterion, MSE and explained variance."""
    header = ["Lags", fits[0].crit_name, "MSE", "Explained variance"]
    return table(header, [(fit.k, fit.crit, fit.mse, fit.expart) for fit in fits])


def checked_lags(name: str, value: Any, values: Floats) -> int:
    """Check a number of lags: the regression on them and a constant must leave a row to spare."""
    k = integer(name, value)
    check_length(values, k + 3, f"{name}={k}")
    return k


def _checked_start(f_ini: Any, length: int) -> Floats:
    start = real_array(f_ini, name="f_ini")
    if start.shape != (length,):
        raise OptionError(f"f_ini must be a vector of T + k = {length} values, but has shape {start.shape}")
    if not np.isfinite(start).all() or start.min() == start.max():
        raise OptionError("f_ini must be finite and not constant")
    # The regression absorbs the start's mean and scale, so this changes no iterate.
    return standardize(start / np.abs(start).max())
