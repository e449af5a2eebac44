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
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, kernel
from gdpc_stream.codec.arrays import Flags, Floats, Ints, as_float, i64, u64
from gdpc_stream.codec.format2.fields import ANY, Fields, Limits, require
from gdpc_stream.codec.format2.interpolation import MAX_OCTAVES, MAX_PAIRS
from gdpc_stream.codec.settings import MAX_ROWS
from gdpc_stream.panel import DTYPES, FLOAT32, TEXT, UINT64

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


# How the values of a series follow from its q, if that takes no more than n = base + size · q and then one of:
# n clipped to its limits; n / step; origin + n · step. Two kinds need other work first.
FORMULA = np.dtype(
    [(name, np.int64) for name in ("kind", "base", "size", "low", "high", "subtracted", "single")]
    + [("step", np.float64), ("origin", np.float64)]
)
NO_FORMULA = -1
INTERPOLATED = -2  # uniform, with the bits of the float that interpolation gives in place of q
Formulas = NDArray[np.void]

# The least and the greatest integer of each dtype, as an int64 has them. Floats have none.
INTEGER_LIMITS = np.array(
    [ANY if d.itemsize == 8 or d.kind == "f" else (np.iinfo(d).min, np.iinfo(d).max) for d in DTYPES]
)


class Grid(NamedTuple):
    """What follows from each series' quantizer. All but the formulas is for the three evenly spaced kinds."""

    formulas: Formulas  # whose base, size and step hold for every kind
    zeros: Floats  # the value at q + centre = 0
    units: Floats  # the distance between neighbouring values
    past_centres: Floats  # from the centre to α, in units
    centres: Ints  # the whole number of units from the zero to α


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
        return type(self)(*np.array([own[series] for own in self]))

    def put(self, series: Ints | Flags, other: "Quantizers") -> None:
        for own, given in zip(self, other, strict=True):
            own[series] = given

    def grid(self, codes: NDArray[np.uint8], alpha: Floats | None = None) -> Grid:
        """Without `alpha`, no series has a centre."""
        grid = Grid._make([np.empty(len(codes), FORMULA), *np.empty((3, len(codes))), np.empty(len(codes), np.int64)])
        _find_grid(self, codes, np.full(len(codes), np.nan) if alpha is None else alpha, grid)
        return grid

    @property
    def extra_channels(self) -> Ints:
        """The series of each channel after those of q: first the remainders, then the corrections."""
        return np.concatenate([self.remainder.nonzero()[0], (self.correction == IN_CHANNEL).nonzero()[0]])

    @property
    def by_row(self) -> Flags:
        """Whether each value depends on its own row's integers alone, and not on the components."""
        return np.asarray((self.usage != SUBTRACTED) & (self.transform == NO_TRANSFORM))


@inlined
def _formula_kind(quantizers: Quantizers, series: int, code: int) -> int:
    kind = i64(quantizers.kind[series])
    extras = quantizers.palette[series] | quantizers.remainder[series] | quantizers.correction[series]
    extras |= (quantizers.transform[series] == WAVELET) | quantizers.digits[series] | quantizers.decimals[series]
    rounded_to_integers = kind != INTEGER and code > FLOAT32
    if extras or kind > RATIO or rounded_to_integers:
        return NO_FORMULA
    return INTERPOLATED if quantizers.transform[series] else kind


@kernel
def _find_grid(quantizers: Quantizers, codes: NDArray[np.uint8], alpha: Floats, out: Grid) -> None:
    for j in range(len(codes)):
        factor = np.float64(quantizers.factor[j])
        if quantizers.kind[j] == RATIO:
            step = factor * POWERS_OF_TEN[quantizers.power[j]]
            unit = 1 / step
        else:
            step = np.ldexp(factor, np.int32(quantizers.power[j]))
            unit = step if quantizers.kind[j] == UNIFORM else 1.0
        base = np.float64(u64(quantizers.base[j])) if codes[j] == UINT64 else np.float64(quantizers.base[j])
        out.zeros[j] = as_float(quantizers.origin[j]) + base * unit
        out.units[j] = quantizers.size[j] * unit
        place = (alpha[j] - out.zeros[j]) / out.units[j]
        centred = quantizers.usage[j] == CENTRES or quantizers.usage[j] == PREDICTS
        out.centres[j] = i64(np.rint(place)) if centred and abs(place) < 2.0**52 else 0
        out.past_centres[j] = place - out.centres[j]

        formula = out.formulas[j]
        formula["kind"] = _formula_kind(quantizers, j, codes[j])
        formula["base"] = i64(u64(quantizers.base[j]) + u64(quantizers.size[j]) * u64(out.centres[j]))
        formula["size"] = quantizers.size[j]
        formula["low"] = INTEGER_LIMITS[codes[j], 0]
        formula["high"] = INTEGER_LIMITS[codes[j], 1]
        formula["subtracted"] = quantizers.usage[j] == SUBTRACTED
        formula["single"] = quantizers.single[j]
        formula["step"] = step
        formula["origin"] = -0.0 if formula["subtracted"] else as_float(quantizers.origin[j])  # -0 changes no sum


@kernel
def _all_suit(found: Quantizers, codes: NDArray[np.uint8], modelled: bool) -> bool:
    suits = True
    for j in range(len(codes)):
        kind = found.kind[j]
        by_row = (found.usage[j] != SUBTRACTED) & (found.transform[j] == NO_TRANSFORM)
        if codes[j] <= FLOAT32:
            suits &= (kind != INTEGER) & ((codes[j] != FLOAT32) | (found.single[j] == 1))
        else:
            suits &= (kind != RATIO) & (kind != ORDINAL) & (found.single[j] == 0)
        suits &= (codes[j] != TEXT) | (kind == INTEGER)
        suits &= (kind != RATIO) | ((found.power[j] >= 0) & (found.power[j] <= MAX_DECIMALS))
        suits &= (kind == UNIFORM) | by_row
        suits &= (found.correction[j] != IN_RAW_BITS) | (by_row & (kind != LOGARITHM))
        suits &= (found.usage[j] == UNUSED) | (modelled & (kind <= RATIO) & (found.palette[j] == 0))
    return bool(suits)


_RANGES = {
    "kind": (0, LOGARITHM),
    "usage": (0, SUBTRACTED),
    "single": (0, 1),
    "moved": (0, 1),
    "base": ANY,
    "size": (1, 2**62),
    "factor": (1, 2**53),
    "power": (-1200, 1100),
    "origin": ANY,
    "digits": (0, 17),
    "decimals": (0, MAX_DECIMALS),
    "palette": (0, MAX_ROWS),
    "remainder": (0, 1),
    "correction": (0, IN_RAW_BITS),
    "transform": (0, INTERPOLATION + MAX_PAIRS * (MAX_OCTAVES + 1) - 1),
}
_LIMITS = Limits.of(*(_RANGES[name] for name in Quantizers._fields))
FIELDS = len(Quantizers._fields) + 1


def quantizer_fields(quantizers: Quantizers, palettes: dict[int, Ints]) -> list[Ints]:
    """A palette is stored as the distances between its entries, which start from 0."""
    distances = [np.diff(palettes[series]) for series in sorted(palettes)]
    return [*quantizers, np.concatenate([np.empty(0, np.int64), *distances])]


def read_quantizers(fields: Fields, codes: np.ndarray, modelled: bool) -> tuple[Quantizers, dict[int, Ints]]:
    found = Quantizers(*fields.table("quantizers", len(codes), _LIMITS))
    require(_all_suit(found, codes, modelled), "a quantizer does not suit its series")
    lengths = {j: int(found.palette[j]) for j in found.palette.nonzero()[0].tolist()}
    distances = fields.take("palettes", sum(lengths.values()) - len(lengths))
    palettes = {}
    for j, length in lengths.items():
        palettes[j] = np.concatenate([[0], distances[: length - 1].cumsum()])
        distances = distances[length - 1 :]
    return found, palettes
