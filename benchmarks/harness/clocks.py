"""Time and memory."""

import multiprocessing
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")


def timed(function: Callable[..., T], *args: Any, **options: Any) -> tuple[T, float]:
    """The result, and the seconds it took by the wall clock."""
    start = time.perf_counter()
    result = function(*args, **options)
    return result, time.perf_counter() - start


def median_seconds(repeats: int, function: Callable[..., object], *args: Any, **options: Any) -> float:
    return statistics.median(timed(function, *args, **options)[1] for _ in range(repeats))


def in_fresh_process(function: Callable[..., T], *args: Any, **options: Any) -> T:
    """Call it where no earlier measurement has raised the peak memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args, **options).result()


def peak_memory() -> int:
    """This process's largest resident size so far, in bytes."""
    if sys.platform == "linux":  # where getrusage would report the parent's peak
        return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
