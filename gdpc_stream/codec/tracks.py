"""Tracks: the integer sequences of a window, and the recipe by which each is predicted.

Track j's integer at row t is predicted, in eighths, as offset[j, t] plus a sum of terms. A term is a
coefficient times the level of a track at some lag, or times the change of that level from the row before;
a level is 8 * integer - offset. Known tracks come first and are not coded: the residuals see f that way.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gdpc_stream._jit import kernel
from gdpc_stream.codec.bits import Ints, wide
from gdpc_stream.codec.fields import LEAST, MOST, SectionReader, SectionWriter
from gdpc_stream.codec.tables import SHAPES

COEFFICIENT_BITS = 16
MAX_TERMS = 255
MAX_REPEATS = 3
MAX_DROP = 46
MAX_LEVEL = 87

# Columns of the recipes, a row for each coded track. Shape 0 is a constant track, which has no other parameter.
FIRST, SHAPE, TERMS, REPEATS, LEVEL, GAIN, WEIGHTS = range(7)
TALLIED, TALLIED_ON = SHAPES + 1, SHAPES + 2  # in place of a shape: the first track of a tally, and its others
DIRECT = MAX_REPEATS + 1  # in place of REPEATS: no repeats, no holes, and errors coded apart from the prediction
FEATURES = 5  # of the spread: a constant, recent errors, past errors, the partner's errors, all tracks' errors
RECIPE_COLUMNS = WEIGHTS + FEATURES
_LOWEST = (0, 0, 0, -32, *[0] * FEATURES)
_HIGHEST = (MAX_TERMS, DIRECT, MAX_LEVEL, 31, *[15] * FEATURES)

# Columns of the terms. A tap is 2 * lag, plus 1 for a change. Tap 0 of the track itself is the constant 8.
SOURCE, TAP, DROP, MANTISSA = range(4)

# The terms as they are stored (the first three, of which the sources are listed only where they change), and
# what follows from that.
_CHANGED, _NAMED, _TAP, _SOURCE, _PLACE, _CHANGED_CONTEXT, _NAMED_CONTEXT, _TAP_CONTEXT, _KIND, _FIELDS = range(10)
_USUAL_DROP = 12


@kernel
def _derive(table: Ints, known: int, fields: Ints) -> tuple[int, bool]:
    """Fill in what follows from the stored fields. Returns how many sources are named, and whether all can be had."""
    term, named, sound = 0, 0, True
    for index in range(len(table)):
        source, first_named = known + index, named
        for place in range(table[index, TERMS]):
            changed, tap = fields[_CHANGED, term], fields[_TAP, term]
            if changed:
                distance, rank = fields[_NAMED, named], named - first_named
                source = -1 - distance if distance < 0 else known + index - distance
                fields[_NAMED_CONTEXT, named] = rank if rank < 3 else 3
                named, sound = named + 1, sound and distance <= index
            own = wide(source == known + index)
            fields[_SOURCE, term], fields[_PLACE, term] = source, place
            fields[_CHANGED_CONTEXT, term] = place if place < 5 else 5
            fields[_TAP_CONTEXT, term] = 2 + (place if place < 3 else 3) if own else changed
            fields[_KIND, term] = 3 * own + (tap & 1 if tap >> 1 == own else 2)
            term, sound = term + 1, sound and not (own and (tap < 0 or tap == 1))
    return named, sound


def _predicted(table: Ints) -> Ints:
    return np.flatnonzero((table[:, SHAPE] > 0) & (table[:, SHAPE] <= SHAPES))


@dataclass(frozen=True)
class Recipes:
    """How a set of tracks is coded. Each track's terms are consecutive: its own, then each other source's."""

    known: int
    table: Ints
    terms: Ints

    def owners(self) -> Ints:
        return self.known + np.repeat(np.arange(len(self.table)), self.table[:, TERMS])

    def places(self) -> Ints:
        """Each term's position in its track."""
        return np.asarray(self._fields()[_PLACE])

    def _fields(self) -> Ints:
        fields, owners, sources = np.zeros((_FIELDS, len(self.terms)), np.int64), self.owners(), self.terms[:, SOURCE]
        before = owners.copy()
        before[1:] += (sources - owners)[:-1] * (owners[1:] == owners[:-1])
        fields[_CHANGED], fields[_TAP] = sources != before, self.terms[:, TAP]
        named = np.where(sources < self.known, -1 - sources, owners - sources)[sources != before]
        fields[_NAMED, : len(named)] = named
        _derive(self.table, self.known, fields)
        return fields

    def write(self, section: SectionWriter) -> None:
        section.table(self.table[:, :TERMS])
        section.table(self.table[_predicted(self.table), TERMS:])
        fields = self._fields()
        named = np.count_nonzero(fields[_CHANGED])
        section.field(fields[_CHANGED], fields[_CHANGED_CONTEXT])
        section.field(fields[_NAMED, :named], fields[_NAMED_CONTEXT, :named])
        section.field(fields[_TAP], fields[_TAP_CONTEXT])
        section.field(self.terms[:, DROP] - _USUAL_DROP, fields[_KIND])
        section.field(self.terms[:, MANTISSA], fields[_KIND])

    @classmethod
    def read(cls, section: SectionReader, known: int, count: int, rows: int) -> Self:
        table = np.zeros((count, RECIPE_COLUMNS), np.int64)
        table[:, :TERMS] = section.table(count, TERMS, (LEAST, 0), (MOST, TALLIED_ON), "a shape")
        varying = _predicted(table)
        table[varying, TERMS:] = section.table(len(varying), RECIPE_COLUMNS - TERMS, _LOWEST, _HIGHEST, "a parameter")
        size = int(table[:, TERMS].sum())
        fields, terms = np.zeros((_FIELDS, size), np.int64), np.empty((size, 4), np.int64)
        # Each field's contexts follow from those before it.
        _derive(table, known, fields)
        fields[_CHANGED] = section.field(size, fields[_CHANGED_CONTEXT], 0, 1, "a flag")
        named = _derive(table, known, fields)[0]
        fields[_NAMED, :named] = section.field(named, fields[_NAMED_CONTEXT, :named], -known, count, "a source")
        _derive(table, known, fields)
        fields[_TAP] = section.field(size, fields[_TAP_CONTEXT], -2 * rows, 2 * rows, "a lag")
        section.require(_derive(table, known, fields)[1], "a term needs what is not decoded yet")
        drops = section.field(size, fields[_KIND], -_USUAL_DROP, MAX_DROP - _USUAL_DROP, "a precision")
        terms[:, SOURCE], terms[:, TAP], terms[:, DROP] = fields[_SOURCE], fields[_TAP], drops + _USUAL_DROP
        terms[:, MANTISSA] = section.field(size, fields[_KIND])
        return cls(known, table, terms)
