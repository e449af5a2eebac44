"""Moved."""

from gdpc_stream.sources.parse.texts.forms import MISSING_WORDS, Kind, kind_of

__all__ = ["MISSING_WORDS", "Kind", "kind_of"]
