"""Simulated panels: two that look like real feeds, and the models of the GDPC papers.

In the papers' models, e is independent standard normal noise, s_j = sin(2πj/m) and c_j = cos(2πj/m) for j = 1..m.
"""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.models.inputs import integer

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["dfm1", "dfm2", "dfm3", "dfm4", "market_panel", "sensor_panel", "sincos", "sincos_lagged", "vari"]

Floats = NDArray[np.float64]

# Rows dropped from the start of an autoregression, so that it does not begin at zero.
_BURN_IN = 100


def sensor_panel(rows: int, series: int, *, seed: int = 0) -> "pd.DataFrame":
    """A plant's sensors, read once a second: a load and a cycle reach each with its own delay, plus drift and noise.

    >>> panel = sensor_panel(600, 3)
    >>> panel.shape, list(panel.columns), str(panel.index[1])
    ((600, 3), ['sensor_0', 'sensor_1', 'sensor_2'], '2026-01-01 00:00:01')
    """
    rng = _generator(rows, series, seed)
    k = 3
    load = 0.15 * _autoregression(rng.standard_normal(rows + k + _BURN_IN), 0.99)
    cycle = np.sin(2 * np.pi * np.arange(rows + k) / 900)
    gains = rng.uniform(0.5, 2.0, (series, 1)) * rng.choice([-1.0, 1.0], (series, 1), p=[0.25, 0.75])
    delays = rng.dirichlet(np.full(k + 1, 0.3), series)
    values = _lagged(load, gains * delays) + _lagged(cycle, rng.normal(0.0, 1.5, (series, 1)) * delays)
    values += 0.02 * _autoregression(rng.standard_normal((rows + _BURN_IN, series)), 0.95)
    values += 0.02 * rng.standard_normal((rows, series)) + rng.uniform(15.0, 85.0, series)
    return _frame(values, "sensor")


def market_panel(rows: int, series: int, *, seed: int = 0) -> "pd.DataFrame":
    """Prices on a tick of 0.01, once a second, that follow one market with changing volatility; some follow it late.

    >>> prices = market_panel(600, 3)
    >>> list(prices.columns), prices.equals(prices.round(2))
    (['stock_0', 'stock_1', 'stock_2'], True)
    """
    rng = _generator(rows, series, seed)
    volatility = np.exp(0.05 * _autoregression(rng.standard_normal(rows + 1 + _BURN_IN), 0.99))
    exposures = rng.uniform(0.5, 1.5, (series, 1)) * rng.dirichlet([3.0, 1.0], series)
    returns = _lagged(volatility * rng.standard_normal(rows + 1), exposures) + 0.5 * rng.standard_normal((rows, series))
    prices = rng.uniform(20.0, 400.0, series) * np.exp(2e-4 * returns.cumsum(axis=0))
    return _frame(prices.round(2), "stock")


def sincos(rows: int, series: int, *, seed: int = 0) -> Floats:
    """z[t, j] = 10 s_j f[t] + 10 c_j f[t+1] + e, with f white noise.

    >>> sincos(200, 10).shape
    (200, 10)
    """
    rng = _generator(rows, series, seed)
    return _noisy(rng.standard_normal(rows + 1), 10 * _waves(series)[:, [1, 0]], rng)


def sincos_lagged(rows: int, series: int, *, seed: int = 0) -> Floats:
    """z[t, j] = 10 s_j f[t] + 10 c_j f[t-1] + 10 (j/m) f[t-2] + e, with f white noise.

    >>> sincos_lagged(200, 10).shape
    (200, 10)
    """
    rng = _generator(rows, series, seed)
    return _noisy(rng.standard_normal(rows + 2), 10 * _waves(series), rng)


def dfm1(rows: int, series: int, *, seed: int = 0) -> Floats:
    """One AR(1) factor at lags 0 and 1, plus e. Its coefficient and the loadings are uniform on (-1, 1).

    >>> dfm1(200, 10).shape
    (200, 10)
    """
    rng = _generator(rows, series, seed)
    coefficient = rng.uniform(-1.0, 1.0)
    factor = _autoregression(rng.standard_normal(rows + 1 + _BURN_IN), coefficient)
    return _noisy(factor, rng.uniform(-1.0, 1.0, (series, 2)), rng)


def dfm2(rows: int, series: int, *, seed: int = 0) -> Floats:
    """One MA(1) factor at lags 0 to 2, plus e. Its coefficient and the loadings are uniform on (-1, 1).

    >>> dfm2(200, 10).shape
    (200, 10)
    """
    rng = _generator(rows, series, seed)
    return _noisy(_moving_average(rows + 2, 1.0, rng), rng.uniform(-1.0, 1.0, (series, 3)), rng)


def dfm3(rows: int, series: int, *, seed: int = 0) -> Floats:
    """z[t, j] = s_j g[t] + c_j h[t] + e, where g and h are AR(1) with coefficients -0.8 and 0.7 and the same shocks.

    >>> dfm3(200, 10).shape
    (200, 10)
    """
    rng = _generator(rows, series, seed)
    shocks = rng.standard_normal((rows + _BURN_IN, 1)).repeat(2, axis=1)
    factors = _autoregression(shocks, np.array([-0.8, 0.7]))
    return factors @ _waves(series)[:, :2].T + rng.standard_normal((rows, series))


def dfm4(rows: int, series: int, *, seed: int = 0) -> Floats:
    """z[t, j] = s_j f[t] + c_j f[t-1] + (j/m) f[t-2] + e, with f an integrated MA(1).

    >>> dfm4(200, 10).shape
    (200, 10)
    """
    rng = _generator(rows, series, seed)
    return _noisy(_moving_average(rows + 2, 0.8, rng).cumsum(), _waves(series), rng)


def vari(rows: int, series: int, *, seed: int = 0) -> Floats:
    """VARI(1,1): the sums of x[t] = V Λ Vᵀ x[t-1] + e, with V uniformly orthogonal and Λ uniform on [0, 0.9].

    >>> vari(200, 10).shape
    (200, 10)
    """
    rng = _generator(rows, series, seed)
    basis = np.linalg.qr(rng.standard_normal((series, series))).Q
    # In the basis V the noise is still white, and the coordinates are separate autoregressions.
    steps = _autoregression(rng.standard_normal((rows + _BURN_IN, series)), rng.uniform(0.0, 0.9, series))
    return np.asarray((steps @ basis.T).cumsum(axis=0))


def _generator(rows: int, series: int, seed: int) -> np.random.Generator:
    integer("rows", rows)
    integer("series", series, minimum=1)
    return np.random.default_rng(integer("seed", seed))


def _autoregression(shocks: Floats, coefficient: float | Floats) -> Floats:
    """x[t] = coefficient · x[t-1] + shocks[t], in place, less the burn-in. The memory doubles at each pass."""
    shift = 1
    while shift < len(shocks) and np.max(np.abs(coefficient)) > 1e-17:
        shocks[shift:] += coefficient * shocks[:-shift]
        coefficient, shift = coefficient * coefficient, 2 * shift
    return shocks[_BURN_IN:]


def _moving_average(length: int, limit: float, rng: np.random.Generator) -> Floats:
    coefficient = rng.uniform(-limit, limit)
    shocks = rng.standard_normal(length + 1)
    return shocks[1:] + coefficient * shocks[:-1]


def _waves(series: int) -> Floats:
    """The columns s_j, c_j and j/m."""
    share = np.arange(1, series + 1) / series
    return np.column_stack([np.sin(2 * np.pi * share), np.cos(2 * np.pi * share), share])


def _lagged(factor: Floats, loadings: Floats) -> Floats:
    """Σ_h loadings[j, h] · factor[t - h], where `factor` begins with the earliest lag."""
    k = loadings.shape[1] - 1
    return np.column_stack([factor[k - h : len(factor) - h] for h in range(k + 1)]) @ loadings.T


def _noisy(factor: Floats, loadings: Floats, rng: np.random.Generator) -> Floats:
    common = _lagged(factor, loadings)
    return common + rng.standard_normal(common.shape)


def _frame(values: Floats, prefix: str) -> "pd.DataFrame":
    import pandas as pd

    rows, series = values.shape
    index = pd.date_range("2026-01-01", periods=rows, freq="s", name="time", unit="ns")
    return pd.DataFrame(values, index=index, columns=[f"{prefix}_{j}" for j in range(series)])
