"""The lanes' stream: each channel's symbols under the decoder's own scales, and then rANS over them all, backwards."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, kernel, routine
from gdpc_stream.codec import vectors as v
from gdpc_stream.codec.arrays import Floats, Ints, Singles, f32, i64
from gdpc_stream.codec.encode.effort import Budget
from gdpc_stream.codec.encode.predict.levels import Arranged
from gdpc_stream.codec.encode.predict.misses import Misses, find_misses, parameter_bits
from gdpc_stream.codec.encode.predict.scales import ScaleSample, choose_scale
from gdpc_stream.codec.encode.predict.symbols import encoding_table, split
from gdpc_stream.codec.format2.lanes import header
from gdpc_stream.codec.format2.lanes import scale as model
from gdpc_stream.codec.format2.lanes.decoder import LANE_NUMBERS, LOWEST_STATE
from gdpc_stream.codec.format2.lanes.header import DISTRIBUTION, FIRST, SHIFT, TYPICAL, Terms
from gdpc_stream.codec.format2.lanes.prediction import Layout
from gdpc_stream.codec.format2.lanes.scale import Means, Surprises
from gdpc_stream.codec.format2.lanes.tables import PRECISION, SLOTS, SYMBOLS, TABLES
from gdpc_stream.codec.scratch import scratch
from gdpc_stream.codec.vectors import WIDTH, Vector

_STATE_BITS = 31
_NOTHING = SLOTS << 12  # the symbol that has every slot, and so leaves a state as it is
_RAW_BITS_SHIFT = 25
_ESCAPE_BITS = 9.0  # about what one costs in the header
_MOST_WORDS = 3  # for one value: its symbol, and its raw bits in two goes


class _Symbols(NamedTuple):
    """By channel and position."""

    entries: NDArray[np.int32]  # start | frequency << 12 | the count of raw bits << 25
    low_bits: NDArray[np.int32]
    escapes: NDArray[np.int32]  # in order
    table: NDArray[np.int32]
    bits: Floats  # that each channel's escapes and words take


class _Room(NamedTuple):
    found: Misses
    rows: Singles  # one for each channel, and four more
    sample: ScaleSample


class _Work(NamedTuple):
    found: Misses
    surprises: Surprises
    means: Singles  # the recent and the past, by position
    sample: ScaleSample


@routine
def _half_octaves_to(size: float) -> int:
    return min(max(i64(2 * math.log2(size + 1e-9) + 24.5), 0), header.MAX_HALF_OCTAVES)


@routine
def _set_typical(sizes: Singles, layout: Layout, scales: Ints, channel: int) -> None:
    totals = counts = v.full(f32(0))
    for position in range(layout.lanes, layout.size, WIDTH):
        some = v.load(sizes, position)
        totals = v.where(some == some, totals + some, totals)
        counts = v.where(some == some, counts + f32(1), counts)
    scales[TYPICAL, channel] = _half_octaves_to((v.total(totals) + 0.5) / (v.total(counts) + 1.0))
    first = 0.3
    for lane in range(layout.lanes):
        first += sizes[lane] / layout.lanes if sizes[lane] == sizes[lane] else 0.0
    scales[FIRST, channel] = _half_octaves_to(first) // 2


@routine
def _follow(layout: Layout, typical: float, channel: int, work: _Work) -> None:
    """The running means before every row, step by step as the decoder finds them."""
    share = f32(1) / typical
    means = Means(v.full(typical), v.full(typical))
    recent = work.means[0]
    past = work.means[1]
    surprises = work.surprises.by_channel[channel + 1]
    for step in range(layout.steps):
        position = step * layout.lanes
        v.store(recent, position, means.recent)
        v.store(past, position, means.past)
        sizes = v.load(work.found.sizes, position)
        sizes = v.where(sizes == sizes, sizes, means.recent) if step else means.recent
        means = model.remember(means, sizes)
        v.store(surprises, position, model.surprise_of(sizes, means, share))


class _Channel(NamedTuple):
    """What the features of one channel's scale come from."""

    number: int
    typical: float
    beside: Singles
    last_levels: Singles  # by the position after theirs


@inlined
def _features_at(channel: _Channel, work: _Work, at: int) -> model.Features:
    means = Means(v.load(work.means[0], at), v.load(work.means[1], at))
    beside = v.load(channel.beside, at)
    return model.features_of(
        beside, v.load(work.surprises.activity, at), channel.typical, means, v.load(channel.last_levels, at)
    )


@routine
def _take_sample(layout: Layout, channel: _Channel, work: _Work) -> tuple[int, float]:
    """Returns the rows taken, and about their share of the channel."""
    sample = work.sample
    stride = WIDTH * ((layout.size - layout.lanes - 1) // (len(sample.misses) - 2 * WIDTH) + 1)
    size = 0
    for start in range(layout.lanes, layout.size, stride):
        features = _features_at(channel, work, start)
        v.store(sample.features[0], size, v.full(channel.typical))
        for number in range(len(features)):
            v.store(sample.features[number + 1], size, features[number])
        v.store(sample.misses, size, v.load(work.found.misses, start))
        v.store(sample.fractions, size, v.load(work.found.fractions, start))
        sizes = v.load(work.found.sizes, start)
        if v.count(sizes == sizes) == WIDTH:
            size += WIDTH
            continue
        first = size
        for lane in range(WIDTH):  # close the gaps up
            for number in range(len(sample.features)):
                sample.features[number, size] = sample.features[number, first + lane]
            sample.misses[size] = sample.misses[first + lane]
            sample.fractions[size] = sample.fractions[first + lane]
            size += work.found.sizes[start + lane] == work.found.sizes[start + lane]
    return size, WIDTH / stride


@routine
def _list_symbols(layout: Layout, scales: Ints, channel: _Channel, work: _Work, out: _Symbols, escapes: int) -> int:
    """Returns the count of escapes so far."""
    weights = model.weights_of(scales, channel.number)
    first_entry = scales[DISTRIBUTION, channel.number] * TABLES * SYMBOLS
    for at in range(0, layout.size, WIDTH):
        scale = model.scale_of(weights, channel.typical, _features_at(channel, work, at))
        if at == 0:
            first = model.half_octaves(2 * scales[FIRST, channel.number])
            scale = v.where(v.load(LANE_NUMBERS, 0) < layout.lanes, first, scale)
        choice = model.choose_table(scale, v.load(work.found.fractions, at))
        sizes = v.load(work.found.sizes, at)
        present = sizes == sizes
        parts = split(v.load(work.found.misses, at), choice)
        entries = v.gather(out.table, parts.entries + first_entry)
        escaped = present & (entries < 0)
        if v.any_of(escaped):
            earlier = v.load(out.escapes, escapes - WIDTH)
            v.push(out.escapes, escapes + v.count(escaped), parts.symbols, escaped)
            v.store(out.escapes, escapes - WIDTH, earlier)
            escapes += v.count(escaped)
        entries = (entries & 0x7FFFFFFF) | (choice.raw_bits << _RAW_BITS_SHIFT)
        v.store(out.entries[channel.number], at, v.where(present, entries, _NOTHING))
        if v.any_of(choice.raw_bits > 0):
            v.store(out.low_bits[channel.number], at, parts.low_bits)
    return escapes


@kernel
def _describe(arranged: Arranged, terms: Terms, scales: Ints, given: _Room, out: _Symbols) -> int:
    """Returns where the escapes end. They start at WIDTH."""
    layout = arranged.layout
    work = _Work(given.found, model.fresh_surprises(given.rows[2:], layout.size), given.rows[:2], given.sample)
    escapes = i64(WIDTH)
    for number in range(len(arranged.levels)):
        find_misses(arranged, terms, number, work.found)
        _set_typical(work.found.sizes, layout, scales, number)
        channel = _Channel(
            number,
            model.half_octaves(scales[TYPICAL, number]),
            work.surprises.by_channel[model.first_reference(terms, number)],
            arranged.levels[number, layout.start - layout.lanes :],
        )
        _follow(layout, channel.typical, number, work)
        size, share = _take_sample(layout, channel, work)
        choose_scale(work.sample, size, share, scales, number)
        before = escapes
        escapes = _list_symbols(layout, scales, channel, work, out, escapes)
        out.bits[number] = _ESCAPE_BITS * (escapes - before)
        model.blend_activity(work.surprises, number)
    return escapes


@inlined
def _shed(states: Vector, full: Vector, words: NDArray[np.uint16], position: int) -> tuple[Vector, int]:
    """The lanes that are too full for their next symbol give up a word."""
    v.push(words, position, states, full)
    return v.where(full, states >> 16, states), position - v.count(full)


@inlined
def _add_raw_bits(
    states: Vector, bits: Vector, widths: Vector, words: NDArray[np.uint16], position: int
) -> tuple[Vector, int]:
    states, position = _shed(states, states >> (_STATE_BITS - widths) > 0, words, position)
    return (states << widths) | (bits & ((1 << widths) - 1)), position


@kernel
def _code_backwards(symbols: _Symbols, layout: Layout, words: NDArray[np.uint16], ends: NDArray[np.int32]) -> int:
    """Fills `words` from its end. Returns where they start."""
    in_use = v.load(LANE_NUMBERS, 0) < layout.lanes
    states = v.full(np.int32(LOWEST_STATE))
    position = len(words)
    for channel in range(len(symbols.entries) - 1, -1, -1):
        before = position
        for at in range(layout.size - layout.lanes, -1, -layout.lanes):
            entries = v.where(in_use, v.load(symbols.entries[channel], at), _NOTHING)
            raw_bits = entries >> _RAW_BITS_SHIFT
            if v.any_of(raw_bits > 0):
                bits = v.load(symbols.low_bits[channel], at)
                last = v.where(raw_bits > model.RAW_BITS_AT_ONCE, model.RAW_BITS_AT_ONCE, raw_bits)
                states, position = _add_raw_bits(states, bits, last, words, position)
                if v.any_of(raw_bits > last):
                    states, position = _add_raw_bits(states, bits >> last, raw_bits - last, words, position)
            frequencies = (entries >> 12) & 8191
            states, position = _shed(states, states >> (_STATE_BITS - PRECISION) >= frequencies, words, position)
            quotients = v.to_int32(v.to_float64(states) / v.to_float64(frequencies))
            states = states + (entries & 4095) + quotients * (SLOTS - frequencies)
        symbols.bits[channel] += 16 * (before - position)
    v.store(ends, 0, states)
    return position


class CodedLanes(NamedTuple):
    lanes: int
    fields: list[Ints]  # of the header, from the escapes on
    stream: bytes
    bits: Floats  # about those of each channel
    terms: Terms


def encode_lanes(arranged: Arranged, terms: Terms, budget: Budget) -> CodedLanes:
    layout = arranged.layout
    shape = len(arranged.levels), layout.length
    scales = np.zeros((header.SCALE_PARAMETERS, shape[0]), np.int64)
    sample = ScaleSample.of_size(
        min(budget.rows_for_scale(layout.rows), layout.size) + WIDTH & -WIDTH, budget.scale_rounds
    )
    scales[SHIFT] = arranged.shifts
    rows = scratch("lanes", (shape[0] + 4, layout.length), np.float32)
    rows[:2] = 1
    work = _Room(Misses.for_length(layout.length), rows, sample)
    entries, low_bits = scratch("symbols", (2, *shape), np.int32)
    # Few pages of the escapes and the words are ever touched.
    room = scratch("escapes", (WIDTH + entries.size,), np.int32)
    symbols = _Symbols(entries, low_bits, room, encoding_table(), np.empty(shape[0]))
    escapes = room[WIDTH : _describe(arranged, terms, scales, work, symbols)].astype(np.int64)

    words = scratch("words", (_MOST_WORDS * entries.size + WIDTH,), np.uint16)
    states = np.empty(WIDTH, np.int32)
    start = _code_backwards(symbols, layout, words, states)
    stream = states[: layout.lanes].astype("<i4").tobytes() + words[start:].astype("<u2", copy=False).tobytes()
    bits = symbols.bits + layout.rows * arranged.shifts + parameter_bits(terms)
    return CodedLanes(
        layout.lanes, [escapes, *header.header_fields(scales, terms)], arranged.low_bits() + stream, bits, terms
    )
