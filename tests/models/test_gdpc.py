"""What gdpc and auto_gdpc promise on any panel: optimal steps, labels, degenerate data and clear errors."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gdpc_stream as gs
from gdpc_stream.models import simulate
from gdpc_stream.models.banded import build_system, solve_banded

Z = simulate.dfm2(60, 6)


@pytest.mark.parametrize(("rows", "k"), [(20, 3), (9, 0), (5, 5), (2, 4)])
def test_f_step_is_least_squares(rows, k):
    rng = np.random.default_rng(0)
    beta, values = rng.standard_normal((7, k + 1)), rng.standard_normal((rows, 7))
    design = np.zeros((rows, 7, rows + k))
    for t in range(rows):
        design[t][:, t + k - np.arange(k + 1)] = beta
    band, whole = np.empty((rows + k, k + 1)), np.empty(rows + k)
    build_system(beta.T @ beta, values @ beta, band, whole)
    assert solve_banded(band, whole)
    assert_allclose(whole, np.linalg.lstsq(design.reshape(-1, rows + k), values.ravel())[0], atol=1e-10)


@pytest.mark.parametrize("entry", [1.0, 2.0, np.nan])
def test_band_that_is_not_positive_definite_is_reported(entry):
    assert not solve_banded(np.array([[1.0, 0.0], [1.0, entry]]), np.ones(2))


@pytest.mark.parametrize("shape", [(80, 5), (80, 40), (15, 300)])
def test_no_lags_gives_the_first_principal_component(shape):
    values = np.random.default_rng(1).standard_normal(shape)
    singular = np.linalg.svd(values - values.mean(axis=0), compute_uv=False)
    fit = gs.gdpc(values, 0)
    assert fit.mse == pytest.approx((singular[1:] ** 2).sum() / values.size, rel=1e-12)
    assert (fit.niter, fit.initial_f.shape) == (1, (0,))


def test_acceleration_saves_iterations():
    values = simulate.dfm2(200, 20)
    fast, plain = gs.gdpc(values, 2), gs.gdpc(values, 2, accelerate=False)
    assert fast.niter < 0.8 * plain.niter
    assert fast.mse < 1.001 * plain.mse


@pytest.mark.parametrize("seed", range(8))
def test_acceleration_ends_in_the_same_minimum_on_trends(seed):
    values = simulate.vari(120, 8, seed=seed)
    assert gs.gdpc(values, 5).mse < 1.02 * gs.gdpc(values, 5, accelerate=False).mse


@pytest.mark.parametrize("shape", [(20_000, 10), (10, 20_000)])
def test_memory_is_a_few_copies_of_the_panel(shape):
    values = simulate.dfm1(*shape)
    gs.gdpc(Z, 1)
    tracemalloc.start()
    gs.gdpc(values, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * values.nbytes


@pytest.mark.parametrize("scale", [1e-90, 1e90])
@pytest.mark.parametrize("estimator", [gs.gdpc, gs.robust_gdpc])
def test_units_do_not_matter(estimator, scale):
    values = simulate.dfm1(60, 40)
    assert_allclose(estimator(values * scale, 1).fitted() / scale, estimator(values, 1).fitted(), atol=1e-6)


@pytest.mark.parametrize(
    "values",
    [
        Z[:, :1],
        Z[:, [0, 0]],
        np.column_stack([Z[:, 0], np.full(60, 3.0)]),
        np.outer(np.arange(60), np.arange(40)),
        np.outer(np.sin(np.arange(60)), [1, 2, 3]),
    ],
    ids=["one series", "twins", "a constant series", "lines", "one wave"],
)
def test_panels_of_rank_one_are_fitted_exactly(values):
    for fit in (gs.gdpc(values, 3), gs.robust_gdpc(values, 3), gs.auto_gdpc(values, auto_comp=False, k_max=2)):
        assert_allclose(fit.fitted(), values, atol=1e-7)
    assert len(fit) == 1


def test_any_layout_is_taken_and_left_unchanged():
    whole = np.round(100 * Z)
    expected = gs.gdpc(whole, 2).f
    for values in (whole.copy(), np.asfortranarray(whole), whole.astype(">f4"), whole.astype(np.int16)):
        values.flags.writeable = False
        assert_array_equal(gs.gdpc(values, np.int8(2), tol=np.float32(1e-4)).f, expected)
    assert_array_equal(gs.gdpc(whole.tolist(), 2.0).f, expected)


def test_dataframes_keep_their_labels():
    frame = simulate.sensor_panel(80, 5)
    fit, fits = gs.gdpc(frame, 2), gs.auto_gdpc(frame, normalize=2, auto_comp=False, num_comp=2, k_max=1)
    for fitted in (fit.fitted(), fits.fitted(), fits.fitted(1), pickle.loads(pickle.dumps(fits)).fitted()):
        assert fitted.index.equals(frame.index)
        assert fitted.columns.equals(frame.columns)
    assert fit.f.index.equals(frame.index)
    assert fit.beta.index.equals(frame.columns)
    assert_array_equal(fit.fitted(), gs.gdpc(frame.to_numpy(), 2).fitted())
    pd.testing.assert_frame_equal(fits.components(1), fits[1].f.to_frame("Component 2"))


def test_threads_and_progress_change_nothing(capsys):
    serial = gs.auto_gdpc(Z, k_max=3)
    assert capsys.readouterr().out == ""
    threaded = gs.auto_gdpc(Z, k_max=3, ncores=2, verbose=True)
    assert len(capsys.readouterr().out.splitlines()) == len(serial) > 1
    assert_allclose(threaded.components(), serial.components(), atol=1e-9)
    assert serial[-2].expart < 0.9 <= serial[-1].expart


def test_table_shows_small_errors():
    fit = gs.gdpc(Z * 1e-3, 1, crit="BIC")
    assert str(fit).split()[:3] == ["Lags", "BIC", "MSE"]
    assert float(str(fit).split()[-2]) == pytest.approx(fit.mse, rel=0.01)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.where(np.arange(360).reshape(60, 6) == 20, np.nan, Z), "nan at row 3, column 2"),
        (np.ma.masked_greater(Z, 2), "nan at row"),
        (pd.DataFrame({"a": [1, 2, 3, 4], "b": [1, np.inf, 3, 4]}), "inf at row 1, column 'b'"),
        (pd.DataFrame({"a": pd.array([1, None, 3, 4], dtype="Int64")}), "nan at row 1, column 'a'"),
        (pd.DataFrame({"a": [1, 2], "site": ["x", "y"]}), "column 'site'"),
        (Z[0], r"shape \(6,\)"),
        (Z[:, :0], r"shape \(60, 0\)"),
        (Z[:3], "3 rows, and k=1 needs at least 4"),
        (Z + 0j, "real numbers"),
        ([[1, 2], [3]], "not an array"),
        (np.ones((9, 2)), "constant"),
        (Z * 1e200, "rescale"),
    ],
)
def test_bad_panels_are_named(values, message):
    with pytest.raises(gs.InputError, match=message):
        gs.gdpc(values, 1)


def test_constant_series_cannot_be_standardised():
    with pytest.raises(gs.InputError, match="series 'stuck' is constant"):
        gs.auto_gdpc(pd.DataFrame(Z).assign(stuck=0.1), normalize=2)


@pytest.mark.parametrize(
    ("call", "name", "values"),
    [
        (lambda **option: gs.gdpc(Z, **option), "k", [-1, 1.5, "2", True, None]),
        (lambda **option: gs.gdpc(Z, 1, **option), "tol", [-1, np.nan, np.inf]),
        (lambda **option: gs.gdpc(Z, 1, **option), "niter_max", [0]),
        (lambda **option: gs.gdpc(Z, 1, **option), "crit", ["loo", ["LOO"]]),
        (lambda **option: gs.gdpc(Z, 1, **option), "accelerate", ["False"]),
        (lambda **option: gs.gdpc(Z, 1, **option), "f_ini", [Z[:, 0], np.ones(61), np.full(61, np.nan)]),
        (lambda **option: gs.auto_gdpc(Z, **option), "normalize", [0, 4]),
        (lambda **option: gs.auto_gdpc(Z, **option), "expl_var", [0, 1, 90]),
        (lambda **option: gs.auto_gdpc(Z, **option), "ncores", [0]),
        (lambda **option: gs.auto_gdpc(Z, k_max=0).fitted(**option), "num_comp", [0, 7]),
        (lambda **option: gs.auto_gdpc(Z, k_max=0).components(**option), "which_comp", [-1, [], [0, 7]]),
    ],
)
def test_bad_options_are_named(call, name, values):
    for value in values:
        with pytest.raises(gs.OptionError, match=f"^{name} "):
            call(**{name: value})
