"""Cutting rows into runs of windows, having workers write them, and publishing once."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.archive.input.intake import check_named_bounds, new_manifest
from gdpc_stream.archive.input.sources import Source
from gdpc_stream.archive.metadata.manifest import Manifest
from gdpc_stream.archive.schema.options import Options
from gdpc_stream.archive.write.bulk import Bulk, Plan, Progress, Run
from gdpc_stream.archive.write.summary import Summary
from gdpc_stream.cluster.fencing import FencingToken, issued
from gdpc_stream.cluster.heap import reusing_memory
from gdpc_stream.cluster.tasks import Recipe, as_finished
from gdpc_stream.errors import InputError
from gdpc_stream.store import Target

# A run pays for one cold search, and is what a dead worker's successor has to repeat.
RUN_WINDOWS = 32

Span = tuple[int, int]


class WorkerRows(Protocol):
    """An input of which each worker can read its own part."""

    @property
    def count(self) -> int: ...

    def planned(self, client: Any, blank: Manifest) -> Manifest:
        """The manifest with the series, dtypes and clock of all rows."""

    def run_windows(self, manifest: Manifest, slots: int) -> int:
        """The most windows that a run should have."""

    def sources(self, spans: Sequence[Span]) -> list[Recipe]:
        """The `Source` of each span of rows."""

    def extremes(self, client: Any, manifest: Manifest, spans: Sequence[Span]) -> NDArray[np.float64]:
        """Each series' finite minimum and maximum."""


def cut(rows: int, window: int, *, longest: int, slots: int) -> list[Span]:
    """Runs of whole windows, near equal and as few as will keep every slot busy to the end."""
    windows = -(-rows // window)
    count = min(windows, slots * -(-windows // (slots * longest)))
    return [(windows * run // count * window, min(rows, windows * (run + 1) // count * window)) for run in range(count)]


def write_runs(
    rows: WorkerRows, target: Target, *, client: Any, options: Options, overwrite: bool, progress: Progress | None
) -> Summary:
    manifest = rows.planned(client, new_manifest(options))
    check_named_bounds(manifest, options)
    slots = max(sum(client.nthreads().values()), 1)  # an adaptive cluster may have no workers yet
    spans = cut(rows.count, max(manifest.window, 1), longest=rows.run_windows(manifest, slots), slots=slots)
    runs: list[Run] = []
    with Bulk(target, manifest, options=options, overwrite=overwrite) as bulk:
        with issued(bulk.plan.storage) as token:
            if options.kind == "range_error" and spans:
                bulk.plan = replace(bulk.plan, extremes=rows.extremes(client, manifest, spans))
            sources = zip(spans, rows.sources(spans), strict=True)
            tasks = [source.then(partial(_write, bulk.plan, token, span)) for span, source in sources]
            done = 0
            with closing(as_finished(client, "write", tasks)) as finished:
                for run in finished:
                    runs.append(run)
                    done += sum(window.rows for window in run.windows)
                    if progress is not None:
                        progress(done)
        return bulk.publish(runs)


def _write(plan: Plan, token: FencingToken, span: Span, source: Source) -> Run:
    start, stop = span
    token.check(plan.storage)
    with reusing_memory():
        run = replace(plan, storage=token.guarding(plan.storage)).write(start // plan.window, source)
    if sum(window.rows for window in run.windows) != stop - start:
        raise InputError(f"the input changed while it was read: rows {start} to {stop} are not all there")
    return run
