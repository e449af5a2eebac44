"""Some series of an archive, decoded into arrays and panels."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.archive.read.source import Piece, Source, copy_into
from gdpc_stream.archive.schema.types import SeriesType
from gdpc_stream.panel import TEXT, AnyPanel, SparsePanel, concatenate, side_by_side

BATCH_CELLS = 1 << 20  # about what a batch holds, if a window is smaller


class Output(NamedTuple):
    """An array of rows x series to be filled, and the positions in the selection of its series."""

    array: NDArray[Any]
    columns: NDArray[np.intp]


class _Overlap(NamedTuple):
    """The rows that a window and a read share."""

    window: int
    in_window: slice
    in_result: slice
    whole: bool


class _Share(NamedTuple):
    """What one block gives to one output."""

    array: NDArray[Any]
    columns: NDArray[np.intp]  # of the array
    series: NDArray[np.intp]  # of the block, for each of those columns


class Selection:
    """The series at these positions, in any order and with repeats; all series if None.

    `names` is an index of labels for all the archive's series, to be used in place of its own. `one_piece` says that
    the result holds all the rows read, so that keeping their stamps in the cache adds little to the memory in use.
    """

    def __init__(
        self,
        source: Source,
        series: NDArray[np.intp] | None = None,
        *,
        residuals: bool = True,
        names: Any = None,
        one_piece: bool = False,
    ) -> None:
        self.source = source
        self.snapshot = source.snapshot
        self.manifest = source.snapshot.manifest
        self.series = np.arange(len(self.manifest.table)) if series is None else series
        self._given = series
        self._residuals = bool(residuals)
        self._names = names
        self._one_piece = one_piece

    def __len__(self) -> int:
        return len(self.series)

    def take(self, columns: NDArray[Any]) -> Self:
        return type(self)(self.source, self.series[columns], residuals=self._residuals, names=self._names)

    @property
    def labels(self) -> Any:
        return self.manifest.table.labels(self._given) if self._names is None else self._names[self.series]

    @cached_property
    def codes(self) -> NDArray[np.uint8]:
        return self.manifest.table.codes[self.series]

    @property
    def is_state(self) -> NDArray[np.bool_]:
        return np.asarray(self.codes == TEXT)

    @cached_property
    def kinds(self) -> dict[SeriesType, NDArray[np.intp]]:
        """The positions in the selection of the series of each type, as it is read."""
        table = self.manifest.table
        if len(table.runs) == 1 and len(self):
            return {self._as_read(table.runs[0][0]): np.arange(len(self))}
        columns: dict[SeriesType, list[int]] = {}
        for column, series in enumerate(self.series.tolist()):
            columns.setdefault(self._as_read(table.types[series]), []).append(column)
        return {kind: np.array(found) for kind, found in columns.items()}

    def _as_read(self, kind: SeriesType) -> SeriesType:
        name = self.manifest.dtype_name(kind)
        return kind if name == kind.name else SeriesType(name, kind.code)

    def by_block(self) -> list[NDArray[np.intp]]:
        """The positions in the selection of each block's series."""
        blocks = self.series // self.manifest.block
        return [np.flatnonzero(blocks == block) for block in _distinct(blocks)]

    def windows(self, rows: range) -> range:
        if not rows:
            return range(0)
        return range(self.snapshot.window_of(rows[0]), self.snapshot.window_of(rows[-1]) + 1)

    def whole_windows(self, rows: range) -> range:
        """Those that lie inside the rows."""
        windows = self.windows(rows)
        if not windows:
            return windows
        cut_at_start = self.snapshot.span(windows[0])[0] < rows.start
        cut_at_end = self.snapshot.span(windows[-1])[1] > rows.stop
        return range(windows.start + cut_at_start, windows.stop - cut_at_end)

    def cut(self, rows: range, windows: int | None = None) -> Iterator[range]:
        """The rows in batches of so many windows, or of as many as are worth reading together."""
        if windows is None:
            width = max(len(self), 1)
            busy = self.source.threads if width <= self.manifest.block else 1  # else the blocks keep them busy
            windows = max(busy, BATCH_CELLS // (max(self.manifest.window, 1) * width))
        while rows:
            last = min(self.snapshot.window_of(rows.start) + windows, self.snapshot.windows.stop) - 1
            batch = range(rows.start, min(rows.stop, self.snapshot.span(last)[1]))
            yield batch
            rows = rows[len(batch) :]

    def _overlaps(self, rows: range) -> Iterator[_Overlap]:
        for window in self.windows(rows):
            self.snapshot.entry(window)  # else each thread that checks a chunk would fetch its index page
            start, stop = self.snapshot.span(window)
            low = max(start, rows.start)
            high = min(stop, rows.stop)
            in_result = slice(low - rows.start, high - rows.start)
            yield _Overlap(window, slice(low - start, high - start), in_result, high - low == stop - start)

    def ticks(self, rows: range) -> NDArray[np.int64]:
        """The rows' stamps, or their positions if the archive has no time."""
        if self.manifest.clock is None:
            return np.arange(rows.start, rows.stop, dtype=np.int64)
        ticks = np.empty(len(rows), np.int64)

        def copy(overlap: _Overlap) -> None:
            found = self.source.ticks(overlap.window, keep=not overlap.whole, keep_irregular=self._one_piece)
            ticks[overlap.in_result] = found[overlap.in_window]

        for _ in self.source.map(copy, self._overlaps(rows), len(self.windows(rows))):
            pass
        return ticks

    def panel(self, rows: range) -> AnyPanel:
        """The rows under the archive's present dtype codes. An event feed stays sparse. Do not change it."""
        if not rows or not len(self):
            return _gaps(len(rows), self.codes)
        series = _distinct(self.series)
        blocks, inner = np.divmod(series, self.manifest.block)
        numbers = _distinct(blocks).tolist()

        def decode(task: tuple[_Overlap, int]) -> AnyPanel:
            overlap, block = task
            mine = blocks == block
            panel = self._panel_of(overlap, block, inner[mine])
            codes = self.manifest.table.codes[series[mine]]
            return panel.cast(codes[: panel.series]).widened(codes)

        tasks = [(overlap, block) for overlap in self._overlaps(rows) for block in numbers]
        decoded = list(self.source.map(decode, tasks, len(tasks)))
        windows = [side_by_side(decoded[at : at + len(numbers)]) for at in range(0, len(tasks), len(numbers))]
        joined = concatenate(windows)
        in_order = np.array_equal(series, self.series)
        return joined if in_order else joined.take_series(np.searchsorted(series, self.series))

    def fill(self, rows: range, outputs: list[Output]) -> None:
        """Decode series of numbers into the outputs."""
        shares: dict[int, list[_Share]] = {}
        for array, columns in outputs:
            blocks, inner = np.divmod(self.series[columns], self.manifest.block)
            for block in _distinct(blocks).tolist():
                mine = np.flatnonzero(blocks == block)
                shares.setdefault(block, []).append(_Share(array, mine, inner[mine]))
        wanted = {
            block: _distinct(np.concatenate([share.series for share in found])) for block, found in shares.items()
        }
        direct = {block: _in_order(found, wanted[block]) for block, found in shares.items()}

        def decode(task: tuple[_Overlap, int]) -> None:
            overlap, block = task
            view = direct[block]
            if view is None:
                _scatter(self._panel_of(overlap, block, wanted[block]), wanted[block], shares[block], overlap.in_result)
            elif overlap.whole and self.snapshot.width(overlap.window, block):
                self.source.fill(Piece(overlap.window, block, wanted[block], self._residuals), view[overlap.in_result])
            else:
                copy_into(view[overlap.in_result], self._panel_of(overlap, block, wanted[block]))

        tasks = ((overlap, block) for overlap in self._overlaps(rows) for block in shares)
        for _ in self.source.map(decode, tasks, len(self.windows(rows)) * len(shares)):
            pass

    def _panel_of(self, overlap: _Overlap, block: int, series: NDArray[np.intp]) -> AnyPanel:
        """Of those of a block's series that the window has, which are the first."""
        if self.snapshot.width(overlap.window, block):
            panel = self.source.panel(Piece(overlap.window, block, series, self._residuals), overlap.in_window)
            if panel.series:
                return panel
        return _gaps(overlap.in_window.stop - overlap.in_window.start, self.codes[:0])


def _distinct(positions: NDArray[np.intp]) -> NDArray[np.intp]:
    """In ascending order, and far quicker than `np.unique`."""
    return np.flatnonzero(np.bincount(positions))


def _scatter(panel: AnyPanel, decoded: NDArray[np.intp], shares: list[_Share], rows: slice) -> None:
    for array, columns, series in shares:
        places = np.searchsorted(decoded, series)
        exists = places < panel.series
        if not exists.all():  # those series had yet to appear
            array[rows, columns[~exists]] = np.nan
        if exists.any():
            array[rows, columns[exists]] = panel.take_series(places[exists]).dense().to_array(array.dtype)


def _in_order(shares: list[_Share], series: NDArray[np.intp]) -> NDArray[Any] | None:
    """The columns of the output, if a block's series lie there side by side and in their own order."""
    array, columns, given = shares[0]
    if len(shares) > 1 or columns[-1] - columns[0] + 1 != len(series) or not np.array_equal(given, series):
        return None
    return array[:, columns[0] : columns[-1] + 1]


def _gaps(rows: int, codes: NDArray[np.uint8]) -> SparsePanel:
    no_series = SparsePanel(rows, codes[:0], np.zeros(1, np.int64), np.empty(0, np.int64), np.empty(0, np.uint64))
    return no_series.widened(codes)
