"""Moved."""

from gdpc_stream.sources.parse import is_key_name

__all__ = ["is_key_name"]
