"""Channels: the sequences of integers in a part, one for each component and at least one for each series.

A channel has an offset at each row, and its *deviation* there is 8 · integer - offset. Each integer is predicted from
the deviations of earlier rows and earlier channels. `headers` says how, `prediction` computes the prediction and its
scale, `distributions` reads one integer given those, and `decoder` goes through the rows.
"""

from gdpc_stream.codec.format1.channels.decoder import ChannelRows, decode_channels
from gdpc_stream.codec.format1.channels.headers import CodedSet, read_channel_set

__all__ = ["ChannelRows", "CodedSet", "decode_channels", "read_channel_set"]
