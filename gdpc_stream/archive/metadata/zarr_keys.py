"""How Zarr finds the chunks of a trimmed archive. Zarr loads this through an entry point."""

from dataclasses import dataclass
from typing import ClassVar

from zarr.core.chunk_key_encodings import ChunkKeyEncoding

from gdpc_stream.archive.metadata.zarr_documents import TRIMMED_KEYS


@dataclass(frozen=True)
class TrimmedKeys(ChunkKeyEncoding):
    """Zarr's default keys, for an array that begins with the window `first`.

    >>> TrimmedKeys(first=7).encode_chunk_key((1, 0))
    'c.8.0'
    """

    name: ClassVar[str] = TRIMMED_KEYS
    first: int = 0

    def encode_chunk_key(self, chunk_coords: tuple[int, ...]) -> str:
        return ".".join(map(str, ("c", self.first + chunk_coords[0], *chunk_coords[1:])))
