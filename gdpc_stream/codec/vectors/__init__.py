"""Vectors of 16 numbers for kernels, with NumPy's operators. With the JIT off they are NumPy arrays.

They compile to portable LLVM vectors, which give the same bits with or without a vector unit. A scalar beside a vector
takes the vector's type. Each function stands twice: in NumPy, which defines it, and as the LLVM that kernels run.
"""

from gdpc_stream.codec.vectors.arithmetic import (
    add_saturated,
    any_of,
    as_floats,
    bits_of,
    count,
    entry,
    full,
    high_products,
    least,
    magnitude,
    rint,
    running_sums,
    to_float32,
    to_float64,
    to_int16,
    to_int32,
    total,
    where,
)
from gdpc_stream.codec.vectors.kind import WIDTH, Vector
from gdpc_stream.codec.vectors.memory import expand, gather, load, look_up, push, store
from gdpc_stream.codec.vectors.runs import is_steady, next_change

__all__ = [
    "WIDTH",
    "Vector",
    "add_saturated",
    "any_of",
    "as_floats",
    "bits_of",
    "count",
    "entry",
    "expand",
    "full",
    "gather",
    "high_products",
    "is_steady",
    "least",
    "load",
    "look_up",
    "magnitude",
    "next_change",
    "push",
    "rint",
    "running_sums",
    "store",
    "to_float32",
    "to_float64",
    "to_int16",
    "to_int32",
    "total",
    "where",
]  # fmt: skip
