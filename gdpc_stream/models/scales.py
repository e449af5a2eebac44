"""Robust scales and cell weights from Tukey's bisquare, ρ(u) = 1 - (1 - (u/c)²)³ up to |u| = c and 1 beyond."""

import numpy as np

from gdpc_stream._jit import fitting_kernel
from gdpc_stream.models.banded import Floats

# The mean of ρ that defines a scale, which is also the share of a series that may be outliers. A half is the most
# robust choice, but it fits normal noise with an efficiency of 29%; a fifth gives 85%.
BREAKDOWN = 0.2
# The c at which standard normal noise has scale 1.
CUTOFF = 3.4207


def m_scales(residuals: Floats) -> Floats:
    """For each column r, the s at which the mean of ρ(r / s) is BREAKDOWN. It is 0 if no more than that share is not 0.

    >>> noise = np.random.default_rng(0).standard_normal((10_000, 1))
    >>> m_scales(np.hstack([noise, 5 * noise, 0 * noise])).round(1)
    array([1., 5., 0.])
    """
    return _solve_scales(np.square(residuals.T / CUTOFF, order="C", dtype=np.float64))


def bisquare_weights(residuals: Floats, scales: Floats) -> Floats:
    """ψ(u) / u at u = residual / its column's scale: 1 for a perfect fit, down to 0 at CUTOFF scales and beyond.

    >>> bisquare_weights(np.array([[0.0, 0.0], [1.0, 1.0], [4.0, 0.0]]), np.array([1.0, 0.0])).round(2)
    array([[1.  , 1.  ],
           [0.84, 0.  ],
           [0.  , 1.  ]])
    """
    limits = np.maximum(CUTOFF * scales, np.finfo(np.float64).tiny)
    return np.asarray(np.square(1 - np.square(np.minimum(np.abs(residuals), limits) / limits)))


@fitting_kernel
def _solve_scales(squares: Floats) -> Floats:
    """Each row holds one series' (r/c)². The sum of ρ is concave in 1/s², so Newton's steps from 0 never overshoot."""
    series, rows = squares.shape
    scales = np.zeros(series)
    for j in range(series):
        precision = 0.0
        for _ in range(200):
            shortfall, slope = BREAKDOWN * rows, 0.0
            for t in range(rows):
                inside = max(1.0 - squares[j, t] * precision, 0.0)
                shortfall -= 1.0 - inside * inside * inside
                slope += 3.0 * squares[j, t] * inside * inside
            if slope == 0.0:
                break
            precision += shortfall / slope
            if shortfall <= 1e-7 * slope * precision:
                scales[j] = precision**-0.5
                break
    return scales
