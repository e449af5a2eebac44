"""Writing an archive's rows as a writer publishes them."""

import time
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.archive.query.archive import Archive
from gdpc_stream.archive.read.rows import first_row_from, shared_rows
from gdpc_stream.archive.read.selection import Selection
from gdpc_stream.archive.read.source import Source
from gdpc_stream.errors import ArchiveError, OptionError
from gdpc_stream.export.formats import LINE_FORMATS
from gdpc_stream.export.output import Destination, opened
from gdpc_stream.export.request import Request
from gdpc_stream.export.text import TextRows
from gdpc_stream.sources.names import listed
from gdpc_stream.store import urls

POLL_SECONDS = 0.25
REMOTE_POLL_SECONDS = 2.0  # each poll of an object store is a request, and is paid for


def follow(
    archive: Archive,
    output: str | BinaryIO,
    *,
    form: str | None = None,
    warn: Callable[[str], object],
    wait: Callable[[float], object] = time.sleep,
    **request: Any,
) -> None:
    """Write the rows that there are, and then each new one, until there is one at or after the request's end."""
    asked = Request(**request)
    destination = Destination.of(output, form)
    if destination.form not in LINE_FORMATS or (isinstance(output, str) and urls.is_url(output)):
        raise OptionError("--follow writes CSV, TSV or JSON Lines, to standard output or a local file")
    if asked.every is not None:
        raise OptionError("--follow writes single rows, so it cannot be combined with --every")
    pause = REMOTE_POLL_SECONDS if archive._source.snapshot.storage.remote else POLL_SECONDS
    while not len(archive):  # it has no series yet, and no clock
        wait(pause)
        archive.refresh()
    source = archive._source
    selection = asked.selection(source)
    stretches = [asked.rows(source)]
    fixed_columns = destination.form != "jsonl" and not asked.long
    width = known = len(selection)
    with opened(output, in_place=True) as file:
        destination.send([TextRows(asked.table_of(selection, []), destination.form).header()], file)
        while True:
            table = asked.table_of(selection, stretches)
            text = TextRows(table, destination.form, unit="s")
            for frame in table.frames:
                destination.send(text.lines(frame), file)
            file.flush()
            if asked.end is not None and asked.rows(source).stop < source.snapshot.rows:
                return
            wait(pause)
            before = source
            archive.refresh()
            source = archive._source
            wanted = asked.rows(source)
            if asked.start is not None and source.snapshot.manifest.clock is None and int(asked.start) < 0:
                wanted = range(wanted.stop)  # such a start counts back from the end that the archive had at first
            stretches = [rows for new in _new_rows(before, source) if (rows := shared_rows(new, wanted))]
            selection = asked.selection(source)
            if fixed_columns and len(selection) > width:
                if len(selection) > known:
                    new_names = listed(list(selection.labels[known:]))
                    warn(f"The header has no column for the new series {new_names}. --long or JSON Lines show all.")
                known = len(selection)
                selection = selection.take(np.arange(width))


def _new_rows(before: Source, now: Source) -> Iterator[range]:
    """Rows that came late, and then those that were appended. Positions alone will not do: both shift them."""
    old = before.snapshot
    new = now.snapshot
    if new.manifest.identity != old.manifest.identity or new.windows.stop < old.windows.stop:
        raise ArchiveError(f"{new.storage.name} was replaced by another archive while it was being followed")
    if new.manifest.clock is None or not old.rows:
        yield range(old.rows, new.rows)
        return
    last = old.windows[-1]
    for window in sorted(new.amended):
        if old.windows.start <= window < last and len(range(*new.span(window))) > len(range(*old.span(window))):
            yield from _unknown(now, range(*new.span(window)), old.ticks(window))
    # The rows of the last window may have been sealed as several windows since.
    known = before.ticks(last, keep=True)
    appended = first_row_from(now, int(known[-1]) + 1)
    yield from _unknown(now, range(new.span(last)[0] if last in new.windows else 0, appended), known)
    yield range(appended, new.rows)


def _unknown(now: Source, rows: range, known: NDArray[np.int64]) -> Iterator[range]:
    """The rows whose stamps are not known. Of several with one stamp, those beyond the number known."""
    ticks = Selection(now).ticks(rows)
    rank = np.arange(len(ticks)) - np.searchsorted(ticks, ticks)
    unknown = rank >= np.searchsorted(known, ticks, side="right") - np.searchsorted(known, ticks)
    for start, stop in np.flatnonzero(np.diff(unknown, prepend=False, append=False)).reshape(-1, 2).tolist():
        yield rows[start:stop]
