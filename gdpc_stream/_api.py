"""`compress` and `open`."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, Literal

from gdpc_stream.archive.read.reader import Archive
from gdpc_stream.archive.schema.options import Bound, check_options
from gdpc_stream.archive.write.ledger import Summary
from gdpc_stream.codec.settings import Effort
from gdpc_stream.store.storage import Target


def compress(
    data: Any,
    target: Target,
    *,
    time: Any = None,
    columns: Iterable[Hashable] | None = None,
    overwrite: bool = False,
    progress: Callable[[int], object] | None = None,
    client: Any = None,
    abs_error: Bound | None = None,
    range_error: Bound | None = None,
    rel_error: Bound | None = None,
    explained_variance: float | None = None,
    window: int | None = None,
    components: int | Literal["auto"] | None = None,
    k_max: int | None = None,
    effort: Effort | None = None,
    robust: bool | None = None,
    threads: int | None = None,
) -> Summary:
    """Store a panel of time x series as a new archive, at a path, a URL or in a Zarr store.

    `data` is an array (NumPy, memory-mapped, Zarr, xarray or Dask), a DataFrame, an iterable of DataFrames, an
    Archive, or the path or paths of files. `time` gives the stamps or names their column. `columns` names an
    array's series, or picks among a DataFrame's.

    With no fidelity, every bit is kept. Otherwise give one of these. The three bounds take a number, one for
    each series, or a mapping by name; 0 keeps a series exact.

    - `abs_error`: every value is within this.
    - `range_error`: every value is within this share of its series' range.
    - `rel_error`: every value is within this share of its own magnitude.
    - `explained_variance`: in every window, the mean over series of MSE / variance is at most 1 minus this.

    `window` is the rows that are coded together, `components` their number of components, `k_max` the most lags
    these may have, and `effort` trades encoding time for size. `robust` keeps spikes from bending the fit.
    `progress` is called with the rows done so far. With a Dask `client`, its cluster does the work.

    >>> import numpy as np, zarr, gdpc_stream as gs
    >>> walks = np.random.default_rng(0).normal(size=(1000, 8)).cumsum(axis=0)
    >>> store = zarr.storage.MemoryStore()
    >>> summary = gs.compress(walks, store, abs_error=0.05)
    >>> summary.rows, summary.series, summary.worst_error <= 0.05
    (1000, 8, True)
    >>> bool(np.abs(gs.open(store)[:] - walks).max() <= 0.05)
    True
    """
    chosen: dict[str, Any] = {
        "abs_error": abs_error,
        "range_error": range_error,
        "rel_error": rel_error,
        "explained_variance": explained_variance,
        "window": window,
        "components": components,
        "k_max": k_max,
        "effort": effort,
        "robust": robust,
        "threads": threads,
    }
    options = check_options(**chosen)
    # The encoder is imported only here, so that readers never wait for it.
    if client is not None:
        from gdpc_stream.cluster import backfill

        summary: Summary = backfill(
            data, target, client=client, time=time, columns=columns, overwrite=overwrite, progress=progress, **chosen
        )
        return summary
    from gdpc_stream.archive.input.inputs import paths_in, source_of
    from gdpc_stream.archive.write.bulk import write_archive

    if paths := paths_in(data):
        from gdpc_stream.sources.files import read_files

        named = isinstance(time, str)
        data, time = read_files(paths, time=time if named else None), None if named else time
        if time is None and columns is None:  # a lone array is then read block by block
            found = data.arguments()
            data, time, columns = found["data"], found.get("time"), found.get("columns")
    source = source_of(data, time=time, columns=columns)
    return write_archive(source, target, options=options, overwrite=overwrite, progress=progress)


def open(target: Target, *, threads: int | None = None) -> Archive:
    """Open the archive at a path, a URL or in a Zarr store, for reading.

    >>> import numpy as np, zarr, gdpc_stream as gs
    >>> store = zarr.storage.MemoryStore()
    >>> _ = gs.compress(np.arange(12).reshape(4, 3), store)
    >>> gs.open(store)[1:3]
    array([[3, 4, 5],
           [6, 7, 8]])
    """
    return Archive(target, threads=threads)
