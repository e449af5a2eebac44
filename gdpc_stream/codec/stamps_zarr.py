"""The time array of an archive, for plain Zarr and xarray, which find this codec by its entry point."""

import asyncio
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from zarr.abc.codec import ArrayBytesCodec
from zarr.core.array_spec import ArraySpec
from zarr.core.buffer import Buffer, NDBuffer

from gdpc_stream.codec.stamps import STAMPS_CODEC_NAME, decode_stamps
from gdpc_stream.errors import ArchiveError, DamageError


@dataclass(frozen=True)
class StampsSerializer(ArrayBytesCodec):
    """Reads the stamps of either format. The rows that an open window still lacks get the array's fill value."""

    is_fixed_size = False

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        """The serializer that an array's metadata describes. It has no configuration."""
        return cls()

    def to_dict(self) -> dict[str, Any]:
        """The entry for an array's metadata."""
        return {"name": STAMPS_CODEC_NAME}

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        """Zarr's sign that the size depends on the data."""
        raise NotImplementedError

    async def _encode_single(self, chunk_data: NDBuffer, chunk_spec: ArraySpec) -> Buffer:
        raise ArchiveError(
            "this array is the time of a gdpc-stream archive, which a write through plain Zarr would break. "
            "Append with gdpc_stream.Writer; to copy an xarray Dataset elsewhere, call its drop_encoding() first"
        )

    async def _decode_single(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        [rows] = chunk_spec.shape
        try:
            ticks = await asyncio.to_thread(decode_stamps, chunk_data.to_bytes(), rows, at_most=True)
        except DamageError as error:
            raise DamageError(
                f"a chunk of stamps is damaged: {error}. `gdpc-stream verify` names the window"
            ) from error
        padded = np.full(rows, chunk_spec.fill_value, np.int64)
        padded[: len(ticks)] = ticks
        return chunk_spec.prototype.nd_buffer.from_numpy_array(padded)
