"""One-sided components: their definition, labels, hard panels, forecasts and refusals."""

import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import gdpc_stream as gs
from gdpc_stream.models import onesided, simulate
from gdpc_stream.models.arima import forecast_series

PANEL = simulate.sincos(80, 5)
FRAME = simulate.sensor_panel(80, 4)
METHODS = pytest.mark.parametrize("method", onesided.METHODS)


@METHODS
def test_each_component_combines_the_present_and_past_of_the_original_series(method):
    for fit in gs.odpc(PANEL, [(2, 1), (1, 3)], method):
        blocks = fit.a.reshape(fit.k1 + 1, 5)
        periods = range(80 - len(fit.f), 80)
        assert_allclose(fit.f, [sum(block @ PANEL[t - h] for h, block in enumerate(blocks)) for t in periods])
        assert np.linalg.norm(fit.a) == pytest.approx(1)


@pytest.mark.parametrize(("series", "method"), [(10, "ALS"), (11, "gradient")])
def test_default_method_follows_the_width(series, method):
    values = simulate.sincos(60, series)
    assert_array_equal(gs.odpc(values, 1)[0].a, gs.odpc(values, [1], method)[0].a)


def test_mix_sweeps_alike_in_blocks(monkeypatch):
    whole = gs.odpc(PANEL, 2, "mix", niter_max=5)[0]
    monkeypatch.setattr(onesided, "_SWEEP_BLOCK", 4)
    assert_allclose(gs.odpc(PANEL, 2, "mix", niter_max=5)[0].a, whole.a, atol=1e-12)


@METHODS
@pytest.mark.parametrize("unit", [1e-90, 1e90])
def test_units_do_not_matter(method, unit):
    plain, scaled = (gs.odpc(values, 1, method, niter_max=20)[0] for values in (PANEL, PANEL * unit))
    assert scaled.niter == plain.niter
    assert scaled.expart == pytest.approx(plain.expart)


def test_als_keeps_its_digits_beside_a_large_offset():
    assert gs.odpc(PANEL + 1e8, 1)[0].mse < 1.1 * gs.odpc(PANEL, 1)[0].mse


@METHODS
@pytest.mark.parametrize(
    "values",
    [
        np.column_stack([PANEL, np.zeros(80), np.ones(80), PANEL[:, 0]]),
        simulate.sincos(20, 60),
        PANEL[:, :1],
        np.arange(30.0)[:, None] * [1, 2],
        np.eye(30, 1),
    ],
    ids=["zero, constant and twin series", "wide", "one series", "straight lines", "constant where fitted"],
)
def test_degenerate_panels_are_fitted(values, method):
    fits = gs.odpc(values, [1, 1], method)
    assert np.isfinite(fits.fitted()).all()
    assert fits[-1].expart > 0.9


def test_the_criterion_adds_nothing_to_an_exact_fit():
    assert len(gs.crit_odpc(np.arange(100)[:, None] * [1, 2])) == 1


def test_a_frame_keeps_its_labels():
    fits, plain = gs.odpc(FRAME, [1, (2, 1)]), gs.odpc(FRAME.to_numpy(), [1, (2, 1)])
    pd.testing.assert_frame_equal(fits.fitted(), pd.DataFrame(plain.fitted(), FRAME.index[3:], FRAME.columns))
    assert fits.components().index.equals(FRAME.index[2:])
    assert list(fits[0].B.columns) == list(fits[0].alpha.index) == list(FRAME.columns)
    assert repr(fits).splitlines()[2].split()[:4] == ["Component", "2", "2", "1"]


def test_plots_show_the_component_and_the_loadings_of_a_lag():
    fit = gs.odpc(FRAME, 1)[0]
    assert_array_equal(fit.plot(ax=Figure().subplots()).lines[0].get_ydata(), fit.f)
    bars = fit.plot("loadings", 1, ax=Figure().subplots()).patches
    assert_array_equal([bar.get_height() for bar in bars], fit.B.loc[1])


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2026-03-01", periods=83, freq="D", tz="Europe/Oslo"),
        pd.DatetimeIndex(list(pd.date_range("2020-01-31", periods=83, freq="ME"))),
        pd.period_range("2020-01", periods=83, freq="M"),
        pd.RangeIndex(1900, 1983),
    ],
)
def test_forecasts_continue_a_regular_index(index):
    ahead = gs.odpc(pd.DataFrame(PANEL, index[:80], list("abcde")), 1).forecast(3)
    assert list(ahead.index) == list(index[80:])
    assert list(ahead.columns) == list("abcde")


def test_forecasts_of_an_irregular_index_are_numbered():
    assert list(gs.odpc(pd.DataFrame(PANEL, np.arange(80) ** 2), 1).forecast(2).index) == [1, 2]


def test_residual_forecasts_catch_what_the_component_misses():
    values = simulate.sincos(123, 3)
    values[:, 0] += 0.1 * np.arange(123)
    fits = gs.odpc(values[:120], [(0, 1)])
    residuals = values[1:120] - fits.fitted()
    added = fits.forecast(3, add_residuals=True) - fits.forecast(3)
    assert_allclose(added[:, 0], forecast_series(residuals[:, 0], 3), atol=1e-3)
    assert (added[:, 0] > 1).all()


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_arima_continues_a_polynomial(degree):
    series = 3.0 * np.arange(43.0) ** degree
    assert_allclose(forecast_series(series[:40], 3), series[40:])


def test_arima_finds_an_autoregression_far_from_zero():
    series = 1e6 + lfilter([1], [1, 0.8], np.random.default_rng(0).standard_normal(500))
    assert_allclose(forecast_series(series, 3) - 1e6, (series[-1] - 1e6) * (-0.8) ** np.arange(1, 4), atol=0.15)


def test_forecasting_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "statsmodels.tsa.arima.model", None)
    with pytest.raises(gs.MissingExtraError, match="'forecast' extra"):
        gs.odpc(PANEL, 1).forecast(1)


def test_cross_validation_scores_forecasts_made_without_the_future():
    fits = gs.cv_odpc(PANEL, h=2, k_list=[1, 2], max_num_comp=2, window_size=2)
    first = min(fits.scores[0], key=fits.scores[0].get)
    for ks, score in (([2], fits.scores[0][2]), ([first, 1], fits.scores[1][1])):
        ahead = [gs.odpc(PANEL[:end], ks, tol=1e-2, niter_max=100).forecast(2)[-1] for end in (77, 78)]
        assert score == pytest.approx(np.square(PANEL[78:] - ahead).mean())
    assert fits[0].mse == gs.odpc(PANEL, first)[0].mse


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gs.odpc(PANEL, 0), "cannot both be 0"),
        (lambda: gs.odpc(PANEL, []), "ks is empty"),
        (lambda: gs.odpc(PANEL, [(1, 2, 3)]), "or a pair"),
        (lambda: gs.odpc(PANEL, "12"), "whole number"),
        (lambda: gs.odpc(PANEL, [1.5]), "whole number"),
        (lambda: gs.odpc(PANEL, 1, "newton"), "method must be one of"),
        (lambda: gs.odpc(PANEL, 1, tol=-1), "tol"),
        (lambda: gs.odpc(PANEL, 30), "80 rows, and ks=30 needs at least 93"),
        (lambda: gs.odpc(FRAME.shift(), 1), "nan at row"),
        (lambda: gs.odpc(PANEL, 1).forecast(0), "h must be"),
        (lambda: gs.crit_odpc(PANEL, []), "k_list"),
        (lambda: gs.crit_odpc(PANEL, [0, 1]), "each entry of k_list"),
        (lambda: gs.crit_odpc(PANEL, max_num_comp=0), "max_num_comp"),
        (lambda: gs.cv_odpc(PANEL, window_size=70), "window_size=70 needs"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(gs.GdpcStreamError, match=message):
        call()
