"""What vectors can do beyond their operators."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from gdpc_stream._jit import lowered
from gdpc_stream.codec.vectors.kind import I32, I64, MASK, WIDTH, Vector, VectorOf, common, halves, spread

_SHORTS = VectorOf(types.int16)


def _intrinsic(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """LLVM names the variant of an intrinsic after the vector that it returns."""
    kind = ir.FunctionType(result, [value.type for value in values])
    variant = f"llvm.{name}.v{WIDTH}{result.element.intrinsic_name}"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, variant), values)


def _count(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """By halves, as `expand` and `push` need those anyway."""
    masks = (builder.bitcast(half, ir.IntType(WIDTH // 2)) for half in halves(builder, arguments[0]))
    return builder.add(*(builder.ctpop(builder.zext(mask, I64)) for mask in masks))


@lowered(_count, types.int64(MASK))
def count(mask: Vector) -> int:
    return int(np.count_nonzero(mask))


def _any(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    either = builder.bitcast(builder.or_(*halves(builder, arguments[0])), ir.IntType(WIDTH // 2))
    return builder.icmp_unsigned("!=", either, either.type(0))


@lowered(_any, types.boolean(MASK))
def any_of(mask: Vector) -> bool:
    return bool(mask.any())


def _total(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    sums = arguments[0]
    while sums.type.count > 1:
        sums = builder.fadd(*halves(builder, sums))
    return builder.extract_element(sums, I32(0))


@lowered(_total, lambda vector: vector.dtype(vector))
def total(vector: Vector) -> Any:
    """Of floats. The upper half is added to the lower, until one is left."""
    while len(vector) > 1:
        vector = vector[: len(vector) // 2] + vector[len(vector) // 2 :]
    return vector[0]


def _least(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    vector = arguments[0]
    while vector.type.count > 1:
        lower, upper = halves(builder, vector)
        vector = builder.select(builder.fcmp_ordered("<", lower, upper), lower, upper)
    return builder.extract_element(vector, I32(0))


@lowered(_least, lambda vector: vector.dtype(vector))
def least(vector: Vector) -> float:
    """Of floats, none of which is NaN."""
    return float(vector.min())


def _where(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pairs = zip(arguments[1:], signature.args[1:], strict=True)
    return builder.select(arguments[0], *(spread(context, builder, *pair, signature.return_type) for pair in pairs))


def _where_signature(mask: Any, yes: Any, no: Any) -> Any:
    kind: Any = common(yes, no)
    return kind(mask, yes, no)


@lowered(_where, _where_signature)
def where(mask: Vector, yes: Vector | float, no: Vector | float) -> Vector:
    return np.where(mask, yes, no)


def _full(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return spread(context, builder, arguments[0], signature.args[0], signature.return_type)


@lowered(_full, lambda value: VectorOf(value)(value))
def full(value: Any) -> Vector:
    return np.full(WIDTH, value)


def _unary(name: str) -> Callable[[Callable[[Vector], Vector]], Callable[[Vector], Vector]]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _intrinsic(builder, name, arguments[0].type, arguments[0])

    return lowered(generate, lambda vector: vector(vector))


@_unary("fabs")
def magnitude(vector: Vector) -> Vector:
    return np.asarray(np.abs(vector))


@_unary("rint")
def rint(vector: Vector) -> Vector:
    return np.asarray(np.rint(vector))


def _conversion(
    dtype: Any, instructions: dict[Any, str]
) -> Callable[[Callable[[Vector], Vector]], Callable[[Vector], Vector]]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        instruction = getattr(builder, instructions[signature.args[0].dtype])
        return instruction(arguments[0], context.get_value_type(signature.return_type))

    return lowered(generate, lambda vector: VectorOf(dtype)(vector))


@_conversion(types.int32, {types.float32: "fptosi", types.float64: "fptosi", types.int16: "sext"})
def to_int32(vector: Vector) -> Vector:
    """Floats must fit an int32, and are rounded towards 0."""
    return vector.astype(np.int32)


@_conversion(types.float32, {types.int32: "sitofp"})
def to_float32(vector: Vector) -> Vector:
    return vector.astype(np.float32)


@_conversion(types.float64, {types.int32: "sitofp", types.float32: "fpext"})
def to_float64(vector: Vector) -> Vector:
    return vector.astype(np.float64)


@_conversion(types.int32, {types.float32: "bitcast"})
def bits_of(vector: Vector) -> Vector:
    return vector.view(np.int32)


@_conversion(types.float32, {types.int32: "bitcast"})
def as_floats(vector: Vector) -> Vector:
    return vector.view(np.float32)


@_conversion(types.int16, {types.int32: "trunc"})
def to_int16(vector: Vector) -> Vector:
    return vector.astype(np.int16)


@lowered(lambda _, builder, __, both: _intrinsic(builder, "sadd.sat", both[0].type, *both), _SHORTS(_SHORTS, _SHORTS))
def add_saturated(one: Vector, other: Vector) -> Vector:
    return np.asarray((one.astype(np.int32) + other).clip(-(2**15), 2**15 - 1), np.int16)


def _high_products(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    wide = ir.VectorType(I32, WIDTH)
    products = builder.mul(*(builder.sext(argument, wide) for argument in arguments))
    return builder.trunc(builder.lshr(products, wide([16] * WIDTH)), arguments[0].type)


@lowered(_high_products, _SHORTS(_SHORTS, _SHORTS))
def high_products(one: Vector, other: Vector) -> Vector:
    """The upper 16 of their 32 bits."""
    return np.asarray(one.astype(np.int32) * other >> 16, np.int16)


def _running_sums(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """First within each half, as moves across the halves are slow."""
    sums = arguments[0]
    half = WIDTH // 2
    orders = [[lane - back if lane % half >= back else WIDTH for lane in range(WIDTH)] for back in (1, 2, 4)]
    for order in [*orders, [WIDTH] * half + [half - 1] * half]:
        sums = builder.add(sums, builder.shuffle_vector(sums, sums.type(None), ir.VectorType(I32, WIDTH)(order)))
    return sums


@lowered(_running_sums, _SHORTS(_SHORTS))
def running_sums(vector: Vector) -> Vector:
    return vector.cumsum(dtype=np.int16)


def _entry(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.sext(builder.extract_element(*arguments), I64)


@lowered(_entry, types.int64(_SHORTS, types.int64))
def entry(vector: Vector, lane: int) -> int:
    return int(vector[lane])
