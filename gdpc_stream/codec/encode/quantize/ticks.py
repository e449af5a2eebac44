"""Find the tick on which a series already lies: decimal, whole, or any other."""

import math
from typing import NamedTuple

import numpy as np

from gdpc_stream._jit import inlined, kernel, routine
from gdpc_stream.codec.arrays import Channels, Flags, Floats, Ints, i64, u64
from gdpc_stream.codec.encode.window import Window
from gdpc_stream.codec.format2.quantizers import MAX_DECIMALS, POWERS_OF_TEN
from gdpc_stream.codec.vectors import next_change

EXCEPTION_BITS = 70.0  # about what a value off its tick costs
ULPS = 4  # how far from a tick a value may lie and still count as on it
_DIGIT_BITS = math.log2(10)
_SAMPLE = 192


class Ticks(NamedTuple):
    """A series' values are (offset + a multiple of size) / 10^decimals. The size is 0 if there is no such tick."""

    decimals: Ints
    sizes: Ints
    offsets: Ints


class _Search(NamedTuple):
    starts: Ints
    lengths: Ints
    most_decimals: Ints
    precisions: Floats  # half an ulp, relative to the value
    strays: float  # the share of values that may lie off the tick


@routine
def _decimals_of(value: float, most: int, precision: float) -> int:
    """More than `most` if it needs more."""
    for decimals in range(most + 1):
        scaled = value * POWERS_OF_TEN[decimals]
        slack = abs(scaled) * precision
        # Where an ulp is not far below the tick, any value would pass for one that is an ulp off.
        if abs(scaled - np.rint(scaled)) <= (slack * 2 * ULPS if slack < 2e-3 else slack * 1.001) and slack < 0.25:
            return decimals
    return most + 1


@routine
def _cheapest_decimals(row: Floats, most: int, precision: float, strays: float, needs: Ints) -> int:
    """Judged on a sample, with the rest as exceptions. -1 if too many would be."""
    for decimals in range(most + 2):
        needs[decimals] = 0
    stride = len(row) // _SAMPLE | 1
    seen = 0
    t = i64(0)
    while t < len(row):
        # A zero lies on every tick, and a repeat says nothing new.
        if row[u64(t)] != 0 and math.isfinite(row[u64(t)]):
            needs[_decimals_of(row[t], most, precision)] += 1
            seen += 1
            t += stride - 1 - t % stride
        t = next_change(row.view(np.int64), t + 1)
        if 4 * needs[most + 1] > seen + 32:
            return -1
    best = -1
    misses = seen
    lowest = math.inf
    for decimals in range(most + 1):
        misses -= needs[decimals]
        bits = _DIGIT_BITS * decimals * seen + EXCEPTION_BITS * misses
        if bits < lowest and misses <= strays * seen:
            best = decimals
            lowest = bits
    return best


@inlined
def _common_divisor(tick: int, distance: int) -> int:
    rest = distance % tick if tick else distance
    while rest:
        tick, rest = rest, tick % rest
    return tick


@kernel
def _decimal_ticks(numbers: Floats, search: _Search, needs: Ints, out: Ticks) -> None:
    for i in range(len(search.starts)):
        row = numbers[search.starts[i] : search.starts[i] + search.lengths[i]]
        decimals = _cheapest_decimals(row, search.most_decimals[i], search.precisions[i], search.strays, needs)
        if decimals < 0:
            continue
        tick = first = i64(0)
        started = False
        t = i64(0)
        while t < len(row) and tick != 1:
            scaled = row[t] * POWERS_OF_TEN[decimals]
            if abs(scaled - np.rint(scaled)) <= abs(scaled) * search.precisions[i] * 2 * ULPS and abs(scaled) < 2.0**53:
                first = first if started else i64(np.rint(scaled))
                started = True
                tick = _common_divisor(tick, abs(i64(np.rint(scaled)) - first))
            t = next_change(row.view(np.int64), t + 1)
        out.decimals[i] = decimals
        out.sizes[i] = max(tick, 1)
        out.offsets[i] = first % out.sizes[i]


def decimal_ticks(window: Window, series: Ints, single: Flags, finest: Floats, strays: float) -> Ticks:
    """Of series of floats. Ticks below `finest` are not looked for, and a share of `strays` may lie off the tick."""
    most = np.clip(np.floor(-np.log10(finest)), 0, MAX_DECIMALS).astype(np.int64)
    precisions = np.where(single, 2.0**-24, 2.0**-52)
    found = Ticks(*np.zeros((3, len(series)), np.int64))
    search = _Search(window.values.starts[series], window.lengths[series], most, precisions, strays)
    _decimal_ticks(window.numbers, search, np.empty(MAX_DECIMALS + 2, np.int64), found)
    return found


@kernel
def _whole_ticks(values: Channels, out: Ints) -> None:
    for i in range(len(out)):
        row = values.integers[values.starts[i] : values.starts[i] + values.lengths[i]]
        tick = i64(0)
        t = next_change(row, i64(1))
        while t < len(row) and tick != 1:
            tick = _common_divisor(tick, abs(row[u64(t)] - row[u64(t - 1)]))
            t = next_change(row, t + 1)
        out[i] = max(tick, 1)


def whole_ticks(window: Window, series: Ints) -> Ticks:
    """Of series of integers that floats can hold."""
    values = Channels(window.values.integers, window.values.starts[series], window.lengths[series])
    sizes = np.empty(len(series), np.int64)
    _whole_ticks(values, sizes)
    firsts = np.zeros_like(sizes)
    firsts[values.lengths > 0] = values.integers[values.starts[values.lengths > 0]]
    return Ticks(np.zeros_like(sizes), sizes, firsts % sizes)


def any_tick(numbers: Floats, ulp: float) -> tuple[float, float] | None:
    """The origin and the step of a grid within a few ulps of all these finite numbers, as a converter leaves them."""
    values = np.unique(numbers)
    values = values[np.r_[True, np.diff(values) > 2 * ULPS * ulp]]
    gaps = np.diff(values)
    if len(gaps) < 24 or gaps.min() < 16 * ulp:
        return None
    for parts in (1, 2, 3, 4, 6):  # the least gap may be a few steps
        step = gaps.min() / parts
        for reach in (8, 256, 2**16, np.inf):  # each round's step is sharp enough to count longer gaps
            near = gaps[gaps < reach * step]
            step = near.sum() / np.rint(near / step).sum()
        if np.abs(values - values[0] - np.rint((values - values[0]) / step) * step).max() <= ULPS * ulp:
            break
    else:
        return None
    # The step that made the values is an ulp or two from this one, and gives more of them exactly.
    far = values[np.argmax(np.abs(values))]
    through_zero = abs(far / max(abs(np.rint(far / step)), 1))
    trials = [(0.0, through_zero * (1 + shift * 2.0**-52)) for shift in (0, -1, 1)]
    trials.append((values[np.argmin(np.abs(values))], step))
    misses = [np.abs(origin + np.rint((values - origin) / size) * size - values).sum() for origin, size in trials]
    origin, step = trials[int(np.argmin(misses))]
    return float(origin), float(step)
