"""Changing cells of a stored window without quantizing any other cell again."""

from dataclasses import replace

from gdpc_stream.codec.chunk import Chunk, Part, exact_part
from gdpc_stream.codec.settings import Settings
from gdpc_stream.panel import SparsePanel


def corrected(chunk: Chunk, changes: SparsePanel, settings: Settings) -> list[Part]:
    """The chunk's parts as they are, and one whose entries replace their cells. An entry may be a gap."""
    correction = replace(exact_part(changes), corrects=True)
    earlier = [part for part in chunk.parts if part.corrects]
    return [*earlier, correction, *chunk.parts[len(earlier) :]]
