"""An array or a DataFrame, as rows for workers."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.archive.input.batch import Batch
from gdpc_stream.archive.input.intake import admit, with_table
from gdpc_stream.archive.input.sources import ArraySource, Frames, survey
from gdpc_stream.archive.metadata.manifest import Manifest
from gdpc_stream.archive.schema.clock import Clock
from gdpc_stream.archive.schema.series import SeriesTable
from gdpc_stream.cluster.runs import RUN_WINDOWS, Span
from gdpc_stream.cluster.slices import check_shared, dask_array_in, local_stores, row_slices
from gdpc_stream.cluster.tasks import Recipe, as_finished
from gdpc_stream.panel import merged_extremes

RUN_BYTES = 256 << 20  # of a Dask array, whose run a worker holds whole; other arrays are read a window at a time


def with_first_row(blank: Manifest, sample: Batch) -> Manifest:
    return admit(blank, sample, rows=0, last_tick=None).manifest


@dataclass(frozen=True)
class ArrayRows:
    source: ArraySource

    @property
    def count(self) -> int:
        return self.source.rows

    def planned(self, client: Any, blank: Manifest) -> Manifest:
        folders = local_stores(self.source.array)
        [first] = self.sources([(0, min(self.count, 1))])
        [sample] = as_finished(client, "sample", [first.then(ArraySource.sample)])
        check_shared(client, folders)  # by now there is a worker to ask
        manifest = with_first_row(blank, sample)
        return manifest if self.source.stamps is None else replace(manifest, clock=Clock.of(self.source.stamps))

    def run_windows(self, manifest: Manifest, slots: int) -> int:
        if dask_array_in(self.source.array) is None:
            return RUN_WINDOWS
        window_bytes = manifest.window * len(manifest.table) * int(self.source.array.dtype.itemsize)
        return min(max(RUN_BYTES // max(window_bytes, 1), 1), RUN_WINDOWS)

    def sources(self, spans: Sequence[Span]) -> list[Recipe]:
        stamps = self.source.stamps
        array = partial(ArraySource, names=self.source.names, attributes=self.source.attributes)
        return [
            rows.then(partial(array, stamps=None if stamps is None else stamps.take(*span)))
            for span, rows in zip(spans, row_slices(self.source.array, spans), strict=True)
        ]

    def extremes(self, client: Any, manifest: Manifest, spans: Sequence[Span]) -> NDArray[np.float64]:
        tasks = [source.then(_extremes_of) for source in self.sources(spans)]
        return reduce(merged_extremes, as_finished(client, "range", tasks))


def _extremes_of(array: ArraySource) -> NDArray[np.float64]:
    return survey(array, SeriesTable())[1]


class FrameRows:
    """One table. It is in the client's memory already, so it is surveyed there and sent with the tasks."""

    def __init__(self, source: Frames) -> None:
        self._batches = list(source)
        self.count = sum(map(len, self._batches))

    def planned(self, client: Any, blank: Manifest) -> Manifest:
        if not self._batches:
            return blank
        manifest = with_first_row(blank, self._batches[0])
        table, self._extremes = survey(Frames(self._batches, None, None, borrowed=False), manifest.table)
        return with_table(manifest, table)

    def run_windows(self, manifest: Manifest, slots: int) -> int:
        return RUN_WINDOWS

    def sources(self, spans: Sequence[Span]) -> list[Recipe]:
        pieces = (list(between(self._batches, *span)) for span in spans)
        return [Recipe.of(Frames(batches, None, None, borrowed=False)) for batches in pieces]

    def extremes(self, client: Any, manifest: Manifest, spans: Sequence[Span]) -> NDArray[np.float64]:
        return self._extremes


def between(batches: Iterable[Batch], start: int, stop: int) -> Iterator[Batch]:
    """The rows from `start` up to `stop`. No batch after them is read."""
    row = 0
    for batch in batches:
        if row + len(batch) > start:
            yield batch.take_rows(max(start - row, 0), stop - row)
        row += len(batch)
        if row >= stop:
            return
