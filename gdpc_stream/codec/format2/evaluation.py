"""The common quantizers in one pass, from a channel's entries to the cells of the result, however those lie."""

from typing import NamedTuple, Self

import numpy as np

from gdpc_stream._jit import inlined, kernel, routine
from gdpc_stream.codec.arrays import Channels, Ints, as_float, bits_of_float, f32, i64, to_float, u64
from gdpc_stream.codec.format2 import quantizers as q
from gdpc_stream.codec.format2.model import Reconstruction, add_model
from gdpc_stream.codec.format2.quantizers import Formulas
from gdpc_stream.codec.scratch import scratch
from gdpc_stream.codec.transposition import Shape, transpose
from gdpc_stream.codec.vectors import WIDTH, full, store

# A tile stays in a core's own cache. With fewer rows, the processor would not fetch the entries ahead.
_TILE_ROWS = 1024
_TILE_SERIES = 64
_SPACING = _TILE_ROWS + 8  # or a tile's series would all fall into a few sets of the cache
_NO_ROWS = np.empty(0, np.int64)


class Entries(NamedTuple):
    """Channels as their coders give them. With fewer entries than rows, each entry holds until the row of the next."""

    integers: Ints
    starts: Ints
    lengths: Ints
    counts: Ints  # of entries
    rows: Ints  # at the places of their integers, for the channels that have fewer

    @classmethod
    def of(cls, channels: Channels) -> Self:
        return cls(*channels, channels.lengths, _NO_ROWS)

    def __call__(self, channel: int) -> Ints:
        """An integer for each row."""
        own = slice(self.starts[channel], self.starts[channel] + self.counts[channel])
        if self.counts[channel] == self.lengths[channel]:
            return self.integers[own]
        return self.integers[own].repeat(np.diff(self.rows[own], append=self.lengths[channel]))


class Cells(NamedTuple):
    """Where values go: row t of series j is flat[starts[j] + t · stride]."""

    flat: Ints
    starts: Ints
    stride: int = 1


class _Work(NamedTuple):
    tile: Ints  # series by row
    listed: Ints  # the values of the entries that have rows
    entries: Ints  # the one that each series has got to


@routine
def _apply_formula(formula: np.void, integers: Ints, out: Ints) -> None:
    base = u64(formula["base"])
    size = u64(formula["size"])
    step = formula["step"]
    origin = formula["origin"]
    if formula["kind"] == q.INTEGER:
        low = formula["low"]
        high = formula["high"]
        for t in range(len(integers)):
            out[t] = min(max(i64(base + size * u64(integers[t])), low), high)
    elif formula["kind"] == q.RATIO:
        for t in range(len(integers)):
            out[t] = bits_of_float(to_float(base + size * u64(integers[t])) / step)
    elif formula["kind"] == q.INTERPOLATED:
        for t in range(len(integers)):
            out[t] = bits_of_float(origin + as_float(integers[t]) * step)
    else:
        for t in range(len(integers)):
            out[t] = bits_of_float(origin + to_float(base + size * u64(integers[t])) * step)


@routine
def _round_to_singles(values: Ints) -> None:
    for t in range(len(values)):
        values[t] = bits_of_float(f32(as_float(values[t])))


@inlined
def _hold(given: Entries, series: int, first_row: int, work: _Work, out: Ints) -> None:
    """Each value for its rows, from `first_row` on. It is written in whole vectors, which the next writes over."""
    entry = work.entries[series]
    last = given.starts[series] + given.counts[series] - 1
    t = i64(0)
    while True:
        value = work.listed[u64(entry)]
        stop = min(given.rows[u64(entry + 1)] - first_row, len(out)) if entry < last else len(out)
        while t < stop and t + WIDTH <= len(out):
            store(out, t, full(value))
            t += WIDTH
        for rest in range(t, stop):
            out[u64(rest)] = value
        if stop == len(out):
            break
        t = stop
        entry += 1
    work.entries[series] = entry


@routine
def _scatter(tile: Ints, starts: Ints, rows: int, flat: Ints, stride: int) -> None:
    adjacent = 0
    for index in range(len(starts)):
        adjacent += starts[index] == starts[0] + index
    if adjacent == len(starts):
        transpose(tile, flat[starts[0] :], Shape(len(starts), rows, i64(_SPACING), stride))
        return
    for t in range(rows):
        for index in range(len(starts)):
            flat[u64(starts[index] + t * stride)] = tile[u64(index * _SPACING + t)]


@kernel
def _evaluate(given: Entries, series: Ints, formulas: Formulas, model: Reconstruction, work: _Work, out: Cells) -> None:
    """`out` has a start for each of `series`. If their cells are not consecutive, they come by way of a tile."""
    for j in series:
        start = work.entries[j] = given.starts[j]
        if given.counts[j] < given.lengths[j]:
            _apply_formula(formulas[j], given.integers[start : start + given.counts[j]], work.listed[start:])
    tiled = out.stride != 1
    width = _TILE_SERIES if tiled else 1
    for left in range(0, len(series), width):
        starts = out.starts[left : left + width]
        rows = given.lengths[series[left]]
        for first in range(0, rows, _TILE_ROWS):
            count = min(_TILE_ROWS, rows - first)
            for index in range(len(starts)):
                j = series[left + index]
                values = work.tile[index * _SPACING :][:count] if tiled else out.flat[starts[0] + first :][:count]
                if given.counts[j] < given.lengths[j]:
                    _hold(given, j, first, work, values)
                else:
                    _apply_formula(formulas[j], given.integers[given.starts[j] + first :][:count], values)
                if formulas[j]["subtracted"]:
                    add_model(model, j, first, values.view(np.float64))
                if formulas[j]["single"]:
                    _round_to_singles(values)
            if tiled:
                _scatter(work.tile, starts, count, out.flat[first * out.stride :], out.stride)


def evaluate(given: Entries, series: Ints, formulas: Formulas, model: Reconstruction, out: Cells) -> None:
    """The listed series, each of which has a formula. With a stride, they are of one length."""
    if len(series):
        tile = _TILE_SERIES * _SPACING
        room = scratch("evaluation", (tile + len(given.starts) + len(given.rows),), np.int64)
        work = _Work(room[:tile], room[tile + len(given.starts) :], room[tile:])
        _evaluate(given, series, formulas, model, work, out._replace(starts=out.starts[series]))
