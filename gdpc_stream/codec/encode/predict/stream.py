"""The lanes' stream: each channel's symbols under the decoder's own scales, and then rANS over them all, backwards."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, kernel, routine
from gdpc_stream.codec.arrays import Floats, Ints, Singles, f32, i64
from gdpc_stream.codec.encode.effort import Budget
from gdpc_stream.codec.encode.predict.levels import Arranged
from gdpc_stream.codec.encode.predict.misses import Misses, find_misses
from gdpc_stream.codec.encode.predict.scales import ScaleSample, choose_scale
from gdpc_stream.codec.encode.predict.symbols import encoding_table, split
from gdpc_stream.codec.format2.lanes import header
from gdpc_stream.codec.format2.lanes import scale as model
from gdpc_stream.codec.format2.lanes import vector as v
from gdpc_stream.codec.format2.lanes.decoder import LANE_NUMBERS, LOWEST_STATE, fresh_surprises
from gdpc_stream.codec.format2.lanes.header import DISTRIBUTION, FIRST, TYPICAL, Terms
from gdpc_stream.codec.format2.lanes.prediction import Layout
from gdpc_stream.codec.format2.lanes.scale import RAW_PIECE, Means, Surprises
from gdpc_stream.codec.format2.lanes.tables import PRECISION, SLOTS, SYMBOLS, TABLES
from gdpc_stream.codec.format2.lanes.vector import WIDTH, Vector
from gdpc_stream.codec.scratch import scratch

_STATE_BITS = 31
_NOTHING = SLOTS << 12  # the symbol that has every slot, and so leaves a state as it is
_RAW_BITS_SHIFT = 25
_MOST_WORDS = 4  # for one value: its symbol, and three pieces of raw bits


class _Symbols(NamedTuple):
    """By channel and position."""

    entries: NDArray[np.int32]  # start | frequency << 12 | the count of raw bits << 25
    low_bits: Floats
    escapes: Floats  # in order, and NaN beyond them
    table: NDArray[np.int32]


class _Work(NamedTuple):
    found: Misses
    surprises: Surprises
    features: Singles  # by position, without the typical miss
    sample: ScaleSample


@routine
def _half_octaves_to(size: float) -> int:
    return min(max(i64(2 * math.log2(size + 1e-9) + 24.5), 0), header.MAX_HALF_OCTAVES)


@routine
def _set_typical(misses: Floats, layout: Layout, scales: Ints, channel: int) -> None:
    totals = counts = v.full(0.0)
    for position in range(layout.lanes, layout.size, WIDTH):
        sizes = v.magnitude(v.load(misses, position))
        totals = v.where(sizes == sizes, totals + sizes, totals)
        counts = v.where(sizes == sizes, counts + 1.0, counts)
    scales[TYPICAL, channel] = _half_octaves_to((v.total(totals) + 0.5) / (v.total(counts) + 1))
    first = 0.3
    for lane in range(layout.lanes):
        first += abs(misses[lane]) / layout.lanes if misses[lane] == misses[lane] else 0.0
    scales[FIRST, channel] = _half_octaves_to(first) // 2


@routine
def _follow(arranged: Arranged, reference: int, typical: float, channel: int, work: _Work) -> None:
    """The features of every row, step by step as the decoder finds them."""
    layout = arranged.layout
    share = f32(1) / typical
    means = Means(v.full(typical), v.full(typical))
    for step in range(layout.steps):
        position = step * layout.lanes
        last_levels = v.load(arranged.levels[channel], layout.start + position - layout.lanes)
        features = model.features_of(work.surprises, reference, position, typical, means, last_levels)
        for number in range(len(features)):
            v.store(work.features[number], position, features[number])
        misses = v.load(work.found.misses, position)
        counted = (misses == misses) & (v.full(np.int32(step)) > 0)
        sizes = v.where(counted, v.to_float32(v.magnitude(misses)), means.recent)
        means = model.remember(means, sizes, counted)
        model.note_surprise(work.surprises, channel, position, share, sizes, means)
    model.blend_activity(work.surprises, channel)


@routine
def _take_sample(layout: Layout, typical: float, work: _Work) -> tuple[int, float]:
    """Returns the rows taken, and about their share of the channel."""
    sample = work.sample
    stride = WIDTH * ((layout.size - layout.lanes - 1) // (len(sample.misses) - 2 * WIDTH) + 1)
    size = 0
    for start in range(layout.lanes, layout.size, stride):
        misses = v.load(work.found.misses, start)
        if v.count(misses == misses) == WIDTH:
            v.store(sample.features[0], size, v.full(typical))
            for feature in range(len(work.features)):
                v.store(sample.features[feature + 1], size, v.load(work.features[feature], start))
            v.store(sample.misses, size, misses)
            v.store(sample.fractions, size, v.load(work.found.fractions, start))
            size += WIDTH
            continue
        for position in range(start, start + WIDTH):
            if work.found.misses[position] == work.found.misses[position]:
                sample.features[0, size] = typical
                for feature in range(len(work.features)):
                    sample.features[feature + 1, size] = work.features[feature, position]
                sample.misses[size] = work.found.misses[position]
                sample.fractions[size] = work.found.fractions[position]
                size += 1
    return size, WIDTH / stride


@routine
def _list_symbols(layout: Layout, scales: Ints, channel: int, work: _Work, out: _Symbols, escapes: int) -> int:
    """Returns the count of escapes so far."""
    typical = model.half_octaves(scales[TYPICAL, channel])
    weights = model.weights_of(scales, channel)
    first_entry = scales[DISTRIBUTION, channel] * TABLES * SYMBOLS
    rows = work.features
    for at in range(0, layout.size, WIDTH):
        features = (
            v.load(rows[0], at),
            v.load(rows[1], at),
            v.load(rows[2], at),
            v.load(rows[3], at),
            v.load(rows[4], at),
        )
        scale = model.scale_of(weights, typical, features)
        if at == 0:
            scale = v.where(
                v.load(LANE_NUMBERS, 0) < layout.lanes, model.half_octaves(2 * scales[FIRST, channel]), scale
            )
        choice = model.choose_table(scale, v.load(work.found.fractions, at))
        misses = v.load(work.found.misses, at)
        present = misses == misses
        parts = split(misses, choice)
        entries = v.gather(out.table, parts.entries + first_entry)
        escaped = present & (entries < 0)
        if v.count(escaped):
            v.store(work.sample.misses, 0, v.where(escaped, parts.symbols, np.nan))
            for lane in range(WIDTH):
                out.escapes[escapes] = work.sample.misses[lane]
                escapes += out.escapes[escapes] == out.escapes[escapes]
            v.store(work.sample.misses, 0, v.full(0.0))
        entries = (entries & 0x7FFFFFFF) | (choice.raw_bits << _RAW_BITS_SHIFT)
        v.store(out.entries[channel], at, v.where(present, entries, _NOTHING))
        if v.count(present & (choice.raw_bits > 0)):
            v.store(out.low_bits[channel], at, parts.low_bits)
    return escapes


@kernel
def _describe(arranged: Arranged, terms: Terms, scales: Ints, work: _Work, out: _Symbols) -> int:
    layout = arranged.layout
    escapes = i64(0)
    for channel in range(len(arranged.levels)):
        find_misses(arranged, terms, channel, work.found)
        _set_typical(work.found.misses, layout, scales, channel)
        typical = model.half_octaves(scales[TYPICAL, channel])
        _follow(arranged, model.first_reference(terms, channel), typical, channel, work)
        size, share = _take_sample(layout, typical, work)
        choose_scale(work.sample, size, share, scales, channel)
        escapes = _list_symbols(layout, scales, channel, work, out, escapes)
    return escapes


@inlined
def _shed(states: Vector, full: Vector, words: NDArray[np.uint16], position: int) -> tuple[Vector, int]:
    """The lanes that are too full for their next symbol give up a word."""
    v.push(words, position, states, full)
    return v.where(full, states >> 16, states), position - v.count(full)


@kernel
def _code_backwards(symbols: _Symbols, layout: Layout, words: NDArray[np.uint16], ends: NDArray[np.int32]) -> int:
    """Fills `words` from its end. Returns where they start."""
    in_use = v.load(LANE_NUMBERS, 0) < layout.lanes
    states = v.full(np.int32(LOWEST_STATE))
    position = len(words)
    for channel in range(len(symbols.entries) - 1, -1, -1):
        for at in range(layout.size - layout.lanes, -1, -layout.lanes):
            entries = v.where(in_use, v.load(symbols.entries[channel], at), _NOTHING)
            raw_bits = entries >> _RAW_BITS_SHIFT
            for done in range(2 * RAW_PIECE if v.count(raw_bits > 0) else -1, -1, -RAW_PIECE):
                if v.count(raw_bits > done):
                    piece = v.where(
                        raw_bits > done + RAW_PIECE, RAW_PIECE, v.where(raw_bits > done, raw_bits - done, 0)
                    )
                    rest = v.floor(v.where(piece > 0, v.load(symbols.low_bits[channel], at), 0.0) * (1 / (1 << done)))
                    bits = v.to_int32(rest - v.floor(rest * 2.0**-RAW_PIECE) * 2.0**RAW_PIECE)
                    states, position = _shed(states, states >> (_STATE_BITS - piece) > 0, words, position)
                    states = (states << piece) | bits
            frequencies = (entries >> 12) & 8191
            states, position = _shed(states, states >> (_STATE_BITS - PRECISION) >= frequencies, words, position)
            quotients = v.to_int32(v.to_float64(states) / v.to_float64(frequencies))
            states = states + (entries & 4095) + quotients * (SLOTS - frequencies)
    v.store(ends, 0, states)
    return position


def encode_lanes(arranged: Arranged, terms: Terms, budget: Budget) -> tuple[list[Ints], bytes]:
    """The header's fields, from the escapes on, and the stream."""
    layout = arranged.layout
    shape = len(arranged.levels), layout.length
    scales = np.zeros((header.SCALE_PARAMETERS, shape[0]), np.int64)
    sample = ScaleSample.of_size(
        min(budget.rows_for_scale(layout.rows), layout.size) + WIDTH & -WIDTH, budget.scale_rounds
    )
    features = np.ones((header.FEATURES - 1, layout.length), np.float32)
    work = _Work(Misses.for_length(layout.length), fresh_surprises(shape[0], layout), features, sample)
    entries = scratch("entries", shape, np.int32)
    # Few pages of the escapes and the words are ever touched.
    symbols = _Symbols(entries, scratch("low bits", shape, np.float64), np.empty(entries.size + 1), encoding_table())
    escapes = symbols.escapes[: _describe(arranged, terms, scales, work, symbols)].astype(np.int64)

    words = np.empty(_MOST_WORDS * entries.size, np.uint16)
    states = np.empty(WIDTH, np.int32)
    start = _code_backwards(symbols, layout, words, states)
    stream = states[: layout.lanes].astype("<i4").tobytes() + words[start:].astype("<u2", copy=False).tobytes()
    return [escapes, *header.header_fields(scales, terms)], stream
