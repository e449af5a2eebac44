"""A backfill gives the archive that a serial run would, and its data stays off the client."""

import os
import threading
from itertools import pairwise
from types import SimpleNamespace

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st

import gdpc_stream as gs
from gdpc_stream.cluster.runs import cut
from gdpc_stream.models.simulate import sensor_panel

pytestmark = pytest.mark.slow

FRAME = sensor_panel(1000, 6)
VALUES = FRAME.to_numpy()


@given(st.integers(0, 5000), st.integers(1, 100), st.integers(1, 40), st.integers(1, 9))
def test_runs_are_whole_windows_that_cover_the_rows(rows, window, longest, slots):
    spans = cut(rows, window, longest=longest, slots=slots)
    assert [row for span in spans for row in range(*span)] == list(range(rows))
    assert all(start % window == 0 and 0 < stop - start <= longest * window for start, stop in spans)
    assert len(spans) % slots == 0 or len(spans) == -(-rows // window)


def in_zarr(path):
    return zarr.create_array(path / "source", data=VALUES, chunks=(300, 4))


def in_npy(path):
    np.save(path / "source.npy", np.hstack([VALUES, VALUES])[::-1].T)
    return np.load(path / "source.npy", mmap_mode="r").T[::-1, 6:]


@pytest.mark.parametrize(
    "make",
    [
        in_zarr,
        in_npy,
        lambda path: da.from_zarr(in_zarr(path)),
        lambda path: xr.DataArray(VALUES.T, dims=("series", "time"), coords={"time": FRAME.index}).chunk(time=77),
        lambda path: VALUES,
    ],
    ids=["zarr", "memmap", "dask", "xarray", "numpy"],
)
def test_every_kind_of_array_comes_back(client, tmp_path, make):
    done, target = [], tmp_path / "a.zarr"
    labels = {"time": FRAME.index, "columns": FRAME.columns}
    summary = gs.compress(make(tmp_path), target, client=client, window=128, progress=done.append, **labels)
    pd.testing.assert_frame_equal(gs.open(target).read(), FRAME, check_exact=True, check_freq=False)
    assert (summary.rows, summary.series, done[-1], len(done)) == (1000, 6, 1000, 2)


@pytest.mark.parametrize("values", [VALUES[:0], VALUES[:1], VALUES[:, 0], VALUES.astype(">i4")], ids=np.shape)
@pytest.mark.parametrize(
    "wrap", [da.from_array, lambda values: zarr.create_array({}, data=values, chunks=(9,) * values.ndim)]
)
def test_odd_shapes_and_dtypes(client, tmp_path, values, wrap):
    gs.compress(wrap(values), tmp_path / "a.zarr", client=client, window=400, range_error=0)
    np.testing.assert_array_equal(gs.open(tmp_path / "a.zarr")[:], values[:, None] if values.ndim == 1 else values)


def test_a_dataframe_keeps_dtypes_that_only_its_last_rows_show(client, tmp_path):
    frame = FRAME.assign(count=pd.array([*range(999), None], "Int32"), flag=True).tz_localize("Asia/Tokyo")
    gs.compress(frame, tmp_path / "a.zarr", client=client, window=128)
    pd.testing.assert_frame_equal(gs.open(tmp_path / "a.zarr").read(), frame, check_exact=True, check_freq=False)


@pytest.mark.parametrize("fidelity", [{}, {"abs_error": 0.01}, {"range_error": 1e-3}], ids=str)
def test_it_is_as_small_as_a_serial_run_and_a_writer_goes_on(client, tmp_path, fidelity):
    values = sensor_panel(4300, 20).to_numpy()
    first, later = values[:4200], values[4200:]
    serial = gs.compress(first, tmp_path / "serial.zarr", window=512, **fidelity)
    spread = gs.compress(da.from_array(first, 1000), tmp_path / "a.zarr", client=client, window=512, **fidelity)
    assert spread.bytes == pytest.approx(serial.bytes, rel=0.02)
    files = [{file.relative_to(path) for file in path.rglob("*")} for path in tmp_path.iterdir()]
    assert files[0] == files[1]
    origins = [window.origin for window in gs.open(tmp_path / "a.zarr").windows]
    assert [number for number, origin in enumerate(origins) if origin == "cold"] == [0, 4]

    with gs.Writer(tmp_path / "a.zarr") as writer:
        writer.append(later)
    archive = gs.open(tmp_path / "a.zarr")
    bound = fidelity.get("abs_error", 0) + fidelity.get("range_error", 0) * np.ptp(values, axis=0)
    assert (np.abs(archive[:] - values) <= bound).all()
    assert archive.verify() == []


def test_only_workers_read_the_source_and_nothing_shows_before_the_end(client, tmp_path):
    here, target = os.getpid(), tmp_path / "a.zarr"

    def only_elsewhere(block):
        assert os.getpid() != here
        return block

    def not_yet(rows):
        with pytest.raises(gs.ArchiveError):
            gs.open(target)

    source = da.from_zarr(in_zarr(tmp_path)).map_blocks(only_elsewhere, meta=VALUES[:0, :0])
    gs.compress(source, target, client=client, window=128, range_error=1e-3, progress=not_yet)
    assert len(gs.open(target)) == 1000


def test_a_relative_path_is_the_clients(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    zarr.create_array("source", data=VALUES)
    gs.compress("source", "a.zarr", client=client, window=128)
    np.testing.assert_array_equal(gs.open(tmp_path / "a.zarr")[:], VALUES)


def test_a_zarr_array_that_workers_do_not_find_is_not_stored_as_zeros(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    xr.Dataset({"v": (("t", "s"), VALUES)}).to_zarr("source", consolidated=False)
    store = zarr.storage.LocalStore("source")
    array, dataset = zarr.open_array(store, path="v"), xr.open_zarr(store, chunks=None, consolidated=False)
    for source in (array, 2 * da.from_zarr(array), dataset["v"]):
        with pytest.raises(gs.InputError, match="absolute path"):
            gs.compress(source, "a.zarr", client=client)


def test_time_must_not_go_back_between_runs(client, tmp_path):
    time = FRAME.index[np.r_[500:1000, :500]]
    with pytest.raises(gs.InputError, match=r"out of order: row 500"):
        gs.compress(VALUES, tmp_path / "a.zarr", client=client, window=250, time=time)
    assert not (tmp_path / "a.zarr").exists()


def test_what_cannot_be_spread_is_refused(client, tmp_path):
    target = tmp_path / "a.zarr"
    with pytest.raises(gs.OptionError, match="their own rows"):
        gs.compress((FRAME[a:b] for a, b in pairwise([0, 5, 9])), target, client=client)
    with pytest.raises(gs.InputError, match="compute_chunk_sizes"):
        gs.compress((lazy := da.from_array(VALUES))[lazy[:, 0] > 0], target, client=client)
    with pytest.raises(gs.InputError, match="cannot be sent"):
        gs.compress(SimpleNamespace(shape=(4, 2), dtype=VALUES.dtype, handle=threading.Lock()), target, client=client)
    with pytest.raises(gs.OptionError, match="share"):
        gs.compress(VALUES, zarr.storage.MemoryStore(), client=client)
    with pytest.raises(gs.OptionError, match=r"distributed\.Client"):
        gs.compress(VALUES, target, client=client.scheduler.address)
    gs.compress(VALUES[:5], target)
    with pytest.raises(gs.ArchiveError, match="overwrite"):
        gs.compress(VALUES, target, client=client)
    assert len(gs.open(target)) == 5
