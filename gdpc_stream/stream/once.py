"""Work that the first thread to need it does, while any others wait."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Generic, TypeVar

T = TypeVar("T")


class Once(Generic[T]):
    """Calling it gives the work's result, or raises its error. The work, and all it holds, is dropped when done."""

    def __init__(self, work: Callable[[], T]) -> None:
        self._work = [work]
        self._lock = threading.Lock()
        self._outcome: Future[T] = Future()

    def __call__(self) -> T:
        with self._lock:
            if self._work:
                try:
                    self._outcome.set_result(self._work.pop()())
                except BaseException as error:
                    self._outcome.set_exception(error)
        return self._outcome.result()
