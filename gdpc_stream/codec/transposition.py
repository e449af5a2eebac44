"""Copy a table of integers into its transpose, a square of them at a time."""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, kernel, lowered
from gdpc_stream.codec.arrays import u64

_SIDE = 8  # a cache line of 64-bit cells
_TILE = 128  # rows, whose lines stay in the cache from one column of squares to the next


class Shape(NamedTuple):
    """Of a source that lies in a flat array."""

    rows: int
    columns: int
    source_stride: int  # from one of its rows to the next
    target_stride: int  # from one of its columns to the next, in the target


def _shuffle_square(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """LLVM does not find this by itself: whole rows loaded, interleaved in registers, and stored."""

    def line(side: int, number: int) -> Any:
        kind = signature.args[side]
        start, stride = arguments[2 + 2 * side : 4 + 2 * side]
        data = context.make_array(kind)(context, builder, arguments[side]).data
        address = builder.gep(data, [builder.add(start, builder.mul(stride, stride.type(number)))])
        return builder.bitcast(address, ir.VectorType(context.get_data_type(kind.dtype), _SIDE).as_pointer())

    lines = [builder.load(line(0, number), align=1) for number in range(_SIDE)]
    for bit in (1, 2, 4):  # swap that bit of a cell's line with that of its place in the line
        lower = [place - bit + _SIDE if place & bit else place for place in range(_SIDE)]
        masks = [ir.VectorType(ir.IntType(32), _SIDE)(order) for order in (lower, [place + bit for place in lower])]
        lines = [builder.shuffle_vector(lines[i & ~bit], lines[i | bit], masks[i & bit > 0]) for i in range(_SIDE)]
    given, wanted = (kind.dtype for kind in signature.args[:2])
    convert = builder.sext if given.bitwidth < wanted.bitwidth else builder.trunc
    for number, value in enumerate(lines):
        builder.store(convert(value, ir.VectorType(context.get_data_type(wanted), _SIDE)), line(1, number), align=1)


@lowered(_shuffle_square, lambda source, target, *_: types.void(source, target, *[types.int64] * 4))
def _flip_square(source: NDArray[Any], target: NDArray[Any], start: int, stride: int, to: int, to_stride: int) -> None:
    for line in range(_SIDE):
        target[to + line * to_stride :][:_SIDE] = source[start + line :: stride][:_SIDE]


@inlined
def transpose(source: NDArray[Any], target: NDArray[Any], shape: Shape) -> None:
    """Between flat arrays of signed integers of any widths. The last squares overlap those before them."""
    rows, columns, stride, to_stride = shape
    if min(rows, columns) < _SIDE:
        for column in range(columns):
            for row in range(rows):
                target[u64(column * to_stride + row)] = source[u64(row * stride + column)]
        return
    for top in range(0, rows, _TILE):
        for column in range(0, columns, _SIDE):
            column = min(column, columns - _SIDE)
            for row in range(top, min(top + _TILE, rows), _SIDE):
                row = min(row, rows - _SIDE)
                _flip_square(source, target, row * stride + column, stride, column * to_stride + row, to_stride)


@kernel
def _transpose(source: NDArray[Any], target: NDArray[Any], shape: Shape) -> None:
    transpose(source, target, shape)


def copy_transposed(source: NDArray[Any], target: NDArray[Any]) -> None:
    # Only the common layout is worth compiling for.
    plain = all(side.flags.c_contiguous and side.flags.aligned and side.itemsize == 8 for side in (source, target))
    if plain and min(source.shape) >= _SIDE and source.shape == target.shape[::-1]:
        flat = source.reshape(-1)
        flat.flags.writeable = False
        rows, columns = source.shape
        _transpose(flat, target.reshape(-1), Shape(rows, columns, columns, rows))
    else:
        target[...] = source.T
