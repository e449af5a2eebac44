"""Names for the arrays that kernels take, and integer helpers for them."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Flags = NDArray[np.bool_]

# Keeps a kernel's arithmetic in 64 bits, with the JIT off too.
i64 = cast(Callable[[Any], int], np.int64)
# An unsigned index spares numba's test for a negative one, and unsigned arithmetic wraps where signed may not.
u64 = cast(Callable[[Any], int], np.uint64)
f32 = cast(Callable[[Any], float], np.float32)


@inlined
def nearest(value: float) -> int:
    """Rounded; 0 for NaN, and where floats no longer tell integers apart."""
    return i64(np.rint(value)) if abs(value) < 2.0**53 else i64(0)


def starts_of(lengths: Any) -> Ints:
    """Where each of these runs begins when they are laid end to end, and then where the last one ends."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.add.accumulate(np.asarray(lengths, np.int64), out=starts[1:])
    return starts
