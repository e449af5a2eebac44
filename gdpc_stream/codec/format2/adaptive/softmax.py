"""The model's arithmetic on 16 symbols at once, in portable LLVM vectors of 32-bit integers.

Each operation stands twice: in NumPy, which defines it and serves with the JIT off, and as the LLVM that kernels run.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import models, register_model
from numpy.typing import NDArray

from gdpc_stream._jit import lowered

Vector = NDArray[np.int32]  # with an entry for each symbol
Weights = NDArray[np.int32]  # a vector for each slot

SYMBOLS = 16
_POINT = 24  # a score of 2^24 doubles a symbol's frequency
_MIN_SCORE = -10 << _POINT  # frequencies then run from 1 to 2^24, and their sum fits
_MAX_SCORE = 14 << _POINT
_FRACTION = (1 << _POINT) - 1

_I32 = ir.IntType(32)
_I64 = ir.IntType(64)
_VECTOR = ir.VectorType(_I32, SYMBOLS)
_NUMBERS = ir.Constant(_VECTOR, list(range(SYMBOLS)))


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("gdpc_stream.symbols")


register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
_vector = _VectorType()


def _all(number: int) -> Any:
    return ir.Constant(_VECTOR, [number] * SYMBOLS)


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_all(0), builder.trunc(number, _I32), _I32(0))
    return builder.shuffle_vector(first, first, _all(0))


def _moved_up(builder: Any, vector: Any, places: int) -> Any:
    """With zeros moving in."""
    return builder.shuffle_vector(
        _all(0), vector, ir.Constant(_VECTOR, list(range(SYMBOLS - places, 2 * SYMBOLS - places)))
    )


def _address(context: Any, builder: Any, kind: Any, weights: Any, slot: Any) -> Any:
    data = context.make_array(kind)(context, builder, weights).data
    return builder.bitcast(builder.gep(data, [builder.mul(slot, _I64(SYMBOLS))]), _VECTOR.as_pointer())


def _emit_scores(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    weights, slots = arguments
    total = _all(0)
    for place in range(len(signature.args[1])):
        address = _address(context, builder, signature.args[0], weights, builder.extract_value(slots, place))
        total = builder.add(total, builder.load(address, align=4))
    return total


@lowered(_emit_scores, lambda weights, slots: _vector(weights, slots))
def sum_of_weights(weights: Weights, slots: tuple[int, ...]) -> Vector:
    total: Vector = weights[list(slots)].sum(axis=0, dtype=np.int32)
    return total


def _emit_cumulative(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    scores, first, stop = arguments
    scores = builder.select(builder.icmp_signed("<", scores, _all(_MIN_SCORE)), _all(_MIN_SCORE), scores)
    scores = builder.select(builder.icmp_signed(">", scores, _all(_MAX_SCORE)), _all(_MAX_SCORE), scores)
    mantissas = builder.or_(builder.and_(scores, _all(_FRACTION)), _all(1 << _POINT))
    frequencies = builder.lshr(mantissas, builder.sub(_all(_MAX_SCORE >> _POINT), builder.ashr(scores, _all(_POINT))))
    possible = builder.and_(
        builder.icmp_signed(">=", _NUMBERS, _spread(builder, first)),
        builder.icmp_signed("<", _NUMBERS, _spread(builder, stop)),
    )
    sums = builder.select(possible, frequencies, _all(0))
    for places in (1, 2, 4, 8):
        sums = builder.add(sums, _moved_up(builder, sums, places))
    return sums


@lowered(_emit_cumulative, _vector(_vector, types.int64, types.int64))
def cumulative_frequencies(scores: Vector, first: int, stop: int) -> Vector:
    """A frequency is 2^score, taken as linear between whole scores. It is 0 outside the symbols first to stop - 1."""
    scores = scores.clip(_MIN_SCORE, _MAX_SCORE)
    frequencies = (scores & _FRACTION | 1 << _POINT) >> ((_MAX_SCORE >> _POINT) - (scores >> _POINT))
    frequencies[:first] = 0
    frequencies[stop:] = 0
    sums: Vector = frequencies.cumsum(dtype=np.int32)
    return sums


def _emit_scaled(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    sums, up, down = arguments
    return builder.lshr(builder.shl(sums, _spread(builder, up)), _spread(builder, down))


@lowered(_emit_scaled, _vector(_vector, types.int64, types.int64))
def shifted(sums: Vector, up: int, down: int) -> Vector:
    result: Vector = sums << int(up) >> int(down)
    return result


def _emit_entry(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.sext(builder.extract_element(*arguments), _I64)


@lowered(_emit_entry, types.int64(_vector, types.int64))
def entry(vector: Vector, symbol: int) -> int:
    return int(vector[symbol])


def _emit_symbol_at(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    sums, place = arguments
    passed = builder.icmp_signed("<", builder.add(sums, _NUMBERS), _spread(builder, place))
    return builder.zext(builder.ctpop(builder.bitcast(passed, ir.IntType(SYMBOLS))), _I64)


@lowered(_emit_symbol_at, types.int64(_vector, types.int64))
def symbol_at(sums: Vector, place: int) -> int:
    """The symbol whose interval holds a place, if each interval is one longer than its frequency."""
    return int(np.count_nonzero(sums + np.arange(SYMBOLS) < place))


def _emit_errors(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    sums, symbol = arguments
    total = builder.shuffle_vector(sums, sums, _all(SYMBOLS - 1))
    outcome = builder.select(builder.icmp_signed("==", _NUMBERS, _spread(builder, symbol)), total, _all(0))
    return builder.sub(outcome, builder.sub(sums, _moved_up(builder, sums, 1)))


@lowered(_emit_errors, _vector(_vector, types.int64))
def errors_of(sums: Vector, symbol: int) -> Vector:
    """What came less what was expected. The errors add up to 0, so the weights cannot drift as a whole."""
    errors = -np.diff(sums, prepend=np.int32(0))
    errors[symbol] += sums[-1]
    return errors


def _emit_add_to_weights(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    weights, slot, errors, rate = arguments
    address = _address(context, builder, signature.args[0], weights, slot)
    steps = builder.mul(errors, _spread(builder, rate))
    builder.store(builder.add(builder.load(address, align=4), steps), address, align=4)
    return context.get_dummy_value()


@lowered(_emit_add_to_weights, lambda weights, *_: types.none(weights, types.int64, _vector, types.int64))
def add_to_weights(weights: Weights, slot: int, errors: Vector, rate: int) -> None:
    weights[slot] += errors * int(rate)
