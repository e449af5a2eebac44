"""Channels arranged in lanes, as the decoder will have them."""

from typing import NamedTuple, Self

import numpy as np

from gdpc_stream._jit import kernel
from gdpc_stream.codec.arrays import Floats, Ints, u64
from gdpc_stream.codec.format2.dequantize import Channels
from gdpc_stream.codec.format2.lanes.prediction import Layout, Offsets, fill_offsets, repeat_ends
from gdpc_stream.codec.scratch import scratch

LARGEST_INTEGER = 2**49  # up to here, an integer comes back exactly from the sum of its level and its offset


class Arranged(NamedTuple):
    layout: Layout
    offsets: Floats  # NaN where nothing is coded
    levels: Floats

    @classmethod
    def of(cls, channels: Channels, numbers: Ints, offsets: Offsets, layout: Layout) -> Self:
        """The listed channels, in this thread's scratch memory."""
        rooms = scratch("arranged", (2, len(numbers), layout.length), np.float64)
        arranged = cls(layout, rooms[0], rooms[1])
        _arrange(channels.integers, channels.starts[numbers], offsets, arranged)
        return arranged


@kernel
def _arrange(integers: Ints, starts: Ints, given: Offsets, out: Arranged) -> None:
    layout = out.layout
    for channel in range(len(starts)):
        offsets = out.offsets[channel]
        levels = out.levels[channel]
        fill_offsets(given, channel, layout, offsets)
        for position in range(layout.size, layout.length):
            offsets[position] = np.nan
        for position in range(layout.start + layout.size, layout.length):
            levels[position] = 0.0
        for lane in range(layout.lanes):
            level = 0.0
            first = starts[channel] + lane * layout.steps
            for step in range(layout.steps):
                position = step * layout.lanes + lane
                offset = offsets[u64(position)]
                if offset == offset:
                    level = integers[u64(first + step)] - offset
                levels[u64(layout.start + position)] = level
        repeat_ends(levels, layout)
