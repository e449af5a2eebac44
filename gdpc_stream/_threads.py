"""Worker threads, and keeping BLAS from adding its own."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeVar

S = TypeVar("S")
T = TypeVar("T")

MAX_DEFAULT_THREADS = 4
CELLS_AT_ONCE = 3 << 21  # encoding takes some 100 bytes a value, so this is about 600 MB
_CELLS_A_PLAN = 32  # what a series' plan for its next window takes, with the holes that it leaves in the heap


def default_threads(cells: int = 1, waiting_series: int = 0) -> int:
    """As many as there are cores and memory for, if each works on so many values while other series wait."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    room = CELLS_AT_ONCE - _CELLS_A_PLAN * waiting_series
    return max(1, min(cores, MAX_DEFAULT_THREADS, room // max(cells, 1)))


class Pool:
    """Runs tasks on `threads` threads; with one, at once and on the caller's."""

    def __init__(self, threads: int, prepare: Callable[[], None] | None = None) -> None:
        self._executor = ThreadPoolExecutor(threads, "gdpc-stream", prepare) if threads > 1 else None
        # The caller waits once more than these are under way, so threads that finish together find tasks ready.
        self.depth = threads + 1 if threads > 1 else 0

    def submit(self, task: Callable[[], T]) -> Future[T]:
        if self._executor is not None:
            return self._executor.submit(task)
        future: Future[T] = Future()
        future.set_result(task())
        return future

    def map(self, task: Callable[[S], T], items: Iterable[S]) -> Iterator[T]:
        """Results in order, with only a few items drawn ahead of them."""
        pending: deque[Future[T]] = deque()
        for item in items:
            pending.append(self.submit(partial(task, item)))
            if len(pending) > self.depth:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(cancel_futures=True)


@cache
def _controller(scipy_loaded: bool) -> Any:
    """Finding the BLAS libraries takes tens of milliseconds. SciPy brings its own, hence the key."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


_limiting = threading.Lock()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, which also keeps the bytes independent of the cores: threaded sums round differently.

    OpenBLAS has one limit for the process, which only the thread that set it may lift. So this belongs to the
    caller of a pool, around all of its tasks, and not to the tasks.
    """
    if not _limiting.acquire(blocking=False):
        yield
        return
    try:
        with _controller("scipy.linalg" in sys.modules).limit(limits=1):
            yield
    finally:
        _limiting.release()


def limit_own_blas() -> None:
    """For a pool's threads, where the library has a limit for each thread."""
    _controller("scipy.linalg" in sys.modules).select(internal_api="mkl", threading_layer="openmp").limit(limits=1)
