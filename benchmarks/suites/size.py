"""Size beside the peers, at each kind of fidelity."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.harness import peer_sizes
from benchmarks.harness.context import Context, Row, Suite, Values, share_of_range
from benchmarks.harness.ours import Run, round_trip
from benchmarks.harness.tables import figure, mean_times, table, times

OURS = "gdpc-stream"
SHARES = (1e-2, 1e-3, 1e-4)
EXPLAINED = (0.9, 0.99)


def _rows(name: str, values: Values, level: float, sizes: dict[str, int], ours: Run) -> Iterator[Row]:
    case = {"panel": name, "level": level, "cells": values.size}
    for codec, size in sizes.items():
        yield case | {"codec": codec, "bytes": size, "forgiven": 0}
    yield case | {"codec": OURS, "bytes": ours.size, "forgiven": ours.forgiven}


def _bounded(context: Context) -> Iterator[Row]:
    for name, panel in context.panels():
        values = panel.astype(np.float64)
        for share in SHARES:
            run = round_trip(values, abs_error=share_of_range(values, share))
            yield from _rows(name, values, share, peer_sizes.bounded(values, share), run)


def _lossless(context: Context) -> Iterator[Row]:
    for name, values in context.panels():
        yield from _rows(name, values, 0, peer_sizes.lossless(values, 0), round_trip(values))


def _variance(context: Context) -> Iterator[Row]:
    for name, panel in context.panels():
        values = one_window(panel)
        for explained in EXPLAINED:
            run = round_trip(values, explained_variance=explained, window=len(values))
            yield from _rows(name, values, explained, peer_sizes.variance(values, explained), run)


def one_window(panel: Values) -> Values:
    """The first rows of the series that vary. Explained variance is promised by window, and peers have none."""
    values = panel[:1024].astype(np.float64)
    return values[:, np.ptp(values, axis=0) > 0]


def by_codec(rows: pd.DataFrame) -> pd.DataFrame:
    """Bits per value, by level and panel, with a column for each codec and ours last."""
    bits = rows.assign(bits=8 * rows.bytes / rows.cells).pivot(index=["level", "panel"], columns="codec", values="bits")
    return bits[sorted(rows.codec.unique(), key=lambda codec: codec == OURS)]


def gains(bits: pd.DataFrame) -> pd.Series:
    return bits.drop(columns=OURS).min(axis=1) / bits[OURS]


def _tables(suite: str, rows: pd.DataFrame) -> dict[str, str]:
    tables = {}
    for level, bits in by_codec(rows).groupby("level"):
        gain = gains(bits)
        lines = [[key[1], *map(figure, line), times(gain[key])] for key, line in bits.iterrows()]
        lines.append(["**Geometric mean**", *[""] * bits.shape[1], mean_times(gain)])
        tables[f"{suite} {level:g}" if level else suite] = table(["Panel", *bits, "Best peer / ours"], lines)
    return tables


BOUNDED = Suite(
    "size at a bound, beside SZ3, SPERR, ZFP, pcodec, zstd, xz and bzip3", _bounded, partial(_tables, "bounded")
)
LOSSLESS = Suite("lossless size, beside pcodec, OpenZL, bzip3 and Parquet", _lossless, partial(_tables, "lossless"))
VARIANCE = Suite("size at an explained variance, beside SZ3 and SPERR", _variance, partial(_tables, "variance"))
