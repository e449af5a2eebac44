"""A live feed of 100 series, beside Parquet with zstd written by pyarrow: `python -m benchmarks.streaming`."""

import os
import subprocess
import sys
import tempfile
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
from benchmarks.harness.tables import figure, space, table, times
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


def rates(folder: Path, rows: int) -> Iterator[tuple[str, int, float, float]]:
    panel = feed(rows)
    for name, target, append, part in (
        (f"`append`, batches of {BATCH:,} rows", 50_000, in_batches, panel),
        ("`append`, single dicts", 20_000, as_dicts, panel[: rows // 4]),
    ):
        path = folder / append.__name__
        yield name, target, append(ours(path), part), append(Parquet(folder / "peer"), part)
        check(path, part)
    text = panel.to_csv(index_label="time").encode()
    command = ["-m", "gdpc_stream", "ingest", "-", str(folder / "pipe"), "--abs-error", str(BOUND), "--quiet"]
    peer = through_pipe(["-c", PIPE_PEER, str(folder / "peer")], text, rows)
    yield "CSV through a pipe, with start-up", 20_000, through_pipe(command, text, rows), peer
    check(folder / "pipe", panel)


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


def flushes(folder: Path, windows: int) -> tuple[list[float], list[float]]:
    """A flush after each 100 rows. The peer makes them readable by writing the open window's file again."""
    panel = feed(windows * WINDOW)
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


@click.command()
@click.option("--rows", default=400_000, show_default=True, help="Rows for each rate.")
@click.option("--long-rows", default=10_000_000, show_default=True, help="Rows of the long run; it needs 3 GB of disk.")
def main(rows: int, long_rows: int) -> None:
    """Print the tables of docs/streaming.md."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        with ours(folder / "warm") as writer:  # compiles, or loads what is compiled
            writer.append(feed(3 * WINDOW + 100))
            writer.flush()
        lines = [
            (name, f"{target:,}", figure(a), figure(b), times(a / b)) for name, target, a, b in rates(folder, rows)
        ]
        click.echo(table(["Rows a second", "Target", "gdpc-stream", "Parquet", "Ratio"], lines) + "\n")

        both = flushes(folder, 3)
        ranks = {"median": 50, "99th percentile": 99, "slowest": 100}
        pairs = {name: [np.percentile(seconds, rank) for seconds in both] for name, rank in ranks.items()}
        lines = [(name, "50 ms", _milliseconds(a), _milliseconds(b), times(a / b)) for name, (a, b) in pairs.items()]
        click.echo(table(["A flush, beyond its fsyncs", "Target", "gdpc-stream", "Parquet", "Ratio"], lines) + "\n")

        lines = []
        for name, make in (("gdpc-stream", ours), ("Parquet", Parquet)):
            _, early, *_, late = in_fresh_process(long_run, make, folder / name, long_rows)
            for at, (what, shown) in enumerate((("CPU time a window", _milliseconds), ("peak memory", space))):
                lines.append((name, what, shown(early[at]), shown(late[at]), times(late[at] / early[at])))
        click.echo(table([f"{long_rows:,} rows", "", "Second tenth", "Last tenth", "Growth"], lines, labels=2))


if __name__ == "__main__":
    main(prog_name="python -m benchmarks.streaming")
