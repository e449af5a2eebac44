"""A channel's place in the lanes, and its linear prediction.

    prediction[t] = offset[t] + Σ coefficient · (level[t - lag], or for a change that less level[t - lag - 1])

A level is a channel's integer less its offset, and the offset is what the components expect of it. Lags stay within a
lane's stretch: its first level stands for all before it, and its last for all after.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, routine
from gdpc_stream.codec.arrays import Floats, Ints, u64
from gdpc_stream.codec.format2.lanes.header import MAX_REFERENCE_LAG, MAX_REFERENCE_LEAD, Terms
from gdpc_stream.codec.format2.lanes.vector import WIDTH, Vector, full, load, magnitude, store, where

LARGEST = 2.0**52  # predictions and integers stay below this, where a float64 still holds halves
STEPS_BEFORE = MAX_REFERENCE_LAG + 1


class Layout(NamedTuple):
    """Row lane · steps + step lies at position step · lanes + lane, so that one load gives a step of all lanes."""

    rows: int
    lanes: int
    steps: int
    size: int  # positions, with those past the last row
    start: int  # of position 0 in an array of levels, which has copies of the first and last steps around it
    length: int  # of such an array, with room for a vector to reach past its end

    @classmethod
    def of(cls, rows: int, lanes: int) -> Self:
        steps = -(-rows // lanes)
        start = -(-STEPS_BEFORE * lanes // 8) * 8  # on a cache line
        length = -(-(start + (steps + MAX_REFERENCE_LEAD) * lanes + WIDTH) // 8) * 8
        return cls(rows, lanes, steps, steps * lanes, start, length)

    def arrange(self, rows: NDArray[np.float64]) -> Floats:
        """Series by row, as series by position."""
        padded = np.zeros((len(rows), self.size))
        padded[:, : self.rows] = rows
        arranged = np.zeros((len(rows), self.length))
        arranged[:, : self.size] = padded.reshape(len(rows), self.lanes, self.steps).swapaxes(1, 2).reshape(padded.shape)
        return arranged


class Offsets(NamedTuple):
    """offset[t] = constants[channel] + Σ weights[channel, column] · factors[column, t]. Nothing is coded at a gap."""

    constants: Floats
    weights: Floats
    factors: Floats  # by position
    gap_rows: Ints
    gap_starts: Ints  # where each channel's gaps begin and end in `gap_rows`
    gap_stops: Ints


@routine
def fill_offsets(offsets: Offsets, channel: int, layout: Layout, out: Floats) -> None:
    """A gap, like a position past the last row, gets NaN."""
    weights = offsets.weights[channel]
    columns = 0
    for column in range(len(weights)):
        columns = column + 1 if weights[column] != 0 else columns
    for position in range(0, layout.size, WIDTH):
        total = full(offsets.constants[channel])
        for column in range(columns):
            total = total + load(offsets.factors[column], position) * weights[column]
        store(out, position, total)
    for index in range(offsets.gap_starts[channel], offsets.gap_stops[channel]):
        out[position_of(offsets.gap_rows[index], layout)] = np.nan
    for row in range(layout.rows, layout.size):
        out[position_of(row, layout)] = np.nan


@inlined
def position_of(row: int, layout: Layout) -> int:
    lane = u64(row) // u64(layout.steps)
    return (u64(row) - lane * u64(layout.steps)) * u64(layout.lanes) + lane


@routine
def repeat_ends(levels: Floats, layout: Layout) -> None:
    """Copy the first step to those before it, and the last to those after."""
    last = layout.start + layout.size - layout.lanes
    for lane in range(layout.lanes):
        for step in range(1, STEPS_BEFORE + 1):
            levels[layout.start - step * layout.lanes + lane] = levels[layout.start + lane]
        for step in range(1, MAX_REFERENCE_LEAD + 1):
            levels[last + step * layout.lanes + lane] = levels[last + lane]


@routine
def add_references(terms: Terms, channel: int, levels: Floats, layout: Layout, offsets: Floats, out: Floats) -> None:
    """out = offsets + the terms from earlier channels. They are whole already, so no step waits for another."""
    first = terms.references_start[channel]
    stop = terms.stop[channel]
    for position in range(0, layout.size, WIDTH):
        total = load(offsets, position)
        for term in range(first, stop):
            source = levels[u64(terms.sources[u64(term)])]
            place = layout.start + position - terms.lags[u64(term)] * layout.lanes
            value = load(source, place)
            if terms.changes[u64(term)]:
                value = value - load(source, place - layout.lanes)
            total = total + value * terms.coefficients[u64(term)]
        store(out, position, total)


@inlined
def predict(terms: Terms, channel: int, levels: Floats, layout: Layout, step: int, known: Vector) -> Vector:
    """`known` is the step's offsets with their references. The channel's levels before this step are in place."""
    own = levels[channel]
    for term in range(terms.start[channel], terms.references_start[channel]):
        earlier = max(step - terms.lags[u64(term)], 0)
        value = load(own, layout.start + earlier * layout.lanes)
        if terms.changes[u64(term)]:
            value = value - load(own, layout.start + max(earlier - 1, 0) * layout.lanes)
        known = known + value * terms.coefficients[u64(term)]
    return where(magnitude(known) < LARGEST, known, 0.0)


@inlined
def predict_first(terms: Terms, channel: int, levels: Floats, layout: Layout, offsets: Vector) -> Vector:
    """A stretch's first row has no past, so only the references at lag 0 count, each by its level."""
    for term in range(terms.references_start[channel], terms.stop[channel]):
        if terms.lags[term] == 0:
            offsets = offsets + load(levels[terms.sources[term]], layout.start) * terms.coefficients[term]
    return where(magnitude(offsets) < LARGEST, offsets, 0.0)
