"""Forecasts of one series by statsmodels' ARIMA, with the orders chosen as in Hyndman and Khandakar (2008).

statsmodels has no stepwise search, and takes too long to estimate twenty models for each forecast. So candidates
are compared by its likelihood at parameters that least squares finds, and it estimates only the winner.
"""

import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import leastsq
from scipy.signal import lfilter

from gdpc_stream._extras import require
from gdpc_stream.models.banded import Floats

_MAX_ORDER = 5
_MAX_DIFFERENCES = 2
# The 5% point of the KPSS statistic for a constant level.
_KPSS_CRITICAL = 0.463
# A model with a root nearer the unit circle than this forecasts erratically, and is passed over.
_NEAREST_ROOT = 1.01
_MOVES = ((-1, 0), (0, -1), (1, 0), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1))


class _Order(NamedTuple):
    """The AR and MA orders of the differenced series, and whether it has a mean."""

    p: int
    q: int
    constant: bool


def forecast_series(series: Floats, horizon: int) -> Floats:
    """The next `horizon` values."""
    arima = _statsmodels("tsa.arima.model").ARIMA
    with warnings.catch_warnings():
        # They concern p-values, which are not used, and optima not quite reached, which a caller cannot mend.
        warnings.simplefilter("ignore")
        d = next((d for d in range(_MAX_DIFFERENCES) if _is_level(np.diff(series, d))), _MAX_DIFFERENCES)
        steps = np.diff(series, d)
        ahead = np.full(horizon, steps.mean())
        if not _is_constant(steps):
            scale = steps.std()
            (p, q, constant), start = _best_model(steps / scale, may_have_mean=d < _MAX_DIFFERENCES)
            ahead *= constant
            if p + q:
                trend = "c" if constant else "n"
                model = arima((steps - ahead[0]) / scale, order=(p, 0, q), trend=trend, concentrate_scale=True)
                ahead += scale * model.fit(start_params=start, cov_type="none").forecast(horizon)
    for done in reversed(range(d)):
        ahead = np.diff(series, done)[-1] + ahead.cumsum()
    return ahead


def _is_level(steps: Floats) -> bool:
    """Whether the KPSS test accepts that the series is stationary."""
    if _is_constant(steps):
        return True
    statistic = _statsmodels("tsa.stattools").kpss(steps / steps.std(), nlags=int(3 * np.sqrt(len(steps)) / 13))[0]
    return bool(statistic <= _KPSS_CRITICAL)


def _best_model(steps: Floats, *, may_have_mean: bool) -> tuple[_Order, Floats]:
    """Walk to the first neighbour with a lower AICc until there is none.

    The parameters are the mean, as an offset from the sample's, then the AR and the MA coefficients.
    """
    rows, by_constant = len(steps), (steps, steps - steps.mean())
    tried: dict[_Order, tuple[float, Floats]] = {}

    def score(order: _Order) -> float:
        count = sum(order) + 1
        possible = min(order) >= 0 and max(order) <= _MAX_ORDER and order.constant <= may_have_mean
        if not possible or (order.p + order.q and rows <= 3 * count):
            return np.inf
        if order not in tried:
            centred, aicc = by_constant[order.constant], np.inf
            parameters = _minimised(_conditional_errors, centred, order, np.zeros(count - 1))
            if _is_stable(order, parameters):
                variance = np.square(_exact_errors(parameters, centred, order)).mean()
                aicc = rows * np.log(variance) + 2 * count * rows / max(rows - count - 1, 1)
            tried[order] = aicc, parameters
        return tried[order][0]

    starts = [_Order(p, q, may_have_mean) for p, q in ((0, 0), (2, 2), (1, 0), (0, 1))] + [_Order(0, 0, False)]
    best = min(starts, key=score)
    while better := next((order for order in _neighbours(best) if score(order) < score(best)), None):
        best = better
    # The exact optimum may yet lie on the unit circle. White noise has no roots, so some candidate always passes.
    polished = (
        (order, _minimised(_exact_errors, by_constant[order.constant], order, tried[order][1]))
        for order in sorted(tried, key=score)
    )
    return next(model for model in polished if _is_stable(*model))


def _neighbours(order: _Order) -> Iterator[_Order]:
    for more_p, more_q in _MOVES:
        yield _Order(order.p + more_p, order.q + more_q, order.constant)
    yield order._replace(constant=not order.constant)


def _minimised(errors: Callable[..., Floats], steps: Floats, order: _Order, start: Floats) -> Floats:
    if order.p + order.q == 0:
        return start
    found = leastsq(errors, start, args=(steps, order), ftol=1e-5, maxfev=30 * (len(start) + 1))[0]
    return np.asarray(found)


def _conditional_errors(parameters: Floats, steps: Floats, order: _Order) -> Floats:
    """The one-step errors, given the first p values and no error before them."""
    ar, ma = _polynomials(order, parameters)
    return np.asarray(lfilter([1.0], ma, np.convolve(steps - parameters[: order.constant].sum(), ar, "valid")))


def _exact_errors(parameters: Floats, steps: Floats, order: _Order) -> Floats:
    """Errors weighted so that the least sum of squares is the greatest Gaussian likelihood."""
    ar, ma = _polynomials(order, parameters)
    innovations = _statsmodels("tsa.innovations.api").arma_innovations
    try:
        errors, variances = innovations(steps - parameters[: order.constant].sum(), -ar[1:], ma[1:])
    except ValueError:  # The optimiser has tried a model that is not stationary.
        return np.full(len(steps), 1e10)
    return np.asarray(errors * np.sqrt(np.exp(np.log(variances).mean()) / variances))


def _polynomials(order: _Order, parameters: Floats) -> tuple[Floats, Floats]:
    coefficients = parameters[order.constant :]
    return np.concatenate(([1.0], -coefficients[: order.p])), np.concatenate(([1.0], coefficients[order.p :]))


def _is_stable(order: _Order, parameters: Floats) -> bool:
    # With the constant term first, np.roots gives the inverses of the roots.
    return all((np.abs(np.roots(each)) < 1 / _NEAREST_ROOT).all() for each in _polynomials(order, parameters))


def _is_constant(steps: Floats) -> bool:
    return bool(np.ptp(steps) <= 1e-12 * np.abs(steps).max())


def _statsmodels(module: str) -> Any:
    return require(f"statsmodels.{module}", extra="forecast", purpose="Forecasting")
