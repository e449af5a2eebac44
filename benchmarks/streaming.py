"""A live feed of 100 series, beside Parquet with zstd written by pyarrow."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import click
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

import gdpc_stream as gs
from benchmarks.harness.clocks import in_fresh_process, peak_memory, timed
from benchmarks.harness.context import Context, Row, Suite
from benchmarks.harness.tables import figure, table, times
from gdpc_stream.codec.settings import default_window
from gdpc_stream.models.simulate import sensor_panel

SERIES, BOUND, BATCH = 100, 0.01, 1000
WINDOW = default_window(SERIES)
PIPE_PEER = """
import sys, pyarrow.csv as csv, pyarrow.parquet as pq
rows = csv.open_csv(sys.stdin.buffer, csv.ReadOptions(use_threads=False))
with pq.ParquetWriter(sys.argv[1], rows.schema, compression="zstd") as out:
    for batch in rows:
        out.write_batch(batch)
"""


class Parquet:
    """The peer, behind the writer's interface: a row group for each window. It rounds nothing and syncs nothing."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: pq.ParquetWriter | None = None
        self._waiting: list[Any] = []
        self._rows = 0

    def append(self, rows: Any, time: Any = None) -> None:
        self._waiting.append(rows if time is None else {"time": time, **rows})
        self._rows += len(rows) if time is None else 1
        if self._rows >= WINDOW:
            self._write()

    def _write(self) -> None:
        single = isinstance(self._waiting[0], dict)
        group = pa.Table.from_pylist(self._waiting) if single else pa.table(pd.concat(self._waiting))
        self._file = self._file or pq.ParquetWriter(self._path, group.schema, compression="zstd")
        self._file.write_table(group)
        self._waiting, self._rows = [], 0

    def close(self) -> None:
        if self._waiting:
            self._write()
        if self._file:
            self._file.close()


def ours(path: Path) -> Any:
    return gs.Writer(path, abs_error=BOUND)


def feed(rows: int) -> pd.DataFrame:
    return sensor_panel(rows, SERIES).round(3)


def check(path: Path, panel: pd.DataFrame) -> None:
    if not np.abs(gs.open(path)[:] - panel.to_numpy()).max() <= BOUND:
        raise click.ClickException(f"{path.name} does not hold its input within the bound")


def in_batches(writer: Any, panel: pd.DataFrame) -> float:
    start = time.perf_counter()
    for row in range(0, len(panel), BATCH):
        writer.append(panel.iloc[row : row + BATCH])
    writer.close()
    return len(panel) / (time.perf_counter() - start)


def as_dicts(writer: Any, panel: pd.DataFrame) -> float:
    rows = list(zip(panel.to_dict("records"), panel.index.to_pydatetime(), strict=True))
    start = time.perf_counter()
    for row, stamp in rows:
        writer.append(row, time=stamp)
    writer.close()
    return len(panel) / (time.perf_counter() - start)


def through_pipe(arguments: list[str], text: bytes, rows: int) -> float:
    """Rows a second of a whole process, its start-up included."""
    return rows / timed(subprocess.run, [sys.executable, *arguments], input=text, check=True)[1]


def spellings(panel: pd.DataFrame) -> Iterator[tuple[str, bytes]]:
    yield "CSV", panel.to_csv(index_label="time").encode()
    records = panel.rename_axis("time").reset_index().to_json(orient="records", lines=True, date_format="iso")
    yield "JSON Lines", records.encode()
    point = "plant " + ",".join(f"{name}=%r" for name in panel) + " %d\n"
    rows = zip(panel.to_numpy().tolist(), panel.index.as_unit("ns").asi8.tolist(), strict=True)
    yield "Line protocol", "".join(point % (*values, stamp) for values, stamp in rows).encode()


def rates(folder: Path, rows: int) -> Iterator[Row]:
    panel = feed(rows)
    for name, append, part in (
        (f"`append`, batches of {BATCH:,} rows", in_batches, panel),
        ("`append`, single dicts", as_dicts, panel[: rows // 4]),
    ):
        path = folder / append.__name__
        yield {"case": name, "ours": append(ours(path), part), "peer": append(Parquet(folder / "peer"), part)}
        check(path, part)
    peer = None
    for name, text in spellings(panel):
        peer = peer or through_pipe(["-c", PIPE_PEER, str(folder / "peer")], text, rows)
        command = ["-m", "gdpc_stream", "ingest", "-", str(folder / name), "--abs-error", str(BOUND), "--quiet"]
        yield {"case": f"{name} through a pipe", "ours": through_pipe(command, text, rows), "peer": peer}
        check(folder / name, panel)


def own_clocks(folder: Path, readings: int) -> Iterator[Row]:
    """CPU time for the same number of single readings, from few sensors and from many."""
    rng = np.random.default_rng(0)
    gs.ingest(["a", "1"], folder / "first.zarr")  # the first run of a process loads the compiled code
    for sensors in (100, 10_000):
        names = rng.integers(sensors, size=readings)
        frame = pd.DataFrame({"series": [f"s{name}" for name in names], "value": rng.normal(size=readings).round(2)})
        frame.index = pd.date_range("2026-01-01", periods=readings, freq="7ms")
        frame.to_csv(source := folder / f"{sensors}.csv", index_label="time")
        start = time.process_time()
        if gs.ingest(source, folder / f"{sensors}.zarr", follow=False, abs_error=BOUND).rows != readings:
            raise click.ClickException(f"the archive of {sensors} sensors lacks readings")
        yield {"case": f"{sensors:,}", "ours": readings / (time.process_time() - start)}


@contextmanager
def beyond_fsync(seconds: list[float]) -> Iterator[None]:
    """Note the time that the block takes, less that during which any fsync runs."""
    fsync, spans = os.fsync, []

    def watched(descriptor: int) -> None:
        began = time.perf_counter()
        fsync(descriptor)
        spans.append((began, time.perf_counter()))

    with mock.patch("os.fsync", watched):
        start = time.perf_counter()
        yield
        total = time.perf_counter() - start
    for began, ended in sorted(spans):
        total -= max(0.0, ended - max(began, start))
        start = max(start, ended)
    seconds.append(total)


def flushes(folder: Path, rows: int) -> tuple[list[float], list[float]]:
    """A flush after each 100 rows. The peer makes them readable by writing the open window's file again."""
    panel = feed(rows)
    our_seconds: list[float] = []
    peer_seconds: list[float] = []
    with ours(folder / "flushed") as writer:
        for row in range(0, len(panel), 100):
            writer.append(panel.iloc[row : row + 100])
            with beyond_fsync(our_seconds):
                writer.flush()
            with beyond_fsync(peer_seconds), (folder / "peer").open("wb") as file:
                panel.iloc[row - row % WINDOW : row + 100].to_parquet(file, compression="zstd")
                file.flush()
                os.fsync(file.fileno())
    check(folder / "flushed", panel)
    return our_seconds, peer_seconds


def long_run(make: Callable[[Path], Any], path: Path, rows: int) -> list[tuple[float, int]]:
    """CPU seconds a window and peak memory in each tenth of a feed: one stretch played forwards and backwards."""
    stretch = feed(min(8 * WINDOW, rows // 10))
    values, columns = np.vstack([stretch, stretch[::-1]]), stretch.columns
    writer, tenths, step = make(path), [], rows // 10
    for tenth in range(10):
        start = time.process_time()
        for row in range(tenth * step, (tenth + 1) * step, BATCH):
            positions = np.arange(row, row + BATCH)
            writer.append(pd.DataFrame(values[positions % len(values)], positions.astype("M8[s]"), columns))
        tenths.append(((time.process_time() - start) * WINDOW / step, peak_memory()))
    writer.close()
    return tenths


def _milliseconds(seconds: float) -> str:
    return f"{figure(1000 * seconds)} ms"


def _measure(context: Context) -> Iterator[Row]:
    folder = context.scratch
    with ours(folder / "warm") as writer:  # compiles, or loads what is compiled
        writer.append(feed(context.pick(3 * WINDOW, 0) + 100))
        writer.flush()
    yield from ({"table": "rates", **row} for row in rates(folder, context.pick(200_000, 400)))
    yield from ({"table": "clocks", **row} for row in own_clocks(folder, context.pick(300_000, 500)))
    our_seconds, peer_seconds = flushes(folder, context.pick(2 * WINDOW, 300))
    for name, rank in {"Median": 50, "99th percentile": 99, "Slowest": 100}.items():
        ranked = {"ours": np.percentile(our_seconds, rank), "peer": np.percentile(peer_seconds, rank)}
        yield {"table": "flushes", "case": name, **ranked}
    rows = context.pick(2_000_000, 10 * BATCH)
    (_, our_early, *_, our_late), (_, peer_early, *_, peer_late) = (
        in_fresh_process(long_run, make, folder / make.__name__, rows) for make in (ours, Parquet)
    )
    for at, name in enumerate(("CPU time a window", "Peak memory")):
        growth = {"ours": our_late[at] / our_early[at], "peer": peer_late[at] / peer_early[at]}
        yield {"table": "growth", "case": f"{name}, over {rows:,} rows", **growth}


def _tables(rows: pd.DataFrame) -> dict[str, str]:
    def beside_peer(name: str, title: str, shown: Callable[[float], str]) -> str:
        runs = rows[rows.table == name].itertuples()
        lines = [(run.case, shown(run.ours), shown(run.peer), times(run.ours / run.peer)) for run in runs]
        return table([title, "gdpc-stream", "Parquet", "Ratio"], lines)

    clocks = [(run.case, figure(run.ours)) for run in rows[rows.table == "clocks"].itertuples()]
    growth = [(run.case, times(run.ours), times(run.peer)) for run in rows[rows.table == "growth"].itertuples()]
    return {
        "feed-rates": beside_peer("rates", "Rows a second", figure),
        "feed-clocks": table(["Sensors on their own clocks", "Readings a CPU second"], clocks),
        "feed-flushes": beside_peer("flushes", "A flush of 100 rows, beyond its fsyncs", _milliseconds),
        "feed-growth": table(["The last tenth over the second", "gdpc-stream", "Parquet"], growth),
    }


SUITE = Suite("a live feed: rates, the time of a flush, and growth over a long run", _measure, _tables)
