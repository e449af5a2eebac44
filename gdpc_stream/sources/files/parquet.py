"""Parquet, a few rows at a time."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gdpc_stream.sources.files.cells import Cells, batch_rows
from gdpc_stream.sources.files.streams import Input
from gdpc_stream.sources.names import distinct

_PANDAS_INDEX = "__index_level_0__"


def read_parquet(source: Input) -> Iterator[Cells]:
    import pyarrow.parquet

    row = 1
    with source.failures(), source.path.open("rb") as raw:
        file = pyarrow.parquet.ParquetFile(raw, pre_buffer=False, buffer_size=1 << 16, page_checksum_verification=True)
        for batch in file.iter_batches(batch_rows(len(file.schema_arrow)), use_threads=False):
            named = [leaf for pair in zip(batch.schema.names, batch.columns, strict=True) for leaf in _leaves(*pair)]
            columns = dict(zip(distinct([name for name, _ in named]), (column for _, column in named), strict=True))
            yield Cells(source.name, columns, row + np.arange(len(batch)), "row", frozenset(columns) & {_PANDAS_INDEX})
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
