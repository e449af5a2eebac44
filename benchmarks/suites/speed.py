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
REPEATS = 5


def _medians(runs: list[Run], prefix: str = "") -> Row:
    return {
        f"{prefix}encode_s": median(run.encode_s for run in runs),
        f"{prefix}decode_s": median(run.decode_s for run in runs),
    }


def _speed(context: Context) -> Iterator[Row]:
    for name, values in context.largest_panels():
        bound = share_of_range(values, SHARE)
        by_series = np.ascontiguousarray(peer_sizes.scaled_to_bound(values, SHARE).T)
        case = {"panel": name, "cells": values.size, "peer_bytes": min(peer_sizes.bounded(values, SHARE).values())}
        for effort in ("default", "fast"):
            theirs, ours = [], []
            with threadpool_limits(1):
                # In turns, so that a passing load on the machine slows both. The first turn only warms up.
                for _ in range(1 + REPEATS):
                    coded, *seconds = peers.timed_sz3(by_series)
                    theirs.append(Run(coded.size, *seconds))
                    ours.append(round_trip(values, abs_error=bound, effort=effort))
            yield case | {"effort": effort, "bytes": ours[0].size} | _medians(ours[1:]) | _medians(theirs[1:], "sz3_")


def _speed_tables(rows: pd.DataFrame) -> dict[str, str]:
    lines = []
    for effort, runs in rows.groupby("effort"):
        encode, decode = runs.sz3_encode_s / runs.encode_s, runs.sz3_decode_s / runs.decode_s
        gain = runs.peer_bytes / runs.bytes
        for at, run in runs.iterrows():
            rates = [figure(run.cells / seconds / 1e6) for seconds in (run.encode_s, run.decode_s)]
            lines.append([effort, run.panel, *rates, times(encode[at]), times(decode[at]), times(gain[at])])
        lines.append([effort, "**Geometric mean**", "", "", *map(mean_times, (encode, decode, gain))])
    header = [
        "Effort",
        "Panel",
        "Encode, M/s",
        "Decode, M/s",
        "Encode / SZ3",
        "Decode / SZ3",
        "Best peer's size / ours",
    ]
    return {"speed": table(header, lines, labels=2)}


def _threads(context: Context) -> Iterator[Row]:
    simulated = sensor_panel(*context.pick((40960, 100), (256, 16))).to_numpy()
    for name, values in [*context.largest_panels()[-2:], ("simulated sensors", simulated)]:
        yield from _thread_rows(name, values)
        yield from _thread_rows(f"{name}, 8 times as long", np.vstack([values, values[::-1]] * 4))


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


SPEED = Suite("one thread beside SZ3, on the five largest panels", _speed, _speed_tables)
THREADS = Suite("two threads against one", _threads, _thread_tables)
