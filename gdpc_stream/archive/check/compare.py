"""Holding an archive against its input: is the promise kept for every value?"""

from collections.abc import Callable, Container, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.archive.input.batch import Batch, from_frame
from gdpc_stream.archive.input.conform import conform
from gdpc_stream.archive.input.inputs import Source, extremes_in, merged_extremes
from gdpc_stream.archive.read.reader import Archive
from gdpc_stream.errors import DamageError, InputError
from gdpc_stream.panel import Panel

FAULTS_LISTED = 20
ROUNDING = 1e-9  # of a sum of squares taken in another order than the encoder's


@dataclass
class Comparison:
    rows: int = 0  # that were compared
    worst_error: float = 0.0
    faults: int = 0
    examples: list[str] = field(default_factory=list)

    def fault(self, message: str, count: int = 1) -> None:
        self.faults += count
        if len(self.examples) < FAULTS_LISTED:
            self.examples.append(message)


def compare(
    archive: Archive,
    source: Source,
    *,
    watch: Callable[[int, Panel], None] | None = None,
    only: Container[int] | None = None,
) -> Comparison:
    """Passes over damaged windows, which `verify` lists, and over those not in `only`.

    `watch` is shown the input piece by piece, in the archive's order of series, with each piece's first row.
    """
    return _Comparer(archive, only).run(source, watch)


class _Comparer:
    def __init__(self, archive: Archive, only: Container[int] | None) -> None:
        self._archive, self._manifest, self._only = archive, archive._snapshot.manifest, only
        series = len(self._manifest.table)
        self._result = Comparison()
        self._levels = np.broadcast_to(self._manifest.fidelity.level, series)
        self._worst = np.zeros(series)
        self._extremes = np.full((2, series), np.nan)
        self._moments = np.zeros((4, series))  # of the window so far: count, mean, sum of squares, squared error
        self._decoded: tuple[int, Panel | None, Any] = (-1, None, None)

    def run(self, source: Source, watch: Callable[[int, Panel], None] | None) -> Comparison:
        manifest, result, row = self._manifest, self._result, 0
        try:
            for batch in source:
                for window, start, stop, panel, ticks in self._pieces(batch, row):
                    self._compare(window, start, stop, panel, ticks)
                    if watch is not None:
                        watch(start, panel)
                row += batch.panel.rows
        except _Unlike as error:
            result.fault(str(error))
            return result
        if row != manifest.rows:
            result.fault(f"the input has {row:,} rows and the archive {manifest.rows:,}")
        if manifest.kind == "range_error":
            with np.errstate(over="ignore"):
                bounds = np.nan_to_num(self._levels * (self._extremes[1] - self._extremes[0]), posinf=np.inf)
            for series in np.flatnonzero(self._worst > bounds).tolist():
                name = manifest.table.names[series]
                result.fault(f"series {name!r} is off by up to {self._worst[series]:.6g}, beyond {bounds[series]:.6g}")
        result.worst_error = float(self._worst.max(initial=0))
        return result

    def _pieces(self, batch: Batch, row: int) -> Iterator[tuple[int, int, int, Panel, Any]]:
        """The batch in the archive's order of series, cut at its windows."""
        manifest, table = self._manifest, self._manifest.table
        if not batch.panel.rows or row >= manifest.rows:
            return
        if batch.panel.series == len(table) and (isinstance(table.names, range) or isinstance(batch.names, range)):
            batch = replace(batch, names=None)
        try:
            grown, panel = conform(table, batch, window=0, has_rows=False)
            ticks = None
            if manifest.clock is not None and batch.stamps is not None:
                ticks = manifest.clock.accept(batch.stamps, after=None, first_row=row)[1]
        except InputError as error:
            raise _Unlike(str(error)) from error
        if len(grown) > len(table):
            raise _Unlike(f"the input's series {grown.names[len(table)]!r} is not in the archive")
        if batch.stamps is not None and manifest.clock is None:
            raise _Unlike("the input has time stamps and the archive has none")
        start, end = row, min(row + panel.rows, manifest.rows)
        while start < end:
            window = start // manifest.window
            stop = min(end, manifest.span(window)[1])
            inner = slice(start - row, stop - row)
            yield window, start, stop, panel.take_rows(inner.start, inner.stop), None if ticks is None else ticks[inner]
            start = stop

    def _window(self, window: int) -> tuple[Panel | None, Any]:
        if self._decoded[0] != window:
            self._moments[:] = 0
            self._decoded = (window, None, None)
            if self._only is None or window in self._only:
                with suppress(DamageError):
                    frame = self._archive.read(*self._manifest.span(window))
                    self._decoded = (window, from_frame(frame, None, None).panel, frame.index)
        return self._decoded[1:]

    def _compare(self, window: int, start: int, stop: int, given: Panel, ticks: Any) -> None:
        manifest, result = self._manifest, self._result
        self._extremes = merged_extremes(self._extremes, extremes_in(given))
        decoded, index = self._window(window)
        if decoded is None:
            return
        first, end = manifest.span(window)
        decoded, index = decoded.take_rows(start - first, stop - first), index[start - first : stop - first]
        result.rows += stop - start
        if ticks is not None and manifest.clock is not None:
            stamps = replace(manifest.clock, unit=manifest.clock.tick).index(ticks)
            if len(wrong := np.flatnonzero(stamps != index)):
                at = wrong[0]
                result.fault(f"row {start + at} is stamped {stamps[at]} in the input but {index[at]} here", len(wrong))
        for codes in set(zip(given.codes.tolist(), decoded.codes.tolist(), strict=True)):
            which = np.flatnonzero((given.codes == codes[0]) & (decoded.codes == codes[1]))
            with np.errstate(all="ignore"):
                self._compare_values(start, which, given.take_series(which).cells, decoded.take_series(which).cells)
        if manifest.kind == "explained_variance" and stop == end:
            _, _, squares, errors = self._moments
            varying = squares > 0
            lost = float(np.mean(errors[varying] / squares[varying])) if varying.any() else 0.0
            if lost > 1 - manifest.level + ROUNDING:
                result.fault(f"window {window} explains {1 - lost:.6g} of the variance, not {manifest.level}")

    def _compare_values(self, start: int, which: NDArray[np.intp], given: NDArray[Any], decoded: NDArray[Any]) -> None:
        kind, levels = self._manifest.kind, self._levels[which]
        finite = np.isfinite(given) & np.isfinite(decoded)
        errors = np.where(finite, _distance(given, decoded), 0.0)
        self._worst[which] = np.maximum(self._worst[which], errors.max(axis=0))
        wrong = ~finite & (given != decoded) & ~(np.isnan(given) & np.isnan(decoded))
        if kind == "explained_variance":
            self._add_moments(which, given.astype(np.float64), errors, finite)
        elif kind == "lossless":
            wrong |= finite & ((errors > 0) | (np.signbit(given) != np.signbit(decoded)))
        elif kind != "range_error":
            wrong |= errors > (levels if kind == "abs_error" else levels * np.abs(given.astype(np.float64)))
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            self._result.fault(
                f"row {start + row} of series {self._manifest.table.names[which[column]]!r} is "
                f"{given[row, column]} in the input but {decoded[row, column]} here",
                int(wrong.sum()),
            )

    def _add_moments(
        self,
        which: NDArray[np.intp],
        given: NDArray[np.float64],
        errors: NDArray[np.float64],
        finite: NDArray[np.bool_],
    ) -> None:
        """Chan's update, about each series' first value so that a constant one sums to exactly 0."""
        count, mean, squares, lost = self._moments[:, which]
        origin = np.where(count > 0, mean, given[finite.argmax(axis=0), np.arange(len(which))])
        origin = np.where(np.isfinite(origin), origin, 0.0)
        offsets, count = np.where(finite, given - origin, 0.0), count + finite.sum(axis=0)
        shift = offsets.sum(axis=0) / np.maximum(count, 1)
        squares += (offsets**2).sum(axis=0) - count * shift**2
        self._moments[:, which] = count, origin + shift, squares, lost + (errors**2).sum(axis=0)


class _Unlike(Exception):
    """The input is not of the archive's kind, so comparing values has no sense."""


def _distance(a: NDArray[Any], b: NDArray[Any]) -> NDArray[np.float64]:
    if np.result_type(a, b).kind == "f":
        return np.abs(a.astype(np.float64) - b.astype(np.float64))
    # Integers are subtracted as such: as floats, large neighbours would be equal.
    return np.asarray(np.maximum(a, b).astype(np.uint64) - np.minimum(a, b).astype(np.uint64), np.float64)
