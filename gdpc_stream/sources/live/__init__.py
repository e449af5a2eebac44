"""Live feeds into an archive: `ingest`.

    transports -> records -> ordering -> sink -> the archive's writer
      lines       readings     rows

`feed` and `sequencer` drive these stages, and `run` commits them together. What cannot be stored goes to `rejects`.
Imports `sources.parse`, `archive` and what lies below them, and nothing of `sources.files`.
"""

import os
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any, Literal

from gdpc_stream._warmup import prepare_to_write
from gdpc_stream.archive.write.feed import FeedWriter
from gdpc_stream.sources.live.options import Duration, Names, Settings, choose_source, names, nanoseconds, rejects_path
from gdpc_stream.sources.live.records.formats import Format
from gdpc_stream.sources.live.run import Ingested, Ingestion
from gdpc_stream.sources.live.transports.source import log
from gdpc_stream.sources.parse import DateOrder, Reading

__all__ = ["ingest"]


def ingest(
    source: str | os.PathLike[str] | Iterable[Any],
    target: Any,
    *,
    every: Duration | None = None,
    lateness: Duration = 0,
    keep: Duration | None = None,
    flush_every: Duration = 1,
    log_every: Duration = 10,
    rejects: str | os.PathLike[str] | None = None,
    follow: bool = True,
    stop: threading.Event | None = None,
    format: Format | None = None,
    header: Names = None,
    time: Names = None,
    time_unit: Literal["s", "ms", "us", "ns"] | None = None,
    time_format: str | None = None,
    date_order: DateOrder | None = None,
    timezone: str | None = None,
    key: Names = None,
    exclude: Names = None,
    text: Names = None,
    missing: Names = None,
    decimal: Literal["point", "comma"] | None = None,
    delimiter: str | None = None,
    encoding: str = "utf-8",
    client_id: str | None = None,
    tls_ca: str | None = None,
    tls_cert: str | None = None,
    tls_key: str | None = None,
    **writing: Any,
) -> Ingested:
    """Keep the archive `target` current from a feed, until the feed ends, `stop` is set, or SIGINT or SIGTERM comes.

    `source` is "-" for standard input, a file to follow, an mqtt:// or mqtts:// URL, an open stream, or an iterable
    of lines or dicts. Records are CSV, JSON Lines or line protocol. What is malformed, or more than `lateness` behind
    its own series, goes to the `rejects` file. `every` puts readings on a grid, and `keep` drops the windows that are
    older than that. A duration is seconds, a timedelta or text such as "250ms". Further keywords, such as
    `abs_error`, go to the `Writer`. Progress goes to the logger "gdpc_stream.ingest".
    docs/streaming.md has every option and the guarantees.

    >>> import tempfile, gdpc_stream as gs
    >>> feed = ["time,series,value", "2026-03-01 10:00,a,1.5", "2026-03-01 10:00,b,7", "2026-03-01 10:01,b,8"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     gs.ingest(feed, f"{folder}/plant.zarr").appended
    ...     gs.open(f"{folder}/plant.zarr")[:].tolist()
    2
    [[1.5, 7.0], [nan, 8.0]]
    """
    reading = Reading(
        time=names(time),
        time_unit=time_unit,
        time_format=time_format,
        date_order=date_order,
        timezone=timezone,
        key=names(key),
        exclude=names(exclude),
        text=names(text),
        missing=names(missing),
        decimal=decimal,
        delimiter=delimiter,
        encoding=encoding,
    )
    settings = Settings(
        reading=reading,
        format=format,
        header=",".join(names(header)) or None,
        rejects=rejects_path(target, rejects),
        lateness=nanoseconds("lateness", lateness, least=0),
        every=None if every is None else nanoseconds("every", every),
        keep=None if keep is None else nanoseconds("keep", keep),
        flush_every=nanoseconds("flush_every", flush_every),
        log_every=nanoseconds("log_every", log_every),
    )
    lines = choose_source(
        source, target, follow=follow, client_id=client_id, tls_ca=tls_ca, tls_cert=tls_cert, tls_key=tls_key
    )
    stop = stop or threading.Event()
    # The writer's lock comes first: a second run must be refused before it takes anything from the source.
    with _stopping_on_signals(stop), FeedWriter(target, **writing) as writer, closing(lines):
        prepare_to_write()  # compiling in the middle of a feed would stall it
        run = Ingestion(lines, writer, target, settings)
        run.until(stop)
    summary = run.summary()  # only now is the last window compressed
    log.info("%s", summary)
    return summary


@contextmanager
def _stopping_on_signals(stop: threading.Event) -> Iterator[None]:
    """Turn the first SIGINT or SIGTERM into `stop`. A second one gets the treatment it had before."""
    handled = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()

    def restore() -> None:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def handle(*_: object) -> None:
        restore()
        stop.set()

    previous = {number: signal.getsignal(number) for number in handled}
    try:
        for number in handled:
            signal.signal(number, handle)
        yield
    finally:
        restore()
