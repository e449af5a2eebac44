"""Quick estimates of what the adaptive model would spend, for the encoder's choices. Costs are in 1/256 bits."""

from typing import NamedTuple

import numpy as np

from gdpc_stream._jit import inlined, routine
from gdpc_stream.codec.arrays import Ints, i64, u64
from gdpc_stream.codec.format2.adaptive.integers import bit_length, class_of, hashed
from gdpc_stream.codec.format2.adaptive.model import MAX_DIGITS

BIT = 256
MAX_SAMPLE = 2048
_CLASSES = 131
_MAX_SLOTS = 2 * MAX_SAMPLE
TALLY_SIZE = _CLASSES + 2 * _MAX_SLOTS

_TABLE_BITS = 10
_LOG2 = np.rint(BIT * np.log2(np.maximum(np.arange(1 << _TABLE_BITS), 1))).astype(np.int64)
_MIN_SAVING = BIT // 4  # for each number: less is not worth the time of further symbols
_LEARNING = 16 * BIT


class Cost(NamedTuple):
    bits: int
    digits: int  # that are worth learning


@inlined
def log2(value: int) -> int:
    """0 for 0."""
    shift = max(bit_length(value) - _TABLE_BITS, 0)
    return i64(_LOG2[u64(value >> shift)]) + BIT * shift


@routine
def cost_of(numbers: Ints, count: int, tally: Ints) -> Cost:
    """The entropy of the numbers' classes, plus their low bits, less what is saved where whole numbers repeat.

    `tally` is room for the count of each class, and for a hash table of numbers and their counts.
    """
    mask = min(2 << bit_length(count), _MAX_SLOTS) - 1
    for place in range(_CLASSES + 2 * (mask + 1)):
        tally[u64(place)] = 0
    for i in range(count):
        number = numbers[u64(i)]
        tally[u64(class_of(number))] += 1
        slot = _CLASSES + 2 * (hashed((number,)) & mask)
        if tally[u64(slot + 1)] == 0 or tally[u64(slot)] == number:
            tally[u64(slot)] = number
            tally[u64(slot + 1)] += 1
    bits = i64(0)
    saving = i64(0)
    for i in range(count):
        number = numbers[u64(i)]
        kind = class_of(number)
        alike = tally[u64(kind)]
        bits += log2(count) - log2(alike) + BIT // alike  # the last term is for learning the class
        if kind > 6:
            low_bits = BIT * ((kind + 1) // 2 - 2)
            bits += low_bits
            slot = _CLASSES + 2 * (hashed((number,)) & mask)
            repeats = tally[u64(slot + 1)] - 1 if tally[u64(slot)] == number else 0
            saving += max(low_bits + log2(repeats) - log2(alike), -BIT) if repeats else -BIT // 2
    if saving > _MIN_SAVING * count + _LEARNING:
        return Cost(bits - saving, i64(MAX_DIGITS))
    return Cost(bits, i64(0))
