"""Working memory that each thread keeps between windows: fresh pages cost about as much as the work done in them."""

import math
import threading
import weakref
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_KEPT_BYTES = 48 << 20  # larger arrays are not worth holding on to
_LINE = 64  # a vector that straddles two cache lines takes twice as long
_pools = threading.local()
_spare: dict[str, NDArray[np.uint8]] = {}


def _aligned(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """An uninitialised array that starts on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.empty(size + _LINE, np.uint8)
    return np.ndarray(shape, dtype, room, -room.__array_interface__["data"][0] % _LINE)


def scratch(name: str, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """An uninitialised array, good until this thread next asks for the same name."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size > _KEPT_BYTES:
        return _aligned(shape, dtype)
    pool: NDArray[np.uint8] | None = getattr(_pools, name, None)
    if pool is None or len(pool) < size:
        pool = _aligned((size + size // 8,), np.uint8)
        setattr(_pools, name, pool)
    return np.ndarray(shape, dtype, pool)


def recycled(name: str, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """An uninitialised array that any thread may keep. Once no view of it is left, it serves the next of its name."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size > _KEPT_BYTES:
        return _aligned(shape, dtype)
    pool = _spare.pop(name, None)
    if pool is None or len(pool) < size:
        pool = _aligned((size + size // 8,), np.uint8)
    # Through a buffer, so that views refer to this and not to the pool.
    owner = np.frombuffer(pool.data, np.uint8, size)
    weakref.finalize(owner, _spare.setdefault, name, pool)
    return owner.view(dtype).reshape(shape)
