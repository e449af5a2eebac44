"""An archive as a Dask or xarray array, which decodes only what is asked for. As in Zarr, a state is NaN there."""

from copy import deepcopy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._extras import require
from gdpc_stream.archive.read.arrays import array_dtype, read_array
from gdpc_stream.archive.read.frames import read_index
from gdpc_stream.archive.read.selection import Selection
from gdpc_stream.archive.read.source import Source
from gdpc_stream.archive.schema.names import name_as_text

DIMENSIONS = ("time", "series")


class LazyValues:
    """The numbers, in one dtype whichever series are taken. Each axis takes a position, a slice or positions."""

    ndim = 2

    def __init__(self, source: Source) -> None:
        self._source = source
        selection = Selection(source)
        self.shape = (source.snapshot.rows, len(selection))
        self.dtype = selection.manifest.table.common_dtype if selection.is_state.any() else array_dtype(selection)

    def __getitem__(self, key: tuple[Any, Any]) -> NDArray[Any]:
        rows, series = key
        positions = np.arange(self.shape[1])[series]
        selection = Selection(self._source, np.atleast_1d(positions))
        numbers = np.flatnonzero(~selection.is_state)
        values = _rows(selection.take(numbers), rows).astype(self.dtype, copy=False)
        if len(numbers) < len(selection):
            padded = np.full((*values.shape[:-1], len(selection)), np.nan, self.dtype)
            padded[..., numbers] = values
            values = padded
        return values if np.ndim(positions) else values[..., 0]


class LazyState:
    """One state series, as objects: text, or None for a gap."""

    ndim = 1
    dtype = np.dtype(object)

    def __init__(self, source: Source, series: int) -> None:
        self._selection = Selection(source, np.array([series]))
        self.shape = (source.snapshot.rows,)

    def __getitem__(self, key: tuple[Any]) -> NDArray[Any]:
        return _rows(self._selection, key[0])[..., 0]


def _rows(selection: Selection, key: Any) -> NDArray[Any]:
    """By position, by slice, or by ascending positions."""
    if not isinstance(key, np.ndarray):
        rows = range(selection.snapshot.rows)[key]
        return read_array(selection, rows) if isinstance(rows, range) else _rows(selection, slice(rows, rows + 1))[0]
    snapshot = selection.snapshot
    pieces = [read_array(selection, range(0))]
    key = key.astype(np.intp)
    while len(key):
        some, key = np.split(key, [np.searchsorted(key, snapshot.span(snapshot.window_of(int(key[0])))[1])])
        pieces.append(read_array(selection, range(some[0], some[-1] + 1))[some - some[0]])
    return np.concatenate(pieces)


def _chunks(source: Source) -> tuple[Any, int]:
    """A chunk for each block of each window. Late readings make some windows longer."""
    snapshot = source.snapshot
    if not snapshot.amended:
        return max(snapshot.manifest.window, 1), snapshot.manifest.block
    return tuple(stop - start for start, stop in map(snapshot.span, snapshot.windows)), snapshot.manifest.block


def to_dask(source: Source) -> Any:
    array = require("dask.array", extra="dask", purpose="to_dask")
    values = LazyValues(source)
    return array.from_array(values, _chunks(source), name=False, fancy=False, meta=np.empty((0, 0), values.dtype))


def to_xarray(source: Source) -> Any:
    """A DataArray of time x series. As in `xarray.open_zarr`, zoned stamps are in UTC and name their zone."""
    xarray = require("xarray", extra="xarray", purpose="to_xarray")
    from gdpc_stream.archive.query.lazy_xarray import lazily_indexed

    selection = Selection(source)
    manifest = selection.manifest
    coordinates: dict[str, Any] = {"series": ("series", selection.labels.to_flat_index().to_numpy())}
    if manifest.clock is not None:
        times = read_index(selection, range(source.snapshot.rows))
        zone = {} if times.tz is None else {"time_zone": str(times.tz)}
        coordinates["time"] = ("time", (times.tz_convert(None) if zone else times).to_numpy(), zone)
    attributes = deepcopy(manifest.attributes)
    if known := dict(manifest.table.units):
        units = [known.get(name, "") for name in manifest.table.names]
        coordinates["units"] = ("series", np.array(units, object))
        if len(set(units)) == 1:  # which is where xarray's plots look
            attributes["units"] = units[0]
    for series in np.flatnonzero(selection.is_state).tolist():
        name = name_as_text(manifest.table.names[series])
        while name in (*coordinates, *DIMENSIONS, "values"):
            name += "_"
        coordinates[name] = xarray.Variable("time", lazily_indexed(LazyState(source, series)))
    chunks = (max(manifest.window, 1), manifest.block)
    encoding = {"chunks": chunks, "preferred_chunks": dict(zip(DIMENSIONS, chunks, strict=True))}
    variable = xarray.Variable(DIMENSIONS, lazily_indexed(LazyValues(source)), attributes, encoding)
    return xarray.Dataset({"values": variable}, coordinates)["values"]
