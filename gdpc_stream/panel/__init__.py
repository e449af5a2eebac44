"""Rows of series in memory: what every stage hands to the next.

A `Panel` holds every cell, and a `SparsePanel` only the readings. Both carry each series' dtype code and the words of
their state series, so rows need no schema to be stored, joined or sent to a worker. Imports only `errors`.
"""

from gdpc_stream.panel.cells import (
    DTYPES,
    EXACT_IN_FLOAT64,
    FLOAT32,
    FLOAT64,
    GAP_BITS,
    NO_WORD,
    TEXT,
    UINT64,
    Words,
    dtype_code,
    from_bits,
    may_have_gaps,
    raw_view,
)
from gdpc_stream.panel.extremes import merged_extremes
from gdpc_stream.panel.join import concatenate, side_by_side
from gdpc_stream.panel.panels import AnyPanel, Panel, SparsePanel

__all__ = [
    "DTYPES",
    "EXACT_IN_FLOAT64",
    "FLOAT32",
    "FLOAT64",
    "GAP_BITS",
    "NO_WORD",
    "TEXT",
    "UINT64",
    "AnyPanel",
    "Panel",
    "SparsePanel",
    "Words",
    "concatenate",
    "dtype_code",
    "from_bits",
    "may_have_gaps",
    "merged_extremes",
    "raw_view",
    "side_by_side",
]
