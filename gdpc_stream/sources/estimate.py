"""What each of a ladder of bounds would give, from a sample of the input."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from zarr.storage import MemoryStore

from gdpc_stream.archive.input.inputs import source_of
from gdpc_stream.archive.schema.names import OTHERS
from gdpc_stream.archive.schema.options import check_options
from gdpc_stream.archive.write.bulk import write_archive
from gdpc_stream.archive.write.ledger import Summary
from gdpc_stream.codec.settings import BLOCK_SERIES, default_window
from gdpc_stream.sources.files import Tables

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


class Sample:
    """Whole windows from all along the input, and each series' range over all of it.

    `share` is how much of the input they are. At 1, the estimates are what `compress` gives.
    """

    def __init__(self, tables: Tables, engine: Mapping[str, Any]) -> None:
        width = len(tables.columns)
        window = check_options(**engine).window or default_window(width)
        self._tables, self._engine = tables, {**engine, "window": window}
        series = _spread(width, BLOCK_SERIES // _SERIES_RUNS, _SERIES_RUNS)
        starts = _spread(tables.rows, window, max(SAMPLE_CELLS // (window * len(series)), 1), every=window)
        pieces, row = [], 0
        low, high = np.full(len(series), np.nan), np.full(len(series), np.nan)
        for frame in tables:
            frame = frame.iloc[:, series]
            values = frame.to_numpy(np.float64)
            values = np.where(np.isfinite(values), values, np.nan)
            low, high = np.fmin(low, np.fmin.reduce(values)), np.fmax(high, np.fmax.reduce(values))
            wanted = np.isin((row + np.arange(len(frame))) // window * window, starts)
            pieces += [frame[wanted]] if wanted.any() else []
            row += len(frame)
        self._frame = pd.concat(pieces)
        self._half_ranges = np.nan_to_num(high / 2 - low / 2)
        self.share = self._frame.size / (tables.rows * width)

    def ladder(self, asked: Mapping[str, Any]) -> Iterator[Estimate]:
        """Lossless, the ladder, and the fidelity that was asked for, if any."""
        for fidelity in [{}, *({"range_error": share} for share in LADDER), *([dict(asked)] if asked else [])]:
            yield self._estimate(fidelity)

    def _estimate(self, fidelity: dict[str, Any]) -> Estimate:
        options = self._tables.fidelity(fidelity)
        if self.share < 1:
            options = self._for_sample(options)
        summary = self._compress(self._frame, options)
        fixed = 0
        if self.share < 1:  # the metadata grows with the series, but not with the rows
            fixed = self._compress(self._frame.iloc[:0], options).bytes
        size = (summary.bytes - fixed) / self.share + fixed * len(self._tables.columns) / self._frame.shape[1]
        return Estimate(fidelity, round(size), summary.ratio * summary.bytes / self.share / size, summary.worst_error)

    def _for_sample(self, options: dict[str, Any]) -> dict[str, Any]:
        """Bounds for just the sampled series, with range_error going by the whole input's ranges."""
        for kind, level in options.items():
            if kind != "explained_variance":
                by_name = level if isinstance(level, dict) else {OTHERS: level}
                levels = np.array([by_name.get(name, by_name.get(OTHERS, 0)) for name in self._frame.columns], float)
                if kind == "range_error":
                    return {"abs_error": 2 * levels * self._half_ranges}
                return {kind: levels}
        return options

    def _compress(self, frame: pd.DataFrame, fidelity: dict[str, Any]) -> Summary:
        options = check_options(**self._engine, **fidelity)
        return write_archive(source_of(frame), MemoryStore(), options=options, overwrite=False, progress=None)


def _spread(total: int, run: int, runs: int, every: int = 1) -> NDArray[np.intp]:
    """Every `every`th position in up to `runs` aligned runs, from the middles of equal stretches of `total`."""
    if total <= run * runs:
        return np.arange(0, total, every)
    starts = ((np.arange(runs) + 0.5) * (total // run) / runs).astype(np.intp) * run
    return (starts[:, None] + np.arange(0, run, every)).ravel()
