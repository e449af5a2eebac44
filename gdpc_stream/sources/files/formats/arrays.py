"""Arrays of time x series: .npy, Zarr, and NetCDF through xarray."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from gdpc_stream._extras import require
from gdpc_stream.archive.input.slabs import read_blocks
from gdpc_stream.archive.metadata.manifest import ATTRIBUTE
from gdpc_stream.archive.schema.names import name_as_text
from gdpc_stream.errors import GdpcStreamError, InputError
from gdpc_stream.sources.files.fetch.streams import Input
from gdpc_stream.sources.files.notes import Notes
from gdpc_stream.sources.names import distinct, listed, select
from gdpc_stream.sources.parse import Cells, Reading
from gdpc_stream.sources.parse.cells import batch_rows
from gdpc_stream.store import transfer, urls

_NPY = b"\x93NUMPY"
_NETCDF = (b"CDF\x01", b"CDF\x02", b"\x89HDF")


@dataclass(frozen=True)
class Array:
    """`parts` stand side by side. Each is read by slices, and has one or two dimensions."""

    path: str
    parts: list[Any]
    size: int
    names: Sequence[str] | None = None
    index: pd.DatetimeIndex | None = None

    @property
    def rows(self) -> int:
        return int(self.parts[0].shape[0])

    @property
    def width(self) -> int:
        return sum(int(np.prod(part.shape[1:])) for part in self.parts)

    def read(self, part: Any, start: int, stop: int) -> NDArray[Any]:
        with Input(self.path, Path()).failures(ValueError, RuntimeError):
            values = next(read_blocks(part, start, min(stop, self.rows), max(self.width, 1)))
        return values.astype(values.dtype.newbyteorder("="), copy=False)

    def cells(self) -> Iterator[Cells]:
        names = distinct(self.names or [str(number) for number in range(self.width)])
        for start in range(0, self.rows, step := batch_rows(self.width)):
            series = [values for part in self.parts for values in self.read(part, start, start + step).T]
            with Input(self.path, Path()).failures():
                columns = {name: pa.array(values) for name, values in zip(names, series, strict=True)}
            if self.index is not None:
                time_name = distinct([*names, str(self.index.name or "time")])[-1]
                columns = {time_name: pa.array(self.index[start : start + step])} | columns
            yield Cells(self.path, columns, start + 1 + np.arange(len(series[0])), "row")


def is_array(source: Input) -> bool:
    return source.start().startswith((_NPY, *_NETCDF))


def open_array_file(source: Input, reading: Reading, notes: Notes) -> Array:
    size = source.path.stat().st_size
    with source.failures(ValueError, SyntaxError):
        if not source.start().startswith(_NPY):
            xarray = require("xarray", extra="xarray", purpose="Reading NetCDF")
            return _from_dataset(xarray.open_dataset(source.path, cache=False), source.name, size, reading, notes)
        values = np.load(source.path, mmap_mode="r", allow_pickle=False)
    if values.dtype.names and values.ndim == 1 and not any(values.dtype[name].shape for name in values.dtype.names):
        return Array(source.name, [values[name] for name in values.dtype.names], size, values.dtype.names)
    return Array(source.name, [_checked(values, source.name)], size)


def open_zarr(name: str, reading: Reading, notes: Notes) -> Array:
    import zarr
    from zarr.core.sync import sync

    place, name = name, urls.redacted(name)
    try:
        store = transfer.zarr_store(place) if urls.is_url(place) else zarr.storage.LocalStore(place, read_only=True)
        node, size = zarr.open(store, mode="r"), sync(store.getsize_prefix(""))
        if isinstance(node, zarr.Array):
            return Array(name, [_checked(node, name)], size)
        if ATTRIBUTE in node.attrs:  # as plain Zarr, it would lose its zone and its series' own dtypes
            raise InputError(f"{name} is an archive: give it as the only input, with no flags for reading.")
        arrays = dict(sorted(node.arrays()))
        if all(_has_dimension_names(array) for array in arrays.values()):
            xarray = require("xarray", extra="xarray", purpose="Reading a Zarr group with coordinates")
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about Zarr's data types
                dataset = xarray.open_dataset(store, engine="zarr", consolidated=False, cache=False)
            return _from_dataset(dataset, name, size, reading, notes)
    except GdpcStreamError:
        raise
    except Exception as error:  # from any store or codec
        raise InputError(f"{name} cannot be read as Zarr: {urls.redacted_text(str(error))}") from None
    return Array(name, [_checked(arrays[_choose(arrays, name, reading, notes)], name)], size)


def _has_dimension_names(array: Any) -> bool:
    return bool(getattr(array.metadata, "dimension_names", None) or "_ARRAY_DIMENSIONS" in array.attrs)


def _checked(values: Any, path: str) -> Any:
    if values.ndim not in (1, 2) or 0 in values.shape[1:]:
        raise InputError(f"{path} has the shape {tuple(values.shape)}, and not time x series.")
    if values.dtype.kind not in "fiub" or values.dtype.itemsize > 8:
        raise InputError(f"{path} holds values of dtype {values.dtype}, and only floats and integers can be stored.")
    return values


def _choose(arrays: dict[str, Any], path: str, reading: Reading, notes: Notes) -> str:
    if reading.variable is not None:
        chosen = select([reading.variable], list(arrays), flag="--variable")
    else:
        chosen = [name for name, array in arrays.items() if array.ndim > 1] or list(arrays)
    if len(chosen) != 1:
        raise InputError(f"{path} holds {listed(chosen) or 'no arrays'}. Choose one with --variable.")
    if others := [name for name in arrays if name != chosen[0]]:
        notes.add("variable", f"Read {chosen[0]!r} of {path}, and skipped {listed(others)}.", path)
    return chosen[0]


def _from_dataset(dataset: Any, path: str, size: int, reading: Reading, notes: Notes) -> Array:
    """One variable of two dimensions, or all of them where each is a series along the same one."""
    variables = {str(name): variable for name, variable in dataset.data_vars.items()}
    shapes = {variable.dims for variable in variables.values()}
    if reading.variable is None and len(shapes) == 1 and len(next(iter(shapes))) == 1:
        names: list[str] | None = list(variables)
        parts = list(variables.values())
    else:
        name = _choose(variables, path, reading, notes)
        dated = [dim for dim in variables[name].dims if isinstance(dataset.indexes.get(dim), pd.DatetimeIndex)]
        parts = [variables[name].transpose(*dated[:1], ...)]
        labels = [name] if parts[0].ndim == 1 else dataset.indexes.get(parts[0].dims[-1] if parts[0].dims else None)
        names = None if labels is None else list(map(name_as_text, labels))
    parts = [_checked(part, path) for part in parts]
    by_name = zip(names or (), parts if len(parts) > 1 else parts * len(names or ()), strict=True)
    units = {name: unit for name, part in by_name if isinstance(unit := part.attrs.get("units"), str)}
    notes.describe(path, units, dataset.attrs)
    index = dataset.indexes.get(parts[0].dims[0])
    if index is not None and not isinstance(index, pd.DatetimeIndex):
        notes.add("index", f"Skipped the coordinate {index.name!r} of {path}, which does not hold dates.", path)
        index = None
    return Array(path, parts, size, names, index)
