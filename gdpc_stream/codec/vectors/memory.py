"""Vectors from arrays, and into them."""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from gdpc_stream._jit import lowered
from gdpc_stream.codec.vectors.kind import I32, I64, WIDTH, Vector, VectorOf, halves

# For each mask of half a vector, the order that spreads its first items over the mask, and that which puts those last.
_HALF = WIDTH // 2
_HALF_MASKS = np.arange(1 << _HALF)[:, None] >> np.arange(_HALF) & 1
_SPREADING = (_HALF_MASKS.cumsum(axis=1) - _HALF_MASKS).astype(np.int32)
_GATHERING = _HALF_MASKS.argsort(axis=1, kind="stable").astype(np.int32)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of the element that the first two arguments name."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


def _by_lane(builder: Any, kind: Any, element: Callable[[Any], Any]) -> Any:
    vector = kind(ir.Undefined)
    for lane in map(I32, range(kind.count)):
        vector = builder.insert_element(vector, element(lane), lane)
    return vector


def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = context.get_value_type(signature.return_type)
    return builder.load(builder.bitcast(_address(context, builder, signature, arguments), kind.as_pointer()), align=1)


@lowered(_load, lambda array, index: VectorOf(array.dtype)(array, types.int64))
def load(array: NDArray[Any], index: int) -> Vector:
    return array[index : index + WIDTH].copy()


def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    address = builder.bitcast(_address(context, builder, signature, arguments), arguments[2].type.as_pointer())
    builder.store(arguments[2], address, align=1)


@lowered(_store, lambda array, index, vector: types.void(array, types.int64, VectorOf(array.dtype)))
def store(array: NDArray[Any], index: int, vector: Vector) -> None:
    array[index : index + WIDTH] = vector


def _gather(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    kind = context.get_value_type(signature.return_type)
    return _by_lane(
        builder,
        kind,
        lambda lane: builder.load(builder.gep(data, [builder.zext(builder.extract_element(arguments[1], lane), I64)])),
    )


@lowered(_gather, lambda array, indices: VectorOf(array.dtype)(array, indices))
def gather(array: NDArray[Any], indices: Vector) -> Vector:
    return np.asarray(array[indices])


def _look_up(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    keys, entries = (
        context.make_array(signature.args[side])(context, builder, arguments[side]).data for side in (0, 1)
    )

    def entry(lane: Any) -> Any:
        index = builder.zext(builder.extract_element(arguments[2], lane), I64)
        key = builder.zext(builder.load(builder.gep(keys, [index])), I64)
        row = builder.shl(builder.lshr(index, arguments[3]), I64(8))
        return builder.load(builder.gep(entries, [builder.add(row, key)]))

    return _by_lane(builder, context.get_value_type(signature.return_type), entry)


@lowered(_look_up, lambda keys, entries, indices, bits: VectorOf(entries.dtype)(keys, entries, indices, types.int64))
def look_up(keys: NDArray[np.uint8], entries: NDArray[Any], indices: Vector, bits: int) -> Vector:
    """Two gathers in one. Each row of 2^bits keys chooses among its own 256 entries."""
    return np.asarray(entries[(indices >> bits << 8) + keys[indices]])


def _has(context: Any, feature: str) -> bool:
    return f"+{feature}" in context.codegen().magic_tuple()[2].split(",")


def _permuted(context: Any, builder: Any, half: Any, orders: NDArray[np.int32], mask: Any) -> tuple[Any, Any]:
    """Half a vector in the order that the table has for its mask, and the count of that mask."""
    bits = builder.zext(builder.bitcast(mask, ir.IntType(_HALF)), I64)
    constant = cgutils.make_bytearray(orders.tobytes())
    table = context.insert_unique_const(builder.module, f"orders.{zlib.crc32(orders.tobytes())}", constant)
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
    found = []
    for mask in halves(builder, arguments[2]):
        items = builder.load(builder.bitcast(address, ir.VectorType(stored, _HALF).as_pointer()), align=1)
        items = builder.zext(items, ir.VectorType(I32, _HALF))
        half, taken = _permuted(context, builder, items, _SPREADING, mask)
        found.append(half)
        address = builder.gep(address, [taken])
    return builder.shuffle_vector(*found, kind(list(range(WIDTH))))


@lowered(_expand, lambda array, index, mask: VectorOf(types.int32)(array, types.int64, mask))
def expand(array: NDArray[Any], index: int, mask: Vector) -> Vector:
    """The items from `index` on, one for each lane of the mask. The other lanes hold anything."""
    return np.asarray(array[index + np.cumsum(mask) - mask], np.int32)


def _push(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    address = _address(context, builder, signature, arguments)
    kind = ir.VectorType(context.get_data_type(signature.args[0].dtype), _HALF)
    for half, mask in reversed(list(zip(halves(builder, arguments[2]), halves(builder, arguments[3]), strict=True))):
        items, given = _permuted(context, builder, half, _GATHERING, mask)
        before = builder.bitcast(builder.gep(address, [I64(-_HALF)]), kind.as_pointer())
        builder.store(builder.trunc(items, kind), before, align=1)
        address = builder.gep(address, [builder.neg(given)])


@lowered(_push, lambda array, index, vector, mask: types.void(array, types.int64, vector, mask))
def push(array: NDArray[Any], index: int, vector: Vector, mask: Vector) -> None:
    """Store the integers in the lanes of the mask, cut to the array's dtype, to end at `index`. Spoils 8 before."""
    array[index - np.count_nonzero(mask) : index] = vector[mask]
