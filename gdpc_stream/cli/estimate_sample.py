"""What each of a ladder of bounds would give, from a sample of the input."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from zarr.storage import MemoryStore

from gdpc_stream._api import OpenedInput, write
from gdpc_stream.archive.input.batch import Batch
from gdpc_stream.archive.input.inputs import source_of
from gdpc_stream.archive.schema.names import OTHERS
from gdpc_stream.archive.schema.options import BOUNDS, check_options
from gdpc_stream.archive.write.summary import Summary
from gdpc_stream.cli.options import flag_of
from gdpc_stream.codec.settings import BLOCK_SERIES, default_window
from gdpc_stream.panel import merged_extremes
from gdpc_stream.sources.files import Tables
from gdpc_stream.sources.names import select

LADDER = (1e-5, 1e-4, 1e-3, 1e-2, 1e-1)
SAMPLE_CELLS = 1 << 21
_SERIES_RUNS = 4  # neighbours predict each other, so series are sampled in runs


@dataclass(frozen=True)
class Estimate:
    """`ratio` is to the values in memory, as in a summary. `worst_error` is the largest in the sample."""

    fidelity: dict[str, Any]
    bytes: int
    ratio: float
    worst_error: float


class InputSample:
    """Whole windows from all along the input, and each series' range over all of it.

    `share` is how much of the input they are. At 1, the estimates are what `compress` gives.
    """

    def __init__(self, given: OpenedInput, tables: Tables, engine: Mapping[str, Any]) -> None:
        self._given, self._tables, self._engine = given, tables, dict(engine)
        width = len(tables.columns)
        if tables.keys:  # the series of long form share their rows, so all are taken
            first = next(iter(given.source)).panel
            per_row = first.readings / first.rows
            series = np.arange(width)
        else:
            series = _spread(width, BLOCK_SERIES // _SERIES_RUNS, _SERIES_RUNS)
            per_row = len(series)
        window = check_options(**engine).window or default_window(width, per_row if tables.keys else None)
        starts = _spread(tables.rows, window, max(int(SAMPLE_CELLS / (window * max(per_row, 1))), 1), every=window)
        self.share = int(np.minimum(window, tables.rows - starts).sum()) * len(series) / (tables.rows * width)
        if self.share < 1:
            self._engine["window"] = window
            self._take(starts.tolist(), window, series.tolist())

    def _take(self, starts: list[int], window: int, series: list[int]) -> None:
        self._names = [str(self._tables.columns[position]) for position in series]
        self._batches: list[Batch] = []
        extremes = np.full((2, len(series)), np.nan)
        row = 0
        for batch in self._given.source:
            batch = batch.take_series(series)
            extremes = merged_extremes(extremes, batch.panel.extremes())
            for start in starts:
                if start < row + len(batch) and row < start + window:
                    piece = batch.take_rows(max(start - row, 0), min(start + window - row, len(batch)))
                    self._batches.append(replace(piece, panel=piece.panel.copy()))
            row += len(batch)
        self._half_ranges = np.nan_to_num(extremes[1] / 2 - extremes[0] / 2)

    def ladder(self, asked: Mapping[str, Any]) -> Iterator[Estimate]:
        """Lossless, the ladder, and the fidelity that was asked for, if any."""
        for fidelity in [{}, *({"range_error": share} for share in LADDER), *([dict(asked)] if asked else [])]:
            yield self._estimate(fidelity)

    def _estimate(self, fidelity: dict[str, Any]) -> Estimate:
        if self.share == 1:
            summary = self._compress(self._given, fidelity)
            return Estimate(fidelity, summary.bytes, summary.ratio, summary.worst_error)
        options = self._for_sample(fidelity)
        summary = self._compress(OpenedInput(source_of(self._batches)), options)
        # The metadata grows with the series, but not with the rows.
        fixed = self._compress(OpenedInput(source_of([self._batches[0].take_rows(0, 0)])), options).bytes
        size = (summary.bytes - fixed) / self.share + fixed * len(self._tables.columns) / len(self._names)
        return Estimate(fidelity, round(size), summary.ratio * summary.bytes / self.share / size, summary.worst_error)

    def _for_sample(self, fidelity: dict[str, Any]) -> dict[str, Any]:
        """Bounds for just the sampled series, with range_error going by the whole input's ranges."""
        for kind in fidelity.keys() & BOUNDS:
            by_name = fidelity[kind] if isinstance(fidelity[kind], dict) else {OTHERS: fidelity[kind]}
            select(by_name.keys() - {OTHERS}, list(map(str, self._tables.columns)), flag=flag_of(kind))
            by_name = {self._tables.counter: 0} | by_name
            levels = np.array([by_name.get(name, by_name.get(OTHERS, 0)) for name in self._names], float)
            return {"abs_error": 2 * levels * self._half_ranges} if kind == "range_error" else {kind: levels}
        return fidelity

    def _compress(self, given: OpenedInput, fidelity: dict[str, Any]) -> Summary:
        options = check_options(**self._engine, **fidelity)
        return write(given, MemoryStore(), options, overwrite=False, progress=None, client=None)


def _spread(total: int, run: int, runs: int, every: int = 1) -> NDArray[np.intp]:
    """Every `every`th position in up to `runs` aligned runs, from the middles of equal stretches of `total`."""
    if total <= run * runs:
        return np.arange(0, total, every)
    starts = ((np.arange(runs) + 0.5) * (total // run) / runs).astype(np.intp) * run
    return (starts[:, None] + np.arange(0, run, every)).ravel()
