"""Array types and bit tricks shared by the kernels."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, lowered

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Bytes = NDArray[np.uint8]
Words = NDArray[np.uint32]
Flags = NDArray[np.bool_]
_LONG = ir.IntType(64)

# Widens a loaded element, so that a kernel's arithmetic is 64-bit with the JIT off too.
wide = cast(Callable[[Any], int], np.int64)
# Marks an index as unsigned, which spares numba's test for a negative one.
at = cast(Callable[[Any], int], np.uint64)


def _count_bits(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.sub(_LONG(64), builder.ctlz(arguments[0], ir.IntType(1)(0)))


@lowered(_count_bits, types.int64(types.int64))
def bit_length(value: int) -> int:
    """The position of the highest set bit, from 1; 0 for 0 and 64 for a negative value."""
    return int(value).bit_length() if value >= 0 else 64


def _multiply_high(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    double = ir.IntType(128)
    product = builder.mul(*(builder.zext(argument, double) for argument in arguments))
    return builder.trunc(builder.lshr(product, double(64)), _LONG)


@lowered(_multiply_high, types.int64(types.uint64, types.uint64))
def high_product(a: int, b: int) -> int:
    """The upper half of the 128-bit product of two unsigned numbers."""
    return (int(a) * int(b)) >> 64


def _expect_false(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    flag = ir.IntType(1)
    expect = builder.module.declare_intrinsic("llvm.expect", [flag], ir.FunctionType(flag, [flag, flag]))
    return builder.call(expect, [arguments[0], flag(0)])


@lowered(_expect_false, types.boolean(types.boolean))
def rarely(condition: bool) -> bool:
    """Tells the compiler to keep its registers for the other branch."""
    return condition


@inlined
def clamp(value: int, low: int, high: int) -> int:
    value = low if value < low else value
    return high if value > high else value


@inlined
def nearest(place: float) -> int:
    """Rounded; 0 for a gap, or where floats no longer tell integers apart."""
    return wide(np.rint(place)) if abs(place) < 2.0**53 else wide(0)


# numba lets LLVM assume that signed arithmetic never overflows. Where it may, these wrap at 64 bits.
@inlined
def minus(a: int, b: int) -> int:
    return wide(at(a) - at(b))


@inlined
def plus_product(total: int, a: int, b: int) -> int:
    return wide(at(total) + at(a) * at(b))


@inlined
def distance(a: int, b: int, cap: int) -> int:
    """|a - b|, at most `cap`."""
    return abs(clamp(minus(a, b), -cap, cap))
