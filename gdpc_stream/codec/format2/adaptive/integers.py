"""Integer types and arithmetic for the kernels."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, lowered

Ints = NDArray[np.int64]

i64 = cast(Callable[[Any], int], np.int64)
# As an index, an unsigned number spares numba's test for a negative one.
u64 = cast(Callable[[Any], int], np.uint64)


def _count_bits(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.sub(ir.IntType(64)(64), builder.ctlz(arguments[0], ir.IntType(1)(0)))


@lowered(_count_bits, types.int64(types.int64))
def bit_length(value: int) -> int:
    """The position of the highest set bit, from 1; 0 for 0 and 64 for a negative value."""
    return int(value).bit_length() if value >= 0 else 64


# numba lets LLVM assume that signed arithmetic never overflows. These wrap at 64 bits.
@inlined
def plus(a: int, b: int) -> int:
    return i64(u64(a) + u64(b))


@inlined
def minus(a: int, b: int) -> int:
    return i64(u64(a) - u64(b))
