"""The one way to declare a numba kernel: serial, free of the GIL, and cached wherever that is possible."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def _compiled(function: F, **options: Any) -> F:
    return cast(F, numba.njit(nogil=True, cache=True, error_model="numpy", **options)(function))


def kernel(function: F) -> F:
    """Compile with strict IEEE arithmetic, so that results are the same on every machine."""
    return _compiled(function)


def fitting_kernel(function: F) -> F:
    """Compile with sums free to be reordered and fused. For fits only: never for what a decoder repeats."""
    return _compiled(function, fastmath={"reassoc", "contract", "nsz", "arcp"})
