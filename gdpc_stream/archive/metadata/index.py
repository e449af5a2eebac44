"""The window index: a tree of immutable pages whose unfinished right edge lives in the manifest.

So opening and appending touch no page, and finding a window takes one page for every factor of 64 windows.
"""

import json
import zlib
from bisect import bisect_left
from collections.abc import Callable, Iterator
from operator import itemgetter

from gdpc_stream.archive.metadata.layout import page_key, read_checked
from gdpc_stream.archive.metadata.manifest import Entry, Manifest, Page, compact_json
from gdpc_stream.store import Storage

FAN = 64  # entries in a page
CACHED_PAGES = 1024


def first_page(level: int, first_window: int) -> int:
    """The first page of this level that a trim up to `first_window` keeps."""
    return int(first_window // FAN ** (level + 1))


def appended(edge: tuple[Page, ...], window: int, entry: Entry, put: Callable[[str, bytes], None]) -> tuple[Page, ...]:
    """The right edge after one more full window. Pages that fill up go to `put`."""
    levels, row = [*edge, ()], entry.row()
    for level, entries in enumerate(levels):
        if len(entries) + 1 < FAN:
            levels[level] = (*entries, row)
            break
        page = compact_json([*entries, row])
        put(page_key(level, window // FAN ** (level + 1)), page)
        levels[level], row = (), (entry.last, zlib.crc32(page))
    return tuple(levels if levels[-1] else levels[:-1])


class Index:
    """Looks up windows as of one manifest. Raises DamageError for a page that is not the one its parent names."""

    def __init__(self, storage: Storage, manifest: Manifest) -> None:
        self._storage = storage
        self._manifest = manifest
        self._pages: dict[tuple[int, int], Page] = {}

    def entry(self, window: int) -> Entry:
        if window == self._manifest.full_windows and self._manifest.tail is not None:
            return self._manifest.tail
        return Entry.from_row(self.page(0, window // FAN)[window % FAN])

    def first_window_reaching(self, tick: int) -> int:
        """The first window with a stamp at or after `tick`; the number of windows if there is none."""
        manifest = self._manifest
        first = manifest.first_window
        if first and (first == manifest.windows or self.entry(first).last >= tick):
            return first  # the search might lead into pages that were trimmed
        for level in reversed(range(len(manifest.index))):
            if manifest.index[level] and manifest.index[level][-1][0] >= tick:
                number = self._full_pages(level)
                for below in range(level, -1, -1):
                    number = number * FAN + bisect_left(self.page(below, number), tick, key=itemgetter(0))
                return number
        return manifest.full_windows if manifest.tail is not None and manifest.tail.last >= tick else manifest.windows

    def stored_pages(self) -> Iterator[tuple[int, int]]:
        """The level and number of every page, parents first."""
        for level in reversed(range(len(self._manifest.index))):
            for number in range(first_page(level, self._manifest.first_window), self._full_pages(level)):
                yield level, number

    def _full_pages(self, level: int) -> int:
        return int(self._manifest.full_windows // FAN ** (level + 1))

    def page(self, level: int, number: int) -> Page:
        if number == self._full_pages(level):
            return self._manifest.index[level]
        if (page := self._pages.get((level, number))) is None:
            checksum = self.page(level + 1, number // FAN)[number % FAN][1]
            data = read_checked(self._storage, page_key(level, number), checksum)
            if len(self._pages) >= CACHED_PAGES:
                self._pages.clear()
            page = self._pages[level, number] = tuple(map(tuple, json.loads(data)))
        return page
