"""Calls each kernel with tiny arguments, so that it can be compiled before an archive needs it."""

import numpy as np

from gdpc_stream._jit import rehearsal
from gdpc_stream.codec.format1.components import read_fit
from gdpc_stream.codec.format1.section import SectionDecoder
from gdpc_stream.codec.format1.transforms import extrapolate, interpolate
from gdpc_stream.codec.format1.values import read_low_bits


@rehearsal
def _rehearse() -> None:
    section = SectionDecoder("components", b"")  # an empty section reads as zeros
    read_fit(section, rows=1, series=1).model(0)
    integers = np.zeros(1, np.int64)
    interpolate(integers, 1.0, 0, np.empty(1))
    extrapolate(integers, 0, 0, False, integers)
    read_low_bits(section.stream, integers, integers, integers)
