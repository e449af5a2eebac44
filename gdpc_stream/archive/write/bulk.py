"""Writing a whole archive at once: runs of windows, here or on other machines, and then one commit."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gdpc_stream._threads import serial_blas
from gdpc_stream.archive.input.batch import Batch, from_array
from gdpc_stream.archive.input.conform import huge_series
from gdpc_stream.archive.input.intake import admit, check_named_bounds, new_manifest, with_table
from gdpc_stream.archive.input.sources import ArraySource, Frames, Source, survey
from gdpc_stream.archive.metadata.manifest import Manifest, Totals
from gdpc_stream.archive.schema.clock import Clock
from gdpc_stream.archive.schema.options import Options
from gdpc_stream.archive.write.committer import Committer
from gdpc_stream.archive.write.encoder import Encoder, Stored
from gdpc_stream.archive.write.summary import Summary, summary_of, totals_of
from gdpc_stream.archive.write.target import NewArchive
from gdpc_stream.errors import InputError
from gdpc_stream.panel import Panel
from gdpc_stream.store import Outbox, Storage, Target, storage_at

Progress = Callable[[int], object]


@dataclass(frozen=True)
class Run:
    """Consecutive windows whose chunks are stored, and the manifest as their rows left it."""

    first_window: int
    windows: list[Stored]
    manifest: Manifest


@dataclass(frozen=True)
class Plan:
    """All that a task needs to write its run. Writing one again gives the same bytes, so tasks may be retried."""

    storage: Storage
    manifest: Manifest
    extremes: NDArray[np.float64] | None
    threads: int | None

    @property
    def window(self) -> int:
        return self.manifest.window

    def write(self, first_window: int, source: Source) -> Run:
        """Store the source's rows from this window on. Only the archive's last run may end on a short window."""
        outbox = Outbox(self.storage)
        windows: list[Stored] = []
        manifest = self.encode(first_window, source, outbox, windows.append)
        outbox.send()
        return Run(first_window, windows, manifest)

    def encode(
        self,
        first_window: int,
        source: Source,
        outbox: Outbox,
        on_window: Callable[[Stored], None],
        batches: Iterable[Batch] | None = None,
    ) -> Manifest:
        """`batches` are the source's, if it is already being iterated."""
        first_row = first_window * self.window
        encoder = Encoder(
            self.manifest, outbox, on_window, threads=self.threads, first_row=first_row, extremes=self.extremes
        )
        with serial_blas(), closing(encoder):
            if isinstance(source, ArraySource) and self._matches(source):
                manifest = self._encode_array(encoder, source)
            else:
                copy = isinstance(source, Frames) and source.borrowed
                manifest = self._encode_batches(encoder, source if batches is None else batches, copy)
            encoder.finish()
        return manifest

    def _matches(self, source: ArraySource) -> bool:
        """Whether the array's series are the archive's as they stand, so that it can go block by block."""
        table = self.manifest.table
        sample = from_array(np.empty((0, source.series), source.array.dtype), None, None)
        same_names = source.names is None or tuple(source.names) == tuple(table.names)
        return same_names and sample.types == table.types and (source.stamps is None) == (self.manifest.clock is None)

    def _encode_array(self, encoder: Encoder, source: ArraySource) -> Manifest:
        manifest = self.manifest
        ticks = None
        if manifest.clock is not None and source.stamps is not None:
            clock, ticks = manifest.clock.accept(source.stamps, after=None, first_row=encoder.rows)
            manifest = replace(manifest, clock=clock)
        huge = set(manifest.table.huge)

        def noting_huge(pieces: Iterable[Panel]) -> Iterator[Panel]:
            for block, piece in enumerate(pieces):
                huge.update(block * manifest.block + series for series in huge_series(piece))
                yield piece

        for start in range(0, source.rows, max(self.window, 1)):
            stop = min(start + self.window, source.rows)
            pieces = noting_huge(source.blocks(start, stop, manifest.block))
            encoder.add_blocks(pieces, stop - start, None if ticks is None else ticks[start:stop], final=True)
        return replace(manifest, table=replace(manifest.table, huge=frozenset(huge))) if huge else manifest

    def _encode_batches(self, encoder: Encoder, batches: Iterable[Batch], copy: bool) -> Manifest:
        last_tick = None
        for batch in batches:
            if batch.panel.rows:
                admitted = admit(encoder.manifest, batch, rows=encoder.rows, last_tick=last_tick, planned=True)
                encoder.adapt(admitted.manifest)
                ticks = None if admitted.ticks is None else admitted.ticks.copy()
                encoder.add(admitted.panel.copy() if copy else admitted.panel, ticks)
                last_tick = None if admitted.ticks is None else int(admitted.ticks[-1])
        return encoder.manifest


class Bulk:
    """A new archive, which does not exist for readers until `publish`. Left unpublished, it is cleared away.

    `sample` is the input's first row or rows, which fix the series and the clock. `extremes` is for range_error.
    """

    def __init__(
        self,
        target: Target,
        sample: Batch | Manifest,
        *,
        options: Options,
        overwrite: bool = False,
        extremes: NDArray[np.float64] | None = None,
    ) -> None:
        self._options = options
        manifest = sample if isinstance(sample, Manifest) else _planned(new_manifest(options), sample)
        self._new = NewArchive(storage_at(target), overwrite=overwrite)
        storage = self._new.storage
        self.plan = Plan(storage, manifest, extremes, options.threads)
        self._committer = Committer(storage, None)
        self._tail: Stored | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._new.close()

    def _record(self, stored: Stored) -> None:
        if self._tail is not None:
            raise InputError(f"window {self._committer.full_windows} is short, but is not the last")
        if stored.rows == self.plan.window:
            self._committer.add(stored)
        else:
            self._tail = stored

    def publish(self, runs: Iterable[Run]) -> Summary:
        """Check that the runs, in any order, join up in rows and in time, and make them the archive."""
        manifest = self.plan.manifest
        last = None
        for run in sorted(runs, key=lambda run: run.first_window):
            if not run.windows:
                continue
            row = run.first_window * manifest.window
            if run.first_window != self._committer.full_windows:
                raise InputError(f"the runs do not join up at row {row}")
            manifest = replace(manifest, table=manifest.table.joined(run.manifest.table))
            if manifest.clock is not None and run.manifest.clock is not None:
                if last is not None and run.windows[0].entry.first < last:
                    raise InputError(f"rows are out of order: row {row} is stamped before the row before it")
                manifest = replace(manifest, clock=manifest.clock.refined(run.manifest.clock.unit))
            last = run.windows[-1].entry.last
            for stored in run.windows:
                self._record(stored)
        return self._commit(manifest)

    def write_all(self, source: Source, batches: Iterable[Batch] | None, progress: Progress | None) -> Summary:
        """Encode the whole input here, and publish it."""

        def record(stored: Stored) -> None:
            self._record(stored)
            if progress is not None:
                progress(self._committer.full_windows * self.plan.window + (self._tail.rows if self._tail else 0))

        return self._commit(self.plan.encode(0, source, self._committer.outbox, record, batches))

    def _commit(self, manifest: Manifest) -> Summary:
        check_named_bounds(manifest, self._options)
        self._committer.commit(manifest, self._tail)
        self._new.publish()
        committed = self._committer.committed
        assert committed is not None
        totals = totals_of(committed).plus(Totals(self._committer.metadata_bytes))
        return summary_of(committed, totals, rows=committed.rows, windows=committed.windows)


def _planned(manifest: Manifest, sample: Batch) -> Manifest:
    return admit(manifest, sample, rows=0, last_tick=None).manifest


def write_archive(
    source: Source, target: Target, *, options: Options, overwrite: bool, progress: Progress | None
) -> Summary:
    batches: Iterator[Batch] | None = None
    if isinstance(source, ArraySource):
        sample: Batch | None = source.sample()
    else:
        sample, batches = _first_with_rows(iter(source))
    manifest = new_manifest(options) if sample is None else _planned(new_manifest(options), sample)
    if isinstance(source, ArraySource) and source.stamps is not None:  # the last stamps may need the wider clock
        clock, _ = Clock.of(source.stamps).accept(source.stamps, after=None, first_row=0)
        manifest = replace(manifest, clock=clock)
    if isinstance(source, ArraySource) or not source.borrowed:  # no more series can come
        check_named_bounds(manifest, options)
    with Bulk(target, manifest, options=options, overwrite=overwrite) as bulk:
        if options.kind == "range_error" and (isinstance(source, ArraySource) or source.repeatable):
            if isinstance(source, Frames) and source.borrowed:  # no two passes may be under way at once
                batches = None
            table, extremes = survey(source, manifest.table)
            bulk.plan = replace(bulk.plan, manifest=with_table(manifest, table), extremes=extremes)
        return bulk.write_all(source, batches, progress)


def _first_with_rows(batches: Iterator[Batch]) -> tuple[Batch | None, Iterator[Batch]]:
    """The first batch with rows, or else any; and the batches from it on."""
    batch = None
    for batch in batches:
        if batch.panel.rows:
            return batch, chain([batch], batches)
    return batch, batches
