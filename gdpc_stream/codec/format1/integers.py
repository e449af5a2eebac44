"""Array types, and 64-bit integer arithmetic that is the same with the JIT on and off."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, lowered

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Bytes = NDArray[np.uint8]

i64 = cast(Callable[[Any], int], np.int64)
# As an index, it also spares numba's test for a negative one.
u64 = cast(Callable[[Any], int], np.uint64)


def _count_bits(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    zero_is_undefined = ir.IntType(1)(0)
    return builder.sub(ir.IntType(64)(64), builder.ctlz(arguments[0], zero_is_undefined))


@lowered(_count_bits, types.int64(types.int64))
def bit_length(value: int) -> int:
    return int(value).bit_length() if value >= 0 else 64


@inlined
def clamp(value: int, low: int, high: int) -> int:
    value = low if value < low else value
    return high if value > high else value


@inlined
def multiply_add(total: int, a: int, b: int) -> int:
    """total + a · b, wrapping at 64 bits. With signed operands, LLVM would assume that it never overflows."""
    return i64(u64(i64(total)) + u64(i64(a)) * u64(i64(b)))
