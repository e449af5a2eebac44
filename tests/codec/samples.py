"""Small chunks that between them use every feature of the format."""

from functools import cache
from unittest.mock import patch

import numpy as np

from gdpc_stream.codec import encoder
from gdpc_stream.codec.chunk import pack
from gdpc_stream.panel import DTYPES, Panel
from gdpc_stream.stream.engine import Engine
from tests.codec.panels import BASE, PANELS
from tests.promises import encode, factor_panel, settings_for

_CASES = [
    ("plain", {"abs_error": 0.01, "components": 2}),
    ("plain", {"abs_error": 1.0, "effort": "fast"}),
    ("plain", {}),
    ("plain", {"explained_variance": 0.9999}),
    ("float32", {"explained_variance": 0.9}),
    ("smooth, with long gaps", {"explained_variance": 0.99}),
    ("stuck sensors", {"explained_variance": 0.99}),
    ("stuck sensors", {}),
    ("decimals", {"components": 2}),
    ("decimals through float32", {}),
    ("an ulp off decimals", {}),
    ("another tick", {}),
    ("gaps", {"abs_error": 0.05}),
    ("gaps", {}),
    ("zeros", {"rel_error": 0.01}),
    ("zeros", {}),
    ("many octaves", {}),
    ("subnormals", {}),
    ("huge outliers", {"abs_error": 1e-9}),
    ("bouncing quotes", {}),
    ("averages of counts", {}),
    ("a daily cycle", {"abs_error": 0.005, "effort": "max"}),
    ("rows on their own binary grids", {}),
    ("a lagged factor", {"explained_variance": 0.98}),
    ("a lagged factor", {"abs_error": 0.5, "components": 1}),
    ("two identical series", {}),
    ("a series of NaN", {"abs_error": 0.1}),
    ("wide int64", {}),
    ("uint64 near its top", {"abs_error": 2}),
    ("saturated uint8", {"abs_error": 6}),
    ("smooth int32", {"explained_variance": 0.9}),
    ("int64 beyond 2^53", {"rel_error": 1e-9}),
    ("trade sizes", {}),
    ("states", {}),
    ("slow waves", {"range_error": 3e-3}),
    ("slow waves in int16", {"abs_error": 100}),
    ("computed floats", {}),
    ("sentinels", {"abs_error": 0.2}),
    ("random float32 bits", {}),
]


def _open_window():
    """Three parts, of mixed dtypes, the last with more series."""
    columns = [np.abs(BASE[:, j] * 5).astype(dtype) for j, dtype in enumerate((*DTYPES, "f4"))]
    engine = Engine(settings_for(abs_error=0.5))
    for start, stop, series in ((0, 130, 10), (130, 260, 10), (260, 265, 11)):
        engine.extend(Panel.from_columns(columns[:series]).take_rows(start, stop))
        parts = engine.draft()
    return pack(parts, b"label")


@patch.object(encoder, "_LONG_SECTION", 1 << 12)  # keeps the slow decoders' work small
def _in_lanes():
    rng, rows = np.random.default_rng(0), np.arange(601)[:, None]
    # Weekly and daily seasons, and heavy tails, at every scale; half of them with holes.
    rough = rng.standard_t(1.5, (len(rows), 12)) + 9 * np.sin(rows % np.tile([7, 7, 24, 24], 3))
    rough *= np.repeat([0.2, 20, 3e5], 4)
    rough[:, ::2][rng.random((len(rows), 6)) < 0.02] = np.nan
    seasonal = np.sin(rows * np.pi / [3, 12, 12]) ** 9 * 50 + factor_panel(len(rows), 3)
    seasonal[::97] = np.nan
    seasonal, noisy = np.hstack([seasonal, factor_panel(len(rows), 6)]), np.geomspace(1e-3, 9, 16)
    return {
        "residuals in lanes": encode(factor_panel(len(rows), 16, noise=noisy), abs_error=0.01)[0],
        "rough tracks in lanes": encode(rough, abs_error=0.5, components=0, effort="max")[0],
        "components in lanes": encode(seasonal, abs_error=0.05, components=8)[0],
    }


@cache
def samples():
    chunks = {f"{name} {options}": encode(PANELS[name], **options)[0] for name, options in _CASES}
    return chunks | {"an open window": _open_window()} | _in_lanes()
