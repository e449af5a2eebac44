"""From what `compress` and its command are given to rows that workers can read."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import fields
from typing import Any

import pandas as pd

from gdpc_stream._extras import require
from gdpc_stream.archive.input.batch import names_from
from gdpc_stream.archive.input.inputs import Grid, paths_in, source_of
from gdpc_stream.archive.schema.options import check_options
from gdpc_stream.archive.write.bulk import Progress
from gdpc_stream.archive.write.ledger import Summary
from gdpc_stream.cluster.arrays import ArrayRows, FrameRows
from gdpc_stream.cluster.files import FileRows, FileSet, read_on_cluster
from gdpc_stream.cluster.runs import Rows, write_runs
from gdpc_stream.errors import OptionError
from gdpc_stream.sources.files import Tables
from gdpc_stream.sources.files.reading import Reading
from gdpc_stream.store.storage import Target


def backfill(
    source: Any,
    target: Target,
    *,
    client: Any,
    time: Any = None,
    columns: Iterable[Hashable] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    threads: int | None = None,
    **options: Any,
) -> Summary:
    """`compress`, by the workers of a Dask client. `threads` is for each task, and 1 unless given."""
    distributed = require("distributed", extra="dask", purpose="Compressing on a cluster")
    if not isinstance(client, distributed.Client) or client.asynchronous or client.status != "running":
        raise OptionError(f"client must be a running, synchronous distributed.Client, not {client!r}")
    checked = check_options(threads=1 if threads is None else threads, **options)
    rows = _rows_of(source, client, time, columns)
    return write_runs(rows, target, client=client, options=checked, overwrite=overwrite, progress=progress)


def backfill_files(
    inputs: Sequence[str],
    target: Target,
    *,
    scheduler: str,
    watch: Callable[[Tables], AbstractContextManager[Progress | None]] = lambda tables: nullcontext(),
    **options: Any,
) -> Summary:
    """The `compress` command, by the cluster at this address. `options` include the flags for reading files.

    `watch` is given what was understood of the inputs, and gives the context in which progress is reported.
    """
    distributed = require("distributed", extra="dask", purpose="--scheduler")
    reading = {field.name: options.pop(field.name) for field in fields(Reading) if field.name in options}
    try:
        client = distributed.Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OptionError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from error
    with client:
        tables = read_on_cluster(client, inputs, reading)
        arguments = tables.arguments() | tables.fidelity(options)
        with watch(tables) as progress:
            return backfill(arguments.pop("data"), target, client=client, progress=progress, **arguments)


def _rows_of(data: Any, client: Any, time: Any, columns: Iterable[Hashable] | None) -> Rows:
    if paths := paths_in(data):
        named = isinstance(time, str)
        found = read_on_cluster(client, paths, {"time": time if named else None}).arguments()
        data, time = found["data"], found.get("time") if named or time is None else time
        if not isinstance(data, FileSet):
            if columns is not None and found["columns"] is not None:
                raise OptionError("on a cluster, columns cannot pick among an array's series: select them first")
            columns = found["columns"] if columns is None else columns
    if isinstance(data, FileSet):
        return FileRows(data, time, names_from(columns))
    source = source_of(data, time=time, columns=columns)
    if isinstance(source, Grid):
        return ArrayRows(source)
    if source.borrowed or not isinstance(next(iter(source.tables)), pd.DataFrame):
        raise OptionError(
            f"workers cannot each read their own rows of a {type(data).__name__}: give a Dask or Zarr array, "
            "the paths of Parquet files or one pandas DataFrame, or leave the client out"
        )
    return FrameRows(source)
