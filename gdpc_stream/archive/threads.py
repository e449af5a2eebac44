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
CELLS_AT_ONCE = 3 << 21  # encoding takes some 75 bytes a value, so this is under 500 MB


def default_threads(cells: int = 1) -> int:
    """As many as there are cores and memory for, if each works on so many values."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min(cores, MAX_DEFAULT_THREADS, CELLS_AT_ONCE // max(cells, 1)))


class Pool:
    """Runs tasks on `threads` threads; with one, at once and on the caller's."""

    def __init__(self, threads: int) -> None:
        self._executor = ThreadPoolExecutor(threads, "gdpc-stream") if threads > 1 else None
        # The caller waits once more than these are under way, so a thread that finishes finds a task ready.
        self.depth = threads if threads > 1 else 0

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


class _SerialBlas:
    """The limit is process-wide, so the first thread to enter sets it and the last to leave lifts it."""

    def __init__(self) -> None:
        self._mutex = threading.Lock()
        self._users = 0
        self._limit: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._mutex:
            if not self._users:
                self._limit = _controller("scipy.linalg" in sys.modules).limit(limits=1)
            self._users += 1
        try:
            yield
        finally:
            with self._mutex:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()


# Also keeps the bytes independent of the machine's cores: threaded sums round differently.
serial_blas = _SerialBlas()
