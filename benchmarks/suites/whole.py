"""Size of the user's whole table or feed, beside the best that can be put together from the peers."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import gdpc_stream as gs
from benchmarks.harness import peer_sizes, peers
from benchmarks.harness.context import Context, Row, Suite, Values, numbers_of, share_of_range
from benchmarks.harness.ours import charged_size, check_table
from benchmarks.harness.tables import space, table, times
from benchmarks.suites.size import OURS

SHARES = (1e-2, 1e-3, 0.0)  # of each series' range; 0 is lossless
PEER = "best parts"
_STEP_BYTES = 8  # for the step that a rounded series needs


def _integer_bytes(values: Values) -> int:
    return min(peer_sizes.integers(values.astype(np.int64), 0).values())


def _word_bytes(words: pd.Index) -> int:
    return peers.xz("\n".join(map(str, words)).encode())


def _state_bytes(column: pd.Series) -> int:
    positions, words = pd.factorize(column)
    return _integer_bytes(positions) + _word_bytes(words)


def _bytes_beside_numbers(given: pd.DataFrame) -> int:
    """Names, text, gaps and stamps."""
    size = _word_bytes(given.columns)
    size += sum(_state_bytes(column) for _, column in given.select_dtypes(exclude="number").items())
    gaps = given.select_dtypes("number").isna().to_numpy()
    if gaps.any():
        size += min(peers.xz(np.packbits(mask).tobytes()) for mask in (gaps, gaps.T))
    if isinstance(given.index, pd.DatetimeIndex):
        size += _integer_bytes(given.index.asi8)
    return size


def _rows(name: str, share: float, cells: int, peer_bytes: int, archive: Path) -> Iterator[Row]:
    case = {"panel": name, "level": share, "cells": cells}
    size, forgiven = charged_size(archive)
    yield case | {"codec": PEER, "bytes": peer_bytes, "forgiven": 0}
    yield case | {"codec": OURS, "bytes": size, "forgiven": forgiven}


def _tables(context: Context) -> Iterator[Row]:
    for name, given in context.tables():
        numbers = numbers_of(given)
        beside = _bytes_beside_numbers(given)
        for share in SHARES:
            archive = context.scratch / f"{name} {share}.zarr"
            bounds = (
                dict(zip(given.select_dtypes("number"), share_of_range(numbers, share), strict=True)) if share else {}
            )
            gs.compress(given, archive, abs_error={"*": 0, **bounds} if share else None)
            check_table(given, gs.open(archive).read(), bounds)
            sizes = peer_sizes.bounded(numbers.astype(np.float64), share) if share else peer_sizes.lossless(numbers, 0)
            yield from _rows(name, share, given.size, min(sizes.values()) + beside, archive)


def _clock_bytes(feed: pd.DataFrame, series: dict[str, pd.Series]) -> int:
    """One list of stamps with each reading's series, or each distinct clock once."""
    merged = _integer_bytes(pd.DatetimeIndex(feed["time"]).asi8) + _state_bytes(feed["series"])
    clocks = {readings.index.asi8.tobytes(): readings.index.asi8 for readings in series.values()}
    return min(merged, sum(map(_integer_bytes, clocks.values())) + _word_bytes(pd.Index(series)))


def _reading_bytes(values: Values, bound: float) -> int:
    exact = peers.pcodec(values).size
    return min(exact, _integer_bytes(np.rint(values / (2 * bound))) + _STEP_BYTES) if bound else exact


def _events(context: Context) -> Iterator[Row]:
    for name, feed in context.feeds():
        by_key = feed.set_index("time").groupby("series", observed=True)["value"]
        series = {str(key): readings.astype(np.float64) for key, readings in by_key}
        clock_bytes = _clock_bytes(feed, series)
        source = context.scratch / f"{name}.parquet"
        feed.to_parquet(source, index=False)
        for share in SHARES:
            archive = context.scratch / f"{name} {share}.zarr"
            bounds = {key: share * (np.ptp(readings) or 1.0) for key, readings in series.items()}
            gs.compress(source, archive, abs_error=bounds if share else None)
            decoded = gs.open(archive).read()
            for key, readings in series.items():
                check_table(readings.to_frame(key), decoded[[key]].dropna(), bounds)
            value_bytes = sum(_reading_bytes(readings.to_numpy(), bounds[key]) for key, readings in series.items())
            yield from _rows(name, share, len(feed), clock_bytes + value_bytes, archive)


def _markdown(suite: str, rows: pd.DataFrame) -> dict[str, str]:
    sizes = rows.pivot(index=["panel", "level"], columns="codec", values="bytes")
    lines = [
        [name, *(f"{space(line[OURS])} ({times(line[PEER] / line[OURS])})" for _, line in levels[::-1].iterrows())]
        for name, levels in sizes.groupby("panel")
    ]
    return {suite: table(["Data", *(f"{share:g} of the range" if share else "Lossless" for share in SHARES)], lines)}


TABLES = Suite("size of whole tables, with stamps, gaps, names and text", _tables, partial(_markdown, "tables"))
EVENTS = Suite("size of feeds whose series have their own clocks", _events, partial(_markdown, "events"))
