"""Backfills on Dask."""
