"""Lane-coded channels, from their stream to their integers.

Each lane has an rANS state of 31 bits, and all share one list of 16-bit words, which they take in the order of the
lanes. States and words run on from channel to channel, so a channel needs all those before it in its group.
"""

import struct
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, kernel, routine
from gdpc_stream.codec.arrays import Flags, Ints, Singles, f32
from gdpc_stream.codec.format2.fields import require
from gdpc_stream.codec.format2.lanes import prediction, scale
from gdpc_stream.codec.format2.lanes.header import DISTRIBUTION, FIRST, SHIFT, TYPICAL, Terms
from gdpc_stream.codec.format2.lanes.prediction import Layout, Offsets
from gdpc_stream.codec.format2.lanes.scale import RAW_BITS_AT_ONCE, Choice, Means, Surprises
from gdpc_stream.codec.format2.lanes.tables import (
    ESCAPE,
    GAP_TABLE,
    PRECISION,
    SLOTS,
    TABLES,
    DecodingTables,
    decoding_tables,
)
from gdpc_stream.codec.format2.raw_bits import split_raw_bits, unpack_bits
from gdpc_stream.codec.scratch import scratch
from gdpc_stream.codec.transposition import Shape, transpose
from gdpc_stream.codec.varints import Cursor
from gdpc_stream.codec.vectors import (
    WIDTH,
    Vector,
    any_of,
    count,
    expand,
    full,
    load,
    look_up,
    store,
    to_float32,
    where,
)

LOWEST_STATE = 1 << 15
_LAST_STATES = (LOWEST_STATE,) * WIDTH
LANE_NUMBERS = np.arange(WIDTH, dtype=np.int32)


class LaneChannels(NamedTuple):
    """All that the header says of a group's lane-coded channels."""

    layout: Layout
    offsets: Offsets
    terms: Terms
    scales: Ints


class _Stream(NamedTuple):
    """The lists are padded, so that a vector can be loaded from their ends."""

    words: NDArray[np.uint16]
    escapes: NDArray[np.int32]
    tables: DecodingTables
    states: NDArray[np.int32]
    progress: Ints  # the words taken after each channel, and then the escapes taken


class _Cursor(NamedTuple):
    states: Vector
    word: int
    escape: int


class _Work(NamedTuple):
    levels: Singles
    surprises: Surprises
    offsets: Singles
    known: Singles  # the offsets with their references
    integers: NDArray[np.int32]


@inlined
def _refilled(stream: _Stream, states: Vector, cursor: _Cursor) -> _Cursor:
    low = states < LOWEST_STATE
    states = where(low, (states << 16) | expand(stream.words, cursor.word, low), states)
    return _Cursor(states, min(cursor.word + count(low), len(stream.words) - WIDTH), cursor.escape)


@inlined
def _with_raw_bits(stream: _Stream, cursor: _Cursor, numbers: Vector, widths: Vector) -> tuple[Vector, _Cursor]:
    longer = (numbers << widths) | (cursor.states & ((1 << widths) - 1))
    return longer, _refilled(stream, cursor.states >> widths, cursor)


@inlined
def _read_misses(
    stream: _Stream, cursor: _Cursor, first_table: int, choice: Choice, present: Vector
) -> tuple[Vector, _Cursor]:
    states = cursor.states
    slots = states & (SLOTS - 1)
    indices = (where(present, choice.table + first_table, GAP_TABLE) << PRECISION) | slots
    entries = look_up(stream.tables.places, stream.tables.entries, indices, PRECISION)
    cursor = _refilled(stream, ((entries >> 12) & 4095) * (states >> PRECISION) + (slots - (entries & 4095)), cursor)

    symbols = entries >> 24
    misses = scale.mirrored(symbols, choice.mirror)
    escaped = symbols == ESCAPE
    if any_of(escaped):
        misses = where(escaped, expand(stream.escapes, cursor.escape, escaped), misses)
        cursor = _Cursor(cursor.states, cursor.word, min(cursor.escape + count(escaped), len(stream.escapes) - WIDTH))

    raw_bits = where(present, choice.raw_bits, 0)
    if any_of(raw_bits > 0):
        last = where(raw_bits > RAW_BITS_AT_ONCE, RAW_BITS_AT_ONCE, raw_bits)
        if any_of(raw_bits > last):
            misses, cursor = _with_raw_bits(stream, cursor, misses, raw_bits - last)
        misses, cursor = _with_raw_bits(stream, cursor, misses, last)
        misses = misses - ((1 << raw_bits) >> 1)
    return misses, cursor


@routine
def _decode_channel(channels: LaneChannels, channel: int, stream: _Stream, work: _Work) -> None:
    layout, _, terms, scales = channels
    near, first_far = prediction.near_terms(terms, channel)
    far = first_far, terms.references_start[channel]
    typical = scale.half_octaves(scales[TYPICAL, channel])
    share = f32(1) / typical
    weights = scale.weights_of(scales, channel)
    beside = work.surprises.by_channel[scale.first_reference(terms, channel)]
    own_surprises = work.surprises.by_channel[channel + 1]
    own_levels = work.levels[channel]
    first_table = scales[DISTRIBUTION, channel] * TABLES
    unused = where(load(LANE_NUMBERS, 0) < layout.lanes, full(f32(0)), f32(np.nan))

    cursor = _Cursor(load(stream.states, 0), stream.progress[channel], stream.progress[-1])
    means = Means(full(typical), full(typical))
    levels = full(f32(0))
    predictions = prediction.predict_first(terms, channel, work.levels, layout, load(work.offsets, 0))
    expected = full(scale.half_octaves(2 * scales[FIRST, channel]))
    for step in range(layout.steps):
        position = step * layout.lanes
        offsets = load(work.offsets, position) + unused
        present = offsets == offsets
        centres, fractions = prediction.centres_and_fractions(predictions)
        misses, cursor = _read_misses(stream, cursor, first_table, scale.choose_table(expected, fractions), present)
        store(work.integers, position, centres + misses)
        levels = where(present, to_float32(centres + misses) - offsets, levels)
        store(own_levels, layout.start + position, levels)
        sizes = scale.sizes_of(misses, present, means)
        if step == 0:
            prediction.repeat_first(own_levels, layout)
            sizes = means.recent
        means = scale.remember(means, sizes)
        store(own_surprises, position, scale.surprise_of(sizes, means, share))

        position += layout.lanes
        known = prediction.add_seasons(terms, far, own_levels, layout, step + 1, load(work.known, position))
        predictions = prediction.add_near(near, own_levels, layout, position, levels, known)
        features = scale.features_of(
            load(beside, position), load(work.surprises.activity, position), typical, means, levels
        )
        expected = scale.scale_of(weights, typical, features)
    store(stream.states, 0, cursor.states)
    stream.progress[channel + 1] = cursor.word
    stream.progress[-1] = cursor.escape


@kernel
def _decode(channels: LaneChannels, stream: _Stream, room: Singles, wanted: Flags, out: Ints) -> None:
    layout = channels.layout
    surprises = scale.fresh_surprises(room[3 + len(wanted) :], layout.size)
    work = _Work(room[3:], surprises, room[0], room[1], room[2].view(np.int32))
    for channel in range(len(wanted)):
        prediction.fill_offsets(channels.offsets, channel, channels.scales[SHIFT, channel], layout, work.offsets)
        prediction.add_references(channels.terms, channel, work.levels, layout, work.offsets, work.known)
        _decode_channel(channels, channel, stream, work)
        prediction.repeat_last(work.levels[channel], layout)
        scale.blend_activity(work.surprises, channel)
        if wanted[channel]:
            by_step = Shape(layout.steps, layout.lanes, layout.lanes, layout.steps)
            transpose(work.integers, out[channel * layout.rows :], by_step)


def low_bit_widths(offsets: Offsets, channel: int, shift: int, rows: int) -> Ints:
    """Of the bits that a channel keeps out of the lanes. A gap has none."""
    widths = np.full(rows, shift)
    widths[offsets.gap_rows[offsets.gap_starts[channel] : offsets.gap_stops[channel]]] = 0
    return widths


def _padded(numbers: NDArray[Any], dtype: type[np.generic], room: str) -> NDArray[Any]:
    padded = scratch(room, (len(numbers) + WIDTH + 1,), dtype)
    padded[: len(numbers)] = numbers
    padded[len(numbers) :] = 0
    return padded


def decode_lanes(channels: LaneChannels, cursor: Cursor, escapes: Ints, wanted: Flags, out: Ints) -> Ints:
    """Decode as many channels as `wanted` is long. Those wanted go to their rows of `out`, which is a flat table.

    Returns the bits that each took from the stream. What a gap's row gets is not defined, nor what the WIDTH cells
    after a wanted channel get.
    """
    layout = channels.layout
    shifts = channels.scales[SHIFT]
    low_bits = split_raw_bits(cursor, shifts.nonzero()[0].tolist())
    first_states = struct.unpack(f"<{layout.lanes}i", cursor.take(4 * layout.lanes))
    require(min(first_states) >= LOWEST_STATE, "a state of its stream is out of range")
    states = np.array(first_states + _LAST_STATES[layout.lanes :], np.int32)
    data = cursor.rest()
    require(len(data) % 2 == 0, "its stream has the wrong length")
    words = _padded(np.frombuffer(data, "<u2"), np.uint16, "words")
    progress = np.zeros(len(wanted) + 2, np.int64)
    stream = _Stream(words, _padded(escapes, np.int32, "escapes"), decoding_tables(), states, progress)
    _decode(channels, stream, scratch("lanes", (2 * len(wanted) + 5, layout.length), np.float32), wanted, out)

    words_taken, escapes_taken = progress[-2:].tolist()
    require(2 * words_taken <= len(data) and escapes_taken <= len(escapes), "its stream ends too soon")
    if len(wanted) == len(shifts):
        whole = (2 * words_taken, escapes_taken, *states.tolist()) == (len(data), len(escapes), *_LAST_STATES)
        require(whole, "its stream does not end with its values")
    bits = 16 * (progress[1:-1] - progress[:-2])
    for channel, packed in low_bits.items():
        if channel < len(wanted) and wanted[channel]:
            integers = out[channel * layout.rows :][: layout.rows]
            integers <<= shifts[channel]
            integers |= unpack_bits(packed, low_bit_widths(channels.offsets, channel, shifts[channel], layout.rows))
            bits[channel] += 8 * len(packed)
    return bits
