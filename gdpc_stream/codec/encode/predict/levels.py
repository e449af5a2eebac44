"""Channels arranged in lanes, as the decoder will have them."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._jit import kernel, routine
from gdpc_stream.codec.arrays import Channels, Ints, Singles, f32, i64, u64
from gdpc_stream.codec.format2.lanes.decoder import low_bit_widths
from gdpc_stream.codec.format2.lanes.prediction import (
    Layout,
    Offsets,
    fill_offsets,
    repeat_first,
    repeat_last,
)
from gdpc_stream.codec.format2.raw_bits import join_raw_bits, pack_bits
from gdpc_stream.codec.scratch import scratch
from gdpc_stream.codec.transposition import Shape, transpose
from gdpc_stream.codec.vectors import full, load, store, to_float32, where

LARGEST_INTEGER = 2**49  # that floats still round to exactly, with room for a model's sums
_INTEGER_BITS = 27  # that go to the lanes, whose misses must fit an int32


class Arranged(NamedTuple):
    """By channel and position."""

    layout: Layout
    given: Channels
    given_offsets: Offsets
    shifts: Ints  # the low bits of each channel's integers, which are stored raw
    integers: NDArray[np.int32]
    offsets: Singles  # NaN where nothing is coded
    levels: Singles

    @classmethod
    def of(cls, channels: Channels, numbers: Ints, offsets: Offsets, layout: Layout) -> Self:
        """The listed channels, in this thread's scratch memory."""
        rooms = scratch("arranged", (3, len(numbers), layout.length), np.float32)
        given = Channels(channels.integers, channels.starts[numbers], channels.lengths[numbers])
        arranged = cls(
            layout, given, offsets, np.empty(len(numbers), np.int64), rooms[0].view(np.int32), rooms[1], rooms[2]
        )
        _arrange(arranged)
        return arranged

    def low_bits(self) -> bytes:
        packed = []
        for channel in np.flatnonzero(self.shifts).tolist():
            widths = low_bit_widths(self.given_offsets, channel, self.shifts[channel], self.layout.rows)
            packed.append(pack_bits(self.given(channel) & ~(-1 << widths), widths))
        return join_raw_bits(packed)


@routine
def _shift_for(row: Ints) -> int:
    largest = i64(0)
    for t in range(len(row)):
        largest |= row[t] ^ (row[t] >> 63)
    shift = i64(0)
    while largest >> shift >> _INTEGER_BITS:
        shift += 1
    return shift


@kernel
def _arrange(out: Arranged) -> None:
    layout = out.layout
    integers, starts, _ = out.given
    for channel in range(len(starts)):
        row = integers[starts[channel] : starts[channel] + layout.rows]
        shift = out.shifts[channel] = _shift_for(row)
        own = out.integers[channel]
        offsets = out.offsets[channel]
        levels = out.levels[channel]
        fill_offsets(out.given_offsets, channel, shift, layout, offsets)
        for position in range(layout.size, layout.length):
            offsets[position] = np.nan
        for position in range(layout.start + layout.size, layout.length):
            levels[position] = 0
        whole = 0 if shift else layout.rows // layout.steps
        transpose(row, own, Shape(whole, layout.steps, layout.steps, layout.lanes))
        for lane in range(whole, layout.lanes):
            for step in range(layout.steps):
                own[u64(step * layout.lanes + lane)] = row[u64(min(lane * layout.steps + step, len(row) - 1))] >> shift
        last = full(f32(0))
        for position in range(0, layout.size, layout.lanes):  # a gap repeats the level before it
            found = to_float32(load(own, position)) - load(offsets, position)
            last = where(found == found, found, last)
            store(levels, layout.start + position, last)
        repeat_first(levels, layout)
        repeat_last(levels, layout)
