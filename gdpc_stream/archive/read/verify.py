"""Finding all that is damaged in an archive."""

from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

from gdpc_stream.archive.metadata.checks import metadata_checks
from gdpc_stream.archive.metadata.summaries import summary_checks
from gdpc_stream.archive.read.snapshot import TIME, Snapshot, key_of
from gdpc_stream.archive.read.source import Source
from gdpc_stream.codec.chunk import Chunk
from gdpc_stream.errors import DamageError

_NAMES_SHOWN = 6


@dataclass(frozen=True, kw_only=True)
class Damage:
    """A damaged object. For a chunk of values or time, also the window, rows and times that it takes with it.

    `series` names those that cannot be read in that window. The others can.
    """

    key: str
    message: str
    window: int | None = None
    start: int | None = None
    stop: int | None = None
    start_time: Any = None
    end_time: Any = None
    series: tuple[Hashable, ...] = ()

    def __str__(self) -> str:
        return self.message


def find_damage(source: Source) -> list[Damage]:
    snapshot = source.snapshot.fresh()
    storage = snapshot.storage
    manifest = snapshot.manifest
    found: list[Damage] = []
    for key, check in chain(metadata_checks(storage, manifest), summary_checks(storage, manifest)):
        try:
            check()
        except DamageError as error:
            if all(str(error) != damage.message for damage in found):  # a page's children repeat its fault
                found.append(Damage(key=key, message=str(error)))
    count = len(snapshot.windows) * (len(manifest.all_blocks) + 1)
    for damage in source.map(partial(_check_chunk, snapshot), _chunks(snapshot), count):
        # Merging a window needs its stamps, so each of its blocks repeats their fault.
        if damage is not None and not (found and found[-1].message == damage.message):
            found.append(damage)
    return found


def _chunks(snapshot: Snapshot) -> Iterator[tuple[int, int]]:
    for window in snapshot.windows:
        snapshot.entry(window)  # else each thread would fetch its index page
        if snapshot.manifest.clock is not None:
            yield window, TIME
        for block in snapshot.blocks(window):
            yield window, block


def _check_chunk(snapshot: Snapshot, place: tuple[int, int]) -> Damage | None:
    window, block = place
    chunk = None
    try:
        if block == TIME:
            snapshot.ticks(window)
            return None
        if block in snapshot.stored.blocks(window):
            with snapshot.blaming(window, block):
                chunk = snapshot.stored.chunk(window, block, whole=True)
                chunk.verify()
        if snapshot.is_merged(window):
            chunk = None
            snapshot.panel(window, block)
    except DamageError as error:
        return _damage(snapshot, place, str(error), chunk)
    return None


def _damage(snapshot: Snapshot, place: tuple[int, int], message: str, chunk: Chunk | None) -> Damage:
    window, block = place
    manifest = snapshot.manifest
    names = manifest.table.names if block == TIME else manifest.table.names[manifest.series_of(block)]
    if chunk is not None:
        lost = [names[series] for series in _unreadable(chunk, range(min(chunk.series, len(names))))]
        if len(lost) < len(names):
            shown = ", ".join(map(repr, lost[:_NAMES_SHOWN])) + (", ..." if len(lost) > _NAMES_SHOWN else "")
            message += f". It costs {len(lost):,} of {len(names):,} series" + (f": {shown}" if lost else "")
        names = lost
    start, stop = snapshot.span(window)
    first, last = snapshot.time_range(window)
    return Damage(
        key=key_of(window, block),
        message=message,
        window=window,
        start=start,
        stop=stop,
        start_time=first,
        end_time=last,
        series=tuple(names),
    )


def _unreadable(chunk: Chunk, series: range) -> list[int]:
    """By halving, since a series may be predicted from those of another group."""
    with suppress(DamageError):
        chunk.decode(series, sparse=chunk.sparse)
        return []
    half = len(series) // 2
    return [*_unreadable(chunk, series[:half]), *_unreadable(chunk, series[half:])] if half else list(series)
