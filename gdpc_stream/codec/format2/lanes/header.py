"""The parameters of lane-coded channels, and the fields in which they are stored."""

from typing import NamedTuple

import numpy as np

from gdpc_stream._jit import inlined, kernel
from gdpc_stream.codec.arrays import Floats, Ints, as_float, i64
from gdpc_stream.codec.format2.fields import Fields, Limits, require
from gdpc_stream.codec.format2.lanes.tables import DISTRIBUTIONS
from gdpc_stream.codec.settings import MAX_ROWS

MAX_TERMS = 255  # of either kind
MAX_REFERENCE_LAG = 3
MAX_REFERENCE_LEAD = 2
MAX_EXPONENT = 60  # of a coefficient's step, either way

# Rows of the table of scale parameters, which has a column for each channel.
SHIFT, DISTRIBUTION, TYPICAL, FIRST, GAIN, WEIGHTS = range(6)
MAX_SHIFT = 48
FEATURES = 6
MAX_WEIGHT = 15
MAX_HALF_OCTAVES = 79
GAINS = (-6, 24)
_SCALE_LIMITS = Limits.of(
    (0, MAX_SHIFT),
    (0, DISTRIBUTIONS - 1),
    (0, MAX_HALF_OCTAVES),
    (0, MAX_HALF_OCTAVES // 2),
    GAINS,
    *[(0, MAX_WEIGHT)] * FEATURES,
)
SCALE_PARAMETERS = len(_SCALE_LIMITS.lows)

# The fields of the terms, after the two of their counts. Each class of terms has a pair for its coefficients.
_OWN_TAPS, _DISTANCES, _REFERENCE_TAPS, _COEFFICIENTS = range(4)
_CLASSES = 4
_COUNT_LIMITS = Limits.of((0, MAX_TERMS), (0, MAX_TERMS))
_TERM_LIMITS = Limits.of(
    (2, 2 * MAX_ROWS + 1),
    (0, 2**31),
    (-2 * MAX_REFERENCE_LEAD, 2 * MAX_REFERENCE_LAG + 1),
    *[(-MAX_EXPONENT, MAX_EXPONENT), (-(2**52), 2**52)] * _CLASSES,
)
_TERM_FIELDS = len(_TERM_LIMITS.lows)
FIELDS = SCALE_PARAMETERS + 2 + _TERM_FIELDS


class Terms(NamedTuple):
    """Each channel's terms lie from `start` to `stop`: those on its own past, then its references to earlier ones."""

    start: Ints
    references_start: Ints
    stop: Ints
    sources: Ints
    lags: Ints
    changes: Ints  # 1 for a term on the change from the row before, 0 for one on the level
    coefficients: Floats

    @classmethod
    def from_edges(cls, edges: Ints, sources: Ints, taps: Ints, coefficients: Floats) -> "Terms":
        """`edges` is where each channel's own terms and references begin. A tap is 2 · lag, plus 1 for a change."""
        return cls(
            edges[:-1:2].copy(), edges[1::2].copy(), edges[2::2].copy(), sources, taps >> 1, taps & 1, coefficients
        )


@inlined
def _class_of(own: bool, tap: int) -> int:
    """0 is the level of the row before, 1 any other own term, 2 and 3 a reference's level and change."""
    return i64(tap != 2) if own else 2 + (tap & 1)


@inlined
def _append(lists: Ints, lengths: Ints, field: int, number: int) -> None:
    lists[field, lengths[field]] = number
    lengths[field] += 1


@kernel
def _write_terms(terms: Terms, lists: Ints, lengths: Ints) -> None:
    for channel in range(len(terms.start)):
        named = channel
        for term in range(terms.start[channel], terms.stop[channel]):
            own = term < terms.references_start[channel]
            tap = 2 * terms.lags[term] + terms.changes[term]
            _append(lists, lengths, i64(_OWN_TAPS if own else _REFERENCE_TAPS), tap)
            if not own:  # a channel often takes several terms from one reference, which then costs a 0
                _append(
                    lists,
                    lengths,
                    i64(_DISTANCES),
                    0 if terms.sources[term] == named else channel - terms.sources[term],
                )
                named = terms.sources[term]
            kind = _class_of(own, tap)
            odd = terms.coefficients[term] - (kind == 0)
            exponent = i64(0)
            while odd != np.rint(odd):
                exponent += 1
                odd *= 2
            while odd != 0 and i64(odd) & 1 == 0:
                exponent -= 1
                odd *= 0.5
            _append(lists, lengths, _COEFFICIENTS + 2 * kind, exponent)
            _append(lists, lengths, _COEFFICIENTS + 2 * kind + 1, i64(odd + np.sign(odd)) >> 1)


def header_fields(scales: Ints, terms: Terms) -> list[Ints]:
    lists = np.empty((_TERM_FIELDS, len(terms.sources)), np.int64)
    lengths = np.zeros(_TERM_FIELDS, np.int64)
    _write_terms(terms, lists, lengths)
    counts = terms.references_start - terms.start, terms.stop - terms.references_start
    return [*scales, *counts, *(own[:length] for own, length in zip(lists, lengths.tolist(), strict=True))]


@inlined
def _pop(numbers: Ints, places: Ints, field: int) -> int:
    places[field] += 1
    return i64(numbers[min(places[field], len(numbers)) - 1])


@kernel
def _read_terms(counts: Ints, numbers: Ints, places: Ints, out: Terms) -> bool:
    """Moves `places` along the fields, which lie end to end. False if the terms make no sense."""
    term = i64(0)
    sound = True
    for channel in range(counts.shape[1]):
        out.start[channel] = term
        out.references_start[channel] = term + counts[0, channel]
        out.stop[channel] = out.references_start[channel] + counts[1, channel]
        if out.stop[channel] > len(out.lags):
            return False
        source = channel
        while term < out.stop[channel]:
            own = term < out.references_start[channel]
            tap = _pop(numbers, places, i64(_OWN_TAPS if own else _REFERENCE_TAPS))
            if not own:
                distance = _pop(numbers, places, i64(_DISTANCES))
                source = channel - distance if distance else source
                sound &= 0 <= source < channel
            kind = _class_of(own, tap)
            exponent = _pop(numbers, places, _COEFFICIENTS + 2 * kind)
            halved = _pop(numbers, places, _COEFFICIENTS + 2 * kind + 1)
            out.sources[term] = source
            out.lags[term] = tap >> 1
            out.changes[term] = tap & 1
            out.coefficients[term] = (2 * halved - np.sign(halved)) * as_float(1023 - exponent << 52) + (kind == 0)
            term += 1
    return bool(sound)


def read_header(fields: Fields, channels: int) -> tuple[Ints, Terms]:
    scales = fields.table("scales", channels, _SCALE_LIMITS)
    counts = fields.table("terms", channels, _COUNT_LIMITS)
    numbers, starts = fields.several("terms", _TERM_LIMITS)
    count = starts[_OWN_TAPS + 1] - starts[_OWN_TAPS] + starts[_REFERENCE_TAPS + 1] - starts[_REFERENCE_TAPS]
    terms = Terms._make([*np.empty((3, channels), np.int64), *np.empty((3, count), np.int64), np.empty(count)])
    places = np.array(starts)
    require(_read_terms(counts, numbers, places, terms), "a term refers to no earlier channel, or is missing")
    require(places[:-1].tolist() == starts[1:], "its lists of terms have the wrong lengths")
    return scales, terms
