"""The decoder of format 1, which releases up to 1.0 wrote. It is frozen: `docs/format1.md` gives its bytes.

The bytes of one part of a chunk go in, and a panel comes out. From the outside in:

    part, header    reads the four sections, and puts the values together
    components      f, β and α
    quantizers      how each series' integers stand for values; `values` applies that
    exceptions      the values that are stored as they are
    channels        the sequences of integers, each predicted from earlier ones
    section, rans   lists of integers, and the entropy coder under everything

It imports only `panel`, `errors`, `_jit` and `codec.records`, and keeps its own copy of every constant.
"""

from gdpc_stream.codec.format1.part import Format1Part
from gdpc_stream.codec.format1.quantizers import SeriesQuantizer

__all__ = ["Format1Part", "SeriesQuantizer"]
