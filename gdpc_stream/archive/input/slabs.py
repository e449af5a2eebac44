"""Reading part of an array that is not in memory, without its pages or chunks piling up there."""

import mmap
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.archive.input.batch import as_array

STRIP_BYTES = 32 << 20  # of the source, touched by one request
SLAB_BYTES = 256 << 20  # held at once, so that a chunk wider than a block is not decoded again for every block


def mapping_of(source: object) -> mmap.mmap | None:
    """The file mapping behind an array, if its pages can be dropped without losing anything."""
    shared = False
    while isinstance(source, np.ndarray):
        shared = getattr(source, "mode", "c") != "c" if isinstance(source, np.memmap) else shared
        source = source.base
    return source if shared and isinstance(source, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED") else None


def _chunk_shape(source: Any) -> tuple[int, int] | None:
    """Zarr and HDF5 give one size for each dimension; Dask and xarray, the size of each chunk."""
    chunks = getattr(source, "chunks", None) or getattr(source, "encoding", {}).get("chunks")
    if not chunks or len(chunks) != 2:
        return None
    rows, series = (max(int(np.max(sizes, initial=1)), 1) for sizes in chunks)
    return rows, series


def read_blocks(source: Any, start: int, stop: int, block: int) -> Iterator[NDArray[Any]]:
    """The rows from `start` up to `stop`, `block` series at a time."""
    if len(source.shape) == 1:
        yield np.array(as_array(source[start:stop]))[:, None]
        return
    series, chunk = source.shape[1], _chunk_shape(source)
    width = block
    if chunk is not None:
        affordable = SLAB_BYTES // (max(stop - start, 1) * source.dtype.itemsize * block)
        width *= max(1, min(-(-chunk[1] // block), affordable))
    for left in range(0, series, width):
        slab = _read_slab(source, start, stop, left, min(left + width, series), chunk)
        for offset in range(0, slab.shape[1], block):
            yield slab if slab.shape[1] <= block else slab[:, offset : offset + block].copy()
        del slab


def _read_slab(
    source: Any, start: int, stop: int, left: int, right: int, chunk: tuple[int, int] | None
) -> NDArray[Any]:
    mapping = mapping_of(source)
    if mapping is not None:
        return _copy_mapped(source[start:stop, left:right], mapping)
    height = stop - start
    if chunk is not None:
        touched = chunk[0] * max(chunk[1], right - left) * source.dtype.itemsize
        height = chunk[0] * max(1, STRIP_BYTES // touched)
    if height >= stop - start:
        return as_array(source[start:stop, left:right])
    slab = np.empty((stop - start, right - left), source.dtype)
    for low in range(start - start % height, stop, height):
        low, high = max(low, start), min(low + height, stop)
        slab[low - start : high - start] = as_array(source[low:high, left:right])
    return slab


def _copy_mapped(view: NDArray[Any], mapping: mmap.mmap) -> NDArray[Any]:
    """The kernel maps whole runs of pages around each one touched, so they are dropped as we go."""
    if abs(view.strides[1]) > abs(view.strides[0]):
        return _copy_mapped(view.T, mapping).T
    copy = np.empty(view.shape, view.dtype)
    height = max(1, STRIP_BYTES // max(abs(view.strides[0]), 1))
    for low in range(0, len(view), height):
        copy[low : low + height] = view[low : low + height]
        mapping.madvise(mmap.MADV_DONTNEED)
    return copy
