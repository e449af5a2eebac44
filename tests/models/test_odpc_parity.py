"""odpc, its selection and its forecasts against results of R's odpc 2.0.5."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gdpc_stream as gs
from tests.models.r_results import cases


def assert_same_components(fits, expected, name):
    assert len(fits) == len(expected), name
    for position, (fit, theirs) in enumerate(zip(fits, expected, strict=True)):
        # These few hundred steepest-descent steps magnify a change in the data's last digit as much.
        slack = 100 if (name, position) == ("fit_ipi91_ksvector_gradient", 1) else 1
        assert (fit.k1, fit.k2, fit.conv) == (theirs["k1"], theirs["k2"], theirs["conv"]), name
        assert fit.mse == pytest.approx(theirs["mse"], rel=1e-10 * slack), name
        sign = np.sign(fit.a @ theirs["a"])
        # With mix and gradient, R returns B without the factor that normalised a.
        factor = 1.0 if name.endswith("ALS") else np.linalg.norm(theirs["B"]) / np.linalg.norm(fit.B)
        assert_allclose(sign * fit.a, theirs["a"], rtol=0, atol=1e-9 * slack, err_msg=name)
        assert_allclose(sign * factor * fit.B, theirs["B"], rtol=0, atol=1e-9 * slack, err_msg=name)
        assert_allclose(sign * fit.f, theirs["f"], rtol=0, atol=1e-7 * slack, err_msg=name)
        assert_allclose(fit.alpha, theirs["alpha"], rtol=0, atol=1e-7 * slack, err_msg=name)


def test_every_method_matches_and_reproduces_its_own_error(folder):
    for name, values, case in cases(folder, "odpc/fit_*"):
        fits = gs.odpc(values, **case["args"])
        assert_same_components(fits, case["components"], name)
        fitted = fits.fitted()
        assert np.square(values[-len(fitted) :] - fitted).mean() == pytest.approx(fits[-1].mse, rel=1e-10), name


def test_criterion_matches_at_every_stage(folder):
    for name, values, case in cases(folder, "odpc/crit_*"):
        fits = gs.crit_odpc(values, **case["args"])
        assert_allclose([list(stage.values()) for stage in fits.scores], case["criterion_by_stage"], rtol=1e-10)
        assert_same_components(fits, case["components"], f"{name}_ALS")


def test_forecasts_match(folder):
    for name, values, case in cases(folder, "odpc/forecast_*"):
        fits = gs.odpc(values, **json.loads((folder / "odpc" / case["fit"]).read_text())["args"])
        assert_allclose(fits.forecast(case["h"]), case["forecast"], rtol=0, atol=1e-3 * values.std(), err_msg=name)


def test_cross_validation_chooses_the_same_lags(shared):
    ((name, values, case),) = cases(shared / "reference", "odpc/cv_sincos_*")
    assert_same_components(gs.cv_odpc(values, **case["args"]), case["components"], f"{name}_ALS")
