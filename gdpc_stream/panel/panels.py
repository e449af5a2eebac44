"""The two forms of a panel, with the same methods: every cell, or only the readings."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gdpc_stream.panel.cells import (
    DTYPES,
    GAP_BITS,
    NO_WORD,
    TEXT,
    Words,
    cast_bits,
    dtype_code,
    from_bits,
    may_have_gaps,
    raw_view,
    renumbered,
    words_of,
)
from gdpc_stream.panel.extremes import column_extremes, run_extremes


@dataclass(frozen=True)
class Panel:
    """Values by time and series.

    Where all series share a dtype code, `cells` has that dtype and may be a view of the caller's array. Where they
    differ, `cells` is uint64 and holds each value's own bits, zero-extended. The cells of a state series j are
    positions in `words[j]`, which may also list words that no cell uses.
    """

    cells: NDArray[Any]
    codes: NDArray[np.uint8]
    words: Words = field(default_factory=dict)

    @classmethod
    def from_array(cls, values: NDArray[Any]) -> Self:
        code = dtype_code(values.dtype)
        if not values.dtype.isnative:
            values = values.byteswap().view(DTYPES[code])
        return cls(values, np.full(values.shape[1], code, np.uint8))

    @classmethod
    def from_bits(cls, bits: NDArray[np.uint64], codes: NDArray[np.uint8], words: Words | None = None) -> Self:
        if len(codes) and (codes == codes[0]).all():
            return cls(from_bits(bits, codes[0]), codes, words or {})
        return cls(bits, codes, words or {})

    @classmethod
    def from_columns(cls, columns: Sequence[NDArray[Any]], words: Words | None = None) -> Self:
        """The columns that `words` has an entry for are states, and hold int32 positions."""
        codes = np.array([dtype_code(column.dtype) for column in columns], np.uint8)
        codes[list(words or ())] = TEXT
        bits = np.empty((len(columns), len(columns[0])), np.uint64)
        for index, column in enumerate(columns):
            bits[index] = raw_view(column.astype(DTYPES[codes[index]], copy=False))
        return cls.from_bits(bits.T, codes, words)

    @property
    def rows(self) -> int:
        return int(self.cells.shape[0])

    @property
    def series(self) -> int:
        return int(self.cells.shape[1])

    @property
    def mixed(self) -> bool:
        return bool((self.codes != self.codes[:1]).any())

    @property
    def readings(self) -> int:
        numbers = not self.mixed and not self.words
        with np.errstate(invalid="ignore"):  # a signalling NaN is data too
            if numbers and (self.cells.dtype.kind != "f" or not np.isnan(self.cells.max(initial=0))):
                return self.cells.size  # the usual case, found without a mask
        return int(np.count_nonzero(self.present()))

    def present(self) -> NDArray[np.bool_]:
        """Which cells are readings."""
        raw = raw_view(self.cells)
        return np.asarray((raw != GAP_BITS[self.codes].astype(raw.dtype)) | ~may_have_gaps(self.codes))

    def counts(self) -> NDArray[np.int64]:
        """How many readings each series has."""
        return np.asarray(self.present().sum(axis=0, dtype=np.int64))

    def bits(self) -> NDArray[np.uint64]:
        return raw_view(self.cells).astype(np.uint64, copy=False)

    def column(self, index: int) -> NDArray[Any]:
        """One series in its own dtype."""
        return from_bits(raw_view(self.cells[:, index]), self.codes[index])

    def take_rows(self, start: int, stop: int) -> Self:
        return type(self)(self.cells[start:stop], self.codes, self.words)

    def take_series(self, which: slice | NDArray[np.intp]) -> Self:
        words = words_of(self.words, np.arange(self.series)[which]) if self.words else {}
        if self.mixed:
            return self.from_bits(self.cells[:, which], self.codes[which], words)
        return type(self)(self.cells[:, which], self.codes[which], words)

    def to_array(self, dtype: DTypeLike) -> NDArray[Any]:
        """All series cast to one dtype, with no copy if they have it already. A state gives its word's position."""
        with np.errstate(invalid="ignore"):  # a signalling NaN is data too
            if not self.mixed:
                return self.cells.astype(dtype, copy=False)
            out = np.empty(self.cells.shape, dtype)
            for code in np.unique(self.codes):
                which = np.flatnonzero(self.codes == code)
                out[:, which] = from_bits(self.cells[:, which], code)
            return out

    def widened(self, codes: NDArray[np.uint8]) -> Self:
        """The panel with further series, all gaps (0 if they are integers), up to those of `codes`."""
        if len(codes) == self.series:
            return self
        added = codes[self.series :]
        bits = np.hstack([self.bits(), np.broadcast_to(GAP_BITS[added], (self.rows, len(added)))])
        codes = np.concatenate([self.codes, added])
        return self.from_bits(bits, codes, _words_for(codes, self.words))

    def cast(self, codes: NDArray[np.uint8]) -> Self:
        """The same values under other dtype codes, which must be able to hold them."""
        if np.array_equal(codes, self.codes):
            return self
        bits = raw_view(self.cells).astype(np.uint64)
        for given, wanted in _casts(self.codes, codes):
            which = np.flatnonzero((self.codes == given) & (codes == wanted))
            bits[:, which] = cast_bits(bits[:, which], given, wanted)
        return self.from_bits(bits, codes, _words_for(codes, self.words))

    def with_used_words(self) -> Self:
        """The same states with only the words that occur, in order of first use: equal text gives equal cells."""
        if not self.words:
            return self
        bits = raw_view(self.cells).astype(np.uint64)
        words = {}
        for index, known in self.words.items():
            bits[:, index], words[index] = _used_words(self.column(index), known)
        return self.from_bits(bits, self.codes, words)

    def extremes(self) -> NDArray[np.float64]:
        """Each series' finite minimum and maximum, as 2 x series: NaN for a state, or where there is none."""
        extremes = np.full((2, self.series), np.nan)
        for code in set(self.codes.tobytes()) - {TEXT} if self.rows else ():
            which = np.flatnonzero(self.codes == code)
            values = self.cells if len(which) == self.series else from_bits(self.cells[:, which], code)
            extremes[:, which] = column_extremes(values)
        return extremes

    def copy(self) -> Self:
        return replace(self, cells=self.cells.copy(order="K"))

    def dense(self) -> Self:
        return self

    def sparse(self) -> "SparsePanel":
        present = self.present().T
        starts = np.concatenate([[0], present.sum(axis=1, dtype=np.int64).cumsum()])
        bits = raw_view(self.cells).T[present].astype(np.uint64, copy=False)
        row_numbers = np.flatnonzero(present) % max(self.rows, 1)
        return SparsePanel(self.rows, self.codes, starts, row_numbers, bits, self.words)


@dataclass(frozen=True)
class SparsePanel:
    """Only the readings, series by series, as in a compressed sparse column matrix.

    Series j has the entries from `starts[j]` up to `starts[j + 1]`, in order of row. `bits` holds each value's own
    bits, zero-extended. An integer series has no gaps, so it has an entry for every row.
    """

    rows: int
    codes: NDArray[np.uint8]
    starts: NDArray[np.int64]
    row_numbers: NDArray[np.int64]
    bits: NDArray[np.uint64]
    words: Words = field(default_factory=dict)

    @classmethod
    def from_readings(
        cls,
        rows: int,
        codes: NDArray[np.uint8],
        *,
        row_numbers: NDArray[Any],
        series_numbers: NDArray[Any],
        bits: NDArray[np.uint64],
        words: Words | None = None,
    ) -> Self:
        """From readings in any order. Of several for one cell the last counts, and a gap among them is left out."""
        cells = series_numbers.astype(np.int64) * rows + row_numbers
        order = np.argsort(cells, kind="stable")
        cells = cells[order]
        entry_codes = codes[series_numbers[order]]
        kept = (bits[order] != GAP_BITS[entry_codes]) | ~may_have_gaps(entry_codes)
        kept[:-1] &= cells[:-1] != cells[1:]
        order = order[kept]
        starts = np.concatenate([[0], np.bincount(series_numbers[order], minlength=len(codes)).cumsum()])
        return cls(rows, codes, starts, row_numbers[order].astype(np.int64, copy=False), bits[order], words or {})

    @property
    def series(self) -> int:
        return len(self.codes)

    @property
    def readings(self) -> int:
        return len(self.bits)

    def counts(self) -> NDArray[np.int64]:
        """How many readings each series has."""
        return np.diff(self.starts)

    def series_numbers(self) -> NDArray[np.int64]:
        """The series of each entry."""
        return np.repeat(np.arange(self.series), self.counts())

    def entries(self, index: int) -> slice:
        """Where one series lies in `row_numbers` and `bits`."""
        return slice(self.starts[index], self.starts[index + 1])

    def values(self, index: int) -> NDArray[Any]:
        """One series' readings in its own dtype."""
        return from_bits(self.bits[self.entries(index)], self.codes[index])

    def take_rows(self, start: int, stop: int) -> Self:
        start, stop, _ = slice(start, stop).indices(self.rows)
        if (start, stop) == (0, self.rows):
            return self
        kept = np.flatnonzero((self.row_numbers >= start) & (self.row_numbers < stop))
        starts = np.searchsorted(kept, self.starts)
        row_numbers = self.row_numbers[kept] - start
        return type(self)(max(stop - start, 0), self.codes, starts, row_numbers, self.bits[kept], self.words)

    def take_series(self, which: slice | NDArray[np.intp]) -> Self:
        positions = np.arange(self.series)[which]
        counts = self.counts()[positions]
        starts = np.concatenate([[0], counts.cumsum()])
        kept = np.repeat(self.starts[positions] - starts[:-1], counts) + np.arange(starts[-1])
        words = words_of(self.words, positions)
        return type(self)(self.rows, self.codes[positions], starts, self.row_numbers[kept], self.bits[kept], words)

    def widened(self, codes: NDArray[np.uint8]) -> Self:
        """The panel with further series, all gaps (0 if they are integers), up to those of `codes`."""
        if len(codes) == self.series:
            return self
        added = codes[self.series :]
        integers = ~may_have_gaps(added)
        zeros = np.zeros(self.rows * np.count_nonzero(integers), np.uint64)
        codes = np.concatenate([self.codes, added])
        return type(self)(
            self.rows,
            codes,
            np.concatenate([self.starts, self.readings + self.rows * integers.cumsum()]),
            np.concatenate([self.row_numbers, np.arange(len(zeros)) % max(self.rows, 1)]),
            np.concatenate([self.bits, zeros]),
            _words_for(codes, self.words),
        )

    def cast(self, codes: NDArray[np.uint8]) -> Self:
        """The same values under other dtype codes, which must be able to hold them."""
        if np.array_equal(codes, self.codes):
            return self
        bits = self.bits.copy()
        for given, wanted in _casts(self.codes, codes):
            which = np.repeat((self.codes == given) & (codes == wanted), self.counts())
            bits[which] = cast_bits(bits[which], given, wanted)
        return replace(self, codes=codes, bits=bits, words=_words_for(codes, self.words))

    def with_used_words(self) -> Self:
        """The same states with only the words that occur, in order of first use: equal text gives equal cells."""
        if not self.words:
            return self
        bits = self.bits.copy()
        words = {}
        for index, known in self.words.items():
            bits[self.entries(index)], words[index] = _used_words(self.values(index), known)
        return replace(self, bits=bits, words=words)

    def extremes(self) -> NDArray[np.float64]:
        """Each series' finite minimum and maximum, as 2 x series: NaN for a state, or where there is none."""
        extremes = np.full((2, self.series), np.nan)
        for code in set(self.codes.tobytes()) - {TEXT}:
            which = np.flatnonzero((self.codes == code) & (self.counts() > 0))
            if len(which):
                chosen = self if len(which) == self.series else self.take_series(which)
                extremes[:, which] = run_extremes(from_bits(chosen.bits, code), chosen.starts[:-1])
        return extremes

    def copy(self) -> Self:
        return replace(self, row_numbers=self.row_numbers.copy(), bits=self.bits.copy())

    def dense(self) -> Panel:
        bits = np.empty((self.series, self.rows), np.uint64)
        bits[:] = GAP_BITS[self.codes][:, None]
        bits[self.series_numbers(), self.row_numbers] = self.bits
        return Panel.from_bits(bits.T, self.codes, self.words)

    def sparse(self) -> Self:
        return self


AnyPanel: TypeAlias = Panel | SparsePanel


def _words_for(codes: NDArray[np.uint8], known: Words) -> Words:
    """An entry for each state series among `codes`, and for no other."""
    return {index: known.get(index, ()) for index in np.flatnonzero(codes == TEXT).tolist()}


def _casts(given: NDArray[np.uint8], wanted: NDArray[np.uint8]) -> set[tuple[int, int]]:
    changed = given != wanted
    return set(zip(given[changed].tolist(), wanted[changed].tolist(), strict=True))


def _used_words(cells: NDArray[np.int32], words: tuple[str, ...]) -> tuple[NDArray[np.uint32], tuple[str, ...]]:
    used, first_use = np.unique(cells[cells != NO_WORD], return_index=True)
    used = used[np.argsort(first_use)]
    new_positions = np.zeros(len(words), np.int32)
    new_positions[used] = np.arange(len(used))
    return renumbered(cells, new_positions), tuple(words[position] for position in used.tolist())
