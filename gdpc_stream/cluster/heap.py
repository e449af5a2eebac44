"""Letting a Dask worker reuse its memory from one window to the next.

Dask starts workers with glibc told to return freed memory at once. Each window's workspace is then faulted in afresh,
which takes nearly as long as the encoding.
"""

import ctypes
import os
import platform
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # mallopt's parameters
_USUAL_MMAP, _LARGEST_MMAP = 128 << 10, 32 << 20
_KEPT = 512 << 20
_holder = threading.Lock()


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Keep freed memory within the context, and then restore the worker's own setting and hand the memory back."""
    setting = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    as_dask_sets_it = setting.isdecimal() and int(setting) < _KEPT and "MALLOC_MMAP_THRESHOLD_" not in os.environ
    if not as_dask_sets_it or platform.libc_ver()[0] != "glibc" or not _holder.acquire(blocking=False):
        yield
        return
    libc = ctypes.CDLL(None)
    try:
        libc.mallopt(_TRIM_THRESHOLD, _KEPT)
        libc.mallopt(_MMAP_THRESHOLD, _LARGEST_MMAP)
        yield
    finally:
        libc.mallopt(_TRIM_THRESHOLD, int(setting))
        libc.mallopt(_MMAP_THRESHOLD, _USUAL_MMAP)
        libc.malloc_trim(0)
        _holder.release()
