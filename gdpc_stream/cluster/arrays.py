"""An array or a DataFrame, as rows for workers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.archive.input.batch import Batch
from gdpc_stream.archive.input.inputs import Grid, Tables, extremes_of, merged_extremes, survey
from gdpc_stream.archive.input.intake import admit, with_table
from gdpc_stream.archive.metadata.manifest import Manifest
from gdpc_stream.archive.schema.clock import Clock, Stamps
from gdpc_stream.cluster.runs import RUN_WINDOWS, Span
from gdpc_stream.cluster.slices import check_shared, dask_array_in, local_stores, row_slices
from gdpc_stream.cluster.tasks import Recipe, as_finished
from gdpc_stream.errors import InputError

RUN_BYTES = 256 << 20  # of a Dask array, whose run a worker holds whole; other arrays are read a window at a time


def with_first_row(blank: Manifest, sample: Batch) -> Manifest:
    return admit(blank, sample, rows=0, last_tick=None).manifest


@dataclass(frozen=True)
class ArrayRows:
    grid: Grid

    def __post_init__(self) -> None:
        if any(math.isnan(size) for size in self.grid.array.shape):
            raise InputError("the Dask array's shape is not known: call its compute_chunk_sizes() first")

    @property
    def count(self) -> int:
        return self.grid.rows

    def planned(self, client: Any, blank: Manifest) -> Manifest:
        folders = local_stores(self.grid.array)
        [first] = self.sources([(0, min(self.count, 1))])
        [sample] = as_finished(client, "sample", [first.then(Grid.sample)])
        check_shared(client, folders)  # by now there is a worker to ask
        manifest = with_first_row(blank, sample)
        return manifest if self.grid.stamps is None else replace(manifest, clock=Clock.of(self.grid.stamps))

    def run_windows(self, manifest: Manifest, slots: int) -> int:
        if dask_array_in(self.grid.array) is None:
            return RUN_WINDOWS
        window_bytes = manifest.window * len(manifest.table) * int(self.grid.array.dtype.itemsize)
        return min(max(RUN_BYTES // max(window_bytes, 1), 1), RUN_WINDOWS)

    def sources(self, spans: Sequence[Span]) -> list[Recipe]:
        stamps, names = self.grid.stamps, self.grid.names
        return [
            rows.then(partial(Grid, stamps=None if stamps is None else stamps.take(*span), names=names))
            for span, rows in zip(spans, row_slices(self.grid.array, spans), strict=True)
        ]

    def extremes(self, client: Any, manifest: Manifest, spans: Sequence[Span]) -> NDArray[np.float64]:
        tasks = [source.then(extremes_of) for source in self.sources(spans)]
        return reduce(merged_extremes, as_finished(client, "range", tasks))


class FrameRows:
    """One DataFrame. It is in the client's memory already, so it is surveyed there and sent with the tasks."""

    def __init__(self, source: Tables) -> None:
        [self._frame], self._source = source.tables, source
        self.count = len(self._frame)

    def planned(self, client: Any, blank: Manifest) -> Manifest:
        manifest = with_first_row(blank, next(iter(self._source)))
        table, self._extremes = survey(self._source, manifest.table)
        return with_table(manifest, table)

    def run_windows(self, manifest: Manifest, slots: int) -> int:
        return RUN_WINDOWS

    def sources(self, spans: Sequence[Span]) -> list[Recipe]:
        return [
            Recipe.of(
                replace(self._source, tables=[self._frame.iloc[slice(*span)]], time=time_of(self._source.time, span))
            )
            for span in spans
        ]

    def extremes(self, client: Any, manifest: Manifest, spans: Sequence[Span]) -> NDArray[np.float64]:
        return self._extremes


def time_of(time: Stamps | str | None, span: Span) -> Stamps | str | None:
    return time.take(*span) if isinstance(time, Stamps) else time
