"""The archive as the page sees it: series by name, and rows along one axis.

A position on the axis is an integer: nanoseconds since 1970, or a row's number in an archive without time.
"""

import copy
import re
import zlib
from bisect import bisect_left
from collections.abc import Hashable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.archive.input.intake import promise_of
from gdpc_stream.archive.query.archive import Archive
from gdpc_stream.archive.schema.clock import NANOSECONDS
from gdpc_stream.archive.schema.names import distinct, name_as_text, unknown_series
from gdpc_stream.errors import OptionError

MOST_LISTED = 200  # series in an answer to a search


class AxisRange(NamedTuple):
    """The positions with start <= position < end."""

    start: int
    end: int


class Series(NamedTuple):
    name: str  # as in CSV output and in `/read`
    label: Hashable  # as in the archive, where several may share one
    occurrence: int  # which of those
    dtype: Any

    @property
    def is_state(self) -> bool:
        return not (pd.api.types.is_numeric_dtype(self.dtype) or self.dtype.kind in "mM")


class ArchiveView:
    """Of an archive as it was at one moment. Threads may share one."""

    def __init__(self, archive: Archive) -> None:
        self.archive = archive
        self._manifest = archive._snapshot.manifest
        self._refreshed: dict[int, bool] = {}
        no_rows = archive.times(0, 0)
        self.timed = isinstance(no_rows, pd.DatetimeIndex)
        self._zone = no_rows.tz if self.timed else None
        self._unit = no_rows.unit if self.timed else "ns"
        self.resolution = NANOSECONDS[self._unit]  # the least distance between positions

    def caught_up(self) -> "ArchiveView":
        """A view of the archive as it is now. If nothing has changed that is this one, with its decoded windows."""
        archive = copy.copy(self.archive)
        archive.refresh()
        view = ArchiveView(archive)
        if view.revision == self.revision:
            return self
        if view._manifest.identity == self._manifest.identity:
            view._refreshed = self._refreshed
        return view

    @cached_property
    def revision(self) -> int:
        """Changes with anything that a writer publishes, a correction too."""
        manifest = self._manifest
        logged = {window: len(patches) for window, patches in self.archive._snapshot.log.items()}
        stored = (manifest.identity, manifest.first_window, manifest.index, manifest.tail, manifest.amendments)
        described = (len(manifest.table), self.archive.units, manifest.attributes)
        return zlib.crc32(ascii((stored, described, manifest.log, logged)).encode())

    @cached_property
    def _names(self) -> list[str]:
        return distinct([name_as_text(label) for label in self.archive.columns])

    def series(self, name: str) -> Series:
        if name not in self._names:
            raise unknown_series(name, self._names, "the archive")
        number = self._names.index(name)
        labels = self.archive.columns
        return Series(name, labels[number], labels[:number].count(labels[number]), self.archive.dtypes[number])

    def search(self, words: str, exact: list[str]) -> dict[str, Any]:
        """The series whose name or unit holds all the words; or, if there are any, those with `exact` names."""
        labels, dtypes, units = self.archive.columns, self.archive.dtypes, self.archive.units
        wanted = words.casefold().split()

        def matches(name: str, label: Hashable) -> bool:
            text = f"{name} {units.get(label, '')}".casefold()
            return name in exact if exact else all(word in text for word in wanted)

        found = [j for j, name in enumerate(self._names) if matches(name, labels[j])]
        listed = [Series(self._names[j], labels[j], 0, dtypes[j]) for j in found[:MOST_LISTED]]
        described = [{"name": one.name, "unit": units.get(one.label, ""), "isState": one.is_state} for one in listed]
        return {"matches": len(found), "series": described}

    @cached_property
    def extent(self) -> AxisRange:
        """From the first row to just past the last."""
        if not self.timed or not len(self.archive):
            return AxisRange(0, len(self.archive))
        windows = self.archive.windows
        return AxisRange(_nanoseconds(windows[0].start_time), _nanoseconds(windows[-1].end_time) + self.resolution)

    def summary(self) -> dict[str, Any]:
        """Positions are sent as text, since JavaScript's numbers cannot hold them."""
        return {
            "name": re.split(r"[/\\]", self.archive._snapshot.storage.name.rstrip("/\\"))[-1],
            "fidelity": str(promise_of(self._manifest)),
            "revision": self.revision,
            "rows": len(self.archive),
            "series": self.archive.shape[1],
            "timed": self.timed,
            "zone": self._manifest.clock and self._manifest.clock.zone,
            "resolution": self.resolution,
            "start": str(self.extent.start),
            "end": str(self.extent.end),
        }

    def position(self, text: str) -> int:
        """Of a time or a row, as someone typed it."""
        clock = self._manifest.clock
        if clock is not None:
            return clock.first_tick_from(text) * NANOSECONDS[clock.tick]
        try:
            return int(text.replace(",", ""))
        except ValueError:
            raise OptionError(f"the archive has no time stamps, so give a row's number, not {text!r}") from None

    def bounds(self, span: AxisRange) -> tuple[Any, Any]:
        """The span as `Archive.read` takes it."""
        start, end = (min(max(position, self.extent.start), self.extent.end) for position in span)
        return (self._stamp(start), self._stamp(end)) if self.timed else (start, end)

    def _stamp(self, position: int) -> Any:
        stamp = pd.Timestamp(np.int64(-(-position // self.resolution)).view(f"M8[{self._unit}]"))
        return stamp if self._zone is None else stamp.tz_localize("UTC")

    def offsets(self, index: Any, origin: int) -> NDArray[np.float64]:
        """How far these rows lie past `origin`. Floats hold such a distance where they would round a position."""
        ticks = index.as_unit(self._unit).asi8 if self.timed else np.asarray(index, np.int64)
        if not len(ticks):
            return np.empty(0)
        # Unsigned, since the first and the last may be further apart than a signed integer reaches.
        steps = (ticks - ticks[0]).view(np.uint64).astype(np.float64)
        offsets: NDArray[np.float64] = steps * self.resolution + float(int(ticks[0]) * self.resolution - origin)
        return offsets

    def window_start(self, number: int) -> int:
        window = self.archive.windows[number]
        return _nanoseconds(window.start_time) if self.timed else window.start

    def was_refreshed(self, number: int) -> bool:
        """Remembered for full windows, since it takes a read of each."""
        window = self.archive.windows[number]
        if window.stop - window.start < self.archive.window:
            return window.origin == "refreshed"
        start = self.window_start(number)
        if start not in self._refreshed:
            self._refreshed[start] = window.origin == "refreshed"
        return self._refreshed[start]

    def windows_in(self, span: AxisRange) -> range:
        """The windows that may have rows in the span."""
        numbers = range(len(self.archive.windows))
        first, stop = (bisect_left(numbers, position, key=self.window_start) for position in span)
        return range(max(first - 1, 0), stop)


def _nanoseconds(stamp: Any) -> int:
    return int(stamp.asm8.view(np.int64)) * NANOSECONDS[stamp.unit]
