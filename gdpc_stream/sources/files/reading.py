"""Moved."""

from gdpc_stream.sources.files import Notes
from gdpc_stream.sources.parse import Reading

__all__ = ["Notes", "Reading"]
