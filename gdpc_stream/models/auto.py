"""Several generalized dynamic principal components, with their number and their lags chosen from the data."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from gdpc_stream.models.banded import Floats
from gdpc_stream.models.criteria import CRITERIA, criterion
from gdpc_stream.models.fits import Fits, lagged_fields
from gdpc_stream.models.gdpc import GdpcFit, checked_lags, summary
from gdpc_stream.models.gdpc_als import Alternation
from gdpc_stream.models.inputs import checked_panel, choice, flag, integer, number, standardized
from gdpc_stream.models.lagged import regress

# Residuals with less than this share of the variance are rounding errors, which no component should be fitted to.
_NOTHING_LEFT = 1e-26


class GdpcFits(Fits[GdpcFit]):
    """Components, each fitted to the residuals of those before it. Their `mse` and `expart` are cumulative."""

    def __repr__(self) -> str:
        return summary(self)


class _Candidate(NamedTuple):
    crit: float
    k: int
    whole: Floats
    niter: int


def auto_gdpc(
    Z: Any,
    crit: str = "LOO",
    normalize: int = 1,
    auto_comp: bool = True,
    expl_var: float = 0.9,
    num_comp: int = 5,
    tol: float = 1e-4,
    k_max: int = 10,
    niter_max: int = 500,
    ncores: int = 1,
    verbose: bool = False,
    *,
    accelerate: bool = True,
) -> GdpcFits:
    """Fit components one after another, each with the number of lags that the criterion likes best.

    Args:
        Z: An array or DataFrame with a row for each period and a column for each series.
        crit: "LOO", "AIC", "BIC" or "BNG".
        normalize: 1 fits the series as they are. 2 standardises them, and gives loadings for the original series.
            3 standardises them and stays there. With 2 and 3, `mse`, `expart` and `crit` are in standard units.
        auto_comp: Whether to add components until `expl_var` is reached, or to fit `num_comp` of them.
        expl_var: The share of the variance to explain.
        num_comp: The number of components, if not `auto_comp`. There are fewer if they leave no residual.
        tol: Stop a fit when an iteration lowers its error by at most this share.
        k_max: The most lags to try.
        niter_max: Stop a fit after this many iterations.
        ncores: Threads to try the lags on.
        verbose: Print a line as each component is found.
        accelerate: As in `gdpc`.

    >>> from gdpc_stream.models.simulate import sincos_lagged
    >>> fits = auto_gdpc(sincos_lagged(200, 100), k_max=4)
    >>> fits
                 Lags    LOO    MSE  Explained variance
    Component 1     2  1.001  0.961               0.992
    >>> fits[0].k, fits.components().shape, fits.fitted().shape
    (2, (200, 1), (200, 100))
    """
    residuals, labels = checked_panel(Z)
    crit, normalize = choice("crit", crit, CRITERIA), choice("normalize", normalize, (1, 2, 3))
    auto_comp, verbose = flag("auto_comp", auto_comp), flag("verbose", verbose)
    expl_var, num_comp = number("expl_var", expl_var, high=1), integer("num_comp", num_comp, minimum=1)
    search = _LagSearch(
        crit=crit,
        k_max=checked_lags("k_max", k_max, residuals),
        tol=number("tol", tol, closed=True),
        niter_max=integer("niter_max", niter_max, minimum=1),
        ncores=integer("ncores", ncores, minimum=1),
        accelerate=flag("accelerate", accelerate),
    )

    means, units = np.zeros(residuals.shape[1]), np.ones(residuals.shape[1])
    if normalize == 2:
        residuals, means, units = standardized(residuals, labels)
    elif normalize == 3:
        residuals = standardized(residuals, labels)[0]
    variance = float(residuals.var(axis=0, ddof=1).mean())

    fits: list[GdpcFit] = []
    while True:
        best = search.best(residuals)
        regression = regress(residuals, best.whole, best.k)
        beta, alpha = regression.beta * units[:, None], regression.alpha * units + (0 if fits else means)
        fit = GdpcFit(
            **lagged_fields(labels, best.whole, beta, alpha),
            mse=regression.mse,
            expart=1 - regression.mse / variance,
            crit=best.crit,
            crit_name=crit,
            niter=best.niter,
            conv=best.niter < search.niter_max,
        )
        fits.append(fit)
        if verbose:
            print(f"Component {len(fits)}: k = {fit.k}, explained variance {fit.expart:.3f}", flush=True)
        enough = fit.expart >= expl_var if auto_comp else len(fits) == num_comp
        if enough or fit.mse < _NOTHING_LEFT * variance:
            return GdpcFits(tuple(fits))
        residuals = regression.residuals


@dataclass(frozen=True, kw_only=True)
class _LagSearch:
    """The search for one component's number of lags."""

    crit: str
    k_max: int
    tol: float
    niter_max: int
    ncores: int
    accelerate: bool

    def best(self, values: Floats) -> _Candidate:
        """The candidate with the lowest criterion, and on a tie the fewest lags."""
        alternation = Alternation(values)

        def fit(start: Floats) -> _Candidate:
            k = len(start) - len(values)
            whole, niter = alternation.run(start, tol=self.tol, niter_max=self.niter_max, accelerate=self.accelerate)
            return _Candidate(criterion(self.crit, regress(values, whole, k)), k, whole, niter)

        starts = [alternation.start(k) for k in range(self.k_max + 1)]
        if self.ncores == 1:
            candidates = list(map(fit, starts))
        else:
            with threadpool_limits(1), ThreadPoolExecutor(self.ncores) as pool:
                candidates = list(pool.map(fit, starts))
        return min(candidates, key=lambda candidate: candidate.crit)
