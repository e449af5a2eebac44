"""Working memory that each thread keeps between windows: fresh pages cost about as much as the work done in them."""

import math
import threading
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_KEPT_BYTES = 48 << 20  # larger arrays are not worth holding on to
_LINE = 64  # a vector that straddles two cache lines takes twice as long
_pools = threading.local()


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """An uninitialised array that starts on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.empty(size + _LINE, np.uint8)
    return np.ndarray(shape, dtype, room, -room.__array_interface__["data"][0] % _LINE)


def scratch(name: str, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """An uninitialised array, good until this thread next asks for the same name."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size > _KEPT_BYTES:
        return aligned(shape, dtype)
    pool: NDArray[np.uint8] | None = getattr(_pools, name, None)
    if pool is None or len(pool) < size:
        pool = aligned((size + size // 8,), np.uint8)
        setattr(_pools, name, pool)
    return np.ndarray(shape, dtype, pool)
