"""Quantizers: how each series' integers stand for values."""

import math
import struct
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from gdpc_stream.codec.format1.integers import Bytes, Ints
from gdpc_stream.codec.format1.section import SectionDecoder
from gdpc_stream.codec.format1.transforms import MOST_POLYNOMIAL_ORDER
from gdpc_stream.panel import FLOAT32, FLOAT64, UINT64

_MOST_DECIMALS = 22  # the last power of ten that a float64 holds
_MOST_EXPONENT_FIELD = 2046  # of a finite float64
_STYLES = 128


class QuantizerKind(IntEnum):
    """What an integer q stands for."""

    STEP = 0  # the float whose bits are `base`, + q · size · 2^power
    DECIMAL = 1  # (base + q · size) / 10^power
    INTEGER = 2  # base + size · (q, followed by `power` low bits)
    BINARY = 3  # the leading bits of a float, evenly spaced below the exponent `size`; `power` low bits follow
    LOGARITHM = 4  # 2^((base + q) · size · 2^power), with the sign in the side channel
    SMOOTH = 5  # corrects an interpolation of the style `base`, in steps of size · 2^power
    EXTRAPOLATED = 6  # q · 2^power ulps from the polynomial through the last `size` values


class ComponentUse(IntEnum):
    """The part that the components play in a series."""

    MEAN = 0  # none: α centres the channel
    PREDICTION = 1  # they only predict q
    ORIGIN = 2  # they take the place of the origin, so q is the residual
    WAVELET = 3  # the same, with the residual in wavelet coefficients


@dataclass(slots=True)
class SeriesQuantizer:
    kind: QuantizerKind
    use: ComponentUse
    dtype_code: int
    via_float32: bool  # a float64 series that is coded as float32
    has_side_channel: bool
    is_lossy: bool  # values were moved, so they must not be quantized again
    size: int
    power: int
    base: int
    dictionary: Ints | None  # if given, the channel holds positions in this list of integers, from its middle

    @property
    def coded_dtype(self) -> int:
        return FLOAT32 if self.via_float32 else self.dtype_code

    @property
    def step(self) -> float:
        if self.kind == QuantizerKind.DECIMAL:
            return self.size / float(10**self.power)
        try:
            return math.ldexp(self.size, self.power)
        except OverflowError:
            return math.copysign(math.inf, self.size)

    @property
    def origin(self) -> float:
        """The value of q = 0, for the kinds STEP, DECIMAL and INTEGER."""
        if self.kind == QuantizerKind.STEP:
            return float(struct.unpack("<d", struct.pack("<q", self.base))[0])
        if self.kind == QuantizerKind.DECIMAL:
            return self.base / float(10**self.power)
        return float(self.base % 2**64 if self.dtype_code == UINT64 else self.base)

    @property
    def skips_exceptions(self) -> bool:
        """A series whose values depend on other rows has an integer even where an exception replaces its value."""
        return self.use != ComponentUse.WAVELET and self.kind < QuantizerKind.SMOOTH

    def is_valid(self) -> bool:
        is_float = self.dtype_code <= FLOAT32
        if self.via_float32 and self.dtype_code != FLOAT64:
            return False
        if self.use >= ComponentUse.ORIGIN and (self.kind != QuantizerKind.STEP or self.dictionary is not None):
            return False
        if self.kind == QuantizerKind.SMOOTH and (not 0 <= self.base < _STYLES or self.dictionary is not None):
            return False
        if self.kind == QuantizerKind.DECIMAL:
            return is_float and 0 <= self.power <= _MOST_DECIMALS
        if self.kind == QuantizerKind.INTEGER:
            return not is_float and 0 <= self.power <= 63
        if self.kind in (QuantizerKind.BINARY, QuantizerKind.EXTRAPOLATED):
            most_size = _MOST_EXPONENT_FIELD if self.kind == QuantizerKind.BINARY else MOST_POLYNOMIAL_ORDER
            mantissa_bits = 52 if self.coded_dtype == FLOAT64 else 23
            return is_float and 0 <= self.power <= mantissa_bits and 0 <= self.size <= most_size
        return -1200 <= self.power <= 1100


def read_quantizers(section: SectionDecoder, codes: Bytes, rows: int) -> tuple[SeriesQuantizer, ...]:
    ranges = [(0, len(QuantizerKind) - 1), (0, len(ComponentUse) - 1), (0, 1), (0, 1), (0, 1), (0, rows)]
    table = section.table(len(codes), ranges, "a quantizer")
    numbers = section.field((3 * table[:, :1] + np.arange(3)).ravel()).reshape(-1, 3)
    dictionaries = _read_dictionaries(section, table[:, -1])
    kinds = list(QuantizerKind)
    uses = list(ComponentUse)
    quantizers = []
    for series, row in enumerate(np.column_stack([codes, table[:, :-1], numbers]).tolist()):
        code, kind, use, via_float32, has_side_channel, is_lossy, size, power, base = row
        flags = bool(via_float32), bool(has_side_channel), bool(is_lossy)
        quantizers.append(
            SeriesQuantizer(kinds[kind], uses[use], code, *flags, size, power, base, dictionaries.get(series))
        )
    section.require(all(quantizer.is_valid() for quantizer in quantizers), "a quantizer does not suit its series")
    return tuple(quantizers)


def _read_dictionaries(section: SectionDecoder, lengths: Ints) -> dict[int, Ints]:
    """By series. Entries are coded as differences, and may be positions in a pool that all series share."""
    owners = np.flatnonzero(lengths)
    if not len(owners):
        return {}
    total = int(lengths.sum())
    pool = section.field(int(section.field(1, 0, total, "the pool's size")[0]))
    starts = np.cumsum(lengths[owners]) - lengths[owners]
    is_first = np.zeros(total, np.int64)
    is_first[starts] = 1
    dictionaries = {}
    for series, differences in zip(owners.tolist(), np.split(section.field(is_first), starts[1:]), strict=True):
        entries = np.cumsum(differences)
        section.require(not len(pool) or 0 <= entries.min() <= entries.max() < len(pool), "a list passes its pool")
        dictionaries[series] = pool[entries] if len(pool) else entries
    return dictionaries
