"""The Dask and xarray views decode only what is asked for."""

import pickle
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gdpc_stream as gs
from gdpc_stream.codec.settings import BLOCK_SERIES
from gdpc_stream.models.simulate import sensor_panel

pytestmark = pytest.mark.slow

FRAME = sensor_panel(250, 3).assign(count=np.arange(250, dtype="i2")).tz_localize("Asia/Tokyo")
VALUES = FRAME.to_numpy()


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    gs.compress(FRAME, path := tmp_path_factory.mktemp("lazy"), window=100)
    return path


@pytest.fixture
def path(original, tmp_path):
    return shutil.copytree(original, tmp_path / "copy.zarr")


def test_dask_chunks_are_the_archives(tmp_path):
    values = np.arange(5 * (BLOCK_SERIES + 2), dtype="i4").reshape(5, -1)
    gs.compress(values, tmp_path, window=3, effort="fast")
    lazy = gs.open(tmp_path).to_dask()
    assert lazy.chunks == ((3, 2), (BLOCK_SERIES, 2))
    np.testing.assert_array_equal(lazy.compute(), values, strict=True)


def test_xarray_has_what_open_zarr_has(path):
    ours, theirs = gs.open(path).to_xarray(), xr.open_zarr(path)["values"]
    xr.testing.assert_equal(ours, theirs)
    assert ours.time.attrs == theirs.time.attrs == {"time_zone": "Asia/Tokyo"}


@pytest.mark.parametrize("view", ["to_dask", "to_xarray"])
@pytest.mark.parametrize(
    "key",
    [np.s_[7, 3], np.s_[90:110], np.s_[::-7, 1:], np.s_[:, 3], np.s_[[249, 0, 0, 101], 3], np.s_[5, [3, 0]], np.s_[:0]],
    ids=str,
)
def test_selections_are_numpys(path, view, key):
    lazy = pickle.loads(pickle.dumps(getattr(gs.open(path), view)()))
    np.testing.assert_array_equal(np.asarray(lazy[key]), VALUES[key], strict=True)


@pytest.mark.parametrize("view", ["to_dask", "to_xarray"])
def test_only_the_windows_asked_for_are_read(path, view):
    (path / "values/c.1.0").unlink()
    lazy = getattr(gs.open(path), view)()
    assert "250" in repr(lazy)
    np.testing.assert_array_equal(np.asarray(lazy[[3, 240]]), VALUES[[3, 240]])
    with pytest.raises(gs.DamageError, match="window 1"):
        np.asarray(lazy[150])


@pytest.mark.parametrize("view", ["to_dask", "to_xarray"])
def test_a_view_keeps_its_rows_while_the_archive_grows(path, view):
    archive = gs.open(path)
    lazy = getattr(archive, view)()
    with gs.Writer(path) as writer:
        writer.append(FRAME.assign(new=1.0).shift(freq="1h"))
    archive.refresh()
    np.testing.assert_array_equal(np.asarray(lazy), VALUES)


@pytest.mark.parametrize("view", ["to_dask", "to_xarray"])
@pytest.mark.parametrize(
    "data",
    [VALUES[:0], VALUES[:2], pd.DataFrame(VALUES[:2], columns=pd.MultiIndex.from_product([list("ab"), list("xy")]))],
    ids=["empty", "bare", "nested names"],
)
def test_archives_with_no_time(tmp_path, view, data):
    gs.compress(data, tmp_path)
    np.testing.assert_array_equal(np.asarray(getattr(gs.open(tmp_path), view)()), data, strict=True)


def test_xarray_needs_no_dask(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "dask.array", None)
    with pytest.raises(gs.MissingExtraError, match="'dask' extra"):
        gs.open(path).to_dask()
    monkeypatch.undo()
    assert gs.open(path).to_xarray().chunks is None
