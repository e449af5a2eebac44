"""A set of channels, each by the coder that suits it: the adaptive one for changes, or the lanes for prediction.

lanes block(fields) block(orders of differences) block(the adaptive stream) the lanes' stream
"""

from collections.abc import Callable

import numpy as np

from gdpc_stream.codec.arrays import Flags, Floats, Ints, starts_of
from gdpc_stream.codec.format2.adaptive.changes import decode_changes
from gdpc_stream.codec.format2.dequantize import Channels
from gdpc_stream.codec.format2.fields import Fields, require
from gdpc_stream.codec.format2.lanes import header
from gdpc_stream.codec.format2.lanes.decoder import LaneChannels, decode_lanes
from gdpc_stream.codec.format2.lanes.prediction import Layout, Offsets
from gdpc_stream.codec.format2.lanes.vector import WIDTH
from gdpc_stream.codec.scratch import scratch
from gdpc_stream.codec.varints import Cursor

MAX_ORDER = 8

OffsetsOf = Callable[[Ints, Layout], Offsets]  # given the numbers of the lane-coded channels


def no_offsets(channels: Ints, layout: Layout) -> Offsets:
    none = np.zeros(len(channels), np.int64)
    return Offsets(
        np.zeros(len(channels)), np.empty((len(channels), 0)), np.empty((0, 0), np.float32), none, none, none
    )


def read_channels(
    data: bytes, lengths: Ints, wanted: Flags, offsets_of: OffsetsOf, room: str = "series"
) -> tuple[Channels, Floats]:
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

    # Each coder can stop after the last channel that is wanted of it.
    adaptive_starts = starts_of(lengths[adaptive])
    adaptive_count = _up_to_last(wanted[adaptive])
    needed = laned[: _up_to_last(wanted[laned])]
    lane_starts = adaptive_starts[adaptive_count] + starts_of(lengths[needed] * wanted[needed])
    starts = np.zeros(len(lengths), np.int64)
    starts[adaptive] = adaptive_starts[:-1]
    starts[needed] = lane_starts[:-1]
    channels = Channels(scratch(room, (int(lane_starts[-1]),), np.int64), starts, lengths)
    bits = np.zeros(len(lengths))

    orders = cursor.block()
    require(len(orders) <= len(adaptive) and max(orders, default=0) <= MAX_ORDER, "its orders make no sense")
    stream = cursor.block()
    if adaptive_count:
        begun = decode_changes(stream, adaptive_starts, channels.integers, adaptive_count)
        bits[adaptive[: adaptive_count - 1]] = begun[1:] - begun[:-1]
        bits[adaptive[adaptive_count - 1]] = max(8 * len(stream) - begun[-1], 0)
        for channel, order in zip(adaptive[:adaptive_count], orders, strict=False):
            for _ in range(order):
                np.cumsum(channels(channel), out=channels(channel))
    if len(needed):
        rows = int(lengths[laned[0]])
        require(rows > 0 and (lengths[laned] == rows).all(), "its lane-coded channels differ in length")
        layout = Layout.of(rows, lanes)
        escapes = fields.take("escapes", None, (-(2**31), 2**31 - 1))
        scales, terms = header.read_header(fields, len(laned), layout.steps)
        coded = LaneChannels(layout, offsets_of(laned, layout), terms, scales)
        places = np.where(wanted[needed], starts[needed], -1)
        bits[needed] = decode_lanes(coded, cursor.rest(), escapes, places, channels.integers)
    return channels, bits


def _up_to_last(wanted: Flags) -> int:
    return wanted.tobytes().rfind(1) + 1
