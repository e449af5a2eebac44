"""What a reader waits for: a short read, a preview, and a whole process."""

import os
import subprocess
import sys
from collections.abc import Iterator
from statistics import median

import numpy as np
import pandas as pd

import gdpc_stream as gs
from benchmarks.harness.clocks import median_seconds, timed
from benchmarks.harness.context import Context, Row, Suite, share_of_range
from benchmarks.harness.tables import figure, mean_times, table, times
from gdpc_stream.models.simulate import sensor_panel


def _latency(context: Context) -> Iterator[Row]:
    window, rng, archives = 128, np.random.default_rng(0), {}
    for windows in context.pick((10, 10_000), (2, 10)):
        panel, path = sensor_panel(window * windows, 4), context.scratch / f"{windows}.zarr"
        gs.compress(panel, path, abs_error=0.05, window=window, effort="fast")
        archives[windows] = gs.open(path), panel.index
    reads = []
    for _ in range(context.pick(300, 3)):  # in turn, so that a change in the machine's speed falls on both
        for windows, (archive, stamps) in archives.items():
            row, stamp = rng.integers(len(stamps) - 100, size=2)
            by_position = timed(archive.__getitem__, slice(row, row + 100))[1]
            by_time = timed(archive.read, stamps[stamp], stamps[stamp + 100])[1]
            reads.append({"windows": windows, "by_position_s": by_position, "by_time_s": by_time})
    yield from pd.DataFrame(reads).groupby("windows", as_index=False).median().to_dict("records")


def _latency_tables(rows: pd.DataFrame) -> dict[str, str]:
    lines = [
        [label, *(figure(1e3 * seconds) for seconds in rows[column]), times(rows[column][1] / rows[column][0])]
        for label, column in (("By position", "by_position_s"), ("By time", "by_time_s"))
    ]
    return {"latency": table(["100 rows", *(f"{count:,} windows, ms" for count in rows.windows), "Ratio"], lines)}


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


LATENCY = Suite("reading 100 rows from 10 windows and from 10,000", _latency, _latency_tables)
PREVIEW = Suite("the preview against a full read", _preview, _preview_tables)
STARTUP = Suite("whole commands, with and without compiled code cached", _startup, _startup_tables)
