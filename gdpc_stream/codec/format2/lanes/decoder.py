"""Lane-coded channels, from their stream to their integers.

Each lane has an rANS state of 31 bits, and all share one list of 16-bit words, which they take in the order of the
lanes. States and words run on from channel to channel, so a channel needs all those before it in its group.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, kernel, routine
from gdpc_stream.codec.arrays import Floats, Ints, f32, nearest, u64
from gdpc_stream.codec.format2.fields import require
from gdpc_stream.codec.format2.lanes.header import DISTRIBUTION, FIRST, TYPICAL, Terms
from gdpc_stream.codec.format2.lanes.prediction import (
    Layout,
    Offsets,
    add_references,
    fill_offsets,
    predict,
    predict_first,
    repeat_ends,
)
from gdpc_stream.codec.format2.lanes.scale import (
    RAW_PIECE,
    Choice,
    Means,
    Surprises,
    blend_activity,
    choose_table,
    features_of,
    first_reference,
    half_octaves,
    note_surprise,
    power_of_two,
    remember,
    scale_of,
    weights_of,
)
from gdpc_stream.codec.format2.lanes.tables import ESCAPE, PRECISION, SLOTS, TABLES, decoding_table
from gdpc_stream.codec.format2.lanes.vector import (
    WIDTH,
    Vector,
    count,
    expand,
    floor,
    full,
    gather,
    load,
    magnitude,
    rint,
    store,
    to_float32,
    to_float64,
    where,
)
from gdpc_stream.codec.scratch import scratch

LOWEST_STATE = 1 << 15
LANE_NUMBERS = np.arange(WIDTH, dtype=np.int32)


class LaneChannels(NamedTuple):
    """All that the header says of a group's lane-coded channels."""

    layout: Layout
    offsets: Offsets
    terms: Terms
    scales: Ints


class _Stream(NamedTuple):
    """The lists are padded, so that a vector can be loaded from their ends."""

    words: NDArray[np.int32]
    escapes: Floats
    table: NDArray[np.int32]
    states: NDArray[np.int32]
    progress: Ints  # the words taken after each channel, and then the escapes taken


class _Cursor(NamedTuple):
    states: Vector
    word: int
    escape: int


class _Work(NamedTuple):
    levels: Floats
    surprises: Surprises
    offsets: Floats
    known: Floats  # the offsets with their references
    integers: Floats


@inlined
def _refilled(stream: _Stream, states: Vector, cursor: _Cursor) -> _Cursor:
    low = states < LOWEST_STATE
    states = where(low, (states << 16) | expand(stream.words, cursor.word, low), states)
    return _Cursor(states, min(cursor.word + count(low), len(stream.words) - WIDTH), cursor.escape)


@inlined
def _read_misses(stream: _Stream, cursor: _Cursor, first_table: int, choice: Choice, present: Vector) -> tuple[Vector, _Cursor]:
    states = cursor.states
    entries = gather(stream.table, ((choice.table + first_table) << PRECISION) | (states & (SLOTS - 1)))
    advanced = ((entries >> 12) & 4095) * (states >> PRECISION) + (entries & 4095)
    cursor = _refilled(stream, where(present, advanced, states), cursor)

    symbols = entries >> 24
    misses = to_float64(where(choice.mirrored, 0 - symbols, symbols))
    escaped = present & (symbols == ESCAPE)
    if count(escaped):
        misses = where(escaped, expand(stream.escapes, cursor.escape, escaped), misses)
        cursor = _Cursor(cursor.states, cursor.word, min(cursor.escape + count(escaped), len(stream.escapes) - WIDTH))

    bits_left = where(present, choice.raw_bits, 0)
    if count(bits_left > 0):
        unit = to_float64(power_of_two(bits_left))
        misses = misses * unit - floor(unit * 0.5)
        weight = 1.0
        while count(bits_left > 0):
            piece = where(bits_left < RAW_PIECE, bits_left, RAW_PIECE)
            misses = misses + to_float64(cursor.states & ((1 << piece) - 1)) * weight
            cursor = _refilled(stream, cursor.states >> piece, cursor)
            bits_left = bits_left - piece
            weight *= 1 << RAW_PIECE
    return misses, cursor


@routine
def _decode_channel(channels: LaneChannels, channel: int, stream: _Stream, work: _Work) -> None:
    layout, _, terms, scales = channels
    typical = half_octaves(scales[TYPICAL, channel])
    share = f32(1) / typical
    weights = weights_of(scales, channel)
    reference = first_reference(terms, channel)
    first_table = scales[DISTRIBUTION, channel] * TABLES
    in_use = load(LANE_NUMBERS, 0) < layout.lanes

    cursor = _Cursor(load(stream.states, 0), stream.progress[channel], stream.progress[-1])
    means = Means(full(typical), full(typical))
    levels = full(0.0)
    for step in range(layout.steps):
        position = step * layout.lanes
        offsets = load(work.offsets, position)
        present = in_use & (offsets == offsets)
        if step:
            predictions = predict(terms, channel, work.levels, layout, step, load(work.known, position))
            scale = scale_of(weights, typical, features_of(work.surprises, reference, position, typical, means, levels))
        else:
            predictions = predict_first(terms, channel, work.levels, layout, offsets)
            scale = full(half_octaves(2 * scales[FIRST, channel]))
        centres = rint(predictions)
        misses, cursor = _read_misses(stream, cursor, first_table, choose_table(scale, predictions - centres), present)

        integers = centres + misses
        levels = where(present, integers - offsets, levels)
        store(work.integers, position, integers)
        store(work.levels[channel], layout.start + position, levels)
        counted = present & (full(np.int32(step)) > 0)
        sizes = where(counted, to_float32(magnitude(misses)), means.recent)
        means = remember(means, sizes, counted)
        note_surprise(work.surprises, channel, position, share, sizes, means)
    store(stream.states, 0, cursor.states)
    stream.progress[channel + 1] = cursor.word
    stream.progress[-1] = cursor.escape


@kernel
def _decode(channels: LaneChannels, stream: _Stream, work: _Work, places: Ints, out: Ints) -> None:
    layout = channels.layout
    for channel in range(len(places)):
        fill_offsets(channels.offsets, channel, layout, work.offsets)
        add_references(channels.terms, channel, work.levels, layout, work.offsets, work.known)
        _decode_channel(channels, channel, stream, work)
        repeat_ends(work.levels[channel], layout)
        blend_activity(work.surprises, channel)
        if places[channel] < 0:
            continue
        for lane in range(layout.lanes):
            row = places[channel] + lane * layout.steps
            for step in range(min(layout.steps, layout.rows - lane * layout.steps)):
                out[u64(row + step)] = nearest(work.integers[u64(step * layout.lanes + lane)])


def fresh_surprises(channels: int, layout: Layout) -> Surprises:
    table = scratch("surprises", (channels + 2, layout.length), np.float32)
    table[:2] = 1
    table[2:, layout.size :] = 1
    return Surprises(table[1:], table[0])


def decode_lanes(channels: LaneChannels, data: bytes, escapes: Ints, places: Ints, out: Ints) -> Ints:
    """Decode as many channels as there are `places`, each to that place in `out` unless it is negative.

    Returns the bits that each took from the stream. What a gap's row gets is not defined.
    """
    layout = channels.layout
    require(len(data) >= 4 * layout.lanes and len(data) % 2 == 0, "its stream has the wrong length")
    states = np.full(WIDTH, LOWEST_STATE, np.int32)
    states[: layout.lanes] = np.frombuffer(data, "<i4", layout.lanes)
    require(states.min() >= LOWEST_STATE, "a state of its stream is out of range")
    stored = np.frombuffer(data, "<u2", offset=4 * layout.lanes)
    words = np.zeros(len(stored) + WIDTH + 1, np.int32)
    words[: len(stored)] = stored
    padded = np.zeros(len(escapes) + WIDTH + 1)
    padded[: len(escapes)] = escapes
    stream = _Stream(words, padded, decoding_table(), states, np.zeros(len(places) + 2, np.int64))

    rows = scratch("levels", (len(places) + 3, layout.length), np.float64)
    work = _Work(rows[3:], fresh_surprises(len(places), layout), *rows[:3])
    _decode(channels, stream, work, places, out)

    words_taken, escapes_taken = stream.progress[-2:].tolist()
    require(words_taken <= len(stored) and escapes_taken <= len(escapes), "its stream ends too soon")
    if len(places) == channels.scales.shape[1]:
        whole = (words_taken, escapes_taken) == (len(stored), len(escapes)) and (states == LOWEST_STATE).all()
        require(whole, "its stream does not end with its values")
    return 16 * np.diff(stream.progress[:-1])
