"""Passing over runs of equal numbers."""

from gdpc_stream._jit import inlined
from gdpc_stream.codec.arrays import Ints, u64
from gdpc_stream.codec.vectors.arithmetic import count
from gdpc_stream.codec.vectors.kind import WIDTH
from gdpc_stream.codec.vectors.memory import load


@inlined
def is_steady(numbers: Ints, first: int) -> bool:
    """Whether there is a whole vector from `first` on, and each of it is the number before."""
    return first + WIDTH <= len(numbers) and count(load(numbers, first) == numbers[first - 1]) == WIDTH


@inlined
def next_change(numbers: Ints, first: int) -> int:
    """The first place from `first` on, which is at least 1, whose number is not the one before; or the length."""
    while first < len(numbers) and numbers[u64(first)] == numbers[u64(first - 1)]:
        first += WIDTH if is_steady(numbers, first) else 1
    return first
