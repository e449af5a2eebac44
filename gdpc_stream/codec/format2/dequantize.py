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

# The least and the greatest integer of each dtype, as an int64 has them. Floats have none.
_LIMITS = np.array(
    [
        (0, -1) if d.kind == "f" else (np.iinfo(d).min, np.iinfo(d).max) if d.itemsize < 8 else (-(2**63), 2**63 - 1)
        for d in DTYPES
    ]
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

    def grid(self) -> q.Grid:
        return self.quantizers.grid(self.codes, self.model.alpha)


class _Work(NamedTuple):
    limits: Ints  # of each series' dtype
    fitted: Floats
    done: Flags


@kernel
def _evaluate(
    given: Channels, series: Ints, how: tuple[Quantizers, q.Grid, Reconstruction], work: _Work, out: Channels
) -> None:
    """The common kinds, in one pass from q to the value."""
    quantizers, grid, model = how
    for j in series:
        kind = quantizers.kind[j]
        extras = quantizers.palette[j] | quantizers.remainder[j] | quantizers.transform[j] | quantizers.correction[j]
        if extras | quantizers.digits[j] | quantizers.decimals[j] or kind > q.RATIO:
            continue
        integers = given.integers[given.starts[j] : given.starts[j] + given.lengths[j]]
        values = out.integers[out.starts[j] : out.starts[j] + out.lengths[j]]
        size = u64(quantizers.size[j])
        base = u64(quantizers.base[j]) + size * u64(grid.centres[j])
        step = grid.steps[j]
        single = quantizers.single[j]
        low = work.limits[j, 0]
        high = work.limits[j, 1]
        if kind == q.INTEGER:
            for t in range(len(values)):
                values[t] = min(max(i64(base + size * u64(integers[t])), low), high)
        elif low <= high:  # the floats must be rounded to integers
            continue
        elif kind == q.RATIO:
            for t in range(len(values)):
                values[t] = _bits(i64(base + size * u64(integers[t])) / step, single)
        elif quantizers.usage[j] == q.SUBTRACTED:
            fitted = work.fitted[: len(values)]
            reconstruct(model, j, fitted)
            for t in range(len(values)):
                values[t] = _bits(fitted[t] + i64(base + size * u64(integers[t])) * step, single)
        else:
            origin = np.int64(quantizers.origin[j]).view(np.float64)
            for t in range(len(values)):
                values[t] = _bits(origin + i64(base + size * u64(integers[t])) * step, single)
        work.done[j] = True


@inlined
def _bits(value: float, single: int) -> int:
    return i64(np.float64(np.float64(np.float32(value)) if single else value).view(np.int64))


# The corrections of a series, given the places that they count from and their widths.
RawBits = Callable[[int, Ints, Ints], Ints]


def dequantize(channels: Channels, scheme: Scheme, series: Ints, raw_bits: RawBits, out: Channels) -> None:
    """The listed series' values. `out` has a run for each series of the scheme."""
    quantizers = scheme.quantizers
    codes = scheme.codes
    grid = scheme.grid()
    work = _Work(_LIMITS[codes], np.empty(scheme.model.lagged.shape[1]), np.zeros(len(codes), np.bool_))
    _evaluate(channels, series, (quantizers, grid, scheme.model), work, out)
    rest = series[~work.done[series]].tolist()
    if not rest:
        return

    bases = quantizers.base + quantizers.size * grid.centres
    steps = grid.steps
    remainders = len(codes) + np.cumsum(quantizers.remainder) - 1
    corrections = remainders[-1] + np.cumsum(quantizers.correction == q.IN_CHANNEL)
    for j in rest:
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
        numbers = power_of_two(n.astype(np.float64) * step)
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
