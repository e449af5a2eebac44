"""Patches: rows in any order of time, each of which is new or changes a row that has its stamp.

The log, late readings and updates are all made of these, and `place` and `scatter` are the only way they are merged.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.codec.chunk import Chunk, Part, exact_part, pack
from gdpc_stream.codec.settings import BLOCK_SERIES, MAX_ROWS
from gdpc_stream.codec.stamps import decode_stamps, encode_stamps
from gdpc_stream.codec.varints import Cursor, blocks, varints
from gdpc_stream.errors import DamageError
from gdpc_stream.panel import GAP_BITS, TEXT, AnyPanel, Panel, SparsePanel, concatenate, may_have_gaps, side_by_side
from gdpc_stream.panel.cells import renumbered

Ints = NDArray[np.int64]
Codes = NDArray[np.uint8]

NEW_ROW = -1
DROPPED = -1
_SPARSE_BELOW = 1 / 4  # a reading of a sparse panel takes twice a cell's memory, and several times its work
_PIECE_CELLS = 1 << 21  # as in a usual window, which bounds the encoder's memory
_MAX_COUNT = 1 << 26  # of a stored patch's rows or series, so that damage cannot ask for any amount of memory


class PlacedReadings(NamedTuple):
    """Readings, and where they go."""

    panel: AnyPanel
    series: Ints  # for each of the panel's series
    rows: Ints  # for each of its rows, or DROPPED

    def narrowed(self, wanted: Ints) -> "PlacedReadings":
        """Only these ascending series, numbered by their position among them."""
        positions = wanted.searchsorted(self.series)
        kept = np.flatnonzero(wanted[positions.clip(max=len(wanted) - 1)] == self.series)
        panel = self.panel if len(kept) == len(self.series) else self.panel.take_series(kept)
        return PlacedReadings(panel, positions[kept], self.rows)


@dataclass(frozen=True, eq=False)
class Patch:
    """Readings of the archive's `series`, whose positions ascend. A gap changes nothing.

    Row i has the stamp `ticks[i]`. If `back[i]` is NEW_ROW, or no row has that stamp, it is a new row, after all
    others of its stamp. Otherwise it changes the row that lies `back[i]` before the last row of its stamp.
    """

    ticks: Ints
    back: Ints
    series: Ints
    load: Callable[[], AnyPanel]  # opening an archive needs the stamps of its log, but not the values

    @classmethod
    def of(cls, ticks: Ints, back: Ints, series: Ints, panel: AnyPanel) -> Self:
        return cls(ticks, back, series, partial(_itself, panel))

    @cached_property
    def panel(self) -> AnyPanel:
        return self.load()

    def take(self, chosen: NDArray[np.bool_]) -> "Patch":
        if chosen.all():
            return self
        return Patch(self.ticks[chosen], self.back[chosen], self.series, partial(_chosen_rows, self, chosen))

    def split(self) -> list["Patch"]:
        """In pieces that a chunk can hold."""
        rows = len(self.ticks)
        cells = self.panel.readings if isinstance(self.panel, SparsePanel) else rows * len(self.series)
        count = max(-(-rows // MAX_ROWS), -(-cells // _PIECE_CELLS))
        pieces = np.arange(rows) * count // rows
        return [self.take(pieces == piece) for piece in np.unique(pieces).tolist()]

    def pack(self, encode: Callable[[AnyPanel, Ints], list[Part]] | None = None) -> bytes:
        """Exact, unless `encode` is given, which gets a panel and the positions of its series, all of one block."""
        chunks = []
        starts = np.flatnonzero(np.diff(self.series // BLOCK_SERIES, prepend=-1)).tolist()
        for start, stop in zip(starts, [*starts[1:], len(self.series)], strict=False):
            panel = self.panel.take_series(slice(start, stop))
            chunks.append(pack(encode(panel, self.series[start:stop]) if encode else [exact_part(panel)]))
        numbers = map(encode_stamps, (self.ticks, self.back, self.series))
        return varints(len(self.ticks), len(self.series), len(chunks)) + blocks(*numbers, *chunks)

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        cursor = Cursor(data)
        rows, count, chunk_count = cursor.number(), cursor.number(), cursor.number()
        if not 0 < rows <= _MAX_COUNT or not 0 < chunk_count <= count <= _MAX_COUNT:
            raise DamageError("a patch's header makes no sense")
        ticks, back, series = (decode_stamps(cursor.block(), length) for length in (rows, rows, count))
        chunks = [cursor.block() for _ in range(chunk_count)]
        return cls(ticks, back, series, partial(_decoded, chunks, rows, count))


def _itself(panel: AnyPanel) -> AnyPanel:
    return panel


def _decoded(chunks: list[bytes], rows: int, series: int) -> AnyPanel:
    parsed = [Chunk.parse(data) for data in chunks]
    if {chunk.rows for chunk in parsed} != {rows} or sum(chunk.series for chunk in parsed) != series:
        raise DamageError("a patch's values do not match its stamps")
    return side_by_side([chunk.decode(sparse=chunk.sparse) for chunk in parsed])


def _chosen_rows(patch: Patch, chosen: NDArray[np.bool_]) -> AnyPanel:
    panel = patch.panel
    if isinstance(panel, Panel):
        return Panel(panel.cells[chosen], panel.codes, panel.words)
    rows = np.where(chosen, chosen.cumsum() - 1, DROPPED)
    return scatter([PlacedReadings(panel, np.arange(panel.series), rows)], int(chosen.sum()), panel.codes)


def split_like(numbers: NDArray[np.generic], patches: Sequence[Patch]) -> list[NDArray[np.generic]]:
    """An array with an item for each row of the patches, cut into one for each patch."""
    return np.split(numbers, np.cumsum([len(patch.ticks) for patch in patches[:-1]], dtype=np.intp))


def chosen_rows(patches: Sequence[Patch], chosen: NDArray[np.bool_]) -> list[Patch]:
    if chosen.all():
        return list(patches)
    masks = [np.asarray(mask, bool) for mask in split_like(chosen, patches)]
    return [patch.take(mask) for patch, mask in zip(patches, masks, strict=True) if mask.any()]


def ticks_of(patches: Iterable[Patch]) -> Ints:
    return np.concatenate([np.empty(0, np.int64), *(patch.ticks for patch in patches)])


class Placement(NamedTuple):
    """Rows once patches have been merged in."""

    ticks: Ints
    old_rows: Ints  # where each row that was there has gone
    patch_rows: Ints  # the row that each row of the patches is, or changes

    def pieces(self, patches: Sequence[Patch]) -> list[PlacedReadings]:
        rows = split_like(self.patch_rows, patches)
        return [PlacedReadings(p.panel, p.series, np.asarray(r, np.int64)) for p, r in zip(patches, rows, strict=False)]


def place(old_ticks: Ints, patches: Sequence[Patch]) -> Placement:
    """Merge patches, in their order, into rows with these ascending stamps.

    >>> late = Patch.of(np.array([20, 15, 20]), np.array([0, 0, NEW_ROW]), np.array([0]), None)
    >>> [numbers.tolist() for numbers in place(np.array([10, 20, 30]), [late])]
    [[10, 15, 20, 20, 30], [0, 2, 4], [2, 1, 3]]
    """
    ticks = np.concatenate([old_ticks, ticks_of(patches)])
    back = np.concatenate([np.full(len(old_ticks), NEW_ROW), *(patch.back for patch in patches)])
    order = np.argsort(ticks, kind="stable")
    ticks = ticks[order]
    back = back[order]
    first_of_stamp = np.ones(len(ticks), bool)
    first_of_stamp[1:] = ticks[1:] != ticks[:-1]
    new = first_of_stamp | (back == NEW_ROW)
    last_row = new.cumsum() - 1
    first_row = np.maximum.accumulate(np.where(first_of_stamp, last_row, 0))
    rows = np.empty(len(ticks), np.int64)
    rows[order] = np.where(new, last_row, np.maximum(last_row - back, first_row))
    return Placement(ticks[new], rows[: len(old_ticks)], rows[len(old_ticks) :])


def gather(pieces: Iterable[PlacedReadings], rows: int, codes: Codes) -> SparsePanel:
    """The readings of the pieces, with later ones replacing earlier ones."""
    return _Readings(pieces, codes).sparse(rows)


def scatter(pieces: Iterable[PlacedReadings], rows: int, codes: Codes) -> AnyPanel:
    """Like `gather`, for pieces that leave no gap in an integer series, and dense unless most cells are gaps."""
    pieces = list(pieces)
    whole = all(isinstance(piece.panel, Panel) and np.array_equal(piece.panel.codes, codes) for piece in pieces)
    if pieces and whole and np.array_equal(np.concatenate([piece.rows for piece in pieces]), np.arange(rows)):
        return concatenate([piece.panel for piece in pieces])  # a feed with one clock, several times quicker
    readings = _Readings(pieces, codes)
    return readings.sparse(rows) if len(readings.bits) < _SPARSE_BELOW * rows * len(codes) else readings.dense(rows)


class _Readings:
    """Those of several pieces in one list, under one dtype and one list of words for each series."""

    def __init__(self, pieces: Iterable[PlacedReadings], codes: Codes) -> None:
        self._codes = codes
        self._words: dict[int, dict[str, int]] = {index: {} for index in np.flatnonzero(codes == TEXT).tolist()}
        found = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.uint64))]
        found += [self._of(*piece) for piece in pieces if len(piece.series)]
        self.series, self.rows, self.bits = map(np.concatenate, zip(*found, strict=True))

    def _of(self, panel: AnyPanel, series: Ints, rows: Ints) -> tuple[Ints, Ints, NDArray[np.uint64]]:
        sparse = panel.cast(self._codes[series]).sparse()
        bits = sparse.bits.copy() if sparse.words else sparse.bits
        for index, words in sparse.words.items():
            known = self._words[int(series[index])]
            positions = np.array([known.setdefault(word, len(known)) for word in words], np.int32)
            bits[sparse.entries(index)] = renumbered(sparse.values(index), positions)
        series_numbers = np.repeat(series, sparse.counts())
        row_numbers = rows[sparse.row_numbers]
        kept = slice(None) if rows.min(initial=0) >= 0 else row_numbers != DROPPED
        return series_numbers[kept], row_numbers[kept], bits[kept]

    def sparse(self, rows: int) -> SparsePanel:
        words = {index: tuple(known) for index, known in self._words.items()}
        return SparsePanel.from_readings(
            rows, self._codes, row_numbers=self.rows, series_numbers=self.series, bits=self.bits, words=words
        )

    def dense(self, rows: int) -> Panel:
        cells = np.empty((len(self._codes), rows), np.uint64)
        cells[:] = GAP_BITS[self._codes][:, None]
        cells.ravel()[self.series * rows + self.rows] = self.bits  # of several for one cell, the last is kept
        return Panel.from_bits(cells.T, self._codes, {index: tuple(known) for index, known in self._words.items()})


def joined(patches: Sequence[Patch], codes: Codes) -> list[Patch]:
    """The same rows in few patches. An integer series has no gaps, so patches that differ in those stay apart."""
    gapless = ~may_have_gaps(codes)
    runs = groupby(patches, key=lambda patch: patch.series[gapless[patch.series]].tobytes())
    return [piece for _, run in runs for piece in _joined(list(run), codes).split()]


def _joined(patches: list[Patch], codes: Codes) -> Patch:
    if len(patches) == 1:
        return patches[0]
    ticks = ticks_of(patches)
    series = np.unique(np.concatenate([patch.series for patch in patches]))
    pieces = Placement(ticks, ticks[:0], np.arange(len(ticks))).pieces(patches)
    pieces = [piece.narrowed(series) for piece in pieces]
    back = np.concatenate([patch.back for patch in patches])
    return Patch.of(ticks, back, series, scatter(pieces, len(ticks), codes[series]))
