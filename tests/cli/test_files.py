"""compress, decode and estimate, as a user runs them."""

import io
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import gdpc_stream as gs
from gdpc_stream.cli import estimate_sample
from gdpc_stream.cli.main import main
from gdpc_stream.models.simulate import sensor_panel
from tests.archive.conftest import s3_server, s3_url  # noqa: F401


def run(*arguments, code=0, **options):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False, **options)
    assert result.exit_code == code, result.output
    return result


def decoded(*arguments):
    table = pd.read_csv(io.StringIO(run("decode", *arguments).stdout), dtype=str)
    return table.apply(lambda column: column if re.match(r"\d{4}-", str(column[0])) else column.map(float))


@pytest.fixture
def panel(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    panel = sensor_panel(600, 3).set_axis(["a", "b,c", "temp"], axis=1)
    panel.index = pd.date_range("2026-03-01", periods=600, freq="h", name="time")
    panel.to_csv("in.csv")
    return panel


def test_summary_and_overwrite(panel):
    result = run("compress", "in.csv", "a.zarr")
    assert re.fullmatch(r"a.zarr: 600 rows, 3 series, [\d,]+ bytes, ratio [\d.]+, worst error 0\n", result.stdout)
    assert result.stderr.startswith("Time: 'time'")
    assert "--overwrite" in run("compress", "in.csv", "a.zarr", code=1).stderr
    assert not run("compress", "-", "a.zarr", "--overwrite", "-q", input="x\n1\n").output
    assert run("decode", "a.zarr").stdout == "x\n1\n"
    assert "is an archive" in run("compress", "a.zarr", "in.csv", "b.zarr", code=1).stderr


def test_bounds_by_name(panel):
    run("compress", "in.csv", "a.zarr", "--abs-error", "0.5", "--abs-error", "b,c=0,temp=0.01")
    errors = np.abs(decoded("a.zarr").iloc[:, 1:].to_numpy() - panel.to_numpy()).max(axis=0)
    assert errors[1] == 0
    assert errors[2] <= 0.01 < errors[0] <= 0.5


def test_elapsed_time_is_kept_exact(panel):
    panel.set_axis(np.arange(600) / 1000).rename_axis("time").to_csv("in.csv")
    run("compress", "in.csv", "a.zarr", "--abs-error", "0.5")
    assert decoded("a.zarr")["time"].tolist() == (np.arange(600) / 1000).tolist()


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        ("--abs-error tmp=1", 1, "Did you mean 'temp'"),
        ("--abs-error 0,5", 2, "with a point"),
        ("--abs-error wide", 2, "neither a number"),
        ("--abs-error -1", 1, "not negative"),
        ("--abs-error 1 --rel-error 1", 2, "--abs-error and --rel-error"),
    ],
)
def test_a_bad_bound_writes_nothing(panel, tmp_path, flags, code, message):
    assert message in run("compress", "in.csv", "a.zarr", *flags.split(), code=code).stderr
    assert not (tmp_path / "a.zarr").exists()


def test_ranges_and_columns(panel):
    run("compress", "in.csv", "a.zarr", "--window", 128, "--components", 1)
    part = decoded("a.zarr", "--start", "2026-03-02", "--end", "2 Mar 2026 3:00", "--columns", "temp,b,c")
    assert list(part) == ["time", "temp", "b,c"]
    assert part["temp"].tolist() == panel["temp"].iloc[24:27].tolist()
    assert run("decode", "a.zarr", "--start", "2030").stdout == 'time,a,"b,c",temp\n'
    preview = gs.open("a.zarr").read(residuals=False)
    assert np.array_equal(decoded("a.zarr", "--preview").iloc[:, 1:], preview)
    assert not preview.equals(panel)
    assert "Did you mean 'temp'" in run("decode", "a.zarr", "--columns", "Tem", code=1).stderr
    assert "year first" in run("decode", "a.zarr", "--start", "01/03/2026", code=1).stderr
    assert "--format" in run("decode", "a.zarr", "-o", "out.xlsx", code=1).stderr
    assert "cannot write" in run("decode", "a.zarr", "-o", "absent/out.csv", code=1).stderr


def test_an_array_goes_by_position(panel):
    np.save("in.npy", panel.to_numpy())
    run("compress", "in.npy", "a.zarr", "--abs-error", "1,2=0")
    assert decoded("a.zarr", "--start", 5, "--end", 8, "--columns", 2)["2"].tolist() == panel["temp"][5:8].tolist()
    assert "position" in run("decode", "a.zarr", "--start", "2026-03-01", code=1).stderr


def test_damage_is_skipped_only_on_request(panel, tmp_path):
    run("compress", "in.csv", "a.zarr", "--window", 128)
    (tmp_path / "a.zarr/values/c.1.0").unlink()
    assert "window 1" in run("decode", "a.zarr", "-o", "out.csv", code=1).stderr
    assert not (tmp_path / "out.csv").exists()
    assert "window 1" in run("decode", "a.zarr", "-o", "out.csv", "--skip-damaged").stderr
    assert len(pd.read_csv("out.csv")) == 600 - 128


@pytest.mark.slow
def test_a_closed_pipe_is_no_error(tmp_path):
    gs.compress(sensor_panel(5000, 8), tmp_path / "a.zarr")
    command = [sys.executable, "-m", "gdpc_stream", "decode", tmp_path / "a.zarr"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b"time,")
        process.stdout.close()
        assert (b"Error" in process.stderr.read(), process.wait()) == (False, 0)


@pytest.mark.slow
def test_files_in_an_object_store(panel, s3_url):  # noqa: F811
    folder = s3_url.rpartition("/")[0]
    run("compress", "in.csv", s3_url)
    run("decode", s3_url, "-o", f"{folder}/out.csv.gz")
    run("compress", f"{folder}/out.csv.gz", "a.zarr")
    assert np.array_equal(gs.open("a.zarr")[:], panel)
    assert "absent.csv cannot be read" in run("compress", f"{folder}/absent.csv", "b.zarr", code=1).stderr


def ladder(*arguments):
    rows = (re.split(r"  +", line) for line in run("estimate", *arguments).stdout.splitlines()[1:-1])
    return {row[0]: int(row[1].replace(",", "")) for row in rows}


def compressed_bytes(*arguments):
    summary = run("compress", *arguments, "a.zarr", "--overwrite").stdout
    return int(re.search(r"([\d,]+) bytes", summary)[1].replace(",", ""))


def test_an_estimate_of_a_small_input_is_exact(panel, tmp_path):
    sizes = ladder("in.csv", "--abs-error", 0.2)
    assert list(tmp_path.iterdir()) == [tmp_path / "in.csv"]
    assert sizes["the input"] == (tmp_path / "in.csv").stat().st_size
    assert sizes["lossless"] == compressed_bytes("in.csv") > sizes["--range-error 0.01"]
    assert sizes["--abs-error 0.2"] == compressed_bytes("in.csv", "--abs-error", 0.2)


def test_an_estimate_samples_long_form_with_states(panel, monkeypatch):
    monkeypatch.setattr(estimate_sample, "SAMPLE_CELLS", 4 * 512 * 6)
    long = sensor_panel(16 * 512, 3).rename_axis("time").melt(ignore_index=False).round(2)
    long.assign(quality=np.where(long["value"] % 1 < 0.2, "Bad", "Good")).to_parquet("in.parquet")
    actual = compressed_bytes("in.parquet", "--window", 512, "--range-error", 0.001)
    assert ladder("in.parquet", "--window", 512)["--range-error 0.001"] == pytest.approx(actual, rel=0.15)


def test_an_estimate_from_a_sample_is_close(panel, monkeypatch):
    monkeypatch.setattr(estimate_sample, "SAMPLE_CELLS", 4 * 512 * 8)
    sensor_panel(16 * 512, 8).to_parquet("in.parquet")
    actual = compressed_bytes("in.parquet", "--window", 512, "--range-error", 0.001)
    assert ladder("in.parquet", "--window", 512)["--range-error 0.001"] == pytest.approx(actual, rel=0.1)


@pytest.mark.slow
def test_every_real_panel_comes_back_within_its_bound(shared, tmp_path):
    paths = sorted((shared / "panels").glob("*.parquet"))
    assert paths
    for path in paths:
        run("compress", path, tmp_path / "a.zarr", "--range-error", 0.001, "--overwrite")
        run("decode", tmp_path / "a.zarr", "-o", tmp_path / "out.parquet")
        original, back = pd.read_parquet(path), pd.read_parquet(tmp_path / "out.parquet")
        assert back.dtypes.equals(original.dtypes), path
        if "time" in original:
            assert back.pop("time").equals(original.pop("time")), path
        bound = 0.001 * (original.max().astype(float) - original.min().astype(float))
        assert back.isna().equals(original.isna()), path
        assert not ((back.astype(float) - original.astype(float)).abs() > bound).any(axis=None), path


@pytest.mark.parametrize(
    ("name", "shape", "time", "series", "value"),
    [
        ("campbell_toa5.dat", (941, 49), "2022-05-16 12:30:00", "SWLower", 43.66),
        ("uci_airquality_semicolon.csv", (3341, 13), "2004-03-10 18:00:00", "AH", 0.7578),
        ("yfinance_multiheader.csv", (717, 15), "2023-01-03", "Close.AAPL", 123.2112045288086),
        ("openaq_long.csv", (223, 2), "2019-06-17 08:00:00+00:00", "Antwerpen.BE.BETR801.pm25.µg/m³", 6.5),
        (
            "influx_bird_migration.line",
            (2916, 340),
            "2019-04-01 13:00:00+00:00",
            "migration.id=91752A.s2_cell_id=164b35c.lat",
            8.3495,
        ),
    ],
)
def test_every_real_messy_file_needs_no_flags(shared, tmp_path, name, shape, time, series, value):
    run("compress", shared / "messy" / name, tmp_path / "a.zarr")
    table = decoded(tmp_path / "a.zarr")
    table = table.set_index(table.columns[0])
    assert (table.shape, table.loc[[time], series].iloc[0]) == (shape, value)
