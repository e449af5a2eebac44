"""The papers' baselines: Brillinger's components against R's freqdom 2.0.5, and OPC against its definition."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import gdpc_stream as gs
from gdpc_stream.models import simulate
from tests.models.r_results import assert_rows_equal_up_to_sign, cases

PANEL = simulate.sincos(100, 6)


def brillinger(values, **options):
    return gs.brillinger_dpc(values, **{"q": 3, "frequencies": 40} | options)


def test_brillinger_matches(folder):
    for name, values, case in cases(folder, "brillinger/*"):
        q, count, centred, steps = (case["args"][key] for key in ("q", "Ndpc", "centred", "G"))
        fit = gs.brillinger_dpc(values, q, count, center=centred, frequencies=steps)
        assert_allclose([fit.mse, fit.expart], [case["mse"], case["expart"]], rtol=1e-12, err_msg=name)
        assert_allclose(fit.spectral_share, case["spectral_variance_share"][:count], rtol=1e-12, err_msg=name)
        assert_rows_equal_up_to_sign(fit.filters.reshape(count, -1), np.reshape(case["filters"], (count, -1)), 1e-12)
        assert_rows_equal_up_to_sign(fit.scores.T, np.transpose(case["scores"]), 1e-10, name)
        interior = np.square(values - fit.fitted())[2 * q : -2 * q].mean()
        assert interior == pytest.approx(case["mse_interior"], rel=1e-12), name


def test_brillinger_is_unmoved_by_offsets_and_by_a_constant_first_series():
    shifted = np.column_stack([np.full(100, 0.1), PANEL + 500])
    assert_allclose(brillinger(shifted).fitted()[:, 1:] - 500, brillinger(PANEL).fitted(), atol=1e-9)


def test_brillinger_without_lags_is_the_principal_component_even_when_wide():
    wide = simulate.sincos(15, 40)
    assert_allclose(brillinger(wide, q=0, lag_window=1).fitted(), gs.gdpc(wide, 0).fitted(), atol=1e-9)


def test_default_lag_window_is_exact_at_a_perfect_cube():
    values = simulate.sincos(125, 3)
    assert brillinger(values).mse == brillinger(values, lag_window=5).mse != brillinger(values, lag_window=4).mse


def test_opc_regresses_on_lags_of_the_first_principal_component():
    centred = PANEL - PANEL.mean(axis=0)
    scores = centred @ np.linalg.svd(centred).Vh[0]
    design = np.column_stack([np.ones(100)] + [scores[np.maximum(np.arange(100) - h, 0)] for h in range(3)])
    expected = design @ np.linalg.lstsq(design, PANEL)[0]
    fit = gs.opc(PANEL, 2)
    assert_allclose(fit.fitted(), expected, atol=1e-10)
    assert fit.mse == pytest.approx(np.square(PANEL - expected).mean())
    assert gs.opc(PANEL, 0).expart == pytest.approx(gs.gdpc(PANEL, 0).expart)


@pytest.mark.parametrize("estimator", [brillinger, lambda values: gs.opc(values, 2)])
def test_a_frame_keeps_its_labels(estimator):
    frame = simulate.sensor_panel(50, 3)
    fit = estimator(frame)
    expected = pd.DataFrame(estimator(frame.to_numpy()).fitted(), frame.index, frame.columns)
    pd.testing.assert_frame_equal(fit.fitted(), expected)
    assert len(fit.plot(ax=Figure().subplots()).lines[0].get_ydata()) == 50


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: brillinger(PANEL, q=100), "q=100 needs"),
        (lambda: brillinger(PANEL, num_comp=7), "allow 6"),
        (lambda: brillinger(PANEL, lag_window=101), "lag_window=101 needs"),
        (lambda: brillinger(PANEL, frequencies=2), "frequencies"),
        (lambda: brillinger(PANEL[:, 0]), "a column per series"),
        (lambda: gs.opc(PANEL, 99), "k=99 needs"),
        (lambda: gs.opc(PANEL, -1), "whole number"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(gs.GdpcStreamError, match=message):
        call()
