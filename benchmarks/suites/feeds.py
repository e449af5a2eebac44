"""What a feed costs: bytes written when each row is flushed, and memory for many sensors on their own clocks."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import gdpc_stream as gs
from benchmarks.harness.clocks import in_fresh_process, peak_memory, timed
from benchmarks.harness.context import Context, Row, Suite, simulated_feed
from benchmarks.harness.ours import check, check_table, footprint, warm_up
from benchmarks.harness.tables import figure, space, table

_BOUND = 0.05
_SENSOR = "sensor_3"


def _bytes_written() -> int:
    """By this process so far. Only Linux tells."""
    counters = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
    return int(counters["wchar"])


def _flush(context: Context) -> Iterator[Row]:
    window = context.pick(1024, 16)
    stamps = pd.date_range("2026-01-01", periods=2 * window, freq="s")
    for series in context.pick((100, 1000), (4,)):
        values = np.random.default_rng(0).normal(size=(len(stamps), series)).cumsum(axis=0)
        path = context.scratch / f"{series}.zarr"
        before = _bytes_written()
        start = time.perf_counter()
        with gs.Writer(path, abs_error=_BOUND, window=window) as writer:
            for row in range(len(values)):
                writer.append(values[row : row + 1], time=stamps[row : row + 1])
                writer.flush()
        cost = {"seconds": time.perf_counter() - start, "written": _bytes_written() - before}
        check(values, gs.open(path)[:], abs_error=_BOUND)
        yield {"rows": len(values), "series": series, **cost}


def _flush_tables(rows: pd.DataFrame) -> dict[str, str]:
    lines = [
        [f"{run.series:,}", figure(run.written / (8 * run.rows * run.series)), figure(1e3 * run.seconds / run.rows)]
        for run in rows.itertuples()
    ]
    return {"flush": table(["Series", "Bytes written for each byte of float64", "Append and flush, ms"], lines)}


def _compress_feed(source: Path, archive: Path) -> Row:
    warm_up()
    _, seconds = timed(gs.compress, source, archive, abs_error=_BOUND)
    return {"step": "Compress all from Parquet", "seconds": seconds, "peak_memory": peak_memory()}


def _read_sensor(archive: Path) -> tuple[Row, pd.DataFrame]:
    readings, seconds = timed(gs.open(archive).read, columns=[_SENSOR], long=True)
    return {"step": "Read one sensor", "seconds": seconds, "peak_memory": peak_memory()}, readings


def _sensors(context: Context) -> Iterator[Row]:
    readings, sensors = context.pick((10_000_000, 10_000), (2000, 20))
    feed = simulated_feed(readings, sensors)
    source, archive = context.scratch / "feed.parquet", context.scratch / "feed.zarr"
    feed.to_parquet(source, index=False, compression="zstd")
    compressing = in_fresh_process(_compress_feed, source, archive)
    reading, decoded = in_fresh_process(_read_sensor, archive)
    given = feed[feed["series"] == _SENSOR].set_index("time")
    check_table(given[["value"]], decoded[["value"]], {"value": _BOUND})
    sizes = {"readings": readings, "sensors": sensors, "bytes": footprint(archive)["bytes"]}
    for row in (compressing, reading):
        yield row | sizes | {"parquet_bytes": source.stat().st_size}


def _sensor_tables(rows: pd.DataFrame) -> dict[str, str]:
    feed = rows.iloc[0]
    lines = [[run.step, figure(run.seconds), space(run.peak_memory)] for run in rows.itertuples()]
    header = [f"{feed.readings:,} readings of {feed.sensors:,} sensors", "Seconds", "Peak memory of the process"]
    sizes = f"The archive takes {space(feed.bytes)}, and the exact Parquet file with zstd {space(feed.parquet_bytes)}."
    return {"sensors": f"{table(header, lines)}\n\n{sizes}"}


FLUSH = Suite("bytes written when every row is flushed", _flush, _flush_tables)
SENSORS = Suite("time and memory for 10 million readings of 10,000 sensors", _sensors, _sensor_tables)
