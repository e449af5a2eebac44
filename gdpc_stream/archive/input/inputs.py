"""The whole input of `compress`, in whichever form it comes, as a source of batches."""

import os
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from gdpc_stream.archive.input.batch import Batch, as_array, names_from
from gdpc_stream.archive.input.frames import (
    as_pandas,
    is_table,
)
from gdpc_stream.archive.input.sources import ArraySource, Frames, Source
from gdpc_stream.archive.input.xarrays import DatasetFrames, from_data_array
from gdpc_stream.archive.query.archive import Archive
from gdpc_stream.archive.schema.attributes import Attributes
from gdpc_stream.archive.schema.clock import Stamps, stamps_from
from gdpc_stream.archive.schema.types import PLAIN_TYPES
from gdpc_stream.errors import InputError, OptionError
from gdpc_stream.panel import Panel


@dataclass(frozen=True)
class _Repeated:
    """Tables that a function gives anew for each pass."""

    tables: Callable[[], Iterable[Any]]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.tables())


def paths_in(data: Any) -> list[Any]:
    """The path or paths that `data` is; none if it is anything else."""
    items = data if isinstance(data, list | tuple) else [data]
    return list(items) if all(isinstance(item, str | os.PathLike) for item in items) else []


def source_of(data: Any, *, time: Any = None, columns: Iterable[Hashable] | None = None, key: Any = None) -> Source:
    """`time`, `columns` and `key` are those of `compress`."""
    if isinstance(data, ArraySource | Frames):
        return data
    names = names_from(columns)
    keys = () if key is None else tuple(key) if isinstance(key, list | tuple) else (key,)
    if not all(isinstance(name, Hashable) for name in keys):
        raise OptionError(f"key must be the name of a column, or a list of names, not {key!r:.60}")
    omissions: list[str] = []
    if hasattr(data, "data_vars"):
        data = DatasetFrames(data, time)
        time = data.time
        omissions = data.omissions
    elif hasattr(data, "dims") and not keys:
        return _from_data_array(data, time, names)
    data = _as_table_or_array(data)
    if is_table(data):
        return Frames([as_pandas(data)], _stamps_or_name(time), names, False, keys)
    if hasattr(data, "shape") and hasattr(data, "dtype"):
        if keys:
            raise OptionError("key names a column of a table in long form, but the data is an array")
        return _from_array(data, time, names)
    if isinstance(data, str | bytes) or not isinstance(data, Iterable):
        raise InputError(f"data must be an array, a DataFrame or an iterable of DataFrames, not {type(data).__name__}")
    return Frames(data, _stamps_or_name(time), names, True, keys, omissions)


def source_of_files(
    found: Mapping[str, Any], *, stamps: Any = None, columns: Iterable[Hashable] | None = None
) -> Source:
    """`found` are the keywords for `compress` that reading files gave. `stamps` and `columns` are the caller's own."""
    names = names_from(columns)
    time = found.get("time") if stamps is None else stamps
    own_names = names_from(found.get("columns"))
    source = source_of(found["data"], time=time, columns=names if own_names is None else own_names)
    if isinstance(source, ArraySource):
        given = {**(found.get("attrs") or {}), "units": found.get("units") or {}}
        attributes = Attributes.of(given, source.names or range(source.series))
        source = replace(source, attributes=attributes) if attributes != Attributes() else source
    return source if own_names is None or names is None else Frames(source, None, names, borrowed=False)


def _stamps_or_name(time: Any) -> Stamps | str | None:
    return time if time is None or isinstance(time, str) else stamps_from(time)


def _as_table_or_array(data: Any) -> Any:
    """Or as an iterable of them."""
    if isinstance(data, Archive):  # slicing it would lose its names, stamps and dtypes
        return _Repeated(lambda: _decoded(data))
    if hasattr(type(data), "collect_schema") and hasattr(type(data), "collect"):  # a LazyFrame of polars
        return _Repeated(lambda: _collected(data))
    if isinstance(data, pd.Series):
        return data.to_frame()
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(data)
        except ValueError as error:
            raise InputError(f"a mapping must hold one column for each series: {error}") from error
    if isinstance(data, list | tuple) and data and isinstance(data[0], Number | list | tuple | None):
        return as_array(data)
    return data


def _decoded(archive: Archive) -> Iterator[Batch]:
    manifest = archive._source.snapshot.manifest
    table = manifest.table
    types = tuple(PLAIN_TYPES[kind.code] if manifest.by_variance and kind.disguised else kind for kind in table.types)
    attributes = Attributes.of({"units": table.units}, table.names)
    attributes = replace(attributes, attrs=manifest.attributes)
    no_rows = np.empty(0, np.int64), Panel.from_bits(np.empty((0, 0), np.uint64), table.codes[:0]).widened(table.codes)
    for ticks, panel in archive._panels() if len(archive) else [no_rows]:
        stamps = None if manifest.clock is None else manifest.clock.stamps(ticks)
        yield Batch(panel, types, table.names, stamps, table.axis_names, attributes)


def _collected(query: Any) -> Iterator[Any]:
    from polars.exceptions import PolarsError

    try:
        yield query.clear().collect()  # gives the columns even if there are no rows
        yield from query.collect_batches() if hasattr(query, "collect_batches") else [query.collect()]
    except PolarsError as error:
        raise InputError(f"the LazyFrame's query failed: {error}") from error


def _from_data_array(data: Any, time: Any, names: Sequence[Hashable] | None) -> Source:
    array, time, names, attributes, omissions = from_data_array(data, time, names)
    omissions += [f"Left out the attribute {key!r}, which JSON cannot hold." for key in attributes.dropped]
    source = _from_array(array, time, names)
    if isinstance(source, ArraySource):
        return replace(source, attributes=attributes, omissions=omissions)
    batches = [replace(batch, attributes=attributes) for batch in source]
    return Frames(batches, None, None, borrowed=False, omissions=omissions)


def _from_array(array: Any, time: Any, names: Sequence[Hashable] | None) -> Source:
    if np.ma.is_masked(array) or array.dtype.kind in "OUTmM":  # each column has to be looked at
        values = as_array(array)
        return Frames([values[:, None] if values.ndim == 1 else values], _stamps_or_name(time), names, borrowed=False)
    if len(array.shape) not in (1, 2):
        raise InputError(f"data must be time x series, not of shape {tuple(array.shape)}")
    if np.isnan(array.shape).any():
        raise InputError("the array's shape is not known yet: call its compute_chunk_sizes() first")
    if isinstance(array, np.ndarray):
        array = np.asarray(array)
        array = array[:, None] if array.ndim == 1 else array
    source = ArraySource(array, None if time is None else stamps_from(time), names)
    if source.stamps is not None and len(source.stamps) != source.rows:
        raise InputError(f"there are {source.rows} rows but {len(source.stamps)} time stamps")
    return source
