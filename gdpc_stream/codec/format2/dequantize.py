"""From a group's integers to its values, in place. The encoder runs this too, to see what a reader will get."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import kernel
from gdpc_stream.codec.arrays import Floats, Ints, i64, u64
from gdpc_stream.codec.format2 import quantizers as q
from gdpc_stream.codec.format2.interpolation import Interpolation, interpolated
from gdpc_stream.codec.format2.model import Reconstruction, reconstruct
from gdpc_stream.codec.format2.numbers import from_ordinals, nearest_of_dtype, ordinals, power_of_two
from gdpc_stream.codec.format2.quantizers import Quantizers
from gdpc_stream.codec.format2.wavelet import synthesised
from gdpc_stream.panel import DTYPES, FLOAT32

_LIMITS = np.array([(-(2**63), 2**63 - 1) if d.itemsize == 8 or d.kind == "f" else (np.iinfo(d).min, np.iinfo(d).max) for d in DTYPES])


class Channels(NamedTuple):
    """Runs of one array: a channel for each series, then their extra channels."""

    integers: Ints
    starts: Ints
    lengths: Ints

    def __call__(self, channel: int) -> Ints:
        return self.integers[self.starts[channel] : self.starts[channel] + self.lengths[channel]]


class Scheme(NamedTuple):
    """All that turns a group's channels into values."""

    codes: NDArray[np.uint8]
    quantizers: Quantizers
    palettes: dict[int, Ints]
    model: Reconstruction

    def centres(self) -> Ints:
        """The whole number of steps to α."""
        if not self.quantizers.usage.any():
            return np.zeros(len(self.codes), np.int64)
        places = self.places_of_alpha()
        centred = (self.quantizers.usage == q.CENTRES) | (self.quantizers.usage == q.PREDICTS)
        return np.where(centred & (np.abs(places) < 2.0**52), np.rint(places), 0).astype(np.int64)

    def places_of_alpha(self) -> Floats:
        zeros, units = self.quantizers.grid(self.codes)
        return np.asarray((self.model.alpha - zeros) / units)


class _Arithmetic(NamedTuple):
    """What the kernels take of the quantizers."""

    kind: Ints
    single: Ints
    usage: Ints
    transform: Ints
    origins: Floats
    steps: Floats
    limits: Ints


@kernel
def _spread_out(channels: Channels, series: Ints, bases: Ints, sizes: Ints) -> None:
    for j in series:
        row = channels.integers[channels.starts[j] : channels.starts[j] + channels.lengths[j]]
        base = u64(bases[j])
        size = u64(sizes[j])
        for t in range(len(row)):
            row[t] = i64(base + size * u64(row[t]))


@kernel
def _evaluate(channels: Channels, series: Ints, how: _Arithmetic, model: Reconstruction, fitted: Floats) -> None:
    """The common kinds. A transform has left floats in place of n."""
    for j in series:
        row = channels.integers[channels.starts[j] : channels.starts[j] + channels.lengths[j]]
        step = how.steps[j]
        if how.kind[j] == q.INTEGER:
            low = how.limits[j, 0]
            high = how.limits[j, 1]
            for t in range(len(row)):
                row[t] = min(max(row[t], low), high)
        elif how.kind[j] == q.RATIO:
            for t in range(len(row)):
                row[t] = np.float64(row[t] / step).view(np.int64)
        elif how.kind[j] == q.UNIFORM:
            subtracted = how.usage[j] == q.SUBTRACTED
            transformed = how.transform[j] != q.NO_TRANSFORM
            origin = how.origins[j]
            if subtracted:
                reconstruct(model, j, fitted[: len(row)])
            for t in range(len(row)):
                n = np.int64(row[t]).view(np.float64) if transformed else np.float64(row[t])
                row[t] = np.float64((fitted[t] if subtracted else origin) + n * step).view(np.int64)
        if how.single[j] and how.kind[j] <= q.RATIO:
            for t in range(len(row)):
                row[t] = np.float64(np.float32(np.int64(row[t]).view(np.float64))).view(np.int64)


# The corrections of a series, given the places that they count from and their widths.
RawBits = Callable[[int, Ints, Ints], Ints]


def dequantize(channels: Channels, scheme: Scheme, series: Ints, raw_bits: RawBits) -> None:
    """Leaves the listed series' values in their channels."""
    quantizers, codes = scheme.quantizers, scheme.codes
    remainders = len(codes) + np.cumsum(quantizers.remainder) - 1
    corrections = remainders[-1] + np.cumsum(quantizers.correction == q.IN_CHANNEL)

    for j in series[quantizers.palette[series] > 0].tolist():
        channels(j)[:] = scheme.palettes[j].take(channels(j) + (len(scheme.palettes[j]) >> 1), mode="clip")
    bases = quantizers.base + quantizers.size * scheme.centres()
    _spread_out(channels, series, bases, quantizers.size)
    for j in series[quantizers.remainder[series] > 0].tolist():
        channels(j)[:] += channels(remainders[j])
    for j in series[quantizers.transform[series] > 0].tolist():
        channels(j)[:] = _transformed(channels(j), int(quantizers.transform[j])).view(np.int64)
    in_raw_bits = series[quantizers.correction[series] == q.IN_RAW_BITS].tolist()
    next_values = {j: _next_values(channels(j), scheme, j) for j in in_raw_bits}

    _to_values(channels, scheme, series)
    for j in series[(quantizers.correction[series] == q.IN_CHANNEL) & (quantizers.kind[series] == q.LOGARITHM)].tolist():
        channels(j)[:] = _signed(channels(j), channels(corrections[j]), codes[j])
    for j in series[(quantizers.correction[series] > 0) & (quantizers.kind[series] != q.LOGARITHM)].tolist():
        places = places_of(channels(j), scheme, j)
        if j in next_values:
            places += raw_bits(j, places, _widths(places_of(next_values[j], scheme, j) - places))
        else:
            places += channels(corrections[j])
        channels(j)[:] = places if codes[j] > FLOAT32 else from_ordinals(places, quantizers.single[j]).view(np.int64)


def places_of(values: Ints, scheme: Scheme, series: int) -> Ints:
    """What a correction counts from: a float's ordinal, or an integer itself."""
    if scheme.codes[series] > FLOAT32:
        return values.copy()
    return ordinals(values.view(np.float64), scheme.quantizers.single[series])


def _widths(distances: Ints) -> Ints:
    """The bits that count up to each distance, at most 62."""
    highest = np.clip(distances - 1, 0, 2**62 - 1)
    for shift in (1, 2, 4, 8, 16, 32):
        highest |= highest >> shift
    return np.bitwise_count(highest).astype(np.int64)


def _transformed(integers: Ints, transform: int) -> Floats:
    if transform == q.WAVELET:
        return np.asarray(synthesised(integers[None])[0])
    return interpolated(integers, Interpolation.from_code(transform - q.INTERPOLATION))


def _next_values(n: Ints, scheme: Scheme, series: int) -> Ints:
    """The values one step up, which raw bits fill the way to."""
    count = len(scheme.codes)
    alone = Channels(n + scheme.quantizers.size[series], np.zeros(count, np.int64), np.full(count, len(n)))
    _to_values(alone, scheme, np.array([series]))
    return alone.integers


def _to_values(channels: Channels, scheme: Scheme, series: Ints) -> None:
    quantizers, codes = scheme.quantizers, scheme.codes
    steps = quantizers.steps()
    printed = (quantizers.kind == q.RATIO) & (quantizers.digits + quantizers.decimals > 0)
    common = (quantizers.kind <= q.RATIO) & ~printed
    how = _Arithmetic(
        quantizers.kind,
        quantizers.single,
        quantizers.usage,
        quantizers.transform,
        quantizers.origin.view(np.float64),
        steps,
        _LIMITS[codes],
    )
    _evaluate(channels, series[common[series]], how, scheme.model, np.empty(scheme.model.lagged.shape[1]))

    unfinished = ~common | ((quantizers.kind == q.UNIFORM) & (codes > FLOAT32))
    for j in series[unfinished[series]].tolist():
        n = channels(j)
        if quantizers.kind[j] == q.UNIFORM:
            numbers = n.view(np.float64)
        elif quantizers.kind[j] == q.RATIO:
            numbers = as_printed(n / steps[j], int(quantizers.digits[j]), int(quantizers.decimals[j]))
        elif quantizers.kind[j] == q.ORDINAL:
            numbers = from_ordinals(n, quantizers.single[j])
        else:
            numbers = power_of_two(n * steps[j])
        n[:] = nearest_of_dtype(numbers, FLOAT32 if quantizers.single[j] else codes[j])


def as_printed(numbers: Floats, digits: int, decimals: int) -> Floats:
    """Rounded to so many decimals, or to so many significant digits if those are fewer."""
    places = np.full(len(numbers), decimals or q.MAX_DECIMALS)
    if digits:
        sizes = np.abs(numbers)
        leading = np.searchsorted(q.POWERS_OF_TEN, sizes, "right")
        leading -= np.searchsorted(-1 / q.POWERS_OF_TEN[1:], -sizes, "left")
        places = np.clip(digits - leading, 0, places)
    return np.asarray(np.rint(numbers * q.POWERS_OF_TEN[places]) / q.POWERS_OF_TEN[places])


def _signed(magnitudes: Ints, signs: Ints, code: int) -> Ints:
    magnitudes = np.where(signs & q.ZERO, 0, magnitudes)
    negated = magnitudes ^ np.int64(-(2**63)) if code <= FLOAT32 else -magnitudes
    return np.where(signs & q.NEGATIVE, negated, magnitudes)
