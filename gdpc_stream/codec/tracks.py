"""Tracks: the integer sequences of a window, and the recipe by which each is predicted.

Track j's integer at row t is predicted, in eighths, as offset[j, t] plus a sum of terms. A term is a
coefficient times the level of a track at some lag, or times the change of that level from the row before;
a level is 8 * integer - offset. Known tracks come first and are not coded: the residuals see f that way.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gdpc_stream.codec.bits import Flags, Ints
from gdpc_stream.codec.fields import SectionReader, SectionWriter
from gdpc_stream.codec.tables import SHAPES

COEFFICIENT_BITS = 16
MAX_TERMS = 255
MAX_REPEATS = 3
MAX_DROP = 46
MAX_LEVEL = 87

# Columns of the recipes, a row for each coded track. Shape 0 is a constant track, which has no other parameter.
FIRST, SHAPE, TERMS, REPEATS, LEVEL, GAIN, WEIGHTS = range(7)
FEATURES = 5  # of the spread: a constant, recent errors, past errors, the partner's errors, all tracks' errors
RECIPE_COLUMNS = WEIGHTS + FEATURES
_LOWEST = (0, 0, 0, -32, *[0] * FEATURES)
_HIGHEST = (MAX_TERMS, MAX_REPEATS, MAX_LEVEL, 31, *[15] * FEATURES)

# Columns of the terms. A tap is 2 * lag, plus 1 for a change. Tap 0 of the track itself is the constant 8.
SOURCE, TAP, DROP, MANTISSA = range(4)


@dataclass(frozen=True)
class Recipes:
    """How a set of tracks is coded. Each track's terms are consecutive: its own, then each other source's."""

    known: int
    table: Ints
    terms: Ints

    def owners(self) -> Ints:
        return self.known + np.repeat(np.arange(len(self.table)), self.table[:, TERMS])

    def write(self, section: SectionWriter) -> None:
        section.table(self.table[:, :TERMS])
        section.table(self.table[self.table[:, SHAPE] > 0, TERMS:])
        owners, sources, taps = self.owners(), self.terms[:, SOURCE], self.terms[:, TAP]
        changed = sources != np.where(_starts(owners), owners, np.roll(sources, 1))
        section.field(changed, rank(owners, 5))
        section.field(np.where(sources < self.known, -1 - sources, owners - sources)[changed], rank(owners[changed]))
        section.field(taps, _tap_contexts(owners, sources, changed))
        kinds = _kinds(owners, sources, taps)
        section.field(self.terms[:, DROP] - COEFFICIENT_BITS + 4, kinds)
        section.field(self.terms[:, MANTISSA], kinds)

    @classmethod
    def read(cls, section: SectionReader, known: int, count: int, rows: int) -> Self:
        table = np.zeros((count, RECIPE_COLUMNS), np.int64)
        table[:, :TERMS] = section.table(count, TERMS)
        varying = section.check(table[:, SHAPE], 0, SHAPES, "a shape") > 0
        parameters = section.table(int(varying.sum()), RECIPE_COLUMNS - TERMS)
        table[varying, TERMS:] = section.check(parameters, _LOWEST, _HIGHEST, "a track's parameter")
        owners = known + np.repeat(np.arange(count), table[:, TERMS])
        changed = section.field(len(owners), rank(owners, 5)) != 0
        named = section.field(int(changed.sum()), rank(owners[changed]))
        section.check(named, -known, owners[changed] - known, "a term's source")
        sources = owners.copy()
        sources[changed] = np.where(named < 0, -1 - named, owners[changed] - named)
        leads = changed | _starts(owners)
        sources = sources[np.maximum.accumulate(leads * np.arange(len(owners)))]
        taps = section.field(len(owners), _tap_contexts(owners, sources, changed))
        section.check(taps, np.where(sources == owners, 0, -2 * rows), 2 * rows, "a lag")
        section.require(not ((sources == owners) & (taps == 1)).any(), "a track depends on its own present")
        kinds = _kinds(owners, sources, taps)
        drops = section.check(section.field(len(owners), kinds) + COEFFICIENT_BITS - 4, 0, MAX_DROP, "a precision")
        return cls(known, table, np.column_stack([sources, taps, drops, section.field(len(owners), kinds)]))


def _starts(owners: Ints) -> Flags:
    starts = np.ones(len(owners), np.bool_)
    starts[1:] = owners[1:] != owners[:-1]
    return starts


def rank(owners: Ints, most: int = 3) -> Ints:
    """Each entry's place among those of its track, up to `most`."""
    places = np.arange(len(owners))
    return np.minimum(places - np.maximum.accumulate(places * _starts(owners)), most)


def _tap_contexts(owners: Ints, sources: Ints, changed: Ints) -> Ints:
    return np.where(sources == owners, 2 + rank(owners), changed)


def _kinds(owners: Ints, sources: Ints, taps: Ints) -> Ints:
    """Own or not; and the usual level, the usual change, or any other tap."""
    own = sources == owners
    return np.asarray(3 * own + np.where(taps >> 1 == own, taps & 1, 2))
