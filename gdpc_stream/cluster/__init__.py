"""Backfilling an archive on a Dask cluster.

In: a source of batches, or paths. Out: an archive, of which each task has written a run of windows.

    entry    the calls below            arrays, files, slices   how each worker gets its own rows
    runs     cutting and publishing     tasks, fencing, heap    running on workers

It may import `sources`, `archive` and all that is under them. Dask is an extra, and is imported late.
"""

from gdpc_stream.cluster.entry import backfill, check_client, connect
from gdpc_stream.cluster.files import read_on_cluster

__all__ = ["backfill", "check_client", "connect", "read_on_cluster"]
