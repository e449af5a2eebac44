"""From a group's integers to its values. The encoder runs this too, to see what a reader will get."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.codec.arrays import Channels, Floats, Ints, starts_of
from gdpc_stream.codec.format2 import quantizers as q
from gdpc_stream.codec.format2.evaluation import Cells, Entries, evaluate
from gdpc_stream.codec.format2.interpolation import interpolate_in_place
from gdpc_stream.codec.format2.model import Reconstruction
from gdpc_stream.codec.format2.numbers import from_ordinals, nearest_of_dtype, ordinals, power_of_two
from gdpc_stream.codec.format2.quantizers import Quantizers
from gdpc_stream.codec.format2.wavelet import synthesised
from gdpc_stream.codec.scratch import scratch
from gdpc_stream.panel import FLOAT32

_AS_THEY_ARE = np.array([(q.INTEGER, 0, 1, -(2**63), 2**63 - 1, False, False, 1.0, 0.0)], q.FORMULA)


@dataclass(frozen=True)
class Scheme:
    """All that turns a group's channels into values."""

    codes: NDArray[np.uint8]
    quantizers: Quantizers
    palettes: dict[int, Ints]
    model: Reconstruction

    @cached_property
    def grid(self) -> q.Grid:
        """As the quantizers are when it is first asked for."""
        return self.quantizers.grid(self.codes, self.model.alpha)


# The corrections of a series, given the places that they count from and their widths.
RawBits = Callable[[int, Ints, Ints], Ints]


def dequantize(channels: Entries, scheme: Scheme, series: Ints, raw_bits: RawBits, out: Cells) -> None:
    """The listed series' values. `out` has a start for each series of the scheme."""
    formulas = scheme.grid.formulas
    kinds = formulas["kind"][series]
    if kinds.min(initial=0) >= 0:
        evaluate(channels, series, formulas, scheme.model, out)
        return
    evaluate(channels, series[kinds >= 0], formulas, scheme.model, out)
    if len(some := series[kinds == q.INTERPOLATED]):
        steps = room_for(some, channels.lengths)
        only_n = _AS_THEY_ARE.repeat(len(formulas))
        only_n[["base", "size"]] = formulas[["base", "size"]]
        evaluate(channels, some, only_n, scheme.model, Cells(steps.integers, steps.starts))
        interpolate_in_place(steps.take(some), scheme.quantizers.transform[some] - q.INTERPOLATION)
        evaluate(Entries.of(steps), some, formulas, scheme.model, out)
    if len(some := series[kinds == q.NO_FORMULA]):
        values = (
            Channels(out.flat, out.starts, channels.lengths) if out.stride == 1 else room_for(some, channels.lengths)
        )
        _fill_in_steps(channels, scheme, some, raw_bits, values)
        if out.stride != 1:
            evaluate(Entries.of(values), some, _AS_THEY_ARE.repeat(len(formulas)), scheme.model, out)


def room_for(series: Ints, lengths: Ints, name: str = "between stages") -> Channels:
    """Scratch memory, in which only the listed series have their lengths."""
    taken = np.zeros_like(lengths)
    taken[series] = lengths[series]
    starts = starts_of(taken)
    return Channels(scratch(name, (int(starts[-1]),), np.int64), starts[:-1], taken)


def _fill_in_steps(channels: Entries, scheme: Scheme, series: Ints, raw_bits: RawBits, out: Channels) -> None:
    """The series that have no formula."""
    quantizers = scheme.quantizers
    codes = scheme.codes
    bases = scheme.grid.formulas["base"]
    steps = scheme.grid.formulas["step"]
    remainders = len(codes) + quantizers.remainder.cumsum() - 1
    corrections = remainders[-1] + (quantizers.correction == q.IN_CHANNEL).cumsum()
    for j in series.tolist():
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
        return np.asarray(n.clip(*q.INTEGER_LIMITS[scheme.codes[series]]))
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
    steps = Channels.end_to_end(integers.copy(), np.array([0, len(integers)]))
    interpolate_in_place(steps, np.array([transform - q.INTERPOLATION]))
    return steps.integers.view(np.float64)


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
