"""gdpc and auto_gdpc against results of R's gdpc 1.1.4: a few that are kept here, and all of the shared ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gdpc_stream as gs
from tests.models.r_results import cases

TRENDING = ("ipi91", "pricesSP50", "vari")
# R's own rounding errors decide where these two stop.
ROUNDING = ("fit_vari_T100_m10_k10", "auto_pricesSP50_paper")
# In these, changing the last digit of the data moves our f by 4e-11, but that of R's normal equations by over 1e-8.
NOISY_F = ("fit_ipi91_k9_max1500", "auto_ipi91_LOO", "fit_vari_T100_m10_k2")


def drifts(name, k):
    return k > 0 and any(data in name for data in TRENDING)


def assert_same_fit(fit, expected, name):
    mse_tolerance, f_tolerance, beta_tolerance = (1e-8, 1e-8, 1e-7) if drifts(name, fit.k) else (1e-13, 1e-11, 1e-11)
    if name in NOISY_F:
        f_tolerance = 2e-8
    assert (fit.k, fit.niter, fit.conv) == (expected["k"], expected["niter"], expected["conv"]), name
    assert_allclose([fit.mse, fit.expart], [expected["mse"], expected["expart"]], rtol=mse_tolerance, err_msg=name)
    sign = np.sign(fit.f @ expected["f"])
    whole = sign * np.append(fit.initial_f, fit.f)
    assert_allclose(whole, expected["initial_f"] + expected["f"], rtol=0, atol=f_tolerance, err_msg=name)
    margin = beta_tolerance * np.abs(expected["beta"]).max()
    assert_allclose(sign * fit.beta, expected["beta"], rtol=0, atol=margin, err_msg=name)
    assert_allclose(fit.alpha, expected["alpha"], rtol=0, atol=margin, err_msg=name)


def test_plain_iterations_match(folder):
    for name, values, case in cases(folder, "gdpc/fit_*"):
        if name not in ROUNDING:
            for crit, expected in case["crit"].items():
                fit = gs.gdpc(values, **case["args"], crit=crit, accelerate=False)
                assert fit.crit == pytest.approx(expected, rel=1e-7), name
            assert_same_fit(fit, case, name)


def test_automatic_fits_match(folder):
    for name, values, case in cases(folder, "gdpc/auto_*"):
        if name in ROUNDING:
            continue
        fits = gs.auto_gdpc(values, **case["args"], accelerate=False)
        if case["args"]["normalize"] == 3:
            values = (values - values.mean(axis=0)) / values.std(axis=0, ddof=1)
        for count, (fit, expected) in enumerate(zip(fits, case["components"], strict=True), start=1):
            assert_same_fit(fit, expected, name)
            assert fit.crit == pytest.approx(expected["crit"], rel=1e-7), name
            assert np.mean((values - fits.fitted(count)) ** 2) == pytest.approx(expected["mse_of_fitted"]), name


def test_acceleration_keeps_the_error(folder):
    for name, values, case in cases(folder, "gdpc/fit_*"):
        limit = 1.02 if drifts(name, case["k"]) else 1.001
        assert gs.gdpc(values, **case["args"]).mse <= limit * case["mse"], name
    for name, values, case in cases(folder, "gdpc/auto_*"):
        for fit, expected in zip(gs.auto_gdpc(values, **case["args"]), case["components"], strict=True):
            assert fit.mse <= (1.02 if drifts(name, fit.k) else 1.001) * expected["mse"], name


def test_fits_governed_by_rounding_are_no_worse(shared):
    _, values, case = next(cases(shared / "reference", f"gdpc/{ROUNDING[0]}"))
    assert gs.gdpc(values, **case["args"], accelerate=False).mse <= case["mse"]
    _, values, case = next(cases(shared / "reference", f"gdpc/{ROUNDING[1]}"))
    for fit, expected in zip(gs.auto_gdpc(values, **case["args"], accelerate=False), case["components"], strict=True):
        assert fit.mse <= expected["mse"]
