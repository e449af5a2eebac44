"""An archive as a Dask or xarray array, which decodes only what is asked for."""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._extras import require
from gdpc_stream.archive.read.reader import Archive


class Values:
    """An archive's values, in one dtype whichever series are taken, and with a shape that no refresh changes."""

    ndim = 2

    def __init__(self, archive: Archive) -> None:
        self._archive = copy.copy(archive)
        self.shape, self.dtype = archive.shape, archive.dtype

    def __getitem__(self, key: tuple[Any, Any]) -> NDArray[Any]:
        """Each axis takes a position, a slice, or ascending positions."""
        rows, series = key
        if not isinstance(rows, np.ndarray):
            return np.asarray(self._archive[rows, series], self.dtype)
        if not len(rows):
            return self[:0, series]
        rows = rows.astype(np.intp)
        by_window = np.split(rows, 1 + np.flatnonzero(np.diff(rows // self._archive.window)))
        return np.concatenate([self[some[0] : some[-1] + 1, series][some - some[0]] for some in by_window])


def to_dask(archive: Archive) -> Any:
    """A Dask array with a chunk for each block of each window.

    >>> import numpy as np, zarr, gdpc_stream as gs
    >>> _ = gs.compress(np.arange(10).reshape(5, 2), store := zarr.storage.MemoryStore(), window=2)
    >>> values = to_dask(gs.open(store))
    >>> values.chunks, values.sum(axis=0).compute().tolist()
    (((2, 2, 1), (2,)), [20, 25])
    """
    array = require("dask.array", extra="dask", purpose="to_dask")
    chunks, meta = (max(archive.window, 1), archive.block), np.empty((0, 0), archive.dtype)
    return array.from_array(Values(archive), chunks, name=False, fancy=False, meta=meta)


def to_xarray(archive: Archive) -> Any:
    """A DataArray of time x series. As in `xarray.open_zarr`, zoned stamps are in UTC and name their zone.

    >>> import pandas as pd, zarr, gdpc_stream as gs
    >>> frame = pd.DataFrame({"a": [1, 2, 3], "b": [4, 5, 6]}, pd.date_range("2026-03-01", periods=3))
    >>> _ = gs.compress(frame, store := zarr.storage.MemoryStore())
    >>> to_xarray(gs.open(store)).sel(time="2026-03-02", series="b").item()
    5
    """
    xarray = require("xarray", extra="xarray", purpose="to_xarray")
    from gdpc_stream.archive.read.lazy_xarray import lazily_indexed

    archive = copy.copy(archive)
    times, names = archive.times(), archive.read(0, 0).columns
    coordinates: dict[str, Any] = {"series": ("series", names.to_flat_index().to_numpy())}
    if times.dtype.kind == "M" and times.tz is not None:
        coordinates["time"] = ("time", times.tz_convert(None).to_numpy(), {"time_zone": str(times.tz)})
    elif times.dtype.kind == "M":
        coordinates["time"] = ("time", times.to_numpy())
    dimensions, chunks = ("time", "series"), (max(archive.window, 1), archive.block)
    encoding = {"chunks": chunks, "preferred_chunks": dict(zip(dimensions, chunks, strict=True))}
    variable = xarray.Variable(dimensions, lazily_indexed(Values(archive)), encoding=encoding)
    return xarray.Dataset({"values": variable}, coordinates)["values"]
