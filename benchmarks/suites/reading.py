"""What a reader waits for: reads beside Parquet, an overview, a preview, and a whole process."""

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from threadpoolctl import threadpool_limits

import gdpc_stream as gs
from benchmarks.harness.clocks import median_seconds, timed
from benchmarks.harness.context import Context, Row, Suite, share_of_range
from benchmarks.harness.ours import BrokenPromiseError, check_table
from benchmarks.harness.tables import figure, mean_times, table, times
from gdpc_stream.models.simulate import sensor_panel

_ROW_GROUP = 16_384
_SHARE = 1e-3


def _tables_to_read(context: Context) -> Iterator[tuple[str, pd.DataFrame]]:
    stamped = [named for named in context.tables() if isinstance(named[1].index, pd.DatetimeIndex)]
    name, largest = max(stamped, key=lambda named: named[1].size)
    yield name, largest.select_dtypes("number").astype(np.float64)
    for rows, series in context.pick([(131_072, 200), (16_384, 2000)], [(300, 4)]):
        yield f"simulated, {rows:,} x {series:,}", sensor_panel(rows, series).round(2)


def _from_parquet(path: Path, rows: range, columns: list[str] | None) -> pd.DataFrame:
    """It is told the rows, so it reads only their groups and searches for nothing."""
    groups = range(rows[0] // _ROW_GROUP, rows[-1] // _ROW_GROUP + 1)
    found = pq.ParquetFile(path).read_row_groups(groups, columns and ["time", *columns], use_threads=False)
    return found.slice(rows[0] % _ROW_GROUP, len(rows)).to_pandas(use_threads=False).set_index("time")


def _from_archive(path: Path, stamps: tuple[pd.Timestamp, ...], columns: list[str] | None) -> pd.DataFrame:
    return gs.open(path, threads=1).read(*stamps, columns=columns)


def _reads(context: Context) -> Iterator[Row]:
    random = np.random.default_rng(0)
    archive, parquet = context.scratch / "table.zarr", context.scratch / "table.parquet"
    for name, given in _tables_to_read(context):
        gs.compress(given, archive, range_error=_SHARE, overwrite=True)
        columns_only = pa.Table.from_pandas(given.rename_axis("time").reset_index()).replace_schema_metadata()
        pq.write_table(columns_only, parquet, compression="zstd", row_group_size=_ROW_GROUP, store_schema=False)
        bounds = dict(_SHARE * (given.max() - given.min()))
        turns = []
        for _ in range(5):
            three = list(random.choice(given.columns, 3, replace=False))
            first = random.integers(len(given) - 101)
            stamps = tuple(given.index[[first, first + 100]])
            for read, columns, span in (
                ("One series", three[:1], ()),
                ("100 rows of 3 series", three, stamps),
                ("Everything", None, ()),
            ):
                rows = range(*given.index.searchsorted(list(span))) if span else range(len(given))
                with threadpool_limits(1):
                    exact, parquet_s = timed(_from_parquet, parquet, rows, columns)
                    decoded, ours_s = timed(_from_archive, archive, span, columns)
                check_table(exact.set_axis(given.index[rows.start : rows.stop]), decoded, bounds)
                turns.append({"table": name, "read": read, "ours_s": ours_s, "parquet_s": parquet_s})
        yield from pd.DataFrame(turns).groupby(["table", "read"], sort=False).median().reset_index().to_dict("records")


def _read_tables(rows: pd.DataFrame) -> dict[str, str]:
    rows = rows.assign(ratio=rows.ours_s / rows.parquet_s)
    lines = [
        [name, *(f"{figure(1e3 * run.ours_s)} ms ({times(run.ratio)})" for run in runs.itertuples())]
        for name, runs in rows.groupby("table", sort=False)
    ]
    means = rows.groupby("read", sort=False).ratio.agg(mean_times)
    return {
        "reads": table(["", *means.index], [["Time to read, over that of Parquet with zstd", *means]]),
        "reads by table": table(["Table", *means.index], lines),
    }


def _overview(context: Context) -> Iterator[Row]:
    piece = sensor_panel(*context.pick((2_000_000, 4), (3000, 2))).round(2)
    length = piece.index[-1] - piece.index[0] + (piece.index[1] - piece.index[0])
    for pieces in (1, 10):
        path = context.scratch / f"{pieces}.zarr"
        gs.compress((piece.shift(freq=turn * length) for turn in range(pieces)), path, abs_error=0.01, effort="fast")
        decoded, read_s = timed(gs.open(path).read)
        outline = gs.open(path).overview()
        lows, highs = (outline.xs(side, axis=1, level=1) for side in ("min", "max"))
        if (lows.min() > decoded.min()).any() or (highs.max() < decoded.max()).any():
            raise BrokenPromiseError("the overview hides a value")
        overview_s = median_seconds(9, lambda path=path: gs.open(path).overview())
        yield {"rows": len(decoded), "series": decoded.shape[1], "read_s": read_s, "overview_s": overview_s}


def _overview_tables(rows: pd.DataFrame) -> dict[str, str]:
    lines = [
        [
            f"{run.rows:,} x {run.series}",
            figure(1e3 * run.read_s),
            figure(1e3 * run.overview_s),
            f"{figure(run.read_s / run.overview_s)}x",
        ]
        for run in rows.itertuples()
    ]
    return {"overview": table(["Rows x series", "Full read, ms", "Overview, ms", "Faster by"], lines)}


def _preview(context: Context) -> Iterator[Row]:
    for name, values in context.largest_panels():
        path = context.scratch / f"{name}.zarr"
        gs.compress(values, path, abs_error=share_of_range(values, 1e-3))
        full, preview = (
            median(timed(gs.open(path, threads=1).read, residuals=residuals)[1] for _ in range(5))
            for residuals in (True, False)
        )
        yield {"panel": name, "full_s": full, "preview_s": preview}


def _preview_tables(rows: pd.DataFrame) -> dict[str, str]:
    lines = [
        [run.panel, figure(1e3 * run.full_s), figure(1e3 * run.preview_s), times(run.full_s / run.preview_s)]
        for run in rows.itertuples()
    ]
    lines.append(["**Geometric mean**", "", "", mean_times(rows.full_s / rows.preview_s)])
    return {"preview": table(["Panel", "Full read, ms", "Preview, ms", "Faster by"], lines)}


def _startup(context: Context) -> Iterator[Row]:
    panel = sensor_panel(10_000, 20)
    panel.to_parquet(context.scratch / "panel.parquet")
    commands = {
        "`--help`": ["--help"],
        "`compress`, 10,000 x 20": ["compress", "panel.parquet", "panel.zarr", "--abs-error", "0.05", "--overwrite"],
        "`decode`, 100 rows": [
            "decode",
            "panel.zarr",
            "--start",
            str(panel.index[100]),
            "--end",
            str(panel.index[200]),
        ],
    }
    for number, (label, arguments) in enumerate(commands.items()):
        # Each command starts from an empty cache of compiled code.
        environment = os.environ | {"NUMBA_CACHE_DIR": str(context.scratch / f"compiled{number}")}
        command = [sys.executable, "-m", "gdpc_stream", *arguments]
        options = {"cwd": context.scratch, "env": environment, "check": True, "capture_output": True}
        first, later = (median_seconds(repeats, subprocess.run, command, **options) for repeats in (1, 3))
        yield {"command": label, "first_s": first, "later_s": later}


def _startup_tables(rows: pd.DataFrame) -> dict[str, str]:
    lines = [[run.command, figure(run.first_s), figure(run.later_s)] for run in rows.itertuples()]
    return {"startup": table(["Whole process", "First run, compiling, s", "Later runs, s"], lines)}


READS = Suite("one series, a short range and everything, beside Parquet", _reads, _read_tables)
OVERVIEW = Suite("the overview against a full read, and on ten times the rows", _overview, _overview_tables)
PREVIEW = Suite("the preview against a full read", _preview, _preview_tables)
STARTUP = Suite("whole commands, with and without compiled code cached", _startup, _startup_tables)
