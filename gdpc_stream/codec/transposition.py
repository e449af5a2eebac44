"""Copy an array of int64 into its transpose, a square of them at a time."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from gdpc_stream._jit import kernel, lowered

_SIDE = 8  # a cache line of 64-bit cells
_TILE = 64  # squares go tile by tile, while both sides of it are in the cache


def _shuffle_square(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """LLVM does not find this by itself: whole rows loaded, interleaved in registers, and stored."""

    def line(side: int, first: Any, offset: int, second: Any) -> Any:
        kind = signature.args[side]
        array = context.make_array(kind)(context, builder, arguments[side])
        place = [builder.add(first, first.type(offset)), second]
        vector = ir.VectorType(context.get_data_type(kind.dtype), _SIDE)
        return builder.bitcast(cgutils.get_item_pointer(context, builder, kind, array, place), vector.as_pointer())

    row, column = arguments[2:]
    half = _SIDE // 2
    lines = [builder.load(line(0, row, offset, column), align=1) for offset in range(_SIDE)]
    zips = [[start + i // 2 + _SIDE * (i % 2) for i in range(_SIDE)] for start in (0, half)]
    masks = [ir.VectorType(ir.IntType(32), _SIDE)(order) for order in zips]
    for _ in range(half.bit_length()):
        lines = [builder.shuffle_vector(lines[i], lines[i + half], mask) for i in range(half) for mask in masks]
    for offset, value in enumerate(lines):
        builder.store(value, line(1, column, offset, row), align=1)


@lowered(_shuffle_square, lambda source, target, *_: types.void(source, target, types.int64, types.int64))
def _flip_square(source: NDArray[Any], target: NDArray[Any], row: int, column: int) -> None:
    target[column : column + _SIDE, row : row + _SIDE] = source[row : row + _SIDE, column : column + _SIDE].T


@kernel
def _transpose(source: NDArray[Any], target: NDArray[Any]) -> None:
    """Both sides are at least a square long. The last squares overlap those before them."""
    rows, columns = source.shape
    for top in range(0, rows, _TILE):
        for left in range(0, columns, _TILE):
            for row in range(top, min(top + _TILE, rows), _SIDE):
                row = min(row, rows - _SIDE)
                for column in range(left, min(left + _TILE, columns), _SIDE):
                    _flip_square(source, target, row, min(column, columns - _SIDE))


def copy_transposed(source: NDArray[Any], target: NDArray[Any]) -> None:
    # Only the common layout is worth compiling for.
    plain = all(side.flags.c_contiguous and side.flags.aligned and side.itemsize == 8 for side in (source, target))
    if plain and min(source.shape) >= _SIDE and source.shape == target.shape[::-1]:
        source = source.view()
        source.flags.writeable = False
        _transpose(source, target)
    else:
        target[...] = source.T
