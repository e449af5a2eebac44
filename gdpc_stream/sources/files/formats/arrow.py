"""Parquet and Feather, a few rows at a time."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gdpc_stream.sources.files.fetch.streams import Input
from gdpc_stream.sources.files.notes import Notes
from gdpc_stream.sources.names import distinct
from gdpc_stream.sources.parse.cells import Cells, batch_rows

FEATHER = b"ARROW1"
ARROW_STREAM = b"\xff\xff\xff\xff"
_PANDAS_INDEX = "__index_level_0__"


def read_parquet(source: Input, notes: Notes) -> Iterator[Cells]:
    import pyarrow.parquet

    with source.failures(), source.path.open("rb") as raw:
        file = pyarrow.parquet.ParquetFile(raw, pre_buffer=False, buffer_size=1 << 16, page_checksum_verification=True)
        batches = file.iter_batches(batch_rows(len(file.schema_arrow)), use_threads=False)
        yield from _cells(file.schema_arrow, batches, source.name, notes)


def read_feather(source: Input, notes: Notes) -> Iterator[Cells]:
    with source.failures(), source.path.open("rb") as raw:
        if source.start().startswith(FEATHER):
            file = pa.ipc.open_file(raw)
            stored = map(file.get_batch, range(file.num_record_batches))
        else:
            file = stored = pa.ipc.open_stream(raw)
        step = batch_rows(len(file.schema))
        batches = (batch.slice(start, step) for batch in stored for start in range(0, len(batch), step))
        yield from _cells(file.schema, batches, source.name, notes)


def _cells(schema: pa.Schema, batches: Iterable[pa.RecordBatch], path: str, notes: Notes) -> Iterator[Cells]:
    units = {field.name: (field.metadata or {}).get(b"units", b"").decode(errors="replace") for field in schema}
    attrs = {}
    with suppress(ValueError, TypeError, AttributeError):
        attrs = dict((schema.pandas_metadata or {}).get("attributes") or {})
        attrs |= json.loads((schema.metadata or {}).get(b"PANDAS_ATTRS", b"{}"))
    if isinstance(attrs.get("units"), dict):
        units |= attrs.pop("units")
    notes.describe(path, {name: unit for name, unit in units.items() if unit and isinstance(unit, str)}, attrs)
    row = 1
    for batch in batches:
        batch.validate(full=True)  # Feather has no checksums, and a damaged offset would be followed
        named = [leaf for pair in zip(batch.schema.names, batch.columns, strict=True) for leaf in _leaves(*pair)]
        columns = dict(zip(distinct([name for name, _ in named]), (column for _, column in named), strict=True))
        yield Cells(path, columns, row + np.arange(len(batch)), "row", frozenset(columns) & {_PANDAS_INDEX})
        row += len(batch)


def _leaves(name: str, column: pa.Array) -> Iterator[tuple[str, pa.Array]]:
    if pa.types.is_struct(column.type):
        for field, child in zip(column.type, column.flatten(), strict=True):
            yield from _leaves(f"{name}.{field.name}", child)
    elif pa.types.is_dictionary(column.type):
        yield name, column.dictionary_decode()
    elif pa.types.is_decimal(column.type):  # by way of text, which rounds correctly
        text = column.cast(pa.string())
        yield name, pc.binary_join_element_wise(text, "0", "") if column.type.scale == 3 else text
    else:
        yield name, column
