"""A few series of the input beside the same rows of the archive."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.archive.check.compare import Comparison, compare
from gdpc_stream.archive.input.inputs import source_of
from gdpc_stream.archive.query.archive import Archive
from gdpc_stream.panel import AnyPanel, merged_extremes

Floats = NDArray[np.float64]

_READINGS_DRAWN = 200  # so that each has a dot of its own


@dataclass(frozen=True, kw_only=True)
class Excerpt:
    """Some readings of one series. `bounds` is None where the promise is not about single values."""

    rows: NDArray[np.intp]
    original: Floats
    decoded: Floats
    bounds: Floats | None


def against_input(
    archive: Archive, data: Any, rows: range, series: Sequence[int], checked: Iterable[int]
) -> tuple[Comparison, list[Excerpt]]:
    """Hold the `checked` windows against the input, and keep the first readings in these rows of some series."""
    which = np.array(series, np.intp)
    original = np.full((len(rows), len(which)), np.nan)
    extremes = np.full((2, len(which)), np.nan)

    def keep(start: int, panel: AnyPanel) -> None:
        nonlocal extremes
        panel = panel.take_series(which)
        extremes = merged_extremes(extremes, panel.extremes())
        first = max(start, rows.start)
        stop = min(start + panel.rows, rows.stop)
        if first < stop:
            kept = panel.take_rows(first - start, stop - start).dense()
            original[first - rows.start : stop - rows.start] = kept.to_array(np.float64)

    numbers = archive._snapshot.windows  # after a trim they do not start at 0
    comparison = compare(archive, source_of(data), watch=keep, only={numbers[position] for position in checked})
    kind = archive.fidelity.kind
    levels = np.broadcast_to(archive.fidelity.level, archive.shape[1])
    excerpts = []
    for column, position in enumerate(series):
        kept = np.flatnonzero(~np.isnan(original[:, column]))[:_READINGS_DRAWN]
        given = original[kept, column]
        decoded = archive[rows.start : rows.stop, position][kept].astype(np.float64)
        scales = {"abs_error": 1.0, "range_error": np.ptp(extremes[:, column]), "rel_error": np.abs(given)}
        bounds = np.broadcast_to(levels[position] * scales[kind], given.shape) if kind in scales else None
        excerpts.append(Excerpt(rows=rows.start + kept, original=given, decoded=decoded, bounds=bounds))
    return comparison, excerpts
