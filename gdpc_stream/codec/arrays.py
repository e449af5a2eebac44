"""Names for the arrays that kernels take, and integer helpers for them."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self, cast

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Flags = NDArray[np.bool_]

# Keeps a kernel's arithmetic in 64 bits, with the JIT off too.
i64 = cast(Callable[[Any], int], np.int64)
# An unsigned index spares numba's test for a negative one, and unsigned arithmetic wraps where signed may not.
u64 = cast(Callable[[Any], int], np.uint64)
f32 = cast(Callable[[Any], float], np.float32)

_WHOLE = 1.5 * 2.0**52  # a sum with this is rounded to a whole number, which its low bits hold
_WHOLE_BITS = 0x4338 << 48


class Channels(NamedTuple):
    """Runs of one array: a channel for each series, then their extra channels."""

    integers: Ints
    starts: Ints
    lengths: Ints

    @classmethod
    def end_to_end(cls, integers: Ints, starts: Ints) -> Self:
        """`starts` also has the end of the last."""
        starts = np.ascontiguousarray(starts, np.int64)
        return cls(np.ascontiguousarray(integers, np.int64), starts[:-1], starts[1:] - starts[:-1])

    def take(self, channels: Ints) -> Self:
        return type(self)(self.integers, self.starts[channels], self.lengths[channels])

    def __call__(self, channel: int) -> Ints:
        return self.integers[self.starts[channel] : self.starts[channel] + self.lengths[channel]]


@inlined
def bits_of_float(value: float) -> int:
    return i64(np.float64(value).view(np.int64))


@inlined
def as_float(bits: int) -> float:
    return float(np.int64(bits).view(np.float64))


@inlined
def to_float(integer: int) -> float:
    """The nearest to an int64. Few vector units convert those, so its halves become two floats' mantissas."""
    high = as_float(u64(integer) >> u64(32) ^ u64(0x4530_0000_8000_0000)) - (2.0**84 + 2.0**63 + 2.0**52)
    return high + as_float(u64(integer) & u64(0xFFFF_FFFF) | u64(0x4330_0000_0000_0000))


@inlined
def nearest(value: float) -> int:
    """Rounded; 0 for NaN, and where floats no longer tell integers apart. By halves, like `to_float`."""
    value = value if abs(value) < 2.0**53 else 0.0
    high = value * 2.0**-32 + _WHOLE
    low = value - (high - _WHOLE) * 2.0**32 + _WHOLE
    return i64((bits_of_float(high) - _WHOLE_BITS << 32) + bits_of_float(low) - _WHOLE_BITS)


def steps_of(numbers: NDArray[Any], before: int = 0) -> NDArray[Any]:
    """Each less the one before it. `np.diff` takes ten times as long over a short list, if it is to prepend."""
    steps = numbers.copy()
    steps[1:] -= numbers[:-1]
    steps[:1] -= before
    return steps


def starts_of(lengths: Any) -> Ints:
    """Where each of these runs begins when they are laid end to end, and then where the last one ends."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.add.accumulate(np.asarray(lengths, np.int64), out=starts[1:])
    return starts
