"""Integer arithmetic for the kernels. The Python bodies say what each does, and serve with the JIT off."""

from typing import Any

from llvmlite import ir
from numba import types

from gdpc_stream._jit import inlined, lowered
from gdpc_stream.codec.arrays import i64

_I32 = ir.IntType(32)
_I64 = ir.IntType(64)
_UNARY = types.int64(types.int64)
_BINARY = types.int64(types.int64, types.int64)
_HASH_FACTOR = 0x9E3779B1  # a prime near 2^32 / the golden ratio
HASH_BITS = 15


def _wrapped(value: int) -> int:
    return i64((value + 2**63) % 2**64 - 2**63)


# numba lets LLVM assume that signed arithmetic never overflows. These two wrap at 64 bits.
@lowered(lambda _, builder, __, arguments: builder.add(*arguments), _BINARY)
def plus(a: int, b: int) -> int:
    return _wrapped(int(a) + int(b))


@lowered(lambda _, builder, __, arguments: builder.sub(*arguments), _BINARY)
def minus(a: int, b: int) -> int:
    return _wrapped(int(a) - int(b))


def _emit_bit_length(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.sub(_I64(64), builder.ctlz(arguments[0], ir.IntType(1)(0)))


@lowered(_emit_bit_length, _UNARY)
def bit_length(value: int) -> int:
    """The position of the highest set bit, from 1; 0 for 0 and 64 for a negative value."""
    return int(value).bit_length() if value >= 0 else 64


def _emit_hashed(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    mixed = _I32(0)
    for place, kind in enumerate(signature.args[0]):
        number = context.cast(builder, builder.extract_value(arguments[0], place), kind, types.uint32)
        mixed = builder.add(mixed, builder.mul(number, _I32(pow(_HASH_FACTOR, place + 1, 2**32))))
    return builder.zext(builder.lshr(mixed, _I32(32 - HASH_BITS)), _I64)


@lowered(_emit_hashed, lambda numbers: types.int64(numbers))
def hashed(numbers: tuple[int, ...]) -> int:
    """A polynomial hash. It takes the high bits, which are the well mixed ones."""
    mixed = sum(int(number) * _HASH_FACTOR ** (place + 1) for place, number in enumerate(numbers))
    return mixed % 2**32 >> (32 - HASH_BITS)


@inlined
def negated_if(condition: bool, value: int) -> int:
    return minus(0, value) if condition else value


@inlined
def size_of(value: int) -> int:
    """The bit length of |value|."""
    return bit_length(minus(0, value) if value < 0 else value)


@inlined
def class_of(value: int) -> int:
    """0 for 0; then 1 and 2 for ±1, 3 and 4 for ±2, and on in pairs for ±3, ±4-7, ±8-15, ..., up to 130."""
    magnitude = minus(0, value) if value < 0 else value
    size = bit_length(magnitude)
    return 2 * (magnitude if size <= 2 else size + 1) - (value > 0)
