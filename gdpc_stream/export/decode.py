"""A range of an archive written out, a few windows at a time. The keywords are the fields of `Request`."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from gdpc_stream.archive.query.archive import Archive
from gdpc_stream.archive.read.frames import read_frame
from gdpc_stream.archive.schema.names import distinct, name_as_text
from gdpc_stream.export.formats import pieces_of
from gdpc_stream.export.output import Destination
from gdpc_stream.export.request import Request
from gdpc_stream.export.table import Table


def export(
    archive: Archive,
    output: str | BinaryIO,
    *,
    form: str | None = None,
    progress: Callable[[int], object] | None = None,
    **request: Any,
) -> int:
    """Write the rows with start <= time < end, and return how many."""
    destination = Destination.of(output, form)
    table = _started(Request(**request).table(archive._source))
    rows = 0

    def counted() -> Iterator[pd.DataFrame]:
        nonlocal rows
        for frame in table.frames:
            yield frame
            rows += len(frame)
            if progress:
                progress(rows)

    destination.write(replace(table, frames=counted()))
    return rows


def stream(archive: Archive, *, form: str, **request: Any) -> Iterator[bytes]:
    """What `export` would write, in pieces. A bad request raises here, before the first of them."""
    return map(bytes, filter(len, pieces_of(_started(Request(**request).table(archive._source)), form)))


def _started(table: Table) -> Table:
    """With its first frame read, so that what is wrong with it is known before anything is written."""
    return replace(table, frames=chain([next(table.frames)], table.frames))


def read_range(archive: Archive, **request: Any) -> pd.DataFrame:
    """The rows that `export` would write."""
    asked = Request(**request)
    return read_frame(asked.selection(archive._source), asked.rows(archive._source))


def write_frame(frame: pd.DataFrame, output: str) -> None:
    """Write a table with every digit, in the format that the file's name tells."""
    columns = [name_as_text(name) for name in frame.columns]
    index_name = None
    if isinstance(frame.index, pd.DatetimeIndex):
        index_name = distinct([*columns, name_as_text(frame.index.name or "time")])[-1]
    table = Table(frames=iter([frame]), columns=columns, index_name=index_name, levels=np.zeros(len(columns)))
    Destination.of(output, None).write(table)
