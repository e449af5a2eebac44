"""An array of any shape and size as a run of windows, for the Zarr and numcodecs adapters.

The first axis is time and the others are flattened to series. That panel is cut into tiles, and each tile is a
chunk behind its length. A chunk's label holds the tile's number and the array's layout, under the chunk's checksum.
"""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.codec.chunk import Chunk, pack
from gdpc_stream.codec.settings import Settings
from gdpc_stream.errors import DamageError, InputError
from gdpc_stream.panel import DTYPES, TEXT, Panel, dtype_code

# Part of the format: a decoder finds the tiles from the shape and these two.
TILE_ROWS = 1 << 14
TILE_SERIES = 1 << 11

_LENGTH = struct.Struct("<I")
_LABEL = struct.Struct("<IBB")  # tile number, dtype code, flags; then the shape, four bytes an axis
_BIG_ENDIAN, _FORTRAN = 1, 2
_MAX_AXES = 32


@dataclass(frozen=True)
class _Layout:
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    order: Literal["C", "F"]

    @classmethod
    def from_label(cls, label: bytes) -> Self:
        axes, spare = divmod(len(label) - _LABEL.size, 4)
        if spare or not 0 <= axes <= _MAX_AXES:
            raise DamageError("its label does not describe an array")
        _, code, flags = _LABEL.unpack_from(label)
        if code >= TEXT:
            raise DamageError("its label names no dtype")
        dtype = DTYPES[code].newbyteorder(">" if flags & _BIG_ENDIAN else "<")
        return cls(struct.unpack_from(f"<{axes}I", label, _LABEL.size), dtype, "F" if flags & _FORTRAN else "C")

    def label(self, tile: int) -> bytes:
        flags = _BIG_ENDIAN * (self.dtype.str[0] == ">") | _FORTRAN * (self.order == "F")
        return _LABEL.pack(tile, dtype_code(self.dtype), flags) + struct.pack(f"<{len(self.shape)}I", *self.shape)

    @property
    def panel_shape(self) -> tuple[int, int]:
        return math.prod(self.shape[:1]), math.prod(self.shape[1:])

    @property
    def tile_count(self) -> int:
        rows, series = self.panel_shape
        return -(-rows // TILE_ROWS) * -(-series // TILE_SERIES)


def encode_array(values: NDArray[Any], settings: Settings) -> bytes:
    """Bytes from which `decode_array` restores the shape, dtype, byte order and memory order too."""
    from gdpc_stream.codec.encode.fitting import encode_cold  # which a reader does not need

    if values.ndim > _MAX_AXES or max(values.shape, default=0) >> 32:
        raise InputError(f"an array of shape {values.shape} is too large for one chunk: use smaller chunks")
    layout = _Layout(values.shape, values.dtype, "F" if np.isfortran(values) else "C")
    # An empty array still needs a label, so it is stored as a single zero.
    cells = values.reshape(layout.panel_shape) if values.size else np.zeros((1, 1), values.dtype)
    chunks = (
        pack([encode_cold(Panel.from_array(tile), settings, idempotent=True)], layout.label(number))
        for number, tile in enumerate(_tiles(cells))
    )
    return b"".join(_LENGTH.pack(len(chunk)) + chunk for chunk in chunks)


def decode_array(data: bytes) -> NDArray[Any]:
    """The array that `encode_array` was given, within its bound."""
    chunks = [Chunk.parse(frame, max_rows=TILE_ROWS, max_series=TILE_SERIES) for frame in _frames(data)]
    for chunk in chunks:
        chunk.check_bytes()
    layout = _Layout.from_label(chunks[0].label)
    if [chunk.label for chunk in chunks] != [layout.label(number) for number in range(len(chunks))]:
        raise DamageError("its tiles are out of order, or from different arrays")
    if len(chunks) != max(layout.tile_count, 1):
        raise DamageError(f"it has {len(chunks)} tiles, where its shape needs {layout.tile_count}")
    try:
        cells = np.empty(layout.panel_shape, layout.dtype.newbyteorder("="))
        values = cells.reshape(layout.shape)
    except ValueError as error:
        raise DamageError(f"no array has the shape {layout.shape}") from error
    for chunk, tile in zip(chunks, _tiles(cells), strict=False):
        if (chunk.rows, chunk.series) != tile.shape:
            raise DamageError("a tile has the wrong shape")
        chunk.decode(out=tile)
    return values.astype(layout.dtype, order=layout.order, copy=False)


def _tiles(cells: NDArray[Any]) -> Iterator[NDArray[Any]]:
    for row in range(0, cells.shape[0], TILE_ROWS):
        for series in range(0, cells.shape[1], TILE_SERIES):
            yield cells[row : row + TILE_ROWS, series : series + TILE_SERIES]


def _frames(data: bytes) -> Iterator[bytes]:
    stop = 0
    while True:
        start = stop + _LENGTH.size
        stop = start + int.from_bytes(data[stop:start], "little")
        if stop > len(data):
            raise DamageError("it is cut short")
        yield data[start:stop]
        if stop == len(data):
            return
