"""One part, from checked residuals to bytes."""

import numpy as np

from gdpc_stream.codec.bits import Floats
from gdpc_stream.codec.decoder import ITEM_SIZES
from gdpc_stream.codec.effort import Budget
from gdpc_stream.codec.exceptions import Exceptions
from gdpc_stream.codec.fields import SectionWriter
from gdpc_stream.codec.lattices import SIDE
from gdpc_stream.codec.model import Model
from gdpc_stream.codec.old_chunk import Part
from gdpc_stream.codec.part import CODED, RAW, SECTIONS, Layout
from gdpc_stream.codec.rans import LANES
from gdpc_stream.codec.records import FitRecord
from gdpc_stream.codec.residuals import Residuals
from gdpc_stream.codec.restore import tail_widths
from gdpc_stream.codec.tables import FRACTION_BITS
from gdpc_stream.codec.tails import STORED, choose_sources, write_tails
from gdpc_stream.codec.tracks import Recipes
from gdpc_stream.codec.trackset import TrackSet
from gdpc_stream.codec.window import Window
from gdpc_stream.errors import DamageError

_LONG_SECTION = 1 << 14  # steps from which the 28 bytes of further lanes are worth the time they save


def _write_model(section: SectionWriter, model: Model, budget: Budget, lagged: bool) -> None:
    model.write_parameters(section)
    if len(model.lags):
        tracks = TrackSet.plain(model.tracks)
        tracks.encode(tracks.search(budget, 0 if lagged else len(model.lags)), budget, section, section)


def raw_part(window: Window, record: FitRecord) -> Part:
    """The values as they are: for rows too few, or too random, to code."""
    dtypes, sizes = SectionWriter(), ITEM_SIZES[window.codes]
    dtypes.field(window.codes)
    values = b"".join(
        window.cells[sizes == size].astype(f"<u{size}", copy=False).tobytes() for size in np.unique(sizes)
    )
    sections = dtypes.finish(), b"", b"", values
    layout = Layout(method=RAW, rows=window.rows, series=window.series, record=record, notes=b"", sections=sections)
    return Part(window.rows, window.series, layout.to_bytes())


class PartEncoder:
    """Lays out a window's tracks when made, and codes them once their terms are chosen."""

    def __init__(self, window: Window, residuals: Residuals) -> None:
        self._window, self._residuals = window, residuals
        grid, known, series = residuals.grid, len(residuals.model.lags), window.series
        missing = np.flatnonzero(residuals.miss_counts)
        self._exceptions = Exceptions.collect(window.cells, missing, residuals.misses[missing])
        holes, patterns = self._exceptions.holes, self._exceptions.patterns

        sides, self._tails = dict(grid.extras), None
        if len(tailed := np.flatnonzero(grid.lattices.tailed())):
            gaps = holes[patterns[tailed]]
            widths = tail_widths(grid.integers[tailed], grid.lattices, tailed, gaps)
            tails = grid.extras_of(grid.lattices.tailed()) * ~gaps
            sources = choose_sources(tails, widths)
            sides.update(zip(tailed, sources, strict=True))
            self._tails = tails, widths, sources == STORED
        sided = np.flatnonzero(grid.lattices.table[:, SIDE])
        integers = np.vstack([grid.integers, *(sides[j] for j in sided.tolist())]) if len(sided) else grid.integers
        levels, patterns = residuals.levels[: known + len(integers)], grid.lattices.track_patterns(patterns)
        levels[known + series :] = integers[series:] << FRACTION_BITS
        self.tracks = TrackSet.with_holes(integers, levels, holes, patterns)

    def encode(self, recipes: Recipes, budget: Budget, *, lagged: bool, record: FitRecord, notes: bytes) -> Part:
        window, residuals = self._window, self._residuals
        sections = components, predictors, exceptions, tracks = [SectionWriter() for _ in SECTIONS]
        components.field(window.codes)
        _write_model(components, residuals.model, budget, lagged)
        residuals.grid.lattices.write(predictors)
        self._exceptions.write(exceptions)
        self.tracks.encode(recipes, budget, predictors, tracks)
        if self._tails is not None:
            write_tails(tracks, *self._tails)
        long = [section in (components, tracks) and len(section) >= _LONG_SECTION for section in sections]
        blocks = tuple(section.finish(LANES if laned else 1) for section, laned in zip(sections, long, strict=True))
        layout = Layout(
            method=CODED,
            laned=sum(laned << index for index, laned in enumerate(long)),
            rows=window.rows,
            series=window.series,
            record=record,
            notes=notes,
            sections=blocks,
        )
        return Part(
            window.rows, window.series, layout.to_bytes(), float(np.fmax.reduce(residuals.worst_errors, initial=0))
        )

    def decodes_as_checked(self, part: Part, bits: Floats) -> bool:
        """Whether the bytes give the very values that were checked. Uses up the tracks; adds to each series' `bits`."""
        expected = self._residuals.decoded
        self._exceptions.patch(expected)
        try:
            decoder = part.decoder()  # `cells` alone would skip components that serve only the preview
            return decoder.components[1] is not None and np.array_equal(decoder.cells(bits), expected)
        except DamageError:
            return False
