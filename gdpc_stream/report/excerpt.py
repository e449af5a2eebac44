"""A few series of the input beside the same rows of the archive."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.archive.check.compare import Comparison, compare
from gdpc_stream.archive.input.inputs import extremes_in, merged_extremes, source_of
from gdpc_stream.archive.read.reader import Archive
from gdpc_stream.panel import Panel

Floats = NDArray[np.float64]


@dataclass(frozen=True, kw_only=True)
class Excerpt:
    """Rows x series. `bounds` is None where the promise is not about single values."""

    rows: range
    original: Floats
    decoded: Floats
    bounds: Floats | None


def against_input(
    archive: Archive, data: Any, rows: range, series: Sequence[int], checked: Container[int]
) -> tuple[Comparison, Excerpt]:
    """Hold the `checked` windows against the input, and keep these rows and series of it on the way."""
    which = np.array(series, np.intp)
    original = np.full((len(rows), len(which)), np.nan)
    extremes = np.full((2, len(which)), np.nan)

    def keep(start: int, panel: Panel) -> None:
        nonlocal extremes
        panel = panel.take_series(which)
        extremes = merged_extremes(extremes, extremes_in(panel))
        first, stop = max(start, rows.start), min(start + panel.rows, rows.stop)
        if first < stop:
            kept = panel.take_rows(first - start, stop - start)
            original[first - rows.start : stop - rows.start] = kept.to_array(np.float64)

    comparison = compare(archive, source_of(data), watch=keep, only=checked)
    kind, levels = archive.fidelity.kind, np.broadcast_to(archive.fidelity.level, archive.shape[1])[which]
    with np.errstate(all="ignore"):
        units = {"abs_error": 1.0, "range_error": extremes[1] - extremes[0], "rel_error": np.abs(original)}
        bounds = np.broadcast_to(levels * units[kind], original.shape) if kind in units else None
        decoded = archive[rows.start : rows.stop, series].astype(np.float64) if original.size else original
    return comparison, Excerpt(rows=rows, original=original, decoded=decoded, bounds=bounds)
