"""The parameters of lane-coded channels, and the fields in which they are stored."""

from typing import NamedTuple

import numpy as np

from gdpc_stream.codec.arrays import Floats, Ints, starts_of
from gdpc_stream.codec.format2.fields import Fields, require
from gdpc_stream.codec.format2.lanes.tables import DISTRIBUTIONS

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
_SCALE_LIMITS = np.array(
    [
        (0, MAX_SHIFT),
        (0, DISTRIBUTIONS - 1),
        (0, MAX_HALF_OCTAVES),
        (0, MAX_HALF_OCTAVES // 2),
        GAINS,
        *[(0, MAX_WEIGHT)] * FEATURES,
    ]
)
SCALE_PARAMETERS = len(_SCALE_LIMITS)

_CLASSES = 4  # of terms, whose coefficients have fields of their own
FIELDS = SCALE_PARAMETERS + 5 + 2 * _CLASSES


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
        """`edges` has where each channel's own terms and its references begin. A tap is 2 · lag, plus 1 for a change."""
        return cls(
            edges[:-1:2].copy(), edges[1::2].copy(), edges[2::2].copy(), sources, taps >> 1, taps & 1, coefficients
        )


def _classes(own: np.ndarray, taps: Ints) -> Ints:
    """0 is the level of the row before, 1 any other own term, 2 and 3 a reference's level and change."""
    return np.where(own, taps != 2, 2 + (taps & 1))


def header_fields(scales: Ints, terms: Terms) -> list[Ints]:
    own_counts = terms.references_start - terms.start
    owners = np.repeat(np.arange(len(own_counts)), terms.stop - terms.start)
    own = terms.sources == owners
    taps = 2 * terms.lags + terms.changes
    # A channel often takes several terms from one reference, which then costs a 0.
    same = np.r_[False, (terms.sources[1:] == terms.sources[:-1]) & (owners[1:] == owners[:-1])][: len(owners)]
    distances = np.where(same, 0, owners - terms.sources)
    fields = [*scales, own_counts, terms.stop - terms.references_start, taps[own], distances[~own], taps[~own]]

    classes = _classes(own, taps)
    fractions, exponents = np.frexp(terms.coefficients - (classes == 0))
    mantissas = np.ldexp(fractions, 53).astype(np.int64)
    zeros = np.bitwise_count((mantissas & -mantissas) - 1) * (mantissas != 0)
    odd = mantissas >> zeros
    exponents = np.where(odd, 53 - exponents - zeros, 0)
    halved = (odd + np.sign(odd)) // 2
    return fields + [field[classes == number] for number in range(_CLASSES) for field in (exponents, halved)]


def read_header(fields: Fields, channels: int, steps: int) -> tuple[Ints, Terms]:
    scales = fields.table("scales", channels, _SCALE_LIMITS)
    counts = fields.table("terms", channels, np.array([(0, MAX_TERMS)] * 2))
    edges = starts_of(counts.T.ravel())
    own = np.repeat(np.arange(2 * channels) % 2 == 0, counts.T.ravel())
    owners = np.repeat(np.arange(channels), counts.sum(axis=0))
    own_terms, references = counts.sum(axis=1).tolist()

    taps = np.empty(len(own), np.int64)
    distances = np.zeros(len(own), np.int64)
    taps[own] = fields.take("lags", own_terms, (2, 2 * steps + 1))
    distances[~own] = fields.take("references", references, (0, channels))
    taps[~own] = fields.take("lags", references, (-2 * MAX_REFERENCE_LEAD, 2 * MAX_REFERENCE_LAG + 1))
    named = np.maximum.accumulate(np.where(own | (distances > 0), np.arange(len(own)), 0))
    sources = (owners - distances)[named]
    require((own | ((sources >= 0) & (sources < owners))).all(), "a term refers to no earlier channel")

    classes = _classes(own, taps)
    coefficients = np.empty(len(own))
    for number, count in enumerate(np.bincount(classes, minlength=_CLASSES).tolist()):
        exponents = fields.take("coefficients", count, (-MAX_EXPONENT, MAX_EXPONENT))
        halved = fields.take("coefficients", count, (-(2**52), 2**52))
        coefficients[classes == number] = np.ldexp(2 * halved - np.sign(halved), -exponents) + (number == 0)
    return scales, Terms.from_edges(edges, sources, taps, coefficients)
