"""Small chunks from today's encoder, which between them use every feature of format 2."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np

import gdpc_stream as gs
from gdpc_stream.codec.chunk import MAGIC, Chunk, exact_part, pack
from gdpc_stream.models import simulate
from gdpc_stream.panel import DTYPES, TEXT, Panel
from gdpc_stream.stream.engine import Engine
from tests.codec.panels import BASE, PANELS
from tests.format1.samples import CHUNKS
from tests.promises import encode, factor_panel, settings_for
from tests.release.tables import event_feed, mixed_table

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


def open_window():
    """Three parts, of mixed dtypes, the last with more series."""
    columns = [np.abs(BASE[:, j] * 5).astype(dtype) for j, dtype in enumerate((*DTYPES[:TEXT], "f4"))]
    engine = Engine(settings_for(abs_error=0.5))
    for start, stop, series in ((0, 130, 10), (130, 260, 10), (260, 265, 11)):
        engine.extend(Panel.from_columns(columns[:series]).take_rows(start, stop))
        parts = engine.draft()
    return pack(parts, b"label")


def raw_parts():
    columns = [np.where(np.arange(40) % 9, np.nan, BASE[:40, 0]), np.arange(40, dtype=np.int32) % 3 - 1]
    panel = Panel.from_columns(columns, {1: ("idle", "störung")})
    return pack([exact_part(panel), exact_part(panel.sparse())])


def first_chunk(data, correction=None, **options):
    with tempfile.TemporaryDirectory() as folder:
        gs.compress(data, Path(folder, "a"), **options)
        if correction is not None:
            with gs.Writer(Path(folder, "a")) as writer:
                writer.update(correction)
        contents = [file.read_bytes() for file in sorted(Path(folder, "a", "values").rglob("*")) if file.is_file()]
    return next(content for content in contents if content.startswith(MAGIC))


def long_windows():
    """Enough rows for many lanes: seasons, and heavy tails at every scale, half of them with gaps."""
    random = np.random.default_rng(0)
    rows = np.arange(4100)[:, None]
    rough = random.standard_t(1.5, (len(rows), 6)) + 9 * np.sin(rows % np.tile([7, 24], 3))
    rough *= np.repeat([0.2, 20, 3e5], 2)
    rough[:, ::2][random.random((len(rows), 3)) < 0.02] = np.nan
    return {
        "long and rough": encode(rough, abs_error=0.5, components=0, effort="max")[0],
        "long and related": encode(factor_panel(1100, 8), abs_error=0.01, components=2)[0],
        "long and fast": encode(factor_panel(2100, 16), abs_error=0.01, effort="fast")[0],
        "long and fine": encode(np.rint(factor_panel(1100, 4, noise=0.001) * 2**33).astype(np.int64), effort="fast")[0],
    }


@cache
def samples():
    chunks = {f"{name} {options}": encode(PANELS[name], **options)[0] for name, options in _CASES}
    table = mixed_table()
    return (
        chunks
        | long_windows()
        | {
            "an open window": open_window(),
            "raw parts": raw_parts(),
            "parts of format 1": pack(Chunk.parse(CHUNKS["an_open_window"]).parts),
            "groups": encode(simulate.sincos_lagged(100, 150), abs_error=0.1)[0],
            "thirds": encode(np.rint(BASE[:, :4] * 300) / 300)[0],
            "thirds to 14 digits": encode(
                np.char.mod("%.14g", np.rint(np.exp(BASE[:, :4] / 3) * 3000) / 300).astype(float)
            )[0],
            "printed thirds": encode((np.rint(BASE[:, :4] * 300) / 300).round(12))[0],
            "a table": first_chunk(table),
            "corrected": first_chunk(table, table[5:9].assign(sensor_0=-1.0, state="new"), abs_error=0.1, window=256),
            "an event feed": first_chunk(event_feed(), key="series", abs_error=0.2),
        }
    )
