"""Speed beside SZ3, and on two threads."""

from collections.abc import Iterator
from statistics import median

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.harness import peer_sizes, peers
from benchmarks.harness.context import Context, Row, Suite, Values, share_of_range
from benchmarks.harness.ours import Run, round_trip
from benchmarks.harness.tables import figure, mean_times, table, times
from gdpc_stream.models.simulate import sensor_panel

SHARE = 1e-3
REPEATS = 3
LARGEST = "The five largest"
SMALL = "0.3 to 1 million values"


def _medians(runs: list[Run], prefix: str = "") -> Row:
    return {
        f"{prefix}encode_s": median(run.encode_s for run in runs),
        f"{prefix}decode_s": median(run.decode_s for run in runs),
    }


def _speed(context: Context) -> Iterator[Row]:
    largest = context.largest_panels()
    small = [panel for panel in context.panels() if 300_000 <= panel[1].size <= 1_000_000]
    for group, panels in ((LARGEST, largest), (SMALL, small)):
        for name, values in panels:
            for row in _beside_sz3(values.astype(np.float64)):
                yield {"group": group, "panel": name, **row}


def _beside_sz3(values: Values) -> Iterator[Row]:
    bound = share_of_range(values, SHARE)
    by_series = np.ascontiguousarray(peer_sizes.scaled_to_bound(values, SHARE).T)
    case = {"cells": values.size, "sz3_bytes": peer_sizes.bounded(values, SHARE)["SZ3"]}
    for effort in ("default", "fast"):
        theirs, ours = [], []
        with threadpool_limits(1):
            # In turns, so that both meet the same state of the machine. The first turn only warms up.
            for _ in range(1 + REPEATS):
                coded, *seconds = peers.timed_sz3(by_series)
                theirs.append(Run(coded.size, *seconds))
                ours.append(round_trip(values, abs_error=bound, effort=effort))
        yield case | {"effort": effort, "bytes": ours[0].size} | _medians(ours[1:]) | _medians(theirs[1:], "sz3_")


def _speed_tables(rows: pd.DataFrame) -> dict[str, str]:
    ratios = ["Encoding, times SZ3's speed", "Decoding, times SZ3's speed", "SZ3's size / ours"]
    rows = rows.assign(
        encode=rows.sz3_encode_s / rows.encode_s,
        decode=rows.sz3_decode_s / rows.decode_s,
        gain=rows.sz3_bytes / rows.bytes,
    )
    summary = [
        [group, effort, *(mean_times(runs[ratio]) for ratio in ("encode", "decode", "gain"))]
        for (group, effort), runs in rows.groupby(["group", "effort"], sort=False)
    ]
    lines = []
    for run in rows.drop_duplicates(["panel", "effort"]).sort_values(["effort", "cells"]).itertuples():
        millions = [figure(run.cells / 1e6 / seconds) for seconds in (1, run.encode_s, run.decode_s)]
        lines.append([run.effort, run.panel, *millions, times(run.encode), times(run.decode), times(run.gain)])
    header = ["Effort", "Panel", "Million values", "Encoded, M/s", "Decoded, M/s", *ratios]
    return {
        "speed": table(["Panels", "Effort", *ratios], summary, labels=2),
        "speed by panel": table(header, lines, labels=2),
    }


def _threads(context: Context) -> Iterator[Row]:
    simulated = sensor_panel(*context.pick((163_840, 100), (256, 16))).to_numpy()
    for name, values in [*context.largest_panels()[-2:], ("simulated sensors", simulated)]:
        yield from _thread_rows(name, values)


def _thread_rows(name: str, values: Values) -> Iterator[Row]:
    bound = share_of_range(values, SHARE)
    turns = [{n: round_trip(values, abs_error=bound, threads=n) for n in (1, 2)} for _ in range(REPEATS)]
    for threads in (1, 2):
        runs = [turn[threads] for turn in turns]
        yield {"panel": name, "cells": values.size, "threads": threads, "bytes": runs[0].size} | _medians(runs)


def _thread_tables(rows: pd.DataFrame) -> dict[str, str]:
    lines = []
    for name, runs in rows.groupby("panel", sort=False):
        one, two = runs.itertuples()
        speedups = times(one.encode_s / two.encode_s), times(one.decode_s / two.decode_s)
        lines.append([name, figure(one.cells / 1e6), *speedups, two.bytes - one.bytes])
    return {"threads": table(["Panel", "Million values", "Encode", "Decode", "Difference in bytes"], lines)}


SPEED = Suite("one thread beside SZ3", _speed, _speed_tables)
THREADS = Suite("two threads against one", _threads, _thread_tables)
