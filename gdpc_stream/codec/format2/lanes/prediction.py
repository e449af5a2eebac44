"""A channel's place in the lanes, and its linear prediction, all in float32.

    prediction[t] = offset[t] + Σ coefficient · (level[t - lag], or for a change that less level[t - lag - 1])

A level is a channel's integer less its offset, and the offset is what the components expect of it. Lags stay within a
lane's stretch: its first level stands for all before it, and its last for all after.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, routine
from gdpc_stream.codec.arrays import Floats, Ints, Singles, f32, u64
from gdpc_stream.codec.format2.lanes.header import MAX_REFERENCE_LAG, MAX_REFERENCE_LEAD, Terms
from gdpc_stream.codec.vectors import WIDTH, Vector, full, load, magnitude, rint, store, to_int32, where

STEPS_BEFORE = MAX_REFERENCE_LAG + 1
NEAR = 4  # own lags that every step adds, whether a channel has them or not
_LARGEST_PREDICTION = f32(2**27 + 2**26)  # its eighths fit an int32
_TILE = 4 * WIDTH  # positions whose sums stay in registers while the terms pass

Near = tuple[float, float, float, float]  # the coefficients of the last steps, latest first


class Layout(NamedTuple):
    """Row lane · steps + step lies at position step · lanes + lane, so that one load gives a step of all lanes."""

    rows: int
    lanes: int
    steps: int
    size: int  # positions, with those past the last row
    start: int  # of position 0 in an array of levels, which has copies of the first and last steps around it
    length: int  # of such an array, with room for a tile to reach past its end

    @classmethod
    def of(cls, rows: int, lanes: int) -> Self:
        steps = -(-rows // lanes)
        start = -(-STEPS_BEFORE * lanes // WIDTH) * WIDTH  # on a cache line
        length = -(-(start + (steps + MAX_REFERENCE_LEAD) * lanes + _TILE) // WIDTH) * WIDTH
        return cls(rows, lanes, steps, steps * lanes, start, length)

    def arrange(self, rows: NDArray[np.float64]) -> Singles:
        """Series by row, as series by position."""
        padded = np.zeros((len(rows), self.size), np.float32)
        padded[:, : self.rows] = rows
        arranged = np.zeros((len(rows), self.length), np.float32)
        by_step = padded.reshape(len(rows), self.lanes, self.steps).swapaxes(1, 2)
        arranged[:, : self.size] = by_step.reshape(padded.shape)
        return arranged


class Offsets(NamedTuple):
    """offset[t] = constants[channel] + Σ weights[channel, column] · factors[column, t]. Nothing is coded at a gap."""

    constants: Floats
    weights: Floats
    factors: Singles  # by position
    gap_rows: Ints
    gap_starts: Ints  # where each channel's gaps begin and end in `gap_rows`
    gap_stops: Ints


@inlined
def _store_tile(out: Singles, position: int, tile: tuple[Vector, Vector, Vector, Vector]) -> None:
    for number in range(len(tile)):
        store(out, position + number * WIDTH, tile[number])


@routine
def fill_offsets(offsets: Offsets, channel: int, shift: int, layout: Layout, out: Singles) -> None:
    """For the channel's integers less their `shift` low bits. A gap, like a position past the last row, gets NaN."""
    weights = offsets.weights[channel]
    scale = 1 / (1 << shift)
    for position in range(0, layout.size, _TILE):
        first = second = third = fourth = full(f32(offsets.constants[channel] * scale))
        for column in range(len(weights)):
            weight = f32(weights[column] * scale)
            if weight != 0:
                first = first + load(offsets.factors[column], position) * weight
                second = second + load(offsets.factors[column], position + WIDTH) * weight
                third = third + load(offsets.factors[column], position + 2 * WIDTH) * weight
                fourth = fourth + load(offsets.factors[column], position + 3 * WIDTH) * weight
        _store_tile(out, position, (first, second, third, fourth))
    for index in range(offsets.gap_starts[channel], offsets.gap_stops[channel]):
        out[_position_of(offsets.gap_rows[index], layout)] = np.nan
    for row in range(layout.rows, layout.size):
        out[_position_of(row, layout)] = np.nan


@inlined
def _position_of(row: int, layout: Layout) -> int:
    lane = u64(row) // u64(layout.steps)
    return (u64(row) - lane * u64(layout.steps)) * u64(layout.lanes) + lane


@inlined
def repeat_first(levels: Singles, layout: Layout) -> None:
    """Copy the first step to those before it."""
    first = load(levels, layout.start)
    for step in range(STEPS_BEFORE, -1, -1):  # with few lanes, each store spills into the next
        store(levels, layout.start - step * layout.lanes, first)


@inlined
def repeat_last(levels: Singles, layout: Layout) -> None:
    last = load(levels, layout.start + layout.size - layout.lanes)
    for step in range(MAX_REFERENCE_LEAD):
        store(levels, layout.start + layout.size + step * layout.lanes, last)


@inlined
def _add_term(sums: Vector, levels: Singles, place: int, back: int, coefficient: float) -> Vector:
    """`back` is 0 for a level, and for a change the way to the step before."""
    values: Vector = load(levels, place) - load(levels, place - back) if back else load(levels, place)
    return sums + values * coefficient


@routine
def add_references(terms: Terms, channel: int, levels: Singles, layout: Layout, offsets: Singles, out: Singles) -> None:
    """out = offsets + the terms from earlier channels. They are whole already, so no step waits for another."""
    for position in range(0, layout.size, _TILE):
        first = load(offsets, position)
        second = load(offsets, position + WIDTH)
        third = load(offsets, position + 2 * WIDTH)
        fourth = load(offsets, position + 3 * WIDTH)
        for term in range(terms.references_start[channel], terms.stop[channel]):
            source = levels[u64(terms.sources[u64(term)])]
            place = layout.start + position - terms.lags[u64(term)] * layout.lanes
            back = terms.changes[u64(term)] * layout.lanes
            coefficient = f32(terms.coefficients[u64(term)])
            first = _add_term(first, source, place, back, coefficient)
            second = _add_term(second, source, place + WIDTH, back, coefficient)
            third = _add_term(third, source, place + 2 * WIDTH, back, coefficient)
            fourth = _add_term(fourth, source, place + 3 * WIDTH, back, coefficient)
        _store_tile(out, position, (first, second, third, fourth))


@inlined
def near_terms(terms: Terms, channel: int) -> tuple[Near, int]:
    """The first own terms, while they reach back at most NEAR rows, summed by lag; and where the rest start."""
    first = second = third = fourth = 0.0
    term = terms.start[channel]
    while term < terms.references_start[channel] and terms.lags[term] + terms.changes[term] <= NEAR:
        lag = terms.lags[term]
        change = terms.changes[term]
        coefficient = terms.coefficients[term]
        first += coefficient * (lag == 1)
        second += coefficient * ((lag == 2) - change * (lag == 1))
        third += coefficient * ((lag == 3) - change * (lag == 2))
        fourth += coefficient * ((lag == 4) - change * (lag == 3))
        term += 1
    return (f32(first), f32(second), f32(third), f32(fourth)), term


@inlined
def add_seasons(terms: Terms, far: tuple[int, int], own: Singles, layout: Layout, step: int, known: Vector) -> Vector:
    """Add the own terms from far[0] to far[1]. The levels before this step are in place."""
    for term in range(far[0], far[1]):
        earlier = max(step - terms.lags[u64(term)], 0)
        value = load(own, layout.start + earlier * layout.lanes)
        if terms.changes[u64(term)]:
            value = value - load(own, layout.start + max(earlier - 1, 0) * layout.lanes)
        known = known + value * f32(terms.coefficients[u64(term)])
    return known


@inlined
def add_near(near: Near, own: Singles, layout: Layout, position: int, latest: Vector, known: Vector) -> Vector:
    """`latest` is the levels of the step before. They come last, as all must wait for them."""
    place = layout.start + position
    known = known + load(own, place - 4 * layout.lanes) * near[3] + load(own, place - 3 * layout.lanes) * near[2]
    return known + load(own, place - 2 * layout.lanes) * near[1] + latest * near[0]


@inlined
def predict_first(terms: Terms, channel: int, levels: Singles, layout: Layout, offsets: Vector) -> Vector:
    """A stretch's first row has no past, so only the references at lag 0 count, each by its level."""
    for term in range(terms.references_start[channel], terms.stop[channel]):
        if terms.lags[term] == 0:
            offsets = offsets + load(levels[terms.sources[term]], layout.start) * f32(terms.coefficients[term])
    return offsets


@inlined
def centres_and_fractions(predictions: Vector) -> tuple[Vector, Vector]:
    """The nearest integers, and the eighths from them to the predictions: from -4 to 3."""
    eighths = to_int32(rint(where(magnitude(predictions) < _LARGEST_PREDICTION, predictions, f32(0)) * f32(8))) + 4
    return eighths >> 3, (eighths & 7) - 4
