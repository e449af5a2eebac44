"""Live feeds into an archive."""

import os
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any, Literal

from gdpc_stream.archive.write.writer import Writer
from gdpc_stream.sources.live.fields import Format, Reading
from gdpc_stream.sources.live.options import (
    Duration,
    Names,
    check_reading,
    choose_source,
    names,
    nanoseconds,
    rejects_path,
)
from gdpc_stream.sources.live.rejects import Rejects
from gdpc_stream.sources.live.run import Ingested, Run, Timing
from gdpc_stream.sources.stamps import DateOrder

__all__ = ["ingest"]


def ingest(
    source: str | os.PathLike[str] | Iterable[Any],
    target: Any,
    *,
    every: Duration | None = None,
    lateness: Duration = 0,
    flush_every: Duration = 1,
    log_every: Duration = 10,
    rejects: str | os.PathLike[str] | None = None,
    follow: bool = True,
    stop: threading.Event | None = None,
    format: Format | None = None,
    header: Names = None,
    time: Names = None,
    time_unit: Literal["s", "ms", "us", "ns"] | None = None,
    date_order: DateOrder | None = None,
    timezone: str | None = None,
    key: Names = None,
    exclude: Names = None,
    missing: Names = None,
    decimal: Literal["point", "comma"] | None = None,
    encoding: str = "utf-8",
    client_id: str | None = None,
    tls_ca: str | None = None,
    tls_cert: str | None = None,
    tls_key: str | None = None,
    **writing: Any,
) -> Ingested:
    """Keep the archive `target` current from a feed, until the feed ends, `stop` is set, or SIGINT or SIGTERM comes.

    `source` is "-" for standard input, a file to follow, an mqtt:// or mqtts:// URL, an open stream, or an iterable
    of lines or dicts. Records are CSV, JSON Lines or line protocol. Those that are malformed, or more than
    `lateness` behind the newest, go to the `rejects` file. `every` puts readings on a grid. A duration is seconds, a
    timedelta or text such as "250ms". Further keywords, such as `abs_error`, go to the `Writer`. Progress goes to the
    logger "gdpc_stream.ingest". docs/streaming.md has every option and the guarantees.

    >>> import tempfile, gdpc_stream as gs
    >>> feed = ["time,series,value", "2026-03-01 10:00,a,1.5", "2026-03-01 10:00,b,7", "2026-03-01 10:01,b,8"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     gs.ingest(feed, f"{folder}/plant.zarr").appended
    ...     gs.open(f"{folder}/plant.zarr")[:].tolist()
    2
    [[1.5, 7.0], [nan, 8.0]]
    """
    timing = Timing(
        lateness=nanoseconds("lateness", lateness, least=0),
        every=None if every is None else nanoseconds("every", every),
        flush_every=nanoseconds("flush_every", flush_every),
        log_every=nanoseconds("log_every", log_every),
    )
    reading = Reading(
        format=format,
        header=names(header),
        time=names(time),
        time_unit=time_unit,
        date_order=date_order,
        timezone=timezone,
        key=names(key),
        exclude=names(exclude),
        missing=names(missing),
        decimal=decimal,
        encoding=encoding,
    )
    check_reading(reading)
    kept = Rejects(rejects_path(target, rejects))
    lines = choose_source(source, follow=follow, client_id=client_id, tls_ca=tls_ca, tls_cert=tls_cert, tls_key=tls_key)
    stop = stop or threading.Event()
    # The writer's lock comes first: a second run must be refused before it takes anything from the source.
    with _stopping_on_signals(stop), Writer(target, **writing) as writer, closing(lines):
        return Run(lines, writer, kept, reading, timing).until(stop)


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
