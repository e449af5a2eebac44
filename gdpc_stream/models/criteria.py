"""The criteria that choose a component's number of lags. Lower is better."""

import math

import numpy as np

from gdpc_stream.models.lagged import LagRegression

CRITERIA = ("LOO", "AIC", "BIC", "BNG")


def criterion(name: str, regression: LagRegression) -> float:
    """Leave-one-out error, Akaike's, Schwarz's, or Bai and Ng's criterion, as R's gdpc defines them."""
    residuals = regression.residuals
    if name == "LOO":
        slack = 1 - regression.leverages
        # A row that decides a coefficient alone cannot be predicted from the others.
        if slack.min() < 1e-12:
            return math.inf
        return float(np.einsum("tj,tj->t", residuals, residuals) @ slack**-2) / residuals.size
    rows, series = len(residuals), len(regression.beta)
    lags = int(regression.beta.shape[1])
    misfit = math.log(series * regression.mse) if regression.mse > 0 else -math.inf
    if name == "BNG":
        shorter = min(rows, series)
        return shorter * misfit + lags * math.log(shorter)
    return rows * misfit + series * (lags + 1) * (2 if name == "AIC" else math.log(rows))
