"""Holding an archive against its input: is the promise kept for every value?

Both sides are compared as readings, so an event feed is never made dense.
"""

from collections.abc import Callable, Container
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.archive.check.variance import VarianceSums
from gdpc_stream.archive.input.batch import Batch
from gdpc_stream.archive.input.conform import conform
from gdpc_stream.archive.input.sources import Source
from gdpc_stream.archive.query.archive import Archive
from gdpc_stream.archive.read.selection import Selection
from gdpc_stream.errors import DamageError, InputError
from gdpc_stream.panel import FLOAT32, FLOAT64, NO_WORD, TEXT, AnyPanel, SparsePanel, from_bits, merged_extremes

FAULTS_LISTED = 20
ROUNDING = 1e-9  # of a sum of squares taken in another order than the encoder's


@dataclass
class Comparison:
    rows: int = 0  # that were compared
    worst_error: float = 0.0
    faults: int = 0
    examples: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)  # what of the archive the input says nothing about

    def fault(self, message: str, count: int = 1) -> None:
        self.faults += count
        if len(self.examples) < FAULTS_LISTED:
            self.examples.append(message)

    def pass_over(self, what: str) -> None:
        if what not in self.unchecked:
            self.unchecked.append(what)


def compare(
    archive: Archive,
    source: Source,
    *,
    watch: Callable[[int, AnyPanel], None] | None = None,
    only: Container[int] | None = None,
) -> Comparison:
    """Passes over damaged windows, which `verify` lists, and over those not in `only`.

    `watch` is shown the input piece by piece, in the archive's order of series, with each piece's first row.
    """
    return _Comparer(archive, only, watch).run(source)


class _Pairs(NamedTuple):
    """Readings that both sides have in the same cells. Each side is of one dtype."""

    rows: NDArray[np.int64]
    series: NDArray[np.int64]
    given: NDArray[Any]
    decoded: NDArray[Any]


class _Unlike(Exception):
    """The input is not of the archive's kind, so comparing values has no sense."""


class _Comparer:
    def __init__(
        self, archive: Archive, only: Container[int] | None, watch: Callable[[int, AnyPanel], None] | None
    ) -> None:
        self._selection = Selection(archive._source)
        self._snapshot = self._selection.snapshot
        self._manifest = self._snapshot.manifest
        self._only = only
        self._watch = watch
        self._result = Comparison()
        series = len(self._manifest.table)
        self._levels = np.broadcast_to(self._manifest.fidelity.level, series)
        self._worst = np.zeros(series)
        self._extremes = np.full((2, series), np.nan)
        self._variance = VarianceSums(series)
        self._window: int | None = None
        self._decoded: tuple[AnyPanel, NDArray[np.int64]] | None = None  # that window's values and stamps

    def run(self, source: Source) -> Comparison:
        result = self._result
        row = 0
        try:
            for batch in source:
                if len(batch) and row < self._snapshot.rows:
                    self._compare_batch(row, *self._conformed(batch, row))
                row += len(batch)
        except _Unlike as error:
            result.fault(str(error))
            return result
        if row != self._snapshot.rows:
            result.fault(f"the input has {row:,} rows and the archive {self._snapshot.rows:,}")
        if self._manifest.kind == "range_error":
            with np.errstate(over="ignore"):
                bounds = np.nan_to_num(self._levels * (self._extremes[1] - self._extremes[0]), posinf=np.inf)
            for series in np.flatnonzero(self._worst > bounds).tolist():
                name = self._manifest.table.names[series]
                result.fault(f"series {name!r} is off by up to {self._worst[series]:.6g}, beyond {bounds[series]:.6g}")
        result.worst_error = float(self._worst.max(initial=0))
        return result

    def _conformed(self, batch: Batch, row: int) -> tuple[AnyPanel, NDArray[np.int64] | None]:
        """The batch in the archive's order of series, and its stamps as the archive would store them."""
        table = self._manifest.table
        clock = self._manifest.clock
        unnamed = batch.names is None or isinstance(batch.names, range)
        if batch.panel.series == len(table) and (unnamed or isinstance(table.names, range)):
            if unnamed != isinstance(table.names, range):
                side = "input" if unnamed else "archive"
                self._result.pass_over(f"the names of the series, which the {side} lacks, so they went by position")
            batch = replace(batch, names=None)
        if clock is not None and batch.stamps is None:
            self._result.pass_over("the time stamps, which the input lacks")
        if clock is None and batch.stamps is not None:
            raise _Unlike("the input has time stamps and the archive has none")
        try:
            grown, panel = conform(table, batch, window=0, has_rows=False)
            ticks = clock.accept(batch.stamps, after=None, first_row=row)[1] if clock and batch.stamps else None
        except InputError as error:
            raise _Unlike(str(error)) from error
        if len(grown) > len(table):
            raise _Unlike(f"the input's series {grown.names[len(table)]!r} is not in the archive")
        if row == 0 and table.units and batch.attributes.units != table.units:
            self._result.pass_over("the units, which the input lacks or gives otherwise")
        return panel, ticks

    def _compare_batch(self, row: int, panel: AnyPanel, ticks: NDArray[np.int64] | None) -> None:
        self._extremes = merged_extremes(self._extremes, panel.extremes())
        start = row
        while start < min(row + panel.rows, self._snapshot.rows):
            window = self._snapshot.window_of(start)
            first, end = self._snapshot.span(window)
            stop = min(row + panel.rows, end)
            given = panel.take_rows(start - row, stop - row)
            if self._watch is not None:
                self._watch(start, given)
            if (decoded := self._decode(window)) is not None:
                self._result.rows += stop - start
                if ticks is not None:
                    self._compare_stamps(
                        start, ticks[start - row : stop - row], decoded[1][start - first : stop - first]
                    )
                self._compare_readings(start, given, decoded[0].take_rows(start - first, stop - first))
                if self._manifest.kind == "explained_variance" and stop == end:
                    self._check_variance(window)
            start = stop

    def _decode(self, window: int) -> tuple[AnyPanel, NDArray[np.int64]] | None:
        if window != self._window and (self._only is None or window in self._only):
            self._decoded = None
            with suppress(DamageError):
                rows = range(*self._snapshot.span(window))
                self._decoded = self._selection.panel(rows), self._selection.ticks(rows)
            if self._decoded is None:
                self._result.pass_over("the windows that are damaged")
            self._window = window
        return self._decoded if window == self._window else None

    def _compare_stamps(self, start: int, given: NDArray[np.int64], decoded: NDArray[np.int64]) -> None:
        wrong = np.flatnonzero(given != decoded)
        if len(wrong) and self._manifest.clock is not None:
            theirs, ours = (self._manifest.clock.stamp(ticks[wrong[0]]) for ticks in (given, decoded))
            self._result.fault(f"row {start + wrong[0]} is stamped {theirs} in the input but {ours} here", len(wrong))

    def _compare_readings(self, start: int, given: AnyPanel, decoded: AnyPanel) -> None:
        def report(rows: NDArray[np.int64], series: NDArray[np.int64]) -> None:
            if len(rows):
                row = int(rows.min())
                column = int(series[rows.argmin()])
                self._result.fault(
                    f"row {start + row} of series {self._manifest.table.names[column]!r} is "
                    f"{_shown(given, row, column)} in the input but {_shown(decoded, row, column)} here",
                    len(rows),
                )

        cells, given_bits = _readings(_in_words_of(decoded, given.sparse()))
        decoded_cells, decoded_bits = _readings(decoded.sparse())
        if not np.array_equal(cells, decoded_cells):
            series, rows = np.divmod(np.setxor1d(cells, decoded_cells, assume_unique=True), given.rows)
            report(rows, series)
            cells, ours, theirs = np.intersect1d(cells, decoded_cells, assume_unique=True, return_indices=True)
            given_bits, decoded_bits = given_bits[ours], decoded_bits[theirs]
        series, rows = np.divmod(cells, given.rows)
        for given_code, decoded_code in set(zip(given.codes.tolist(), decoded.codes.tolist(), strict=True)):
            chosen = ((given.codes == given_code) & (decoded.codes == decoded_code))[series]
            values = from_bits(given_bits[chosen], given_code), from_bits(decoded_bits[chosen], decoded_code)
            pairs = _Pairs(rows[chosen], series[chosen], *values)
            with np.errstate(all="ignore"):
                wrong = pairs.given != pairs.decoded if given_code == TEXT else self._beyond_bound(pairs)
            report(pairs.rows[wrong], pairs.series[wrong])

    def _beyond_bound(self, pairs: _Pairs) -> NDArray[np.bool_]:
        """The bounds that need the whole input or window are checked at its end."""
        _, series, given, decoded = pairs
        kind = self._manifest.kind
        finite = np.isfinite(given) & np.isfinite(decoded)
        errors = np.where(finite, _distance(given, decoded), 0.0)
        np.maximum.at(self._worst, series, errors)
        wrong: NDArray[np.bool_] = ~finite & (given != decoded)
        if kind == "lossless":
            wrong |= (errors > 0) | (np.signbit(given) != np.signbit(decoded))
        elif kind == "explained_variance":
            self._variance.add(series[finite], given[finite].astype(np.float64), errors[finite])
        else:
            wrong |= self._manifest.table.disguised[series] & (errors > 0)
            if kind != "range_error":
                wrong |= errors > self._levels[series] * (1 if kind == "abs_error" else np.abs(given, dtype=np.float64))
        return wrong

    def _check_variance(self, window: int) -> None:
        lost = self._variance.share_lost()
        self._variance = VarianceSums(len(self._worst))
        if lost > 1 - self._manifest.level + ROUNDING:
            self._result.fault(f"window {window} explains {1 - lost:.6g} of the variance, not {self._manifest.level}")


def _readings(panel: SparsePanel) -> tuple[NDArray[np.int64], NDArray[np.uint64]]:
    """Each reading's cell, counted series by series, and its bits. A NaN is a gap here, whatever its bits."""
    series = panel.series_numbers()
    kept = np.ones(panel.readings, bool)
    for code in {FLOAT64, FLOAT32}.intersection(panel.codes.tolist()):
        kept &= ~(np.isnan(from_bits(panel.bits, code)) & (panel.codes == code)[series])
    return (series * panel.rows + panel.row_numbers)[kept], panel.bits[kept]


def _in_words_of(decoded: AnyPanel, given: SparsePanel) -> SparsePanel:
    """With each state numbered as `decoded` numbers it. A word that is not there gets a number that none has."""
    bits = given.bits.copy() if given.words else given.bits
    for index, words in given.words.items():
        known = {word: position for position, word in enumerate(decoded.words.get(index, ()))}
        bits[given.entries(index)] = [known.get(words[cell], len(known)) for cell in given.values(index).tolist()]
    return replace(given, bits=bits)


def _shown(panel: AnyPanel, row: int, series: int) -> str:
    cell = panel.take_series(np.array([series])).take_rows(row, row + 1).dense()
    [value] = cell.column(0)
    if not cell.words:
        return str(value)
    return "missing" if value == NO_WORD else f"{cell.words[0][value]!r:.60}"


def _distance(a: NDArray[Any], b: NDArray[Any]) -> NDArray[np.float64]:
    if np.result_type(a, b).kind == "f":
        return np.abs(a.astype(np.float64) - b.astype(np.float64))
    # Integers are subtracted as such: as floats, large neighbours would be equal.
    return np.asarray(np.maximum(a, b).astype(np.uint64) - np.minimum(a, b).astype(np.uint64), np.float64)
