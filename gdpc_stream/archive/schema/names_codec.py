"""The Zarr codec by which the names of an archive's series are read. Zarr finds it through an entry point."""

import struct
from dataclasses import dataclass
from typing import Any, Self

from zarr.abc.codec import BytesBytesCodec
from zarr.core.array_spec import ArraySpec
from zarr.core.buffer import Buffer

from gdpc_stream.archive.schema.names import name_as_text
from gdpc_stream.archive.schema.packing import NAMES_CODEC, decode_names
from gdpc_stream.errors import ArchiveError


@dataclass(frozen=True)
class NamesCodec(BytesBytesCodec):
    """Gives what the codec vlen-utf8 expects: a count, and each text after its length."""

    is_fixed_size = False

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return cls()

    def to_dict(self) -> dict[str, Any]:
        return {"name": NAMES_CODEC}

    async def _decode_single(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> Buffer:
        [count] = chunk_spec.shape
        # A writer may have added names since the array's shape was read.
        texts = [name_as_text(name).encode(errors="replace") for name in decode_names(chunk_data.to_bytes())[:count]]
        items = b"".join(struct.pack("<I", len(text)) + text for text in texts + [b""] * (count - len(texts)))
        return chunk_spec.prototype.buffer.from_bytes(struct.pack("<I", count) + items)

    async def _encode_single(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> Buffer | None:
        raise ArchiveError("the names of an archive's series cannot be changed through Zarr")

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        raise NotImplementedError
