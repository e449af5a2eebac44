"""The type of a vector, and its operators."""

import operator
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

WIDTH = 16
Vector: TypeAlias = NDArray[Any]
I32 = ir.IntType(32)
I64 = ir.IntType(64)


class VectorOf(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"vector({dtype})")


@register_model(VectorOf)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: VectorOf) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), WIDTH))


MASK = VectorOf(types.boolean)


def spread(context: Any, builder: Any, value: Any, given: Any, wanted: VectorOf) -> Any:
    """A vector as it is, and a scalar in every lane."""
    if isinstance(given, VectorOf):
        return value
    empty = context.get_value_type(wanted)(ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, given, wanted.dtype), I32(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(I32, WIDTH)([0] * WIDTH))


def common(*kinds: Any) -> VectorOf | None:
    vectors = {kind for kind in kinds if isinstance(kind, VectorOf)}
    return vectors.pop() if len(vectors) == 1 else None


def _operator(functions: list[Any], on_floats: str, on_integers: str, comparison: str = "") -> None:
    def result(left: Any, right: Any) -> VectorOf | None:
        return common(left, right) and (MASK if comparison else common(left, right))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind: Any = common(*signature.args)
        operands = [spread(context, builder, *pair, kind) for pair in zip(arguments, signature.args, strict=True)]
        instruction = getattr(builder, on_floats if isinstance(kind.dtype, types.Float) else on_integers)
        return instruction(comparison, *operands) if comparison else instruction(*operands)

    for function in functions:
        type_callable(function)(lambda context: result)
        for pair in ((VectorOf, VectorOf), (VectorOf, types.Number), (types.Number, VectorOf)):
            lower_builtin(function, *pair)(generate)


_operator([operator.add], "fadd", "add")
_operator([operator.sub], "fsub", "sub")
_operator([operator.mul], "fmul", "mul")
_operator([operator.truediv], "fdiv", "")
_operator([operator.and_], "", "and_")
_operator([operator.or_], "", "or_")
_operator([operator.xor], "", "xor")
_operator([operator.lshift], "", "shl")
_operator([operator.rshift], "", "ashr")
for _function, _sign in ((operator.lt, "<"), (operator.gt, ">"), (operator.ge, ">="), (operator.eq, "==")):
    _operator([_function], "fcmp_ordered", "icmp_signed", _sign)


def halves(builder: Any, vector: Any) -> list[Any]:
    half = vector.type.count // 2
    orders = (ir.VectorType(I32, half)(list(range(first, first + half))) for first in (0, half))
    return [builder.shuffle_vector(vector, vector, order) for order in orders]
