"""From one series' integers to the bits of its values."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import kernel
from gdpc_stream.codec.format1.components import StoredFit
from gdpc_stream.codec.format1.integers import Flags, Floats, Ints, i64
from gdpc_stream.codec.format1.quantizers import ComponentUse, QuantizerKind, SeriesQuantizer
from gdpc_stream.codec.format1.rans import WordStream, read_raw
from gdpc_stream.codec.format1.transforms import extrapolate, interpolate, inverse_wavelet
from gdpc_stream.panel import DTYPES, FLOAT32, FLOAT64, from_bits, raw_view

# Where a row's low bits come from, as its side channel says. With any other number they are 0.
_STORED = 0
_AS_ROW_BEFORE = 1
_AS_SERIES_BEFORE = 3

# Bits of a logarithmic series' side channel.
_NEGATIVE = 1
_ZERO = 2

_SIDE_SHIFT = 56  # an extrapolated series' side channel has the bits of a difference from here on
_LARGEST_OFFSET = 2.0**59
_LN_2 = 0.6931471805599453
_TAYLOR_ORDER = 13


class SeriesIntegers(NamedTuple):
    series: int
    main: Ints
    side: Ints  # zeros if it has no side channel
    is_exception: Flags


def offsets_of(quantizer: SeriesQuantizer, fit: StoredFit, series: int) -> Ints | int:
    """Where the components expect each integer, in eighths; or one offset for all rows."""
    is_linear = quantizer.kind <= QuantizerKind.INTEGER and quantizer.dictionary is None
    if not is_linear or quantizer.use >= ComponentUse.ORIGIN:
        return 0
    eighths_per_unit = 8 / np.float64(quantizer.step)
    if quantizer.use == ComponentUse.MEAN:
        place = (fit.alpha[series] - quantizer.origin) * eighths_per_unit
        return (round(float(place)) + 4) & -8 if abs(place) < _LARGEST_OFFSET else 0
    places = (fit.model(series) - quantizer.origin) * eighths_per_unit
    return np.where(np.abs(places) < _LARGEST_OFFSET, np.rint(places), 0).astype(np.int64)


def nearest_values(numbers: Floats, code: int) -> NDArray[Any]:
    """In the dtype of that code. For integers, the nearest that a float64 also holds, and 0 for NaN."""
    if code > FLOAT32:
        limits = np.iinfo(DTYPES[code])
        highest = min(float(limits.max), math.nextafter(limits.max + 1, 0))
        numbers = np.rint(np.nan_to_num(numbers)).clip(limits.min, highest)
    return numbers.astype(DTYPES[code], copy=False)


class ValueBuilder:
    """Takes a part's series in order, since their low bits follow one another in the stream."""

    def __init__(self, stream: WordStream, fit: StoredFit, rows: int) -> None:
        self._stream = stream
        self._fit = fit
        self._last_low_bits = np.zeros(rows, np.int64)
        self.stored_low_bits = np.zeros(len(fit.alpha))  # by series

    def values(self, quantizer: SeriesQuantizer, integers: SeriesIntegers) -> NDArray[Any]:
        """In the series' own dtype. Exceptions get any value."""
        if quantizer.dictionary is not None:
            positions = integers.main + (len(quantizer.dictionary) >> 1)
            integers = integers._replace(main=quantizer.dictionary.take(positions, mode="clip"))
        code = quantizer.coded_dtype
        if quantizer.kind == QuantizerKind.INTEGER:
            values = self._whole_numbers(quantizer, integers)
        elif quantizer.kind == QuantizerKind.BINARY:
            values = from_bits(self._binary_floats(quantizer, integers), code)
        elif quantizer.kind == QuantizerKind.EXTRAPOLATED:
            bits = np.empty_like(integers.main)
            differences = integers.main + (integers.side << _SIDE_SHIFT)
            extrapolate(differences, quantizer.size, quantizer.power, code == FLOAT32, bits)
            values = from_bits(bits, code)
        else:
            values = nearest_values(self._numbers(quantizer, integers), code)
            if quantizer.has_side_channel and quantizer.kind <= QuantizerKind.DECIMAL:  # it counts ulps
                values = from_bits(raw_view(values) + integers.side.view(np.uint64), code)
        return values.astype(np.float64) if quantizer.via_float32 else values

    def _numbers(self, quantizer: SeriesQuantizer, integers: SeriesIntegers) -> Floats:
        if quantizer.kind == QuantizerKind.DECIMAL:
            return (quantizer.base + integers.main * quantizer.size) / float(10**quantizer.power)
        if quantizer.kind == QuantizerKind.LOGARITHM:
            sizes = _power_of_two((quantizer.base + integers.main).astype(np.float64) * quantizer.step)
            sizes[integers.side & _ZERO != 0] = 0.0
            return np.where(integers.side & _NEGATIVE, -sizes, sizes)
        if quantizer.kind == QuantizerKind.SMOOTH:
            numbers = np.empty(len(integers.main))
            interpolate(integers.main, quantizer.step, quantizer.base, numbers)
            return numbers
        origin = quantizer.origin if quantizer.use < ComponentUse.ORIGIN else self._fit.model(integers.series)
        steps = inverse_wavelet(integers.main) if quantizer.use == ComponentUse.WAVELET else integers.main
        return np.asarray(origin + steps * quantizer.step)

    def _whole_numbers(self, quantizer: SeriesQuantizer, integers: SeriesIntegers) -> NDArray[Any]:
        whole = integers.main << quantizer.power
        if quantizer.power:
            whole |= self._low_bits(integers, np.full(len(whole), quantizer.power, np.int64))
        values = quantizer.base + quantizer.size * whole
        dtype = DTYPES[quantizer.dtype_code]
        if dtype.itemsize < 8:
            values = values.clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
        return values.astype(dtype, copy=False)

    def _binary_floats(self, quantizer: SeriesQuantizer, integers: SeriesIntegers) -> Ints:
        """The integer has a float's sign and leading bits. Below the exponent `size` these are evenly spaced."""
        mantissa_bits, sign_bit = (52, 63) if quantizer.coded_dtype == FLOAT64 else (23, 31)
        signed = quantizer.base + integers.main
        leading = signed ^ (signed >> 63)
        if quantizer.size == 0:
            widths = np.full(len(leading), quantizer.power, np.int64)
            sizes = leading << quantizer.power
        else:
            lengths = np.frexp(leading)[1].astype(np.int64)  # exact below 2^53, which is all that matters here
            octaves_below = np.maximum(mantissa_bits + 1 - quantizer.power - lengths, 0)
            widths = quantizer.power + octaves_below
            sizes = (leading << widths) + ((quantizer.size - octaves_below) << mantissa_bits)
            widths[leading == 0] = sign_bit
            sizes[leading == 0] = 0
        if quantizer.size or quantizer.power:
            sizes |= self._low_bits(integers, widths)
        return np.asarray(sizes & ~(-1 << sign_bit) | (signed < 0).astype(np.int64) << sign_bit)

    def _low_bits(self, integers: SeriesIntegers, widths: Ints) -> Ints:
        widths[integers.is_exception] = 0
        self.stored_low_bits[integers.series] = widths.sum(where=integers.side == _STORED)
        read_low_bits(self._stream, integers.side, widths, self._last_low_bits)
        return self._last_low_bits


@kernel
def read_low_bits(stream: WordStream, sources: Ints, widths: Ints, low_bits: Ints) -> None:
    """Replace the low bits of the last series that had any by those of this one."""
    bits = i64(0)
    for t in range(len(low_bits)):
        if sources[t] == _STORED:
            bits = read_raw(stream, i64(0), widths[t])
        elif sources[t] == _AS_SERIES_BEFORE:
            bits = low_bits[t]
        elif sources[t] != _AS_ROW_BEFORE:
            bits = i64(0)
        bits &= ~(i64(-1) << widths[t])
        low_bits[t] = bits


def _power_of_two(exponents: Floats) -> Floats:
    """By its Taylor series about the nearest integer, since libm's result differs from one machine to the next."""
    exponents = np.nan_to_num(exponents).clip(-1100, 1100)
    whole = np.rint(exponents)
    rest = (exponents - whole) * _LN_2
    total = np.zeros_like(rest)
    for order in range(_TAYLOR_ORDER, -1, -1):
        total *= rest
        total += 1 / math.factorial(order)
    return np.asarray(np.ldexp(total, whole.astype(np.int32)))
