"""A set of channels, each by the coder that suits it: the adaptive one for changes, or the lanes for prediction.

lanes block(fields) block(orders of differences) block(the adaptive stream) the lanes' stream
"""

from collections.abc import Callable

import numpy as np

from gdpc_stream.codec.arrays import Channels, Flags, Floats, Ints, starts_of
from gdpc_stream.codec.format2.adaptive.changes import DecodedChanges, decode_entries, expand
from gdpc_stream.codec.format2.evaluation import Entries
from gdpc_stream.codec.format2.fields import Fields, require
from gdpc_stream.codec.format2.lanes import header
from gdpc_stream.codec.format2.lanes.decoder import LaneChannels, decode_lanes
from gdpc_stream.codec.format2.lanes.prediction import Layout, Offsets
from gdpc_stream.codec.scratch import scratch
from gdpc_stream.codec.varints import Cursor
from gdpc_stream.codec.vectors import WIDTH

MAX_ORDER = 8
_NONE = np.empty(0, np.int64)

OffsetsOf = Callable[[Ints, Layout], Offsets]  # given the numbers of the lane-coded channels


def no_offsets(channels: Ints, layout: Layout) -> Offsets:
    none = np.zeros(len(channels), np.int64)
    return Offsets(
        np.zeros(len(channels)), np.empty((len(channels), 0)), np.empty((0, 0), np.float32), none, none, none
    )


def read_channels(
    data: bytes, lengths: Ints, wanted: Flags, offsets_of: OffsetsOf, room: str = "series"
) -> tuple[Entries, Floats]:
    """The wanted channels, in this thread's scratch memory named `room`, and about their bits if all are wanted."""
    cursor = Cursor(data)
    lanes = cursor.number()
    require(lanes <= WIDTH, "it has too many lanes")
    laned = _NONE
    adaptive = np.arange(len(lengths))
    if lanes:
        fields = Fields(cursor.block(), 2 + header.FIELDS, int(lengths.sum()) + 10 * header.MAX_TERMS * len(lengths))
        coders = fields.take("coders", len(lengths), (0, 1))
        laned = coders.nonzero()[0]
        adaptive = adaptive[coders == 0]
    orders = cursor.block()
    require(len(orders) <= len(adaptive) and max(orders, default=0) <= MAX_ORDER, "its orders make no sense")
    stream = cursor.block()
    rows = int(lengths[laned[0]]) if len(laned) else 1
    require(rows > 0 and set(lengths[laned].tolist()) <= {rows}, "its lane-coded channels differ in length")

    # Each coder can stop after the last channel that is wanted of it.
    needed = _up_to_last(laned, wanted)
    lane_room = len(needed) * rows + WIDTH
    bits = np.zeros(len(lengths))
    if len(decoded_ones := _up_to_last(adaptive, wanted)):
        decoded = decode_entries(stream, lengths[adaptive], len(decoded_ones))
        for index, order in enumerate(orders[: len(decoded_ones)]):
            decoded.orders[index] += order
        entries = _adaptive_entries(decoded, decoded_ones, lengths, lane_room, room)
        bits[decoded_ones] = decoded.bits
    else:
        entries = Entries.of(Channels(scratch(room, (lane_room,), np.int64), np.zeros(len(lengths), np.int64), lengths))
    if len(needed):
        layout = Layout.of(rows, lanes)
        escapes = fields.take("escapes", None, (-(2**31), 2**31 - 1))
        scales, terms = header.read_header(fields, len(laned))
        coded = LaneChannels(layout, offsets_of(laned, layout), terms, scales)
        first = len(entries.integers) - lane_room
        entries.starts[needed] = np.arange(first, first + len(needed) * rows, rows)
        bits[needed] = decode_lanes(coded, cursor, escapes, wanted[needed], entries.integers[first:])
    return entries, bits


def _adaptive_entries(decoded: DecodedChanges, channels: Ints, lengths: Ints, spare: int, room: str) -> Entries:
    """With `spare` integers at the end. A channel of differences gets an entry for every row, after all the others'."""
    changes, orders, _ = decoded
    edges = changes.starts[: len(channels) + 1]
    listed = int(edges[-1])
    summed = orders.nonzero()[0]
    places = listed + starts_of(lengths[channels] * (orders > 0))
    integers = scratch(room, (int(places[-1]) + spare,), np.int64)
    integers[:listed] = changes.values[:listed]
    entries = Entries(integers, np.zeros(len(lengths), np.int64), lengths, lengths.copy(), changes.rows[:listed])
    entries.starts[channels] = edges[:-1]
    entries.counts[channels] = edges[1:] - edges[:-1]
    if len(summed):
        expand(changes, summed, orders, places, integers)
        entries.starts[channels[summed]] = places[summed]
        entries.counts[channels[summed]] = lengths[channels[summed]]
    return entries


def _up_to_last(channels: Ints, wanted: Flags) -> Ints:
    return channels[: wanted[channels].tobytes().rfind(1) + 1] if len(channels) else channels
