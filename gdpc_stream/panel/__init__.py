"""Rows of series in memory."""

from gdpc_stream.panel.dense import DTYPES, FLOAT32, FLOAT64, UINT64, Panel, dtype_code, raw_view

__all__ = ["DTYPES", "FLOAT32", "FLOAT64", "UINT64", "Panel", "dtype_code", "raw_view"]
