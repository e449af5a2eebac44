"""The window codec as a Zarr v3 serializer."""

import asyncio
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from zarr.abc.codec import ArrayBytesCodec, ArrayBytesCodecPartialDecodeMixin
from zarr.abc.store import ByteGetter
from zarr.core.array_spec import ArraySpec
from zarr.core.buffer import Buffer, NDBuffer

from gdpc_stream.codec.adapter_options import CODEC_NAME, AdapterOptions
from gdpc_stream.codec.chunk import Chunk
from gdpc_stream.codec.settings import BLOCK_SERIES
from gdpc_stream.codec.tiles import decode_array, encode_array
from gdpc_stream.errors import ArchiveError, DamageError
from gdpc_stream.panel import TEXT, dtype_code, raw_view

_DENSE_CELLS = 1 << 22  # more than a dense window has by default


@dataclass(frozen=True, kw_only=True)
class GdpcSerializer(AdapterOptions, ArrayBytesCodec, ArrayBytesCodecPartialDecodeMixin):
    """Compress a Zarr array whose first axis is time: losslessly, or within `abs_error` or `rel_error`.

    A value moves at most once, to a fixed grid, so errors never add up over appends and partial writes.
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
        return await self._decoded(chunk_data, (slice(None),) * len(chunk_spec.shape), chunk_spec)

    async def _decode_partial_single(self, byte_getter: ByteGetter, selection: Any, chunk_spec: ArraySpec) -> Any:
        data = await byte_getter.get(chunk_spec.prototype)
        return None if data is None else await self._decoded(data, selection, chunk_spec)

    async def _decoded(self, data: Buffer, selection: Any, spec: ArraySpec) -> NDBuffer:
        try:
            values = await asyncio.to_thread(self._selected, data.to_bytes(), selection, spec)
        except DamageError as error:
            advice = ". `gdpc-stream verify` names the window" if self.managed else ""
            raise DamageError(f"a {CODEC_NAME} chunk is damaged: {error}{advice}") from error
        return spec.prototype.nd_buffer.from_numpy_array(np.asarray(values))

    def _selected(self, data: bytes, selection: Any, spec: ArraySpec) -> Any:
        if not self.managed:
            return _plain_values(data, spec)[selection]
        (rows, within_rows), (series, within_series) = map(_span, selection, spec.shape)
        return _archive_values(data, spec, rows, series)[within_rows, within_series]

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


def _archive_values(data: bytes, spec: ArraySpec, rows: range, series: range) -> NDArray[Any]:
    """Some rows of some series. Only those are ever made dense, since a window of an event feed can be vast.

    The window may be unfinished, of mixed dtypes, and older or newer than the reader's list of series. States read as
    the fill value: their positions mean nothing without the window's words.
    """
    # Zarr asks for no row past the array's end, unless for the whole chunk. Behind those rows a writer may be at work.
    published = rows.stop if rows.stop < spec.shape[0] else None
    chunk = Chunk.parse(data, max_rows=spec.shape[0], max_series=max(spec.shape[1], BLOCK_SERIES), rows=published)
    values = np.full((len(rows), len(series)), spec.fill_value, _dtype(spec))
    held = series[: max(chunk.series - series.start, 0)]
    if held and rows.start < chunk.rows:
        panel = chunk.decode(held, sparse=chunk.rows * len(held) > _DENSE_CELLS)
        panel = panel.take_rows(rows.start, min(rows.stop, chunk.rows)).dense()
        numbers = np.flatnonzero(panel.codes != TEXT)
        values[: panel.rows, numbers] = panel.take_series(numbers).to_array(values.dtype)
    return values


def _span(selector: Any, length: int) -> tuple[range, Any]:
    """The range that an axis' selector reaches over, and the selector within that range."""
    if isinstance(selector, slice):
        start, stop, step = selector.indices(length)
        return range(start, max(stop, start)), slice(None, None, step)
    positions = np.asarray(selector)
    if positions.dtype == bool:
        positions = np.flatnonzero(positions)
    first = int(positions.min())
    return range(first, int(positions.max()) + 1), positions - first if positions.ndim else 0
