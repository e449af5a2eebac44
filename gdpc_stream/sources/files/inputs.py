"""Moved."""

from gdpc_stream.sources.files import expanded, is_zarr

__all__ = ["expanded", "is_zarr"]
