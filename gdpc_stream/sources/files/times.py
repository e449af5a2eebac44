"""Moved."""

from gdpc_stream.sources.parse import is_time_name

__all__ = ["is_time_name"]
