"""Reading files, beside pandas: `python -m benchmarks.files`."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks.harness.clocks import in_fresh_process, peak_memory
from benchmarks.harness.tables import figure, space, table, times
from gdpc_stream.models.simulate import sensor_panel
from gdpc_stream.sources.files import read_files

SERIES = 10
# What pandas must be told, and do, to give the same table.
KINDS: dict[str, dict[str, Any]] = {
    "CSV": {},
    "CSV, semicolons and decimal commas": {"sep": ";", "decimal": ","},
    "CSV, newest row first": {},
    "CSV, long format": {},
}


def write(kind: str, path: Path, rows: int) -> None:
    frame = sensor_panel(rows, SERIES).round(3).rename_axis("time")
    frame = frame[::-1] if "newest" in kind else frame.melt(ignore_index=False) if "long" in kind else frame
    frame.index = frame.index.as_unit("s")
    pyarrow.csv.write_csv(pa.Table.from_pandas(frame.reset_index()), path)
    if KINDS[kind]:
        path.write_bytes(path.read_bytes().translate(bytes.maketrans(b",.", b";,")))


def ours(kind: str, path: Path) -> int:
    return sum(frame.size for frame in read_files(path))


def peer(kind: str, path: Path) -> int:
    frame = pd.read_csv(path, index_col="time", parse_dates=True, **KINDS[kind])
    return int((frame.pivot(columns="variable", values="value") if "long" in kind else frame.sort_index()).size)


def measure(reader: Callable[[str, Path], int], kind: str, path: Path) -> tuple[float, int]:
    """Millions of values a CPU second, and the peak memory."""
    start = time.process_time()
    values = reader(kind, path)
    return values / 1e6 / (time.process_time() - start), peak_memory()


@click.command()
@click.option("--rows", default=2_000_000, show_default=True, help="Rows of the longer file.")
def main(rows: int) -> None:
    """Print the table of docs/files.md."""
    lines = []
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "panel.csv")
        for kind in KINDS:
            write(kind, path, rows // 4)
            _, early = in_fresh_process(measure, ours, kind, path)
            write(kind, path, rows)
            (rate, peak), (peer_rate, peer_peak) = (in_fresh_process(measure, r, kind, path) for r in (ours, peer))
            lines.append((kind, figure(rate), times(rate / peer_rate), space(early), space(peak), space(peer_peak)))
    header = ["File", "M values/s", "Of pandas' speed", "Peak, quarter of the rows", "Peak", "pandas' peak"]
    click.echo(table(header, lines))


if __name__ == "__main__":
    main(prog_name="python -m benchmarks.files")
