"""One read: from times to rows, and from rows and series to arrays and DataFrames."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream._threads import Pool
from gdpc_stream.archive.read.snapshot import TIME, Fetched, Snapshot
from gdpc_stream.archive.schema.series import SeriesType, pandas_dtype
from gdpc_stream.errors import DamageError, OptionError

BATCH_CELLS = 1 << 20  # about what a frame from `batches` holds, if a window is smaller


@dataclass(frozen=True)
class _Output:
    """An array being filled, and the series that its columns are."""

    array: NDArray[Any]
    series: NDArray[np.intp]


class _Share(NamedTuple):
    """What one block gives to one output."""

    array: NDArray[Any]
    columns: slice | NDArray[np.intp]  # in the array
    series: NDArray[np.intp]  # in the block
    whole: bool  # they are the block's first series, in order and side by side


class Query:
    """`which` are the positions of the series wanted, or None for all."""

    def __init__(
        self, snapshot: Snapshot, threads: int, which: NDArray[np.intp] | None = None, *, residuals: bool = True
    ) -> None:
        self._snapshot, self._manifest = snapshot, snapshot.manifest
        self._threads, self._which, self._residuals = threads, which, residuals
        self._series = np.arange(len(self._manifest.table)) if which is None else which
        self._ticks: dict[int, NDArray[np.int64]] = {}  # of the windows where the range begins and ends

    def rows_between(self, start: Any, end: Any, *, tolerant: bool = False) -> tuple[int, int]:
        """The rows with start <= time < end. If `tolerant`, a window whose stamps are damaged is taken whole."""
        manifest = self._manifest
        bounds = [self._tick_or_row(bound) for bound in (start, end)]
        windows = {tick: self._snapshot.first_window_reaching(tick) for is_time, tick in bounds if is_time}
        inside = {window for tick, window in windows.items() if self._cuts(window, tick)}
        for fetched in self._snapshot.fetch((window, TIME) for window in sorted(inside)):
            try:
                self._ticks[fetched.window] = self._snapshot.ticks(fetched)
            except DamageError:
                if not tolerant:
                    raise
        rows = []
        for side, (is_time, value) in enumerate(bounds):
            if is_time:
                window = windows[value]
                skipped = 0
                if self._cuts(window, value):
                    ticks = self._ticks.get(window)
                    skipped = side * manifest.window if ticks is None else bisect_left(ticks, value)
                value = window * manifest.window + skipped
            rows.append(value)
        first, stop, _ = slice(*rows).indices(manifest.rows)
        return first, max(first, stop)

    def _cuts(self, window: int, tick: int) -> bool:
        if window == self._manifest.windows:
            return False
        entry = self._snapshot.entry(window)
        return entry is None or entry.first < tick

    def _tick_or_row(self, bound: Any) -> tuple[bool, Any]:
        if bound is None or isinstance(bound, Integral):
            return False, bound
        if self._manifest.clock is not None:
            return True, self._manifest.clock.first_tick_from(bound)
        if not self._manifest.rows:
            return False, 0
        raise OptionError(f"{self._snapshot.storage.name} has no time stamps: give row positions, not {bound!r}")

    def _kinds(self) -> dict[SeriesType, NDArray[np.intp]]:
        """The columns of the result, by their type."""
        table = self._manifest.table
        if len(table.runs) == 1:
            return {table.types[0]: np.arange(len(self._series))}
        columns: dict[SeriesType, list[int]] = {}
        for column, series in enumerate(self._series.tolist()):
            columns.setdefault(table.types[series], []).append(column)
        return {kind: np.array(found) for kind, found in columns.items()}

    def dtype(self) -> np.dtype[Any]:
        """The dtype of `array`."""
        dtypes = [pandas_dtype(self._manifest.dtype_name(kind)) for kind in self._kinds()]
        arrays = [d if isinstance(d, np.dtype) else kind.stored for d, kind in zip(dtypes, self._kinds(), strict=True)]
        return np.result_type(*arrays or [self._manifest.table.common_dtype])

    def array(self, start: int, stop: int) -> NDArray[Any]:
        dtype = self.dtype()
        stored = np.result_type(dtype, *(kind.stored for kind in self._kinds()))
        output = _Output(np.empty((stop - start, len(self._series)), stored), self._series)
        self._fill(start, stop, [output], None)
        return output.array.astype(dtype, copy=False)

    def strided(self, rows: range) -> NDArray[Any]:
        """Like `array`, holding only the rows wanted, and decoding only the windows that have some."""
        if rows.step == 1 or not rows:
            return self.array(rows.start, rows.stop) if rows else self.array(0, 0)
        if rows.step < 0:
            return self.strided(rows[::-1])[::-1]
        pieces, window = [], self._manifest.window
        while rows:
            here = range(rows.start, min(rows.stop, (rows.start // window + 1) * window), rows.step)
            pieces.append(self.array(here[0], here[-1] + 1)[:: rows.step].copy())
            rows = rows[len(here) :]
        return np.concatenate(pieces)

    def times(self, start: int, stop: int) -> Any:
        return self._index(start, stop, [])

    def _index(self, start: int, stop: int, outputs: Sequence[_Output]) -> Any:
        """The rows' index, fetched together with their values."""
        clock = self._manifest.clock
        ticks = np.empty(stop - start if clock else 0, np.int64)
        self._fill(start, stop, outputs, ticks if clock else None)
        return clock.index(ticks) if clock else pd.RangeIndex(start, stop)

    def frame(self, start: int, stop: int) -> Any:
        kinds = self._kinds()
        outputs = [
            _Output(np.empty((stop - start, len(columns)), kind.stored), self._series[columns])
            for kind, columns in kinds.items()
        ]
        index = self._index(start, stop, outputs)
        parts = [pd.DataFrame(output.array, copy=False) for output in outputs]
        for place, kind in enumerate(kinds):
            if (name := self._manifest.dtype_name(kind)) != kind.stored.name:
                whole = kind.natural.kind != "f"  # a preview is not
                parts[place] = (parts[place].round() if whole else parts[place]).astype(name)
        if len(parts) == 1:
            frame = parts[0]
        elif parts:
            frame = pd.concat(parts, axis=1, ignore_index=True).iloc[:, np.concatenate([*kinds.values()]).argsort()]
        else:
            frame = pd.DataFrame(np.empty((stop - start, 0)))
        frame.index, frame.columns = index, self._manifest.table.labels(self._which)
        return frame

    def frames(self, start: int, stop: int, on_damage: Callable[[DamageError], object] | None) -> Iterator[Any]:
        """At least one frame, so that the columns are known even of an empty range."""
        window = max(self._manifest.window, 1)
        width = max(len(self._series), 1)
        # Enough windows to keep the threads busy, unless a window's blocks do that.
        step = window * max(self._threads if width <= self._manifest.block else 1, BATCH_CELLS // (window * width))
        given = False
        for low, high in _cut(start, stop, step):
            try:
                yield self.frame(low, high)
                given = True
                continue
            except DamageError:
                if on_damage is None:
                    raise
            for rows in _cut(low, high, window):
                try:
                    yield self.frame(*rows)
                    given = True
                except DamageError as error:
                    on_damage(error)
        if not given:
            yield self.frame(start, start)

    def _fill(self, start: int, stop: int, outputs: Sequence[_Output], ticks: NDArray[np.int64] | None) -> None:
        if start == stop:
            return
        manifest = self._manifest
        shares = self._shares(outputs)
        windows = range(start // manifest.window, (stop - 1) // manifest.window + 1)

        def overlap(window: int) -> tuple[slice, slice]:
            """The window's wanted rows, within it and within the result."""
            first, end = manifest.span(window)
            low, high = max(first, start), min(end, stop)
            return slice(low - first, high - first), slice(low - start, high - start)

        def places() -> Iterator[tuple[int, int]]:
            for window in windows:
                inner, outer = overlap(window)
                if ticks is not None and window in self._ticks:
                    ticks[outer] = self._ticks[window][inner]
                elif ticks is not None:
                    yield window, TIME
                for block, wanted in shares.items():
                    if any(share.series.min() < self._snapshot.width(window, block) for share in wanted):
                        yield window, block
                        continue
                    for share in wanted:  # these series had yet to appear
                        share.array[outer, share.columns] = np.nan

        def place(fetched: Fetched) -> None:
            inner, outer = overlap(fetched.window)
            if fetched.block != TIME:
                self._decode(fetched, inner, outer, shares[fetched.block])
            elif ticks is not None:
                ticks[outer] = self._snapshot.ticks(fetched)[inner]

        with closing(Pool(min(self._threads, len(windows) * len(shares)))) as pool:
            for _ in pool.map(place, self._snapshot.fetch(places())):
                pass

    def _shares(self, outputs: Sequence[_Output]) -> dict[int, list[_Share]]:
        shares: dict[int, list[_Share]] = {}
        for output in outputs:
            blocks, inner = np.divmod(output.series, self._manifest.block)
            for block in np.flatnonzero(np.bincount(blocks)).tolist():
                columns = np.flatnonzero(blocks == block)
                first, count = int(columns[0]), len(columns)
                adjacent = columns[-1] - first == count - 1
                whole = bool(adjacent and (inner[columns] == np.arange(count)).all())
                share = _Share(
                    output.array, slice(first, first + count) if adjacent else columns, inner[columns], whole
                )
                shares.setdefault(block, []).append(share)
        return shares

    def _decode(self, fetched: Fetched, inner: slice, outer: slice, shares: list[_Share]) -> None:
        chunk = self._snapshot.chunk(fetched)
        decode = partial(chunk.decode, residuals=self._residuals)
        with self._snapshot.blaming(fetched.window, fetched.block):
            first = shares[0]
            all_of_it = (inner.stop - inner.start, len(first.series)) == (chunk.rows, chunk.series)
            if all_of_it and first.whole and len(shares) == 1:
                decode(out=first.array[outer, first.columns])
                return
            panel = decode().take_rows(inner.start, inner.stop)
        codes = self._manifest.table.codes[self._manifest.series_of(fetched.block)]
        if panel.series < len(codes):
            panel = panel.widened(codes)
        for share in shares:
            series = slice(len(share.series)) if share.whole else share.series
            share.array[outer, share.columns] = panel.take_series(series).to_array(share.array.dtype)


def _cut(start: int, stop: int, step: int) -> Iterator[tuple[int, int]]:
    """The range in pieces that end on multiples of `step`."""
    while start < stop:
        end = min(stop, (start // step + 1) * step)
        yield start, end
        start = end
