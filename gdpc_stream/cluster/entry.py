"""From a client and an input to rows that workers can read."""

from dataclasses import replace
from typing import Any

from gdpc_stream._extras import require
from gdpc_stream.archive.input.sources import ArraySource, Source
from gdpc_stream.archive.schema.options import Options
from gdpc_stream.archive.write.bulk import Progress
from gdpc_stream.archive.write.summary import Summary
from gdpc_stream.cluster.arrays import ArrayRows, FrameRows
from gdpc_stream.cluster.files import FileRows, FileSet
from gdpc_stream.cluster.runs import WorkerRows, write_runs
from gdpc_stream.errors import OptionError
from gdpc_stream.store import Target


def connect(scheduler: str) -> Any:
    """A client of the cluster at this address."""
    distributed = require("distributed", extra="dask", purpose="--scheduler")
    try:
        return distributed.Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OptionError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from error


def check_client(client: Any) -> None:
    distributed = require("distributed", extra="dask", purpose="Compressing on a cluster")
    if not isinstance(client, distributed.Client) or client.asynchronous or client.status != "running":
        raise OptionError(f"client must be a running, synchronous distributed.Client, not {client!r}")


def backfill(
    source: Source, target: Target, *, client: Any, options: Options, overwrite: bool, progress: Progress | None
) -> Summary:
    """`compress`, by the client's workers. The option `threads` is for each task, and 1 unless given."""
    options = replace(options, threads=options.threads or 1)
    return write_runs(_rows_of(source), target, client=client, options=options, overwrite=overwrite, progress=progress)


def _rows_of(source: Source) -> WorkerRows:
    if isinstance(source, ArraySource):
        return ArrayRows(source)
    if isinstance(source.tables, FileSet):
        return FileRows(source.tables, source)
    if isinstance(source.tables, ArraySource):
        raise OptionError("on a cluster, columns cannot pick among an array's series: select them first")
    if source.borrowed:
        raise OptionError(
            "workers cannot each read their own rows of an iterable, a Dataset or an Archive: give a Dask or Zarr "
            "array, the paths of files or one DataFrame, or leave the client out"
        )
    return FrameRows(source)
