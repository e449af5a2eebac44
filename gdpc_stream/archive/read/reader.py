"""The former home of `Archive`."""

from gdpc_stream.archive.query.archive import Archive

__all__ = ["Archive"]
