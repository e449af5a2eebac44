"""Quantizers that lose nothing: a series' own tick, or the bits of its floats."""

import numpy as np

from gdpc_stream.codec.arrays import Flags, Floats, Ints
from gdpc_stream.codec.encode.predict.differences import best_order
from gdpc_stream.codec.encode.predict.levels import LARGEST_INTEGER
from gdpc_stream.codec.encode.quantize.ratios import find_ratio, remainder_size
from gdpc_stream.codec.encode.quantize.ticks import any_tick, decimal_ticks, whole_ticks
from gdpc_stream.codec.encode.window import Window
from gdpc_stream.codec.format2 import quantizers as q
from gdpc_stream.codec.format2.numbers import ordinals
from gdpc_stream.codec.format2.quantizers import Quantizers
from gdpc_stream.panel import FLOAT32

_STRAYS = 0.1  # values off the tick are exceptions, which cost no more than floats with no tick would
_FEWEST_ROWS = 64  # in which to trust anything but a decimal tick
_MANY_DECIMALS = 4  # from here on, they may be those of a quotient
_SAMPLE = 512
_NOISE_BITS = 9  # of a typical change, kept in the integers: other series may predict that much of it
_MOST_OCTAVES = 16  # over which evenly spaced integers suit floats
_REPEATING = 0.25  # the share of repeats, or of ties in a sample, from which floats are coded whole
_MOST_SHARED_BITS = 16
_FREE_BITS = 2  # low bits that cost nothing, being 0 or those of the series before, for which ordinals are kept


def split_steps(steps: Floats, bits: int) -> tuple[Ints, Ints]:
    """The factor and power of steps that have at most `bits` significant bits."""
    fraction, exponent = np.frexp(steps)
    return np.ldexp(fraction, bits).astype(np.int64), exponent.astype(np.int64) - bits


def choose_exact(window: Window, series: Ints, out: Quantizers, thorough: bool) -> None:
    out.put(series, Quantizers.blank(len(series)))
    integers = series[~window.floats[series] & ~window.beyond_floats[series]]
    if len(integers):
        _, out.size[integers], out.base[integers] = whole_ticks(window, integers)
    for j in series[window.beyond_floats[series]].tolist():
        _choose_wide(window.values(j), j, out)

    floats = series[window.floats[series]]
    if not len(floats):
        return
    out.single[floats] = single = _are_single(window, floats)
    ticks = decimal_ticks(window, floats, single, np.zeros(len(floats)), _STRAYS)
    out.kind[floats] = np.where(ticks.sizes, q.RATIO, q.ORDINAL)
    out.power[floats] = ticks.decimals
    out.size[floats] = np.maximum(ticks.sizes, 1)
    out.base[floats] = ticks.offsets
    unexplained = (ticks.sizes == 0) | (thorough & (ticks.decimals >= _MANY_DECIMALS))
    for j in floats[unexplained & (window.found.low[floats] < window.found.high[floats])].tolist():
        numbers = window.series_numbers(j)
        numbers = numbers[np.isfinite(numbers)] if window.found.gaps[j] else numbers
        searched = thorough and len(numbers) >= _FEWEST_ROWS
        if (searched and _choose_ratio(numbers, j, out)) or out.kind[j] == q.RATIO:
            continue
        if not (searched and _choose_any_tick(numbers, j, out)):
            _choose_bits(window, numbers, j, out)


def _are_single(window: Window, series: Ints) -> Flags:
    """Whether all finite values are float32 values too."""
    single = window.codes[series] == FLOAT32
    ends = np.array([window.found.low[series], window.found.high[series]])
    whole = (np.rint(ends) == ends).all(axis=0)  # which most likely need no rounding at all
    for index in np.flatnonzero(~single & ~whole & (ends.astype(np.float32) == ends).all(axis=0)):
        numbers = window.series_numbers(series[index])
        single[index] = ((numbers.astype(np.float32) == numbers) | np.isnan(numbers)).all()
    return np.asarray(single)


def _choose_wide(values: Ints, series: int, out: Quantizers) -> None:
    """Integers count from the first. Those that then fit the lanes go there, and the adaptive coder takes any."""
    distances = values - values[0]
    out.base[series] = values[0]
    out.size[series] = min(max(abs(int(np.gcd.reduce(distances))), 1), 2**62)


def _choose_ratio(numbers: Floats, series: int, out: Quantizers) -> bool:
    decimals = int(out.power[series]) if out.kind[series] == q.RATIO else None
    divisors, uses = np.unique(out.factor[:series][out.remainder[:series] > 0], return_counts=True)
    ratio = find_ratio(numbers, decimals, bool(out.single[series]), int(divisors[uses.argmax()]) if len(uses) else 0)
    if ratio is None:
        return False
    out.kind[series] = q.RATIO
    out.power[series] = out.base[series] = 0
    out.factor[series], out.digits[series], out.decimals[series] = ratio
    out.size[series] = remainder_size(np.rint(numbers[: 8 * _SAMPLE] * ratio.divisor).astype(np.int64), ratio.divisor)
    out.remainder[series] = out.size[series] > 1
    return True


def _choose_any_tick(numbers: Floats, series: int, out: Quantizers) -> bool:
    ulp = np.ldexp(2.0**-24 if out.single[series] else 2.0**-53, np.frexp(np.abs(numbers).max())[1])
    found = any_tick(numbers[: 2 * _SAMPLE], ulp) and any_tick(numbers, ulp)
    if found is None or np.frexp(found[1])[0] == 0.5:  # a power of two is in the floats' bits already
        return False
    out.kind[series] = q.UNIFORM
    out.factor[series], out.power[series] = split_steps(np.array(found[1]), 53)
    out.origin[series] = np.float64(found[0]).view(np.int64)
    return True


def _trailing_zeros(bits: Ints) -> int:
    merged = int(np.bitwise_or.reduce(bits))
    return (merged & -merged).bit_length() - 1 if merged else 0


def _choose_bits(window: Window, numbers: Floats, series: int, out: Quantizers) -> None:
    """Floats with no tick: their leading bits are predicted, and the rest stored as they are."""
    single = bool(out.single[series])
    mantissa = 23 if single else 52
    places = ordinals(numbers, single)
    zeros = min(_trailing_zeros(places), mantissa)
    shared = _bits_shared_with_neighbour(window, series, single)
    sample = np.sort(numbers[:: len(numbers) // _SAMPLE + 1])
    ties = np.count_nonzero(sample[1:] == sample[:-1])
    out.size[series] = 1 << max(zeros, shared)
    out.correction[series] = q.IN_RAW_BITS * (shared > zeros)
    recurring = max(window.repeat_shares[series], ties / len(sample)) > _REPEATING
    if max(zeros, shared) >= _FREE_BITS or recurring or _computed(places) or best_order(places):
        return

    out.size[series] = 1
    out.correction[series] = q.IN_RAW_BITS
    changes = np.abs(np.diff(numbers[:_SAMPLE]))
    noise_exponent = np.frexp(np.median(changes[changes > 0]) if changes.any() else 0.0)[1]
    sizes = np.sort(np.abs(sample[sample != 0]))
    small_exponent, max_exponent = np.frexp([sizes[len(sizes) // 10] if len(sizes) else 0, window.largest[series]])[1]
    step_exponent = int(max(noise_exponent - _NOISE_BITS, max_exponent - LARGEST_INTEGER.bit_length() + 3))
    if max_exponent - small_exponent > _MOST_OCTAVES or not -1000 < step_exponent < 900:
        out.size[series] = 1 << mantissa - 8  # the floats' own spacing, to 8 bits of their mantissa
    elif step_exponent < max_exponent - mantissa and single and small_exponent == max_exponent:
        out.correction[series] = q.NO_CORRECTION  # within one octave, the ordinals are evenly spaced and few enough
    else:
        out.kind[series] = q.UNIFORM
        out.power[series] = max(step_exponent, max_exponent - mantissa - 1)


def _computed(places: Ints) -> bool:
    """Whether most second differences are tiny or recur, as where a program has interpolated or summed."""
    bends = np.sort(np.diff(places[:_SAMPLE], 2))
    return bool(
        len(bends) > 16
        and np.count_nonzero(bends[1:] == bends[:-1]) > 0.6 * len(bends)
        and bends[-1] - bends[0] > 1 << 16
    )


def _bits_shared_with_neighbour(window: Window, series: int, single: bool) -> int:
    """As where every row has been packed to a grid of its own."""
    neighbour = series - 1 if series else 1
    if (
        neighbour >= window.series
        or window.lengths[neighbour] != window.lengths[series]
        or not window.floats[neighbour]
    ):
        return 0
    both = np.array([window.series_numbers(series), window.series_numbers(neighbour)])
    both = ordinals(both[:, np.isfinite(both).all(axis=0)], single)
    return min(_trailing_zeros(both[0] - both[1]), _MOST_SHARED_BITS)
