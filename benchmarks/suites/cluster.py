"""A backfill on one Dask worker process and on two, beside a serial run."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

import gdpc_stream as gs
from benchmarks.harness.clocks import median_seconds
from benchmarks.harness.context import Context, Row, Suite
from benchmarks.harness.ours import footprint, warm_up
from benchmarks.harness.sources import BOUND, check_archive, open_source, write_source
from benchmarks.harness.tables import change, figure, table, times
from gdpc_stream._extras import require


def _dask(context: Context) -> Iterator[Row]:
    distributed = require("distributed", extra="dask", purpose="Measuring a cluster")
    source = write_source(context.scratch / "panel.source", *context.pick((524_288, 100), (16384, 4)))

    def backfill(workers: int, **options: Any) -> Row:
        path = context.scratch / f"{workers}.zarr"
        compress = partial(
            gs.compress, open_source(source), path, abs_error=BOUND, threads=1, overwrite=True, **options
        )
        seconds = median_seconds(context.pick(3, 1), compress)
        check_archive(source, path)
        return {"workers": workers, "encode_s": seconds, "bytes": footprint(path)["bytes"]}

    warm_up("f4")
    yield backfill(0)
    for workers in (1, 2):
        local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
        with distributed.LocalCluster(n_workers=workers, **local) as cluster, distributed.Client(cluster) as client:
            client.run(warm_up, "f4")
            warm_up("f4", client=client)
            yield backfill(workers, client=client)


def _dask_tables(rows: pd.DataFrame) -> dict[str, str]:
    serial, one, _ = runs = list(rows.itertuples())
    lines = [
        [label, figure(run.encode_s), times(one.encode_s / run.encode_s), change(run.bytes / serial.bytes)]
        for label, run in zip(("Serial, one thread", "One worker", "Two workers"), runs, strict=True)
    ]
    return {"dask": table(["Run", "Seconds", "Speed against one worker", "Size against serial"], lines)}


DASK = Suite("a backfill on two worker processes against one", _dask, _dask_tables)
