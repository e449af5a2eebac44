"""`gdpc-stream fit` gives what the estimators give, from files and from archives."""

import numpy as np
import pandas as pd
import pytest
import zarr
from click.testing import CliRunner
from numpy.testing import assert_allclose

import gdpc_stream as gs
from gdpc_stream.cli.main import main
from gdpc_stream.codec.zarr_codec import GdpcSerializer
from gdpc_stream.models import simulate
from gdpc_stream.models.overview import components_of, picture_of

PANEL = simulate.sensor_panel(120, 4)


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PANEL.to_csv("plant.csv")


def fit(arguments):
    return CliRunner().invoke(main, ["fit", *arguments.split()], catch_exceptions=False)


@pytest.mark.parametrize(
    ("flags", "estimator"),
    [
        ("", gs.auto_gdpc),
        (
            "--k-max 2 --components 2 --normalize 2 --crit BNG",
            lambda Z: gs.auto_gdpc(Z, "BNG", 2, auto_comp=False, num_comp=2, k_max=2),
        ),
        ("--k-max 0 --explained-variance 0.999", lambda Z: gs.auto_gdpc(Z, expl_var=0.999, k_max=0)),
        ("-k 0", lambda Z: gs.gdpc(Z, 0)),
        ("--method robust -k 1 --tol 0.01", lambda Z: gs.robust_gdpc(Z, 1, tol=0.01)),
        ("--method odpc -k 2,0:1 --solver gradient", lambda Z: gs.odpc(Z, [2, (0, 1)], "gradient")),
        ("--method odpc-crit --k-max 2 --components 2", lambda Z: gs.crit_odpc(Z, [1, 2], 2)),
        ("--method odpc-cv --k-max 1 --components 1 --folds 1 --horizon 2", lambda Z: gs.cv_odpc(Z, 2, [1], 1, 1)),
        (
            "--method pca-ts -k 3 --clime --thresh --fdr 0.01 --no-prewhiten",
            lambda Z: gs.pca_ts(Z, 3, 2, "fdr", thresh=True, prewhiten=False, beta=0.01),
        ),
        ("--method brillinger -k 2 --components 2", lambda Z: gs.brillinger_dpc(Z, 2, 2)),
        ("--method opc -k 3", lambda Z: gs.opc(Z, 3)),
    ],
)
def test_every_method_prints_its_table_and_saves_its_components(flags, estimator):
    result, expected = fit(f"plant.csv {flags} -o f.csv"), estimator(PANEL)
    assert (result.exit_code, result.stdout) == (0, f"{expected!r}\n")
    saved, components = pd.read_csv("f.csv", index_col="time", parse_dates=True), components_of(expected)
    assert (list(saved.index), list(saved.columns)) == (list(components.index), list(components.columns))
    assert_allclose(saved, components, rtol=1e-12)


@pytest.mark.parametrize(
    ("fitted", "loadings"),
    [
        (lambda: gs.gdpc(PANEL, 2), lambda fit: fit.beta.T),
        (lambda: gs.odpc(PANEL, [1, 2]), lambda fit: fit[1].B),
        (lambda: gs.brillinger_dpc(PANEL, 8, frequencies=20), lambda fit: fit.filters[0]),
        (lambda: gs.pca_ts(PANEL), lambda fit: fit.B[-1:]),
    ],
)
def test_the_picture_ends_with_the_last_component_and_its_loadings(fitted, loadings):
    result = fitted()
    axes = picture_of(result).axes
    assert_allclose([ax for ax in axes if ax.lines][-1].lines[0].get_ydata(), components_of(result).iloc[:, -1])
    assert_allclose([ax for ax in axes if ax.images][-1].images[0].get_array(), loadings(result))


def test_the_picture_is_saved(tmp_path):
    assert fit("plant.csv -k 1 --plot fit.PNG").exit_code == 0
    assert (tmp_path / "fit.PNG").read_bytes().startswith(b"\x89PNG")


def test_a_range_and_some_series_of_an_archive():
    gs.compress(PANEL, "plant.zarr")
    result = fit("plant.zarr -k 1 --start 2026-01-01T00:00:30 --end 2026-01-01T00:01:30 --columns sensor_2,sensor_0")
    assert result.stdout == f"{gs.gdpc(PANEL.iloc[30:90, [2, 0]], 1)!r}\n"
    assert "has 0 rows" in fit("plant.zarr --start 2030-01-01").stderr
    assert "is for files" in fit("plant.zarr --decimal comma").stderr


def test_an_array_without_names_or_time():
    np.save("plant.npy", PANEL.to_numpy())
    result = fit("plant.npy -k 1 --columns 1,3 -o f.npy")
    expected = gs.gdpc(PANEL.to_numpy()[:, [1, 3]], 1)
    assert result.stdout == f"{expected!r}\n"
    assert_allclose(np.load("f.npy")[:, 0], expected.f)


def test_gaps_are_filled_only_on_request():
    gappy = PANEL.copy()
    gappy.iloc[[5, 6], 2] = np.nan
    gappy.to_csv("gappy.csv")
    refused = fit("gappy.csv -k 1")
    assert refused.exit_code == 1
    assert "'sensor_2' has no value at row 2026-01-01 00:00:05 (2 missing in all): give --interpolate" in refused.stderr
    assert fit("gappy.csv -k 1 --interpolate").stdout == f"{gs.gdpc(gappy.interpolate(), 1)!r}\n"


def test_an_unfinished_fit_says_so():
    assert "--niter-max" in fit("plant.csv -k 2 --niter-max 1").stderr
    assert "--niter-max" not in fit("plant.csv -k 0").stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("plant.csv --method robust", "needs --lags"),
        ("plant.csv --method opc -k 1 --tol 0.1", "--tol does not apply to --method opc, which takes --lags"),
        ("plant.csv -k 1,2", "takes one number"),
        ("plant.csv -k two", "neither a number of lags"),
        ("plant.csv -k 500", "120 rows"),
        ("plant.csv --components 2 --explained-variance 0.5", "not both"),
        ("plant.csv --start 2026-01-01", "range of one archive"),
        ("plant.csv --columns sensor_9", "Did you mean"),
        ("plant.csv --method odpc-crit --k-max 0", "at least 1"),
        ("plant.csv -o f.doc", "does not end in"),
        ("plant.csv --plot fit.doc", "does not end in"),
        ("plant.csv -k 0 -o ./plant.csv", "is the input"),
        ("plant.csv -k 0 -o nowhere/f.csv", "cannot write nowhere/f.csv"),
        ("absent.csv", "absent.csv"),
    ],
)
def test_mistakes_are_named(arguments, message):
    result = fit(arguments)
    assert result.exit_code != 0
    assert message in result.stderr


def test_a_plain_zarr_array_with_our_codec():
    zarr.create_array("plain.zarr", data=PANEL.to_numpy(), serializer=GdpcSerializer(), compressors=None)
    assert fit("plain.zarr -k 1").stdout == f"{gs.gdpc(pd.DataFrame(PANEL.to_numpy()).rename(columns=str), 1)!r}\n"


def test_states_are_left_out_unless_asked_for():
    PANEL.assign(mode=["on", "off"] * 60).to_csv("states.csv")
    result = fit("states.csv -k 1")
    assert (result.stdout, "only numbers can be fitted: 'mode'" in result.stderr) == (
        fit("plant.csv -k 1").stdout,
        True,
    )
    assert "only numbers" in fit("states.csv -k 1 --columns mode").stderr
