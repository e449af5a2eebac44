"""A coded part: a head that says which series form each group, and pieces that decode apart.

head   = dtypes block(fields: the model's structure, the groups, the clocks) the encoder's notes
pieces = [the components] [the rows of the clocks] the groups
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from gdpc_stream.codec.arrays import Floats, Ints, starts_of
from gdpc_stream.codec.format2.channels import no_offsets, read_channels
from gdpc_stream.codec.format2.evaluation import Cells
from gdpc_stream.codec.format2.exceptions import RowSets
from gdpc_stream.codec.format2.fields import Fields, require
from gdpc_stream.codec.format2.group import DecodedGroup, Factors, GroupReader
from gdpc_stream.codec.format2.model import Loadings, Model, Reconstruction, Structure, lag_rows
from gdpc_stream.codec.format2.numbers import narrowed, nearest_of_dtype
from gdpc_stream.codec.format2.quantizers import Quantizers
from gdpc_stream.codec.format2.raw import ITEM_SIZES, read_dtypes
from gdpc_stream.codec.parts import Part, Positions
from gdpc_stream.codec.records import Component
from gdpc_stream.codec.settings import MAX_CELLS, MAX_COMPONENTS
from gdpc_stream.codec.varints import Cursor
from gdpc_stream.panel import (
    DTYPES,
    FLOAT64,
    GAP_BITS,
    TEXT,
    AnyPanel,
    Panel,
    SparsePanel,
    from_bits,
    may_have_gaps,
    raw_view,
)

HEAD_FIELDS = 6


class _Share(NamedTuple):
    """What one group gives to a read."""

    reader: GroupReader
    members: Ints  # all its series, by their positions in the part
    wanted: Ints  # by their positions in the group
    columns: Ints  # and in the result


class CodedReader:
    def __init__(self, part: Part) -> None:
        self._part = part
        cursor = Cursor(part.head)
        self.codes = read_dtypes(cursor, part.series)
        fields = Fields(cursor.block(), HEAD_FIELDS, 3 * part.series + 2 * MAX_COMPONENTS + 2)
        self.notes = cursor.rest()
        self.structure = Structure.read(fields)
        run_groups = fields.take("groups", None, (0, part.series - 1))
        run_lengths = fields.take("groups", len(run_groups), (1, part.series))
        require(run_lengths.sum() == part.series, "its groups do not hold its series")
        self._groups = np.repeat(run_groups, run_lengths)
        self._patterns = fields.take("clocks", None, (0, part.series))
        require(len(self._patterns) in (0, part.series), "its list of clocks has the wrong length")

        self._first_group = bool(len(self.structure.lags)) + bool(len(self._patterns))
        require(len(part.pieces.sizes) == self._first_group + run_groups.max() + 1, "it has the wrong number of pieces")
        dense = part.series - int(np.count_nonzero(self._patterns))
        columns = dense + self.structure.columns
        require(part.coded_rows * columns <= 2 * MAX_CELLS, "it claims more values than a window can hold")
        self.sparse = 2 * dense < part.series
        self._clocks: RowSets | None = None
        self._channels: Ints | None = None
        self._factors = Factors(self.structure, self._lagged)

    def component_channels(self) -> Ints:
        if self._channels is None:
            shape = len(self.structure.lags), self._part.coded_rows + self.structure.early_rows
            found = np.empty(shape, np.int64)
            if len(found):
                data = self._part.pieces.get([0])[0]
                everything = np.ones(len(found), np.bool_)
                channels, _ = read_channels(data, np.full(*shape), everything, no_offsets, "components")
                for number, row in enumerate(found):
                    row[:] = channels(number)
            self._channels = found
        return self._channels

    def _lagged(self) -> Floats:
        return lag_rows(self.structure.factors(self.component_channels()), self.structure.lags)

    def _own_clocks(self) -> RowSets:
        if self._clocks is None:
            data = self._part.pieces.get([self._first_group - 1])[0]
            clocks = RowSets.read(self._patterns, data, self._part.coded_rows, MAX_CELLS)
            require(clocks.counts().sum() <= MAX_CELLS, "it claims more values than a window can hold")
            self._clocks = clocks
        return self._clocks

    def _shares(self, series: Positions) -> Iterator[_Share]:
        groups = self._groups[series]
        numbers = np.flatnonzero(np.bincount(groups)).tolist()
        pieces = self._part.pieces.get([self._first_group + number for number in numbers])
        for number, piece in zip(numbers, pieces, strict=True):
            members = np.flatnonzero(self._groups == number)
            columns = np.flatnonzero(groups == number)
            if self._on_own_clock(members).any():
                require(self._patterns[members].all(), "a group mixes series with and without a clock")
                reader = GroupReader(piece, self.codes[members], self._own_clocks().counts()[members], None)
            else:
                lengths = np.full(len(members), self._part.coded_rows)
                reader = GroupReader(piece, self.codes[members], lengths, self._factors)
            yield _Share(reader, members, np.searchsorted(members, series[columns]), columns)

    def _on_own_clock(self, series: Ints) -> NDArray[np.bool_]:
        return self._patterns[series] > 0 if len(self._patterns) else np.zeros(len(series), np.bool_)

    def values(self, series: Positions, out: NDArray[Any] | None, *, sparse: bool) -> AnyPanel:
        if sparse:
            return self._readings(series)
        codes = self.codes[series]
        cells = _cells_for(codes, self._part.coded_rows, out)
        flat = _flat(cells)
        words: dict[int, tuple[str, ...]] = {}
        for share in self._shares(series):
            clocks = self._own_clocks() if self._on_own_clock(share.members[:1])[0] else None
            # Values of 8 bytes are decoded as they are to be, and so go straight to their cells.
            if clocks is None and (ITEM_SIZES[codes[share.columns]] == 8).all() and flat is not None:
                starts = np.zeros(len(share.members), np.int64)
                starts[share.wanted] = flat.starts[share.columns]
                share.reader.decode_into(share.wanted, flat._replace(starts=starts))
                continue
            decoded = share.reader.decode(share.wanted)
            words |= _words_by_column(decoded, share)
            for j, column in zip(share.wanted.tolist(), share.columns.tolist(), strict=True):
                code = codes[column]
                bits = raw_view(narrowed(decoded.values(j), code))
                if clocks is None:
                    cells[column] = bits
                else:
                    cells[column] = GAP_BITS[code]
                    cells[column, clocks(share.members[j])] = bits
        return _panel(cells, codes, words, out)

    def _readings(self, series: Positions) -> SparsePanel:
        codes = self.codes[series]
        rows = [np.empty(0, np.int64)] * (len(series) + 1)
        bits = [np.empty(0, np.uint64)] * (len(series) + 1)
        words: dict[int, tuple[str, ...]] = {}
        for share in self._shares(series):
            decoded = share.reader.decode(share.wanted)
            words |= _words_by_column(decoded, share)
            clocks = self._own_clocks() if self._on_own_clock(share.members[:1])[0] else None
            for j, column in zip(share.wanted.tolist(), share.columns.tolist(), strict=True):
                code = codes[column]
                found = raw_view(narrowed(decoded.values(j), code)).astype(np.uint64)
                if clocks is None:
                    rows[column] = np.flatnonzero((found != GAP_BITS[code]) | ~may_have_gaps(code))
                    bits[column] = found[rows[column]]
                else:
                    rows[column] = clocks(share.members[j])
                    bits[column] = found
        starts = starts_of([len(found) for found in rows[:-1]])
        return SparsePanel(self._part.coded_rows, codes, starts, np.concatenate(rows), np.concatenate(bits), words)

    def preview(self, series: Positions) -> Panel:
        """States, and series on their own clocks, have no model and come as they are."""
        codes = self.codes[series]
        cells = _cells_for(codes, self._part.coded_rows, None)
        unmodelled = (codes == TEXT) | self._on_own_clock(series)
        exact = self.values(series[unmodelled], None, sparse=False).dense()
        cells[unmodelled] = raw_view(exact.cells).T
        modelled = np.flatnonzero(~unmodelled)
        loadings = self._loadings(series[modelled])
        model = Reconstruction(loadings.alpha(self.structure), loadings.beta(self.structure), self._factors.lagged())
        if (codes == FLOAT64).all() and not unmodelled.any():
            return Panel(model.evaluate().T, codes)
        for column, numbers in zip(modelled.tolist(), model.evaluate(), strict=True):
            cells[column] = raw_view(narrowed(nearest_of_dtype(numbers, codes[column]), codes[column]))
        columns = np.flatnonzero(unmodelled).tolist()
        return _panel(cells, codes, {columns[index]: known for index, known in exact.words.items()}, None)

    def _loadings(self, series: Positions) -> Loadings:
        """A series on its own clock has none, and so a NaN for α."""
        found = Loadings.none(len(series), self.structure.columns)
        modelled = np.flatnonzero(~self._on_own_clock(series))
        for share in self._shares(series[modelled]):
            for whole, own in zip(found, share.reader.loadings(self.structure), strict=True):
                whole[modelled[share.columns]] = own[share.wanted]
        return found

    def model(self) -> Model:
        return Model.of(self.structure, self.component_channels(), self._loadings(np.arange(self._part.series)))

    def components(self) -> tuple[Component, ...]:
        return self.model().components()

    def quantizers(self) -> Quantizers:
        found = Quantizers.blank(self._part.series)
        for share in self._shares(np.arange(self._part.series)):
            found.put(share.members, share.reader.read_quantizers())
        return found

    def group_of(self, series: Positions) -> Positions:
        return np.flatnonzero(np.isin(self._groups, self._groups[series]))

    def sizes(self) -> dict[str, int]:
        pieces = self._part.pieces.sizes
        components = pieces[0] if len(self.structure.lags) else 0
        sizes = {"components": components, "predictors": 0, "exceptions": sum(pieces[: self._first_group]) - components}
        sizes["residuals"] = 0
        for share in self._shares(np.arange(self._part.series)):
            blocks = share.reader.blocks
            cursor = Cursor(blocks.channels)
            terms = len(cursor.block()) if cursor.number() else 0
            sizes["components"] += len(blocks.loadings)
            sizes["predictors"] += len(blocks.header) + terms
            sizes["exceptions"] += len(blocks.exception_rows)
            sizes["residuals"] += len(blocks.words) + len(blocks.raw_bits) + len(blocks.channels) - terms
        return sizes

    def series_bits(self) -> Floats:
        bits = np.zeros(self._part.series)
        for members, decoded in self.groups():
            bits[members] = decoded.bits
        return bits

    def groups(self) -> Iterator[tuple[Ints, DecodedGroup]]:
        """Each group's series and their values, which last until the next group is asked for."""
        for share in self._shares(np.arange(self._part.series)):
            yield share.members, share.reader.decode(share.wanted)


def _cells_for(codes: NDArray[np.uint8], rows: int, out: NDArray[Any] | None) -> NDArray[Any]:
    """Room for the bits of a panel's cells, series by row: `out` itself if it has their dtype."""
    if len(codes) == 0 or (codes != codes[0]).any():
        return np.empty((len(codes), rows), np.uint64)
    if out is None or out.dtype != DTYPES[codes[0]]:
        return np.empty((len(codes), rows), f"u{DTYPES[codes[0]].itemsize}")
    return raw_view(out).T


def _flat(cells: NDArray[Any]) -> Cells | None:
    """Cells of 8 bytes, series by row, as places in one flat array."""
    count, rows = cells.shape
    between, within = cells.strides
    if cells.itemsize != 8 or not cells.size or min(between, within) <= 0 or not cells.flags.aligned:
        return None
    flat = as_strided(cells.view(np.int64), (((count - 1) * between + (rows - 1) * within) // 8 + 1,), (8,))
    return Cells(flat, np.arange(count) * (between // 8), within // 8)


def _panel(cells: NDArray[Any], codes: NDArray[np.uint8], words: Any, out: NDArray[Any] | None) -> Panel:
    if len(codes) == 0 or (codes != codes[0]).any():
        return Panel(cells.T, codes, words)
    if out is None or out.dtype != DTYPES[codes[0]]:
        return Panel(from_bits(cells.T, codes[0]), codes, words)
    return Panel(out, codes, words)


def _words_by_column(decoded: DecodedGroup, share: _Share) -> dict[int, tuple[str, ...]]:
    return {int(share.columns[np.searchsorted(share.wanted, j)]): known for j, known in decoded.words.items()}
