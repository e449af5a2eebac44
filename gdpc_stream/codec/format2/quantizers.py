"""Quantizers: how each series' integers q stand for its values.

    n = base + size · (q + centre, or the q-th entry of a palette) + remainder

    INTEGER    n
    UNIFORM    origin + n · step, with step = factor · 2^power
    RATIO      n / (factor · 10^power), rounded as print would to `digits` and `decimals`
    ORDINAL    the n-th float
    LOGARITHM  ±2^(n · step), or 0

A correction then moves an exact value to a neighbouring float or integer.
"""

from typing import NamedTuple, Self

import numpy as np

from gdpc_stream.codec.arrays import Flags, Floats, Ints
from gdpc_stream.codec.format2.fields import Fields, require
from gdpc_stream.codec.format2.interpolation import MAX_OCTAVES, MAX_PAIRS
from gdpc_stream.codec.settings import MAX_ROWS
from gdpc_stream.panel import FLOAT32, TEXT, UINT64

INTEGER, UNIFORM, RATIO, ORDINAL, LOGARITHM = range(5)

# The part that the components play for a series.
UNUSED = 0
CENTRES = 1  # α gives the centre
PREDICTS = 2  # and the components predict q
SUBTRACTED = 3  # they take the place of the origin, so q is the quantized residual

# Where a series' corrections are. In a LOGARITHM's channel, 1 stands for a negative value and 2 for a zero.
NO_CORRECTION, IN_CHANNEL, IN_RAW_BITS = range(3)
NEGATIVE, ZERO = 1, 2

NO_TRANSFORM, WAVELET, INTERPOLATION = range(3)  # an interpolation's own code is added

MAX_DECIMALS = 22  # the last power of ten that a float64 holds
POWERS_OF_TEN = np.array([float(10**power) for power in range(MAX_DECIMALS + 1)])
_ANY = (-(2**63), 2**63 - 1)


class Quantizers(NamedTuple):
    """A number for each series."""

    kind: Ints
    usage: Ints
    single: Ints  # 1 if values are rounded to float32
    moved: Ints  # 1 if some value differs from its original. For a later writer
    base: Ints
    size: Ints
    factor: Ints
    power: Ints
    origin: Ints  # the bits of a float64
    digits: Ints  # 0 for any number of them
    decimals: Ints  # likewise
    palette: Ints  # its length, or 0 for none
    remainder: Ints  # 1 if there is a channel of them
    correction: Ints
    transform: Ints

    @classmethod
    def blank(cls, series: int) -> Self:
        blank = cls(*np.zeros((len(cls._fields), series), np.int64))
        blank.size[:] = blank.factor[:] = 1
        return blank

    def take(self, series: Ints | slice) -> Self:
        """A copy."""
        return type(self)(*np.ascontiguousarray(np.array(self)[:, series]))

    def put(self, series: Ints | Flags, other: "Quantizers") -> None:
        for own, given in zip(self, other, strict=True):
            own[series] = given

    def steps(self) -> Floats:
        """Of UNIFORM and LOGARITHM; the divisor of RATIO."""
        factors = self.factor.astype(np.float64)
        divisors = factors * POWERS_OF_TEN.take(self.power, mode="clip")
        return np.where(self.kind == RATIO, divisors, np.ldexp(factors, self.power))

    def grid(self, codes: np.ndarray) -> tuple[Floats, Floats]:
        """The value at q + centre = 0, and the distance between neighbours, of the three evenly spaced kinds."""
        bases = np.where(codes == UINT64, self.base.view(np.uint64).astype(np.float64), self.base.astype(np.float64))
        steps = self.steps()
        units = np.where(self.kind == RATIO, 1 / steps, np.where(self.kind == UNIFORM, steps, 1.0))
        return self.origin.view(np.float64) + bases * units, self.size * units

    @property
    def extra_channels(self) -> Ints:
        """The series of each channel after those of q: first the remainders, then the corrections."""
        return np.concatenate([np.flatnonzero(self.remainder), np.flatnonzero(self.correction == IN_CHANNEL)])

    @property
    def by_row(self) -> Flags:
        """Whether each value depends on its own row's integers alone, and not on the components."""
        return np.asarray((self.usage != SUBTRACTED) & (self.transform == NO_TRANSFORM))


_RANGES = {
    "kind": (0, LOGARITHM),
    "usage": (0, SUBTRACTED),
    "single": (0, 1),
    "moved": (0, 1),
    "base": _ANY,
    "size": (1, 2**62),
    "factor": (1, 2**53),
    "power": (-1200, 1100),
    "origin": _ANY,
    "digits": (0, 17),
    "decimals": (0, MAX_DECIMALS),
    "palette": (0, MAX_ROWS),
    "remainder": (0, 1),
    "correction": (0, IN_RAW_BITS),
    "transform": (0, INTERPOLATION + MAX_PAIRS * (MAX_OCTAVES + 1) - 1),
}
_LIMITS = np.array([_RANGES[name] for name in Quantizers._fields])
FIELDS = len(_LIMITS) + 1


def quantizer_fields(quantizers: Quantizers, palettes: dict[int, Ints]) -> list[Ints]:
    """A palette is stored as the distances between its entries, which start from 0."""
    distances = [np.diff(palettes[series]) for series in sorted(palettes)]
    return [*quantizers, np.concatenate([np.empty(0, np.int64), *distances])]


def read_quantizers(fields: Fields, codes: np.ndarray, modelled: bool) -> tuple[Quantizers, dict[int, Ints]]:
    found = Quantizers(*fields.table("quantizers", len(codes), _LIMITS))
    floats = codes <= FLOAT32
    suits = np.where(
        floats, found.kind != INTEGER, (found.kind != RATIO) & (found.kind != ORDINAL) & (found.single == 0)
    )
    suits &= (codes != FLOAT32) | (found.single == 1)
    suits &= (codes != TEXT) | (found.kind == INTEGER)
    suits &= (found.kind != RATIO) | ((found.power >= 0) & (found.power <= MAX_DECIMALS))
    suits &= (found.kind == UNIFORM) | found.by_row
    suits &= (found.correction != IN_RAW_BITS) | (found.by_row & (found.kind != LOGARITHM))
    suits &= (found.usage == UNUSED) | (modelled & (found.kind <= RATIO) & (found.palette == 0))
    require(suits.all(), "a quantizer does not suit its series")

    listed = np.flatnonzero(found.palette)
    distances = fields.take("palettes", int(found.palette.sum()) - len(listed))
    ends = np.cumsum(found.palette[listed] - 1).tolist()
    palettes = {}
    for series, start, stop in zip(listed.tolist(), [0, *ends], ends, strict=False):
        palettes[series] = np.concatenate([[0], distances[start:stop].cumsum()])
    return found, palettes
