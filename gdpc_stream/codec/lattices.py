"""Lattices: how each series' integers stand for values."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from gdpc_stream._jit import kernel
from gdpc_stream.codec.bits import Bytes, Flags, Floats, Ints, at
from gdpc_stream.codec.extrapolation import MAX_ORDER
from gdpc_stream.codec.fields import SectionReader, SectionWriter
from gdpc_stream.codec.interpolation import STYLES
from gdpc_stream.panel import FLOAT32, FLOAT64, UINT64

# Columns of the table, a row for each series. What SIZE, POWER and BASE mean depends on the kind.
KIND, MODE, NARROW, SIDE, SPENT, RANKS, SIZE, POWER, BASE = range(9)
COLUMNS = 9

# Kinds, for an integer q.
STEP = 0  # float(BASE's bits) + q * SIZE * 2^POWER
DECIMAL = 1  # (BASE + q * SIZE) / 10^POWER
INTEGER = 2  # BASE + SIZE * (q, then POWER tail bits)
BINARY = 3  # the leading bits of a float, on a linear scale below exponent SIZE; POWER bits go to the tail
LOG = 4  # 2^((BASE + q) * SIZE * 2^POWER), with the sign in the side track
SMOOTH = 5  # q corrects an interpolation, in steps of SIZE * 2^POWER; BASE is its style
EXTRAPOLATED = 6  # q * 2^POWER ulps from the polynomial through the last SIZE values

# Modes: the part that the components play.
MEAN = 0  # none: α centres the track
SNAPPED = 1  # they only predict q
FREE = 2  # they take the place of BASE, so q is the residual
WAVELET = 3  # as FREE, with the residual in wavelet coefficients

MAX_DECIMALS = 22  # the last power of ten that a float64 holds
POWERS_OF_TEN = np.array([float(10**power) for power in range(MAX_DECIMALS + 1)])


def split_steps(steps: Floats, bits: int) -> tuple[Ints, Ints]:
    """SIZE and POWER for steps that have at most `bits` significant bits."""
    fraction, exponent = np.frexp(steps)
    return np.ldexp(fraction, bits).astype(np.int64), exponent.astype(np.int64) - bits


@kernel
def _all_suit(table: Ints, codes: Bytes) -> bool:
    suits = True
    for j in range(len(table)):
        kind, power, floats = table[j, KIND], table[j, POWER], codes[j] <= FLOAT32
        if kind == DECIMAL:
            suits &= floats and 0 <= power <= MAX_DECIMALS
        elif kind == INTEGER:
            suits &= not floats and 0 <= power <= 63
        elif kind in (BINARY, EXTRAPOLATED):
            mantissa = 52 if codes[j] == FLOAT64 and not table[j, NARROW] else 23
            suits &= floats and 0 <= power <= mantissa
            suits &= 0 <= table[j, SIZE] <= (2046 if kind == BINARY else MAX_ORDER)
        else:
            suits &= -1200 <= power <= 1100
        suits &= kind != SMOOTH or (0 <= table[j, BASE] < STYLES and table[j, RANKS] == 0)
        suits &= table[j, NARROW] == 0 or codes[j] == FLOAT64
        suits &= table[j, MODE] < FREE or (kind == STEP and table[j, RANKS] == 0)
    return suits


@kernel
def _measure(table: Ints, codes: Bytes, bases: Floats, geometry: Floats) -> None:
    """`bases` is the table again, seen as floats."""
    for j in range(len(table)):
        kind, size, power, base = table[j, KIND], np.float64(table[j, SIZE]), int(table[j, POWER]), table[j, BASE]
        if kind == DECIMAL:
            origin, step = np.float64(base) / POWERS_OF_TEN[power], size / POWERS_OF_TEN[power]
        else:
            origin = (
                bases[j, BASE] if kind == STEP else np.float64(at(base)) if codes[j] == UINT64 else np.float64(base)
            )
            step = np.ldexp(size, np.int32(power))
        offset = kind <= INTEGER and table[j, RANKS] == 0 and table[j, MODE] < FREE
        geometry[j, 0], geometry[j, 1], geometry[j, 2] = origin, step, 8 / step if offset else 0.0


@dataclass(frozen=True)
class Lattices:
    """NARROW marks float64 values that are coded as float32, SIDE a second track, and SPENT a series whose values
    have been moved. A series with RANKS is coded by place in its sorted list of integers; the lists are in `ranked`.
    """

    table: Ints
    codes: Bytes
    ranked: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    def of_kind(self, kind: int, other: int | None = None) -> Flags:
        kinds = self.table[:, KIND]
        return np.asarray(kinds == kind if other is None else (kinds == kind) | (kinds == other))

    def coded_dtypes(self) -> Bytes:
        return np.where(self.table[:, NARROW], np.uint8(FLOAT32), self.codes)

    def rounded_at_once(self) -> Flags:
        """The series whose values `value_row` rounds to float32; wavelets are added first."""
        return np.asarray((self.coded_dtypes() == FLOAT32) & (self.table[:, MODE] != WAVELET))

    def steps(self) -> Floats:
        """SIZE * 2^POWER, or SIZE / 10^POWER: the distance between neighbouring points of a linear lattice."""
        return self.geometry()[:, 1]

    def geometry(self) -> Floats:
        """For each series: the value of integer 0, the step, and 8 / step, which is 0 where no offset applies."""
        geometry = np.empty((len(self.table), 3))
        _measure(self.table, self.codes, self.table.view(np.float64), geometry)
        return geometry

    def linear(self) -> Flags:
        return np.asarray((self.table[:, KIND] <= INTEGER) & (self.table[:, RANKS] == 0))

    def tailed(self) -> Flags:
        binary = self.of_kind(BINARY)
        return np.asarray((binary | self.of_kind(INTEGER)) & (self.table[:, POWER] + self.table[:, SIZE] * binary > 0))

    def track_patterns(self, patterns: Ints) -> Ints:
        """The holes of each series' track, then of the side tracks. None where values depend on other rows."""
        patterns = patterns * ((self.table[:, MODE] != WAVELET) & (self.table[:, KIND] < SMOOTH))
        return np.concatenate([patterns, patterns[self.table[:, SIDE] == 1]])

    def write(self, section: SectionWriter) -> None:
        section.table(self.table[:, :SIZE])
        section.field(self.table[:, SIZE:], self._contexts(self.table))
        if len(self.ranked):
            # Series often draw on the same few values, which are then listed once.
            pool, places = np.unique(self.ranked, return_inverse=True)
            pooled = 3 * len(pool) < 2 * len(self.ranked)
            section.field([len(pool) * pooled])
            section.field(pool if pooled else [])
            firsts = self._firsts(self.table)
            listed = places if pooled else self.ranked
            section.field(np.where(firsts, listed, np.diff(listed, prepend=0)), firsts.astype(np.int64))

    @classmethod
    def read(cls, section: SectionReader, codes: Bytes, rows: int) -> Self:
        table, highest = np.empty((len(codes), COLUMNS), np.int64), (EXTRAPOLATED, WAVELET, 1, 1, 1, rows)
        table[:, :SIZE] = section.table(len(codes), SIZE, (0,) * SIZE, highest, "a lattice")
        table[:, SIZE:] = section.field(len(codes) * 3, cls._contexts(table)).reshape(-1, 3)
        section.require(_all_suit(table, codes), "a lattice does not suit its series")
        return cls(table, codes, cls._read_ranked(section, table)) if table[:, RANKS].any() else cls(table, codes)

    @classmethod
    def _read_ranked(cls, section: SectionReader, table: Ints) -> Ints:
        firsts = cls._firsts(table)
        pool = section.field(int(section.field(1, None, 0, len(firsts), "the pool's size")[0]))
        totals = np.cumsum(changes := section.field(len(firsts), firsts.astype(np.int64)))
        counts = table[:, RANKS]
        listed = totals - np.repeat((totals - changes)[firsts], counts[counts > 0])
        section.require(not len(pool) or 0 <= listed.min() <= listed.max() < len(pool), "a list passes its pool")
        return pool[listed] if len(pool) else listed

    @staticmethod
    def _contexts(table: Ints) -> Ints:
        return (3 * table[:, KIND, None] + np.arange(3)).ravel()

    @staticmethod
    def _firsts(table: Ints) -> Flags:
        counts = table[:, RANKS]
        firsts = np.zeros(counts.sum(), np.bool_)
        firsts[(np.cumsum(counts) - counts)[counts > 0]] = True
        return firsts
