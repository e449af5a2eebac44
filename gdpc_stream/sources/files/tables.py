"""Moved."""

from gdpc_stream.sources.files import NO_TIME, ArrayTables

__all__ = ["NO_TIME", "ArrayTables"]
