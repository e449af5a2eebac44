"""Backfilling an archive on a Dask cluster."""

from gdpc_stream.cluster.entry import backfill, backfill_files

__all__ = ["backfill", "backfill_files"]
