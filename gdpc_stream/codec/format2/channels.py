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
    in_lanes = np.zeros(len(lengths), np.bool_)
    if lanes:
        fields = Fields(cursor.block(), 2 + header.FIELDS, int(lengths.sum()) + 10 * header.MAX_TERMS * len(lengths))
        in_lanes = fields.take("coders", len(lengths), (0, 1)) == 1
    adaptive = (~in_lanes).nonzero()[0]
    laned = in_lanes.nonzero()[0]
    orders = cursor.block()
    require(len(orders) <= len(adaptive) and max(orders, default=0) <= MAX_ORDER, "its orders make no sense")
    stream = cursor.block()

    # Each coder can stop after the last channel that is wanted of it.
    needed = laned[: _up_to_last(wanted[laned])]
    lane_starts = starts_of(lengths[needed] * wanted[needed])
    lane_room = int(lane_starts[-1]) + WIDTH
    bits = np.zeros(len(lengths))
    if count := _up_to_last(wanted[adaptive]):
        decoded = decode_entries(stream, lengths[adaptive], count)
        decoded.orders[: len(orders)] += np.frombuffer(orders[:count], np.uint8)
        entries = _adaptive_entries(decoded, adaptive[:count], lengths, lane_room, room)
        bits[adaptive[:count]] = decoded.bits
    else:
        integers = scratch(room, (lane_room,), np.int64)
        entries = Entries.of(Channels(integers, np.zeros(len(lengths), np.int64), lengths))
    if len(needed):
        rows = int(lengths[laned[0]])
        require(rows > 0 and (lengths[laned] == rows).all(), "its lane-coded channels differ in length")
        layout = Layout.of(rows, lanes)
        escapes = fields.take("escapes", None, (-(2**31), 2**31 - 1))
        scales, terms = header.read_header(fields, len(laned), layout.steps)
        coded = LaneChannels(layout, offsets_of(laned, layout), terms, scales)
        entries.starts[needed] = starts = lane_starts[:-1] + (len(entries.integers) - lane_room)
        places = np.where(wanted[needed], starts, -1)
        bits[needed] = decode_lanes(coded, cursor.rest(), escapes, places, entries.integers)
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


def _up_to_last(wanted: Flags) -> int:
    return wanted.tobytes().rfind(1) + 1
