"""An archive as Arrow batches, for DuckDB, pyarrow and polars, and for the formats that hold Arrow's types."""

import json
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from gdpc_stream.archive.metadata.manifest import Manifest
from gdpc_stream.archive.read.frames import read_frames
from gdpc_stream.archive.read.selection import Selection
from gdpc_stream.archive.schema.names import distinct, name_as_text


def text_names(manifest: Manifest) -> tuple[str | None, list[str]]:
    """The name of the time's column, if there is time, and those of the series: all text, and all different."""
    time = [] if manifest.clock is None else [manifest.clock.name or "time"]
    names = distinct([name_as_text(name) for name in manifest.table.names])
    return distinct([*names, *time])[-1] if time else None, names


def units_by_text(selection: Selection) -> dict[str, str]:
    """The units of the selection's series, under the names that `text_names` gives."""
    table = selection.manifest.table
    if not table.units:
        return {}
    names = text_names(selection.manifest)[1]
    return {names[at]: table.units[table.names[at]] for at in selection.series if table.names[at] in table.units}


def to_arrow(values: Any, *, nan_is_null: bool) -> pa.Array:
    """A pandas column or index, with a type that does not depend on its values."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        codes = values.array.codes.astype(np.int32)
        words = pa.array([name_as_text(word) for word in dtype.categories], pa.string())
        return pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), words, ordered=bool(dtype.ordered))
    if pd.api.types.is_string_dtype(dtype):
        array = pa.array(values, pa.string(), from_pandas=True)
    elif isinstance(dtype, np.dtype) and dtype.kind == "f":
        array = pa.array(values.to_numpy(), from_pandas=nan_is_null)
    else:
        array = pa.array(values)
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def annotated(schema: pa.Schema, units: dict[str, str], attrs: dict[str, Any]) -> pa.Schema:
    """With each field's unit in its metadata, and everything where pandas looks for a frame's `attrs`."""
    fields = [field.with_metadata({"units": units[field.name]}) if field.name in units else field for field in schema]
    if units:
        attrs = attrs | {"units": units}
    return pa.schema(fields, {"PANDAS_ATTRS": json.dumps(attrs)} if attrs else None)


def batch_reader(selection: Selection, rows: range) -> pa.RecordBatchReader:
    """The time, if there is any, and then the series. A gap is null, which is what SQL's aggregates skip."""
    manifest = selection.manifest
    time, all_names = text_names(manifest)
    times = [] if time is None else [time]
    names = times + [all_names[series] for series in selection.series]

    def batches(rows: range) -> Iterator[pa.RecordBatch]:
        for frame in read_frames(selection, rows):
            columns = chain([frame.index] * len(times), (column for _, column in frame.items()))
            yield pa.record_batch([to_arrow(column, nan_is_null=True) for column in columns], names)

    schema = annotated(next(batches(range(0))).schema, units_by_text(selection), manifest.attributes)
    return pa.RecordBatchReader.from_batches(schema, batches(rows))
