"""Reading files, beside pandas."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks.harness.clocks import in_fresh_process, peak_memory
from benchmarks.harness.context import Context, Row, Suite
from benchmarks.harness.tables import figure, space, table, times
from gdpc_stream.models.simulate import sensor_panel
from gdpc_stream.sources.files import read_files

SERIES = 10
# What pandas must be told to give the same table.
KINDS: dict[str, dict[str, Any]] = {
    "CSV": {},
    "CSV, semicolons and decimal commas": {"sep": ";", "decimal": ","},
    "CSV, newest row first": {},
    "CSV, long form": {},
}


def write(kind: str, path: Path, rows: int) -> Path:
    frame = sensor_panel(rows, SERIES).round(3).rename_axis("time")
    frame = frame[::-1] if "newest" in kind else frame.melt(ignore_index=False) if "long" in kind else frame
    frame.index = frame.index.as_unit("s")
    pyarrow.csv.write_csv(pa.Table.from_pandas(frame.reset_index()), path)
    if KINDS[kind]:
        path.write_bytes(path.read_bytes().translate(bytes.maketrans(b",.", b";,")))
    return path


def ours(kind: str, path: Path) -> int:
    return sum(frame.size for frame in read_files(path))


def peer(kind: str, path: Path) -> int:
    frame = pd.read_csv(path, index_col="time", parse_dates=True, **KINDS[kind])
    return int((frame.pivot(columns="variable", values="value") if "long" in kind else frame.sort_index()).size)


def run(reader: Callable[[str, Path], int], kind: str, small: Path, path: Path) -> tuple[float, int]:
    """Values a CPU second, and the peak memory. The small file is read first, to load the code."""
    reader(kind, small)
    start = time.process_time()
    values = reader(kind, path)
    return values / (time.process_time() - start), peak_memory()


def _measure(context: Context) -> Iterator[Row]:
    for kind in context.pick(list(KINDS), ["CSV"]):
        rows = context.pick(1_000_000, 400) // (4 if "long" in kind else 1)
        small = write(kind, context.scratch / "small.csv", 100)
        _, early = in_fresh_process(run, ours, kind, small, write(kind, context.scratch / "panel.csv", rows // 4))
        path = write(kind, context.scratch / "panel.csv", rows)
        rate, peak = in_fresh_process(run, ours, kind, small, path)
        peer_rate, peer_peak = in_fresh_process(run, peer, kind, small, path)
        yield {
            "kind": kind,
            "values": rows * SERIES,
            "rate": rate,
            "pandas_rate": peer_rate,
            "quarter_peak": early,
            "peak": peak,
            "pandas_peak": peer_peak,
        }


def _tables(rows: pd.DataFrame) -> dict[str, str]:
    header = ["File", "Values", "M values/s", "Of pandas' speed", "Peak, quarter of the rows", "Peak", "pandas' peak"]
    lines = [
        [
            row["kind"],
            f"{row['values']:,}",
            figure(row["rate"] / 1e6),
            times(row["rate"] / row["pandas_rate"]),
            *(space(row[peak]) for peak in ("quarter_peak", "peak", "pandas_peak")),
        ]
        for row in rows.to_dict("records")
    ]
    return {"files": table(header, lines)}


SUITE = Suite("reading CSV beside pandas", _measure, _tables)
