"""The channel headers: how each channel is predicted, and how its errors are distributed."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.codec.format1.integers import Ints
from gdpc_stream.codec.format1.section import LEAST, MOST, SectionDecoder

# Distributions 1 to 8 belong to predicted channels. These stand in their place.
CONSTANT = 0
BY_FREQUENCY = 9  # starts a field of adaptive frequencies
BY_FREQUENCY_CONTINUED = 10

# A channel may repeat one of its last 1 to 3 integers. These stand in place of that count.
NO_REPEATS = 0
DIRECT = 4  # no repeats and no exceptions, and the error is coded apart from the prediction

_MOST_TERMS = 255
_MOST_SCALE_CODE = 87
_USUAL_SHIFT = 12
_MOST_SHIFT = 46

_HEADER_FIELDS = (
    "first",
    "distribution",
    "repeats",
    "reference",  # the channel whose errors and changes are this one's context
    "typical_error",  # in 1/256ths
    # The weights of the scale, in 1/1024ths.
    "constant_weight",
    "recent_weight",
    "past_weight",
    "reference_weight",
    "activity_weight",
    # Its terms are consecutive: those on other channels, then those on its own past.
    "first_term",
    "first_own_term",
    "stop_term",
)
HEADER = np.dtype([(name, np.int64) for name in _HEADER_FIELDS])
# A term's value is the source's deviation at row t - lag, less that of the row before if `is_change`.
# On the channel itself, lag 0 has the constant value 8.
TERM = np.dtype([(name, np.int64) for name in ("source", "lag", "is_change", "coefficient")])


class CodedSet(NamedTuple):
    known: int  # channels that come first and are not coded, as the components are to the residuals
    headers: NDArray[np.void]
    terms: NDArray[np.void]


def read_channel_set(section: SectionDecoder, *, known: int, count: int, rows: int) -> CodedSet:
    headers = np.zeros(count, HEADER)
    table = section.table(count, [(LEAST, MOST), (CONSTANT, BY_FREQUENCY_CONTINUED)], "a distribution")
    headers["first"], headers["distribution"] = table.T

    is_predicted = (headers["distribution"] > CONSTANT) & (headers["distribution"] < BY_FREQUENCY)
    ranges = [(0, _MOST_TERMS), (NO_REPEATS, DIRECT), (0, _MOST_SCALE_CODE), (-32, 31), *[(0, 15)] * 5]
    table = np.zeros((count, len(ranges)), np.int64)
    table[is_predicted] = section.table(int(is_predicted.sum()), ranges, "a parameter")
    term_counts, headers["repeats"], scale_code, gain, *weight_codes = table.T
    # The scale has two steps to the octave, and the gain eight.
    headers["typical_error"] = (2 + (scale_code & 1)) << (scale_code >> 1) >> 1
    for name, code in zip(("constant", "recent", "past", "reference", "activity"), weight_codes, strict=True):
        headers[f"{name}_weight"] = (code * code * (8 + (gain & 7))) << ((gain + 32) >> 3) >> 3

    terms = _read_terms(section, known, term_counts, rows)
    owners = np.repeat(np.arange(count), term_counts)
    is_own = terms["source"] == known + owners
    headers["stop_term"] = np.cumsum(term_counts)
    headers["first_term"] = headers["stop_term"] - term_counts
    headers["first_own_term"] = headers["stop_term"] - np.bincount(owners[is_own], minlength=count)
    terms = terms[np.lexsort((is_own, owners))]

    headers["reference"] = np.maximum(known + np.arange(count) - 1, 0)
    uses_others = headers["first_term"] < headers["first_own_term"]
    headers["reference"][uses_others] = terms["source"][headers["first_term"][uses_others]]
    return CodedSet(known, headers, terms)


def _read_terms(section: SectionDecoder, known: int, term_counts: Ints, rows: int) -> NDArray[np.void]:
    """Five fields, each of which gives the contexts of the next."""
    owners = np.repeat(np.arange(len(term_counts)), term_counts)
    places = _places_in_runs(owners)
    names_source = section.field(np.minimum(places, 5), 0, 1, "a flag") == 1

    naming = owners[names_source]
    distances = section.field(np.minimum(_places_in_runs(naming), 3), -known, len(term_counts), "a source")
    section.require((distances <= naming).all(), "a term needs what is not decoded yet")
    sources = known + owners
    sources[names_source] = np.where(distances < 0, -1 - distances, known + naming - distances)
    # A term that names no source has that of the term before, or at place 0 its own channel.
    sources = sources[np.maximum.accumulate(np.arange(len(owners)) * (names_source | (places == 0)))]
    is_own = sources == known + owners

    taps = section.field(np.where(is_own, 2 + np.minimum(places, 3), names_source), -2 * rows, 2 * rows, "a lag")
    section.require(not (is_own & ((taps < 0) | (taps == 1))).any(), "a term needs what is not decoded yet")
    terms = np.empty(len(owners), TERM)
    terms["source"] = sources
    terms["lag"] = taps >> 1
    terms["is_change"] = taps & 1

    kinds = 3 * is_own + np.where(terms["lag"] == is_own, terms["is_change"], 2)
    shifts = section.field(kinds, -_USUAL_SHIFT, _MOST_SHIFT - _USUAL_SHIFT, "a shift") + _USUAL_SHIFT
    terms["coefficient"] = section.field(kinds) << shifts
    return terms


def _places_in_runs(ascending: Ints) -> Ints:
    """
    >>> _places_in_runs(np.array([0, 0, 0, 2, 5, 5]))
    array([0, 1, 2, 0, 0, 1])
    """
    return np.asarray(np.arange(len(ascending)) - np.searchsorted(ascending, ascending))
