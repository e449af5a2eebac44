"""The window codec as a Zarr v3 serializer."""

import asyncio
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from zarr.abc.codec import ArrayBytesCodec
from zarr.core.array_spec import ArraySpec
from zarr.core.buffer import Buffer, NDBuffer

from gdpc_stream.codec.adapter_options import CODEC_NAME, AdapterOptions
from gdpc_stream.codec.chunk import Chunk
from gdpc_stream.codec.settings import BLOCK_SERIES
from gdpc_stream.codec.tiles import decode_array, encode_array
from gdpc_stream.errors import ArchiveError, DamageError
from gdpc_stream.panel import dtype_code, raw_view


@dataclass(frozen=True, kw_only=True)
class GdpcSerializer(AdapterOptions, ArrayBytesCodec):
    """Compress a Zarr array whose first axis is time: losslessly, or within `abs_error` or `rel_error`.

    A value moves at most once, to a fixed lattice, so errors never add up over appends and partial writes.
    `managed` marks the values of an archive, which plain Zarr may read but not write.

    >>> import zarr
    >>> serializer = GdpcSerializer(abs_error=0.01)
    >>> array = zarr.create_array({}, shape=(200, 3), dtype="f8", serializer=serializer, compressors=None)
    >>> array[:] = values = np.sin(np.arange(600.0) / 50).reshape(200, 3)
    >>> bool(np.abs(array[:] - values).max() <= 0.01)
    True
    """

    is_fixed_size = False

    managed: bool = False

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        """The serializer that an array's metadata describes."""
        return cls._from_stored(data.get("configuration") or {})

    def to_dict(self) -> dict[str, Any]:
        """The entry for an array's metadata."""
        return {"name": CODEC_NAME, "configuration": self._stored()}

    def evolve_from_array_spec(self, array_spec: ArraySpec) -> Self:
        """Refuse a dtype when the array is created, and not at its first write."""
        dtype_code(array_spec.dtype.to_native_dtype())
        return self

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        """Zarr's sign that the size depends on the data."""
        raise NotImplementedError

    # Zarr calls codecs on its one event loop, so the work goes to threads.

    async def _encode_single(self, chunk_data: NDBuffer, chunk_spec: ArraySpec) -> Buffer:
        if self.managed:
            raise ArchiveError(
                "this array is the values of a gdpc-stream archive, which a write through plain Zarr would break. "
                "Append with gdpc_stream.Writer; to copy an xarray Dataset elsewhere, call its drop_encoding() first"
            )
        data = await asyncio.to_thread(self._to_bytes, chunk_data.as_numpy_array(), chunk_spec)
        return chunk_spec.prototype.buffer.from_bytes(data)

    async def _decode_single(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        decode = _archive_values if self.managed else _plain_values
        try:
            values = await asyncio.to_thread(decode, chunk_data.to_bytes(), chunk_spec)
        except DamageError as error:
            advice = ". `gdpc-stream verify` names the window" if self.managed else ""
            raise DamageError(f"a {CODEC_NAME} chunk is damaged: {error}{advice}") from error
        return chunk_spec.prototype.nd_buffer.from_numpy_array(values)

    def _to_bytes(self, chunk: NDArray[Any], spec: ArraySpec) -> bytes:
        values = np.asarray(chunk, _dtype(spec), order="C")
        if values.ndim:
            # Rows that only pad the chunk are left out: they cost no time, do not bend the fit, and stay exact.
            fill = raw_view(np.full(1, spec.fill_value, values.dtype))
            written = np.flatnonzero((raw_view(values) != fill).reshape(len(values), -1).any(axis=1))
            values = values[: written.max(initial=-1) + 1]
        return encode_array(values, self._settings())


def _dtype(spec: ArraySpec) -> np.dtype[Any]:
    return np.dtype(spec.dtype.to_native_dtype()).newbyteorder("=")


def _plain_values(data: bytes, spec: ArraySpec) -> NDArray[Any]:
    values = decode_array(data)
    fits = values.ndim == len(spec.shape) and values.shape[1:] == spec.shape[1:] and values.shape <= spec.shape
    if not fits or dtype_code(values.dtype) != dtype_code(_dtype(spec)):
        raise DamageError(f"it holds {values.dtype} of shape {values.shape}, so it belongs to another array")
    if values.shape == spec.shape:
        return values
    padded = np.full(spec.shape, spec.fill_value, _dtype(spec))
    padded[: len(values)] = values
    return padded


def _archive_values(data: bytes, spec: ArraySpec) -> NDArray[Any]:
    """An archive's window may be unfinished, of mixed dtypes, and older or newer than the reader's list of series."""
    rows, series = spec.shape
    chunk = Chunk.parse(data, max_rows=rows, max_series=max(series, BLOCK_SERIES))
    values = np.empty((rows, max(series, chunk.series)), _dtype(spec))
    values[chunk.rows :] = values[: chunk.rows, chunk.series :] = spec.fill_value
    chunk.decode(out=values[: chunk.rows, : chunk.series])
    return values[:, :series]
