"""From a group's integers to its values. The encoder runs this too, to see what a reader will get."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, kernel
from gdpc_stream.codec.arrays import Flags, Floats, Ints, i64, u64
from gdpc_stream.codec.format2 import quantizers as q
from gdpc_stream.codec.format2.interpolation import Interpolation, interpolated
from gdpc_stream.codec.format2.model import Reconstruction, reconstruct
from gdpc_stream.codec.format2.numbers import from_ordinals, nearest_of_dtype, ordinals, power_of_two
from gdpc_stream.codec.format2.quantizers import Quantizers
from gdpc_stream.codec.format2.wavelet import synthesised
from gdpc_stream.panel import DTYPES, FLOAT32

_LIMITS = np.array(
    [(-(2**63), 2**63 - 1) if d.itemsize == 8 or d.kind == "f" else (np.iinfo(d).min, np.iinfo(d).max) for d in DTYPES]
)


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
    """What the kernel takes of the quantizers."""

    kind: Ints
    single: Ints
    subtracted: Flags
    bases: Ints
    sizes: Ints
    origins: Floats
    steps: Floats
    limits: Ints


@kernel
def _evaluate(
    given: Channels, series: Ints, how: _Arithmetic, model: Reconstruction, fitted: Floats, out: Channels
) -> None:
    """The common kinds, in one pass from q to the value."""
    for j in series:
        integers = given.integers[given.starts[j] : given.starts[j] + given.lengths[j]]
        values = out.integers[out.starts[j] : out.starts[j] + out.lengths[j]]
        base = u64(how.bases[j])
        size = u64(how.sizes[j])
        step = how.steps[j]
        single = how.single[j]
        if how.kind[j] == q.INTEGER:
            low = how.limits[j, 0]
            high = how.limits[j, 1]
            for t in range(len(values)):
                values[t] = min(max(i64(base + size * u64(integers[t])), low), high)
        elif how.kind[j] == q.RATIO:
            for t in range(len(values)):
                values[t] = _bits(i64(base + size * u64(integers[t])) / step, single)
        elif how.subtracted[j]:
            reconstruct(model, j, fitted[: len(values)])
            for t in range(len(values)):
                values[t] = _bits(fitted[t] + i64(base + size * u64(integers[t])) * step, single)
        else:
            origin = how.origins[j]
            for t in range(len(values)):
                values[t] = _bits(origin + i64(base + size * u64(integers[t])) * step, single)


@inlined
def _bits(value: float, single: int) -> int:
    return i64(np.float64(np.float64(np.float32(value)) if single else value).view(np.int64))


# The corrections of a series, given the places that they count from and their widths.
RawBits = Callable[[int, Ints, Ints], Ints]


def dequantize(channels: Channels, scheme: Scheme, series: Ints, raw_bits: RawBits, out: Channels) -> None:
    """The listed series' values. `out` has a run for each series of the scheme."""
    quantizers, codes = scheme.quantizers, scheme.codes
    bases = quantizers.base + quantizers.size * scheme.centres()
    steps = quantizers.steps()
    extras = quantizers.palette + quantizers.remainder + quantizers.transform + quantizers.correction
    common = (extras + quantizers.digits + quantizers.decimals == 0) & (quantizers.kind <= q.RATIO)
    common &= (quantizers.kind == q.INTEGER) | (codes <= FLOAT32)
    subtracted = quantizers.usage == q.SUBTRACTED
    origins = quantizers.origin.view(np.float64)
    how = _Arithmetic(
        quantizers.kind, quantizers.single, subtracted, bases, quantizers.size, origins, steps, _LIMITS[codes]
    )
    _evaluate(channels, series[common[series]], how, scheme.model, np.empty(scheme.model.lagged.shape[1]), out)
    if common[series].all():
        return

    remainders = len(codes) + np.cumsum(quantizers.remainder) - 1
    corrections = remainders[-1] + np.cumsum(quantizers.correction == q.IN_CHANNEL)
    for j in series[~common[series]].tolist():
        integers = channels(j)
        if quantizers.palette[j]:
            integers = scheme.palettes[j].take(integers + (len(scheme.palettes[j]) >> 1), mode="clip")
        n = bases[j] + quantizers.size[j] * integers
        if quantizers.remainder[j]:
            n += channels(remainders[j])
        values = _values(n, scheme, j, steps[j])
        if quantizers.kind[j] == q.LOGARITHM and quantizers.correction[j]:
            values = _signed(values, channels(corrections[j]), codes[j])
        elif quantizers.correction[j]:
            places = places_of(values, scheme, j)
            if quantizers.correction[j] == q.IN_CHANNEL:
                places += channels(corrections[j])
            else:  # raw bits fill the way to the value one step up
                above = places_of(_values(n + quantizers.size[j], scheme, j, steps[j]), scheme, j)
                places += raw_bits(j, places, _widths(above - places))
            values = places if codes[j] > FLOAT32 else from_ordinals(places, quantizers.single[j]).view(np.int64)
        out(j)[:] = values


def _values(n: Ints, scheme: Scheme, series: int, step: float) -> Ints:
    """Of one series of any kind, before its corrections."""
    quantizers = scheme.quantizers
    kind = quantizers.kind[series]
    if kind == q.INTEGER:
        return np.asarray(n.clip(*_LIMITS[scheme.codes[series]]))
    if kind == q.UNIFORM:
        origin: Floats | float = quantizers.origin.view(np.float64)[series]
        if quantizers.usage[series] == q.SUBTRACTED:
            alpha, beta, lagged = scheme.model
            origin = Reconstruction(alpha[series : series + 1], beta[series : series + 1], lagged).evaluate()[0]
        numbers = origin + _transformed(n, int(quantizers.transform[series])) * step
    elif kind == q.RATIO:
        numbers = n / step
        if quantizers.digits[series] or quantizers.decimals[series]:
            numbers = as_printed(numbers, int(quantizers.digits[series]), int(quantizers.decimals[series]))
    elif kind == q.ORDINAL:
        numbers = from_ordinals(n, quantizers.single[series])
    else:
        numbers = power_of_two(n * step)
    return nearest_of_dtype(numbers, FLOAT32 if quantizers.single[series] else scheme.codes[series])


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
    if transform == q.NO_TRANSFORM:
        return integers.astype(np.float64)
    if transform == q.WAVELET:
        return np.asarray(synthesised(integers[None])[0])
    return interpolated(integers, Interpolation.from_code(transform - q.INTERPOLATION))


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
