"""Vectors of 16 numbers for kernels, with NumPy's operators. With the JIT off they are NumPy arrays.

They compile to portable LLVM vectors, which give the same bits with or without a vector unit. A scalar beside a vector
takes the vector's type.
"""

import operator
import zlib
from collections.abc import Callable
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from gdpc_stream._jit import lowered

WIDTH = 16
Vector: TypeAlias = NDArray[Any]
_I32 = ir.IntType(32)
_I64 = ir.IntType(64)

# For each mask of half a vector, the order that spreads its first items over the mask, and that which puts those last.
_HALF = WIDTH // 2
_HALF_MASKS = np.arange(1 << _HALF)[:, None] >> np.arange(_HALF) & 1
_SPREADING = (_HALF_MASKS.cumsum(axis=1) - _HALF_MASKS).astype(np.int32)
_GATHERING = _HALF_MASKS.argsort(axis=1, kind="stable").astype(np.int32)


class _VectorOf(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"vector({dtype})")


@register_model(_VectorOf)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _VectorOf) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), WIDTH))


_MASK = _VectorOf(types.boolean)


def _spread(context: Any, builder: Any, value: Any, given: Any, wanted: _VectorOf) -> Any:
    """A vector as it is, and a scalar in every lane."""
    if isinstance(given, _VectorOf):
        return value
    empty = context.get_value_type(wanted)(ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, given, wanted.dtype), _I32(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_I32, WIDTH)([0] * WIDTH))


def _common(*kinds: Any) -> _VectorOf | None:
    vectors = {kind for kind in kinds if isinstance(kind, _VectorOf)}
    return vectors.pop() if len(vectors) == 1 else None


def _operator(functions: list[Any], on_floats: str, on_integers: str, comparison: str = "") -> None:
    def result(left: Any, right: Any) -> _VectorOf | None:
        return _common(left, right) and (_MASK if comparison else _common(left, right))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind: Any = _common(*signature.args)
        operands = [_spread(context, builder, *pair, kind) for pair in zip(arguments, signature.args, strict=True)]
        instruction = getattr(builder, on_floats if isinstance(kind.dtype, types.Float) else on_integers)
        return instruction(comparison, *operands) if comparison else instruction(*operands)

    for function in functions:
        type_callable(function)(lambda context: result)
        for pair in ((_VectorOf, _VectorOf), (_VectorOf, types.Number), (types.Number, _VectorOf)):
            lower_builtin(function, *pair)(generate)


_operator([operator.add], "fadd", "add")
_operator([operator.sub], "fsub", "sub")
_operator([operator.mul], "fmul", "mul")
_operator([operator.truediv], "fdiv", "")
_operator([operator.and_], "", "and_")
_operator([operator.or_], "", "or_")
_operator([operator.lshift], "", "shl")
_operator([operator.rshift], "", "ashr")
for _function, _sign in ((operator.lt, "<"), (operator.gt, ">"), (operator.ge, ">="), (operator.eq, "==")):
    _operator([_function], "fcmp_ordered", "icmp_signed", _sign)


def _intrinsic(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """LLVM names the variant of an intrinsic after the vector that it returns."""
    kind = ir.FunctionType(result, [value.type for value in values])
    variant = f"llvm.{name}.v{WIDTH}{result.element.intrinsic_name}"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, variant), values)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of the element that the first two arguments name."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


def _by_lane(builder: Any, kind: Any, element: Callable[[Any], Any]) -> Any:
    vector = kind(ir.Undefined)
    for lane in map(_I32, range(kind.count)):
        vector = builder.insert_element(vector, element(lane), lane)
    return vector


def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = context.get_value_type(signature.return_type)
    return builder.load(builder.bitcast(_address(context, builder, signature, arguments), kind.as_pointer()), align=1)


@lowered(_load, lambda array, index: _VectorOf(array.dtype)(array, types.int64))
def load(array: NDArray[Any], index: int) -> Vector:
    return array[index : index + WIDTH].copy()


def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    address = builder.bitcast(_address(context, builder, signature, arguments), arguments[2].type.as_pointer())
    builder.store(arguments[2], address, align=1)


@lowered(_store, lambda array, index, vector: types.void(array, types.int64, _VectorOf(array.dtype)))
def store(array: NDArray[Any], index: int, vector: Vector) -> None:
    array[index : index + WIDTH] = vector


def _gather(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    kind = context.get_value_type(signature.return_type)
    return _by_lane(
        builder,
        kind,
        lambda lane: builder.load(builder.gep(data, [builder.zext(builder.extract_element(arguments[1], lane), _I64)])),
    )


@lowered(_gather, lambda array, indices: _VectorOf(array.dtype)(array, indices))
def gather(array: NDArray[Any], indices: Vector) -> Vector:
    return np.asarray(array[indices])


def _look_up(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    keys, entries = (
        context.make_array(signature.args[side])(context, builder, arguments[side]).data for side in (0, 1)
    )

    def entry(lane: Any) -> Any:
        index = builder.zext(builder.extract_element(arguments[2], lane), _I64)
        key = builder.zext(builder.load(builder.gep(keys, [index])), _I64)
        row = builder.shl(builder.lshr(index, arguments[3]), _I64(8))
        return builder.load(builder.gep(entries, [builder.add(row, key)]))

    return _by_lane(builder, context.get_value_type(signature.return_type), entry)


@lowered(_look_up, lambda keys, entries, indices, bits: _VectorOf(entries.dtype)(keys, entries, indices, types.int64))
def look_up(keys: NDArray[np.uint8], entries: NDArray[Any], indices: Vector, bits: int) -> Vector:
    """Two gathers in one. Each row of 2^bits keys chooses among its own 256 entries."""
    return np.asarray(entries[(indices >> bits << 8) + keys[indices]])


def _has(context: Any, feature: str) -> bool:
    return f"+{feature}" in context.codegen().magic_tuple()[2].split(",")


def _halves(builder: Any, vector: Any) -> list[Any]:
    orders = (ir.VectorType(_I32, _HALF)(list(range(first, first + _HALF))) for first in (0, _HALF))
    return [builder.shuffle_vector(vector, vector, order) for order in orders]


def _permuted(context: Any, builder: Any, half: Any, orders: NDArray[np.int32], mask: Any) -> tuple[Any, Any]:
    """Half a vector in the order that the table has for its mask, and the count of that mask."""
    bits = builder.zext(builder.bitcast(mask, ir.IntType(_HALF)), _I64)
    constant = cgutils.make_bytearray(orders.tobytes())
    table = context.insert_unique_const(builder.module, f"orders.{zlib.crc32(orders)}", constant)
    table.align = 32
    order = builder.load(builder.gep(builder.bitcast(table, half.type.as_pointer()), [bits]))
    if _has(context, "avx2"):  # LLVM does not always find it
        kind = ir.FunctionType(half.type, [half.type] * 2)
        found = builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx2.permd"), [half, order])
    else:
        found = _by_lane(builder, half.type, lambda i: builder.extract_element(half, builder.extract_element(order, i)))
    return found, builder.ctpop(bits)


def _expand(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = _address(context, builder, signature, arguments)
    kind = context.get_value_type(signature.return_type)
    stored = context.get_data_type(signature.args[0].dtype)
    halves = []
    for mask in _halves(builder, arguments[2]):
        items = builder.load(builder.bitcast(address, ir.VectorType(stored, _HALF).as_pointer()), align=1)
        items = builder.zext(items, ir.VectorType(_I32, _HALF))
        half, taken = _permuted(context, builder, items, _SPREADING, mask)
        halves.append(half)
        address = builder.gep(address, [taken])
    return builder.shuffle_vector(*halves, kind(list(range(WIDTH))))


@lowered(_expand, lambda array, index, mask: _VectorOf(types.int32)(array, types.int64, mask))
def expand(array: NDArray[Any], index: int, mask: Vector) -> Vector:
    """The items from `index` on, one for each lane of the mask. The other lanes hold anything."""
    return np.asarray(array[index + np.cumsum(mask) - mask], np.int32)


def _push(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    address = _address(context, builder, signature, arguments)
    kind = ir.VectorType(context.get_data_type(signature.args[0].dtype), _HALF)
    for half, mask in reversed(list(zip(_halves(builder, arguments[2]), _halves(builder, arguments[3]), strict=True))):
        items, given = _permuted(context, builder, half, _GATHERING, mask)
        before = builder.bitcast(builder.gep(address, [_I64(-_HALF)]), kind.as_pointer())
        builder.store(builder.trunc(items, kind), before, align=1)
        address = builder.gep(address, [builder.neg(given)])


@lowered(_push, lambda array, index, vector, mask: types.void(array, types.int64, vector, mask))
def push(array: NDArray[Any], index: int, vector: Vector, mask: Vector) -> None:
    """Store the integers in the lanes of the mask, cut to the array's dtype, to end at `index`. Spoils 8 before."""
    array[index - np.count_nonzero(mask) : index] = vector[mask]


def _count(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.ctpop(builder.zext(builder.bitcast(arguments[0], ir.IntType(WIDTH)), _I64))


@lowered(_count, types.int64(_MASK))
def count(mask: Vector) -> int:
    return int(np.count_nonzero(mask))


def _total(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return reduce(builder.fadd, (builder.extract_element(arguments[0], _I32(lane)) for lane in range(WIDTH)))


@lowered(_total, lambda vector: vector.dtype(vector))
def total(vector: Vector) -> float:
    """Of floats, added in the order of the lanes."""
    return float(np.cumsum(vector)[-1])


def _where(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pairs = zip(arguments[1:], signature.args[1:], strict=True)
    return builder.select(arguments[0], *(_spread(context, builder, *pair, signature.return_type) for pair in pairs))


def _where_signature(mask: Any, yes: Any, no: Any) -> Any:
    kind: Any = _common(yes, no)
    return kind(mask, yes, no)


@lowered(_where, _where_signature)
def where(mask: Vector, yes: Vector | float, no: Vector | float) -> Vector:
    return np.where(mask, yes, no)


def _full(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _spread(context, builder, arguments[0], signature.args[0], signature.return_type)


@lowered(_full, lambda value: _VectorOf(value)(value))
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

    return lowered(generate, lambda vector: _VectorOf(dtype)(vector))


@_conversion(types.int32, {types.float32: "fptosi", types.float64: "fptosi"})
def to_int32(vector: Vector) -> Vector:
    """Of floats that an int32 can hold, rounded towards 0."""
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
