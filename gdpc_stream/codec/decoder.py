"""One part, from bytes to values. Nothing read here is trusted until it has been checked."""

from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.codec.bits import Bytes, Floats, Ints
from gdpc_stream.codec.cells import Cells, from_numbers, to_panel
from gdpc_stream.codec.evaluation import evaluate, fill_offsets
from gdpc_stream.codec.exceptions import Exceptions
from gdpc_stream.codec.fields import SectionReader
from gdpc_stream.codec.lattices import MODE, SIDE, WAVELET, Lattices
from gdpc_stream.codec.lazy import lazy
from gdpc_stream.codec.model import Model
from gdpc_stream.codec.part import RAW, SECTIONS, Layout
from gdpc_stream.codec.rans import LANES
from gdpc_stream.codec.restore import restore
from gdpc_stream.codec.scratch import scratch
from gdpc_stream.codec.tables import FRACTION_BITS
from gdpc_stream.codec.tails import STORED, read_tails
from gdpc_stream.codec.track_decoder import decode_tracks
from gdpc_stream.codec.tracks import SOURCE, Recipes
from gdpc_stream.errors import DamageError
from gdpc_stream.panel import DTYPES, FLOAT32, Panel

ITEM_SIZES = np.array([dtype.itemsize for dtype in DTYPES])


class PartDecoder:
    """Reads each section when it is first needed. Call it with NumPy's floating-point warnings off."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    def _section(self, name: str) -> SectionReader:
        index = SECTIONS.index(name)
        return SectionReader(self.layout.sections[index], name, LANES if self.layout.laned >> index & 1 else 1)

    @lazy
    def _head(self) -> tuple[Bytes, Model | None, SectionReader]:
        """The components section, read as far as its tracks."""
        section, layout = self._section("components"), self.layout
        codes = section.field(layout.series, None, 0, len(DTYPES) - 1, "a dtype").astype(np.uint8)
        if layout.method == RAW:
            section.finish()
        return codes, None if layout.method == RAW else Model.read_parameters(section, layout.series), section

    @lazy
    def components(self) -> tuple[Bytes, Model | None]:
        """The series' dtypes, and the model; a raw part has none."""
        codes, model, section = self._head
        model = model and model.with_tracks(section, self.layout.rows)
        section.finish()
        return codes, model

    @lazy
    def predictors(self) -> tuple[Lattices, Recipes] | None:
        codes, model, _ = self._head
        if model is None:
            return None
        section = self._section("predictors")
        lattices = Lattices.read(section, codes, self.layout.rows)
        tracks = len(codes) + int(lattices.table[:, SIDE].sum())
        recipes = Recipes.read(section, len(model.lags), tracks, self.layout.rows)
        section.finish()
        return lattices, recipes

    def values(self, out: NDArray[Any] | None = None) -> Panel:
        return to_panel(self.cells(), self._head[0], out)

    def preview(self, out: NDArray[Any] | None = None) -> Panel:
        codes, model = self.components
        if model is None:
            return self.values(out)
        shape = self.layout.rows, self.layout.series
        if (codes == codes[0]).all() and codes[0] <= FLOAT32:
            if out is None or out.dtype != DTYPES[codes[0]] or not out.flags.c_contiguous:
                out = np.empty(shape, DTYPES[codes[0]])
            model.preview(out)
            return Panel(out, codes)
        model.preview(numbers := np.empty(shape))
        return to_panel(from_numbers(numbers.T, codes), codes, out)

    def cells(self, bits: Floats | None = None) -> Cells:
        """The values, in this thread's scratch memory. Adds to `bits` what each series' residuals took."""
        (codes, model, _), rows, series = self._head, self.layout.rows, self.layout.series
        if model is None or self.predictors is None:
            if bits is not None:
                bits += 8 * rows * ITEM_SIZES[codes]
            return self._raw_cells()
        lattices, recipes = self.predictors
        section = self._section("exceptions")
        exceptions = Exceptions.read(section, rows, series)
        section.finish()

        owners = np.concatenate([np.arange(series), np.flatnonzero(lattices.table[:, SIDE])])
        levels = scratch("levels", (recipes.known + len(owners), rows), np.int64)
        coded = levels[recipes.known :]
        coded[series:], beta, lagged = 0, np.empty((series, 0)), np.empty((0, rows))
        # Components that serve only the preview are not decoded.
        if (recipes.terms[:, SOURCE] < recipes.known).any():
            levels[: recipes.known] = self._model().known_levels()
        if lattices.table[:, MODE].any():
            beta, lagged = model.beta, self._model().lagged
        own, fitted = coded[:series], scratch("fitted", (rows,), np.float64)
        terms = lattices.table, lattices.geometry(), model.alpha, beta, lagged, fitted
        fill_offsets(*terms, own)
        section = self._section("residuals")
        spent = decode_tracks(section, recipes, levels, exceptions.holes, lattices.track_patterns(exceptions.patterns))
        coefficients, sides = own[lattices.table[:, MODE] == WAVELET] >> FRACTION_BITS, coded[series:] >> FRACTION_BITS
        evaluate(*terms, lattices.ranked, lattices.rounded_at_once(), scratch("row", (rows,), np.int64), own)

        def find_tails(sources: Ints, widths: Bytes) -> Ints:
            if bits is not None:
                bits[lattices.tailed()] += widths.sum(axis=1, where=sources == STORED)
            return read_tails(section, sources, widths)

        restore(cells := own.view(np.uint64), coefficients, sides, lattices, exceptions, find_tails)
        section.finish()
        exceptions.patch(cells)
        if bits is not None:
            bits += np.bincount(owners, spent, series)
        return cells

    def _model(self) -> Model:
        return cast(Model, self.components[1])

    def _raw_cells(self) -> Cells:
        codes, rows, data = self._head[0], self.layout.rows, self.layout.sections[-1]
        if len(data) != rows * ITEM_SIZES[codes].sum():
            raise DamageError("its raw values have the wrong length")
        cells, start = np.empty((len(codes), rows), np.uint64), 0
        for size in np.unique(ITEM_SIZES[codes]):
            which = ITEM_SIZES[codes] == size
            cells[which] = np.frombuffer(data, f"<u{size}", which.sum() * rows, start).reshape(-1, rows)
            start += which.sum() * rows * size
        return cells
