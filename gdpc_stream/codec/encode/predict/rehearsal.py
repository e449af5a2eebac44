"""The last stages, which need no search, so that on a first run a second process compiles them during the search."""

import numpy as np

from gdpc_stream._jit import rehearsal
from gdpc_stream.codec.arrays import Channels
from gdpc_stream.codec.encode.effort import BUDGETS
from gdpc_stream.codec.encode.predict.levels import Arranged
from gdpc_stream.codec.encode.predict.stream import encode_lanes
from gdpc_stream.codec.format2.adaptive.fields import encode_fields
from gdpc_stream.codec.format2.channels import no_offsets, read_channels
from gdpc_stream.codec.format2.lanes.header import Terms
from gdpc_stream.codec.varints import blocks, varints

_ROWS = 64


@rehearsal
def _rehearse() -> None:
    budget = BUDGETS["fast"]
    layout = budget.layout(_ROWS, 1)
    first = np.zeros(1, np.int64)
    channels = Channels(np.arange(_ROWS), first, np.full(1, _ROWS))
    arranged = Arranged.of(channels, first, no_offsets(first, layout), layout)
    no_terms = Terms.from_edges(np.zeros(3, np.int64), first[:0], first[:0], np.empty(0))
    lanes = encode_lanes(arranged, no_terms, budget)
    data = varints(lanes.lanes) + blocks(encode_fields([[1], *lanes.fields]), b"", b"") + lanes.stream
    read_channels(data, channels.lengths, np.ones(1, np.bool_), no_offsets)
