"""What lies on disk: read by plain Zarr, small, and the same every time."""

import json
import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg  # noqa: F401 (brings a BLAS of its own)
import threadpoolctl
import xarray as xr
import zarr

import gdpc_stream as gs
from gdpc_stream._threads import serial_blas
from gdpc_stream.archive.input.inputs import source_of
from gdpc_stream.archive.schema.options import check_options
from gdpc_stream.archive.write.bulk import Bulk
from gdpc_stream.models import simulate
from tests.archive.support import WINDOW, assert_same, files, frame, walks


@pytest.mark.slow
def test_a_fresh_process_reads_through_zarr_and_xarray_alone(tmp_path):
    table = frame(40, zone="Europe/Oslo").astype({"s1": "f4"})
    gs.compress(table, tmp_path / "a", window=WINDOW, abs_error=0.1)
    script = """
import json, sys, xarray, zarr
data = xarray.open_zarr(sys.argv[1], chunks=None)
values = zarr.open_group(sys.argv[1])["values"]
print(json.dumps([values[10:40].tolist(), data["values"].sel(series="s1").values.tolist(), str(data.time.values[1])]))
"""
    output = subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "-c", script, tmp_path / "a"], capture_output=True
    )
    assert output.returncode == 0, output.stderr.decode()
    archive = gs.open(tmp_path / "a")
    assert json.loads(output.stdout) == [archive[10:].tolist(), archive[:, 1].tolist(), "2026-02-28T23:01:00.000000000"]


@pytest.mark.slow
def test_reading_imports_neither_the_encoder_nor_zarr(tmp_path):
    gs.compress(frame(5), tmp_path / "a")
    script = "import sys, gdpc_stream as gs; gs.open(sys.argv[1]).read(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "a"], capture_output=True, text=True
    ).stdout.split()
    assert "gdpc_stream.archive.read.snapshot" in loaded
    assert not {"river", "zarr", "gdpc_stream.models", "gdpc_stream.stream", "gdpc_stream.archive.write.encoder"} & set(
        loaded
    )


@pytest.mark.parametrize("consolidated", [True, False])
def test_zarr_follows_a_growing_archive(tmp_path, consolidated):
    with gs.Writer(tmp_path, window=4) as writer:
        writer.append(frame(6, 2).astype("i2"))
        writer.flush()
        writer.append(frame(3, start="2027"))
    data = xr.open_zarr(tmp_path, consolidated=consolidated, chunks=None)
    expected = gs.open(tmp_path).read()
    np.testing.assert_array_equal(data["values"], expected)
    np.testing.assert_array_equal(data["time"], expected.index)
    assert list(data["series"].values) == ["s0", "s1", "s2"]


def test_a_users_attributes_survive_and_harm_nothing(tmp_path):
    gs.compress(frame(5), tmp_path)
    zarr.open_group(tmp_path).attrs["site"] = "Tromsø"
    zarr.open_array(tmp_path / "values").attrs["units"] = "K"
    assert gs.open(tmp_path).verify() == []
    with gs.Writer(tmp_path) as writer:
        writer.append(frame(2, start="2027"))
    assert zarr.open_group(tmp_path).attrs["site"] == "Tromsø"
    assert zarr.open_group(tmp_path)["values"].attrs["units"] == "K"


@pytest.mark.parametrize(("series", "others"), [(300, 0), (1500, 1)])
def test_a_bare_array_costs_little_beside_its_chunks(tmp_path, series, others):
    bounds = np.random.default_rng(0).lognormal(size=series)
    summary = gs.compress(walks(8, series), tmp_path, abs_error=bounds, window=4, effort="fast")
    sizes = {key: len(data) for key, data in files(tmp_path).items()}
    assert (summary.bytes, summary.ratio) == (sum(sizes.values()), 64 * series / sum(sizes.values()))
    assert sum(size for key, size in sizes.items() if key.endswith("zarr.json")) < 2500
    extra = [size for key, size in sizes.items() if not key.endswith("zarr.json") and not key.startswith("values/")]
    assert len(extra) == others
    assert sum(extra) < 2.2 * series


def test_the_bytes_depend_on_neither_threads_nor_the_form_of_the_input(tmp_path):
    table, done = frame(200, 20), []
    gs.compress(table, tmp_path / "one", abs_error=0.05, window=32, threads=1, progress=done.append)
    gs.compress([table[:50], table[50:]], tmp_path / "three", abs_error=0.05, window=32, threads=3)
    assert files(tmp_path / "one") == files(tmp_path / "three")
    assert done == [32, 64, 96, 128, 160, 192, 200]
    assert_same(gs.open(tmp_path / "one", threads=1).read(), gs.open(tmp_path / "one", threads=3).read())


@pytest.mark.slow
def test_the_bytes_do_not_depend_on_the_threads_where_blas_would_use_several(tmp_path):
    values = simulate.sensor_panel(4 * 2048, 100).to_numpy()
    with threadpoolctl.threadpool_limits(2, "blas"):
        for threads in (1, 2):
            gs.compress(values, tmp_path / str(threads), abs_error=0.002, window=2048, threads=threads)
    assert files(tmp_path / "1") == files(tmp_path / "2")


def test_blas_is_serial_while_encoding_and_restored_after():
    def counts():
        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}

    with threadpoolctl.threadpool_limits(2, "blas"):
        before = counts()
        with serial_blas():
            with serial_blas():
                pass
            assert counts() <= {1}
        assert counts() == before


def backfill(path, table, cuts):
    with Bulk(path, next(iter(source_of(table[:1]))), options=check_options(window=WINDOW)) as bulk:
        runs = [bulk.plan.write(start // WINDOW, source_of(table[start:stop])) for start, stop in cuts]
        assert not (path / "zarr.json").exists()
        return bulk.publish(runs)


def test_runs_written_apart_are_published_as_one(tmp_path):
    assert backfill(tmp_path, frame(70), [(32, 70), (0, 32)]).rows == 70
    assert_same(gs.open(tmp_path).read(), frame(70))
    assert gs.open(tmp_path).verify() == []


@pytest.mark.parametrize(
    ("table", "cuts", "message"),
    [
        (frame(70), [(0, 16), (32, 70)], "do not join up"),
        (frame(70), [(0, 30), (32, 70)], "do not join up"),
        (frame(64).iloc[np.r_[32:64, :32]], [(0, 32), (32, 64)], "row 32 is stamped before"),
    ],
)
def test_runs_that_do_not_join_are_not_published(tmp_path, table, cuts, message):
    with pytest.raises(gs.InputError, match=message):
        backfill(tmp_path, table, cuts)
    assert files(tmp_path) == {}
