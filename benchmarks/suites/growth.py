"""Time, memory and files as a panel grows longer or wider."""

from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

import pandas as pd

import gdpc_stream as gs
from benchmarks.harness.clocks import median_seconds, timed
from benchmarks.harness.context import Context, Row, Suite, Values
from benchmarks.harness.ours import check, footprint
from benchmarks.harness.sources import BOUND, compress_alone, write_source
from benchmarks.harness.tables import figure, space, table
from gdpc_stream.models.simulate import sensor_panel

_COST = ["Rows x series", "CPU ns per value", "Peak memory"]
_FOOTPRINT = ["Files", "Bytes", "On disk"]


def _cost(run: Any) -> list[str]:
    return [f"{run.rows:,} x {run.series:,}", figure(1e9 * run.cpu_s / (run.rows * run.series)), space(run.peak_memory)]


def _footprint(run: Any) -> list[str]:
    return [f"{run.files:,}", space(run.bytes), space(run.on_disk)]


def _tenfold(context: Context) -> Iterator[Row]:
    rows, series = context.pick((32768, 50), (128, 4))
    for number, shape in enumerate([(rows, series), (10 * rows, series), (rows, 10 * series)]):
        source = write_source(context.scratch / f"{number}.source", *shape)
        yield compress_alone(source, context.scratch / f"{number}.zarr", threads=1)


def _tenfold_tables(rows: pd.DataFrame) -> dict[str, str]:
    lines = [[*_cost(run), space(run.idle_memory), figure(run.encode_s)] for run in rows.itertuples()]
    return {"tenfold": table([*_COST, "Of which libraries", "Seconds"], lines)}


def _wide(context: Context) -> Iterator[Row]:
    rows, widths = context.pick((1024, (1000, 100_000)), (32, (20, 2100)))
    for kind, suffix, effort in (("Zarr", ".source", "default"), (".npy", ".npy", "fast")):
        for series in widths:
            source = write_source(context.scratch / f"{series}{suffix}", rows, series)
            path = context.scratch / f"{effort}{series}.zarr"
            row = compress_alone(source, path, effort=effort)
            three = [0, series // 2, series - 1]
            read_s = median(timed(gs.open(path).__getitem__, (slice(None), three))[1] for _ in range(3))
            yield {"source": kind, "effort": effort, **row, "read_three_s": read_s}


def _wide_tables(rows: pd.DataFrame) -> dict[str, str]:
    lines = [
        [run.source, run.effort, *_cost(run), figure(1e3 * run.read_three_s), *_footprint(run)]
        for run in rows.itertuples()
    ]
    return {"wide": table(["Source", "Effort", *_COST, "Read 3 series, ms", *_FOOTPRINT], lines, labels=2)}


def _append(path: Path, rows: Values) -> None:
    with gs.Writer(path) as writer:
        writer.append(rows)


def _long(context: Context) -> Iterator[Row]:
    window, appends = 2, context.pick(21, 3)
    for windows in context.pick((100, 20_000), (2, 20)):
        panel, path = sensor_panel(window * (windows + appends), 2).to_numpy(), context.scratch / f"{windows}.zarr"
        gs.compress(panel[: window * windows], path, abs_error=BOUND, window=window, effort="fast")
        row = {"windows": windows, **footprint(path), "open_s": median_seconds(appends, gs.open, path)}
        middle = slice(windows, windows + 10)
        row["read_s"] = median(timed(gs.open(path).__getitem__, middle)[1] for _ in range(appends))
        starts = range(window * windows, len(panel), window)
        row["append_s"] = median(timed(_append, path, panel[start : start + window])[1] for start in starts)
        check(panel[-100 * window :], gs.open(path)[-100 * window :], abs_error=BOUND)
        yield row


def _long_tables(rows: pd.DataFrame) -> dict[str, str]:
    lines = [
        [f"{run.windows:,}", *(figure(1e3 * s) for s in (run.open_s, run.read_s, run.append_s)), *_footprint(run)]
        for run in rows.itertuples()
    ]
    header = ["Windows", "Open, ms", "Read 10 rows, ms", "Resume, append a window and close, ms", *_FOOTPRINT]
    return {"long": table(header, lines)}


TENFOLD = Suite("time and peak memory at ten times the rows and ten times the series", _tenfold, _tenfold_tables)
WIDE = Suite("100,000 series against 1,000", _wide, _wide_tables)
LONG = Suite("opening, reading and appending at 20,000 windows against 100", _long, _long_tables)
