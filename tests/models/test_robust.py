"""Robust GDPC ignores outlying cells, and says which they are."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gdpc_stream as gs
from gdpc_stream.models import simulate
from gdpc_stream.models.scales import BREAKDOWN, CUTOFF, m_scales

MODELS = [(simulate.sincos, 1), (simulate.sincos_lagged, 2), (simulate.dfm1, 1), (simulate.dfm2, 2), (simulate.dfm4, 2)]


@pytest.mark.parametrize(("model", "k"), MODELS)
@pytest.mark.parametrize(("series", "share", "shift"), [(10, 0.05, 20), (30, 0.05, 20), (30, 0.1, -1e9)])
def test_outliers_leave_the_clean_cells_fitted(model, k, series, share, shift):
    for seed in range(3):
        clean = model(200, series, seed=seed)
        spoilt = np.random.default_rng(seed + 100).random(clean.shape) < share
        fit = gs.robust_gdpc(clean + shift * spoilt, k)
        ours, best, plain = (
            np.mean((other.fitted() - clean)[~spoilt] ** 2)
            for other in (fit, gs.gdpc(clean, k), gs.gdpc(clean + shift * spoilt, k))
        )
        assert ours < 1.15 * best < plain
        assert np.mean(fit.weights[spoilt] == 0) > 0.99
        assert np.mean(fit.weights[~spoilt] == 0) < 0.01


def test_scales_solve_their_equation():
    residuals = np.random.default_rng(0).standard_cauchy((500, 3)) ** 3 * [1e-50, 1, 1e50]
    u = np.minimum(np.abs(residuals / m_scales(residuals)) / CUTOFF, 1)
    assert_allclose(np.mean(1 - (1 - u**2) ** 3, axis=0), BREAKDOWN)


def test_fields_describe_the_residuals_and_keep_labels():
    frame = simulate.sensor_panel(120, 8).assign(stuck=4.0)
    frame.iloc[7, [2, 8]] += 50
    fit = gs.robust_gdpc(frame, 1)
    assert_allclose(fit.scales, m_scales((frame - fit.fitted()).to_numpy()), atol=1e-9)
    assert fit.srs == pytest.approx((fit.scales**2).sum())
    assert fit.weights.loc[frame.index[7], ["sensor_2", "stuck"]].tolist() == [0, 0]
    assert fit.scales.index.equals(frame.columns)
    assert str(fit).split()[-1] == str((fit.weights == 0).sum(axis=None))


def test_result_is_a_minimum_of_the_srs():
    values = simulate.dfm1(60, 8) * np.arange(1, 9)
    fit = gs.robust_gdpc(values, 1, tol=1e-12)
    lags = np.column_stack([fit.f, np.append(fit.initial_f, fit.f[:-1])])
    for t in range(10, 20):
        for nudge in (-1e-3, 1e-3):
            moved = lags.copy()
            moved[[t, t + 1], [0, 1]] += nudge
            assert (m_scales(values - fit.alpha - moved @ fit.beta.T) ** 2).sum() > fit.srs
