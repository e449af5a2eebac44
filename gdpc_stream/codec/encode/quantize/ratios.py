"""Averaged decimals, such as 47.6333333333333: multiples of 1/n, rounded when they were printed."""

from typing import NamedTuple

import numpy as np

from gdpc_stream.codec.arrays import Floats, Ints
from gdpc_stream.codec.encode.quantize.ticks import EXCEPTION_BITS
from gdpc_stream.codec.format2.dequantize import as_printed

# Counts that are averaged over, and common multiples of counts that vary, with 0 to 4 decimals before the division.
_COUNTS = np.array(
    [n for n in (*range(3, 130), 144, 180, 252, 288, 360, 504, 1440, 2520, 3600, 27720) if n % 10 or n > 130]
)
_DIVISORS = np.unique(np.outer(10 ** np.arange(5), _COUNTS))
_SCREEN = 16  # values that rule most divisors out
_SAMPLE = 1024
_SCREEN_STRAYS = 0.8  # of values that are uneven, and so include all strays
_MOST_STRAYS = 0.3
_STRAY_BITS = 40  # where there are many, they are corrections, which cost less than exceptions
_SHARING = 0.5  # bits a value that a series gains if its remainders are those of other series
_CHANCE = 0.01  # that any value lies as near to a multiple as print would leave it, at most
_LEAST_SAVING = 2.0  # bits a value over plain decimals
_FEWEST_DIGITS = 6
_PRINT_ERROR = 1e-14  # relative, at the 15 digits that spreadsheets and R print
_DIVISOR_COST = 0.2  # bits for each doubling: remainders are coded by their frequencies, and the added ones are rare


class Ratio(NamedTuple):
    divisor: int
    digits: int
    decimals: int


def find_ratio(numbers: Floats, decimals: int | None, single: bool, usual: int) -> Ratio | None:
    """`numbers` are finite, and have about so many `decimals`, if they have a decimal tick.

    `usual` is the commonest divisor of other series.
    """
    sample = numbers[:: len(numbers) // _SAMPLE + 1]
    largest = float(np.abs(sample).max())
    ulp = largest * (2.0**-23 if single else 2.0**-52)
    reach = max(4 * ulp, _PRINT_ERROR * largest, 0 if decimals is None else 10.0**-decimals)
    divisors = _DIVISORS[: np.searchsorted(_DIVISORS * reach, _CHANCE)]
    uneven = sample[np.abs(sample * 1000 - np.rint(sample * 1000)) > 1000 * reach]
    if not len(divisors) or not len(uneven) or largest < 1 / _DIVISORS[-1]:
        return None
    screen = uneven[:: len(uneven) // _SCREEN + 1]
    divisors = divisors[_strays(screen, divisors, reach) <= _SCREEN_STRAYS]
    if not len(divisors):
        return None
    strays = _strays(sample, divisors, reach)
    bits = _DIVISOR_COST * np.log2(divisors) + EXCEPTION_BITS * strays - _SHARING * (divisors == usual)
    best = int(bits.argmin())
    saving = -np.log2(reach * divisors[best]) - _STRAY_BITS * strays[best]
    if strays[best] > _MOST_STRAYS or saving < _LEAST_SAVING:
        return None

    exact = np.rint(sample * divisors[best]) / divisors[best]
    prints = [(0, 0), (0, decimals or 0), *((digits, 0) for digits in range(_FEWEST_DIGITS, 17))]
    dtype = np.float32 if single else np.float64
    hits = [
        np.count_nonzero((as_printed(exact, *how) if any(how) else exact).astype(dtype) == sample) for how in prints
    ]
    return Ratio(int(divisors[best]), *prints[int(np.argmax(hits))])


def _strays(sample: Floats, divisors: Ints, reach: float) -> Floats:
    multiples = divisors[:, None] * sample
    return np.asarray((np.abs(multiples - np.rint(multiples)) > reach * divisors[:, None]).mean(axis=1))


def remainder_size(units: Ints, divisor: int) -> int:
    """The size, if any, by which to divide the units so that their remainders are coded by their frequencies.

    That pays where a series moves by that much anyway, and only a few remainders are common: eighths and ninths, say.
    """
    move = np.median(np.abs(np.diff(units)))
    savings = {1: 0.5}
    for size in {divisor, divisor // 10, divisor // 100}:
        if size > 2 and divisor % size == 0 and size < 4 * move:
            counts = np.unique(units % size, return_counts=True)[1]
            entropy = counts @ np.log2(len(units) / counts) + len(counts) * np.log2(size)
            savings[size] = np.log2(min(size, 2 * move)) - entropy / len(units)
    return max(savings, key=savings.__getitem__)
