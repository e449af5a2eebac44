"""Find the tick on which a series of floats already lies: decimal, or any other."""

import math

import numpy as np

from gdpc_stream._jit import kernel
from gdpc_stream.codec.bits import Flags, Floats, Ints, at, wide
from gdpc_stream.codec.lattices import MAX_DECIMALS, POWERS_OF_TEN

_SAMPLE = 192
_MISS_BITS = 70.0  # about what an exception costs
_ULPS = 4  # how far from a tick a value may lie and still count as on it


@kernel
def _decimal_ticks(
    numbers: Floats, series: Ints, most_decimals: Ints, precisions: Floats, strays: float, found: Ints
) -> None:
    """Set found[i] to the decimals, and the tick and its offset in units of the last decimal; the tick is 0 if none."""
    rows, needs = numbers.shape[1], np.empty(MAX_DECIMALS + 2, np.int64)
    stride = rows // _SAMPLE | 1
    for i in range(len(series)):
        row, most, precision = numbers[series[i]], most_decimals[i], precisions[i]
        for decimals in range(most + 2):
            needs[decimals] = 0
        seen = wide(0)
        for start in range(0, rows, stride):
            # A zero lies on every tick, and a repeat says nothing new.
            t, stop = start, start + stride if start + stride < rows else rows
            before = row[t - 1] if t else 0.0
            while t < stop and (row[at(t)] == before or row[at(t)] == 0 or not math.isfinite(row[at(t)])):
                before, t = row[at(t)], t + 1
            if t == stop:
                continue
            decimals = wide(0)
            while decimals <= most:
                scaled = row[t] * POWERS_OF_TEN[decimals]
                slack = abs(scaled) * precision
                # Where an ulp is not far below the tick, any value would pass for one that is an ulp off.
                if (
                    abs(scaled - np.rint(scaled)) <= (slack * 2 * _ULPS if slack < 2e-3 else slack * 1.001)
                    and slack < 0.25
                ):
                    break
                decimals += 1
            needs[decimals] += 1
            seen += 1
            if 4 * needs[most + 1] > seen + 32:
                break
        best, misses, lowest = wide(0), seen, math.inf
        for decimals in range(most + 1):
            misses -= needs[decimals]
            if 3.32 * decimals * seen + _MISS_BITS * misses < lowest and misses <= strays * seen:
                best, lowest = decimals, 3.32 * decimals * seen + _MISS_BITS * misses
        found[i, 0], found[i, 1], found[i, 2] = best, 0, 0
        if lowest == math.inf:
            continue
        tick, first, started = wide(0), wide(0), False
        for t in range(rows):
            scaled = row[t] * POWERS_OF_TEN[best]
            slack = abs(scaled) * precision * 2 * _ULPS
            if (t and row[t] == row[at(t - 1)]) or not abs(scaled - np.rint(scaled)) <= slack < 2.0**40:
                continue
            first, started = first if started else wide(np.rint(scaled)), True
            rest = abs(wide(np.rint(scaled)) - first) if abs(scaled) < 2.0**53 else wide(0)
            rest = rest % tick if tick else rest
            while rest:
                tick, rest = rest, tick % rest
            if tick == 1:
                break
        found[i, 1] = tick if tick else 1
        found[i, 2] = first % found[i, 1]


def decimal_ticks(numbers: Floats, series: Ints, single: Flags, finest: Floats, strays: float) -> Ints:
    """For the listed series, rows of (decimals, tick, offset). Ticks below `finest` are not looked for.

    `strays` is the share of values that may lie off the tick.
    """
    found = np.empty((len(series), 3), np.int64)
    most = np.clip(np.floor(-np.log10(finest)), 0, MAX_DECIMALS).astype(np.int64)
    _decimal_ticks(numbers, series, most, np.where(single, 2.0**-24, 2.0**-52), strays, found)
    return found


def likely_on_a_tick(ordered: Floats, ulps: Floats) -> Flags:
    """Whether each sorted series' smallest gaps are about whole multiples of a half, third... of the very smallest."""
    gaps = np.diff(ordered, axis=1)
    gaps = np.sort(np.where(gaps > 2 * _ULPS * ulps[:, None], gaps, np.inf), axis=1)[:, :24]
    ratios = 12 * gaps / gaps[:, :1]
    slack = 2 * (ratios + 12) * ulps[:, None] / gaps[:, :1]
    return np.asarray(
        ((np.abs(ratios - np.rint(ratios)) <= slack) & (gaps[:, :1] > 16 * ulps[:, None])).sum(axis=1) >= 22
    )


def any_tick(ordered: Floats, ulp: float) -> tuple[float, float] | None:
    """The origin and the step of a lattice within a few ulps of all these sorted values, if there is one."""
    values = ordered[np.isfinite(ordered)]
    values = values[np.r_[True, np.diff(values) > 2 * _ULPS * ulp]]
    gaps = np.diff(values)
    for parts in (1, 2, 3, 4, 6):
        step = gaps.min() / parts
        for reach in (8, 256, 2**16, np.inf):  # each round's step is sharp enough to count longer gaps
            near = gaps[gaps < reach * step]
            step = near.sum() / np.rint(near / step).sum()
        if np.abs(values - values[0] - np.rint((values - values[0]) / step) * step).max() <= _ULPS * ulp:
            break
    else:
        return None
    # The step that made the values is an ulp or two from this one, and gives more of them exactly.
    far, near = values[np.argmax(np.abs(values))], values[np.argmin(np.abs(values))]
    through_zero = far / max(abs(np.rint(far / step)), 1)
    trials = [(0.0, abs(through_zero) * (1 + shift * 2.0**-52)) for shift in (0, -1, 1)] + [(near, step)]
    misses = [np.abs(origin + np.rint((values - origin) / size) * size - values).sum() for origin, size in trials]
    origin, step = trials[int(np.argmin(misses))]
    return float(origin), float(step)
