"""What xarray's objects hold: a DataArray stays an array, and a Dataset becomes DataFrames."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gdpc_stream.archive.input.batch import names_from
from gdpc_stream.archive.input.frames import PIECE_CELLS
from gdpc_stream.archive.schema.attributes import Attributes
from gdpc_stream.archive.schema.names import name_as_text
from gdpc_stream.errors import InputError


class LabelledArray(NamedTuple):
    array: Any  # with time first
    time: Any
    names: Sequence[Hashable] | None
    attributes: Attributes
    omissions: list[str]


def from_data_array(array: Any, time: Any, names: Sequence[Hashable] | None) -> LabelledArray:
    """The array, and what its coordinates say where the caller did not."""
    indexes = getattr(array, "indexes", {})
    used: list[Hashable] = ["units"]
    dated = [dim for dim in array.dims if isinstance(indexes.get(dim), pd.DatetimeIndex)]
    if isinstance(time, str) and time in getattr(array, "coords", ()) and array[time].ndim == 1:
        used.append(time)
        array = array.transpose(array[time].dims[0], ...)
        time = array[time].to_index()
    elif len(dated) == 1:
        used.append(dated[0])
        array = array.transpose(dated[0], ...)
        time = indexes[dated[0]] if time is None else time
    if array.ndim == 2 and array.dims[1] in indexes:
        used += [array.dims[1], *indexes[array.dims[1]].names]
        names = names_from(indexes[array.dims[1]]) if names is None else names
    if names is None and array.ndim == 1 and getattr(array, "name", None) is not None:
        names = (array.name,)
    series = range(int(np.prod(array.shape[1:]))) if names is None else names
    attrs = dict(array.attrs)
    coordinates = getattr(array, "coords", {})
    if "units" in coordinates and coordinates["units"].dims == array.dims[1:]:
        attrs["units"] = dict(zip(series, np.ravel(coordinates["units"]).tolist(), strict=False))
    left_out = [name for name in coordinates if name not in used]
    return LabelledArray(array, time, names, Attributes.of(attrs, series), _left_out("coordinates", left_out))


class DatasetFrames:
    """A Dataset's variables along time, as DataFrames. One with further dimensions is a series for each place."""

    def __init__(self, dataset: Any, time: Any) -> None:
        self._dim = _time_dimension(dataset, time)
        along = [name for name in (*dataset.data_vars, *dataset.coords) if self._dim in dataset[name].dims]
        self._variables = {
            name: dataset[name].variable.transpose(self._dim, ...) for name in along if name != self._dim
        }
        if not self._variables:
            raise InputError(f"no variable of the Dataset runs along {self._dim!r}")
        self._index = dataset.get_index(self._dim)
        self.time = None if isinstance(time, str) and time == self._dim else time  # what is left for the frames to use
        numbered = self._dim in dataset.coords and self._index.dtype.kind in "iufm"
        if numbered:
            self._index = pd.RangeIndex(len(self._index))
        self._names = {name: _series_names(dataset, name, array.dims[1:]) for name, array in self._variables.items()}
        units = {
            series: array.attrs["units"]
            for name, array in self._variables.items()
            if "units" in array.attrs
            for series in self._names[name]
        }
        self._attrs = dataset.attrs | ({"units": units} if units else {})
        dims = {dim for array in self._variables.values() for dim in array.dims}
        skipped = [name for name in dataset.variables if name not in along and name not in dims]
        described = [
            f"{name}.{key}" for name, array in self._variables.items() for key in array.attrs if key != "units"
        ]
        self.omissions = _left_out("variables that do not run along time", skipped)
        self.omissions += _left_out("coordinates, which are not dates", [self._dim] if numbered else [])
        self.omissions += _left_out("attributes of variables", described)

    def __iter__(self) -> Iterator[Any]:
        step = max(1, PIECE_CELLS // max(1, sum(map(len, self._names.values()))))
        for start in range(0, max(len(self._index), 1), step):
            index = self._index[start : start + step]
            parts = []
            for name, array in self._variables.items():
                values = array[start : start + step].to_numpy().reshape(len(index), len(self._names[name]))
                parts.append(pd.DataFrame(values, columns=pd.Index(self._names[name], tupleize_cols=False)))
            frame = pd.concat(parts, axis=1).set_axis(index)
            frame.attrs = self._attrs
            yield frame


def _time_dimension(dataset: Any, time: Any) -> Hashable:
    if isinstance(time, str) and time in dataset.variables and dataset[time].ndim == 1:
        dim: Hashable = dataset[time].dims[0]
        return dim
    dims: list[Hashable] = list(dataset.sizes)
    if isinstance(time, str) and time in dims:
        return time
    dated = [dim for dim in dims if isinstance(dataset.indexes.get(dim), pd.DatetimeIndex)]
    for candidates in (dated, [dim for dim in dims if dim == "time"], dims):
        if len(candidates) == 1:
            return candidates[0]
    raise InputError(f"say with time= which of the Dataset's dimensions is time: {', '.join(map(repr, dims))}")


def _series_names(dataset: Any, name: Hashable, dims: Sequence[Hashable]) -> list[Hashable]:
    if not dims:
        return [name]
    places = product(*(dataset.get_index(dim).tolist() for dim in dims))
    return [".".join(map(name_as_text, (name, *place))) for place in places]


def _left_out(what: str, names: Sequence[Hashable]) -> list[str]:
    shown = ", ".join(map(repr, names[:8])) + (", ..." if names[8:] else "")
    return [f"Left out these {what}: {shown}."] if names else []
