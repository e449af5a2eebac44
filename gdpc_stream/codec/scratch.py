"""Working memory that each thread keeps between windows: fresh pages cost about as much as the work done in them."""

import math
import threading
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_KEPT_BYTES = 48 << 20  # larger arrays are not worth holding on to
_pools = threading.local()


def scratch(name: str, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """An uninitialised array, good until this thread next asks for the same name."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size > _KEPT_BYTES:
        return np.empty(shape, dtype)
    pool: NDArray[np.uint8] | None = getattr(_pools, name, None)
    if pool is None or len(pool) < size:
        pool = np.empty(size + size // 8, np.uint8)
        setattr(_pools, name, pool)
    return pool[:size].view(dtype).reshape(shape)
