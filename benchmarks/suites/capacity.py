"""What a million series at 1 Hz need, from the measured costs of one block of series."""

import math
from collections.abc import Iterator

import pandas as pd

import gdpc_stream as gs
from benchmarks.harness.clocks import timed
from benchmarks.harness.context import Context, Row, Suite
from benchmarks.harness.sources import compress_alone, write_source
from benchmarks.harness.tables import figure, space, table
from gdpc_stream.codec.settings import BLOCK_SERIES, default_window

SERIES = 1_000_000
DAY = 86_400


def _capacity(context: Context) -> Iterator[Row]:
    window = default_window(SERIES)
    source = write_source(context.scratch / "block.source", *context.pick((8 * window, BLOCK_SERIES), (64, 20)))
    for effort in ("default", "fast"):
        path = context.scratch / f"{effort}.zarr"
        row = compress_alone(source, path, effort=effort, threads=1)
        row["decode_s"] = timed(gs.open(path, threads=1).__getitem__, slice(None))[1]
        row["one_series_s"] = timed(gs.open(path, threads=1).__getitem__, (slice(None), row["series"] // 2))[1]
        yield {"effort": effort, **row}


def _capacity_tables(rows: pd.DataFrame) -> dict[str, str]:
    cells, window = rows.rows * rows.series, default_window(SERIES)
    encode, decode, size = rows.cpu_s / cells, rows.decode_s / cells, rows.bytes / cells
    blocks = math.ceil(SERIES / BLOCK_SERIES)
    lines = [
        ["Measured: CPU ns to encode a value", *map(figure, 1e9 * encode)],
        ["Measured: ns to decode a value", *map(figure, 1e9 * decode)],
        ["Measured: bits per value", *map(figure, 8 * size)],
        ["Measured: peak memory of one worker", *map(space, rows.peak_memory)],
        ["Cores to keep up with 10⁶ values a second", *map(figure, SERIES * encode)],
        [f"Bytes a day, from {space(4 * SERIES * DAY)} of float32", *map(space, SERIES * DAY * size)],
        ["Bytes a year", *map(space, 365 * SERIES * DAY * size)],
        [f"Value files a day: {blocks} blocks every {window:,} s", *[figure(blocks * DAY / window)] * len(rows)],
        ["Memory for the open window's float32 rows", *[space(4 * SERIES * window)] * len(rows)],
        ["Core-hours to backfill a year", *map(figure, 365 * SERIES * DAY * encode / 3600)],
        ["Core-seconds to read a day of one series", *map(figure, DAY * rows.one_series_s / rows.rows)],
    ]
    return {"capacity": table(["", *(f'`effort="{effort}"`' for effort in rows.effort)], lines)}


CAPACITY = Suite("the needs of a million series at 1 Hz", _capacity, _capacity_tables)
