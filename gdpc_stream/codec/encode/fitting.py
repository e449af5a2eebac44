"""One window from start to end: fitted cold or from the window before, and then coded."""

from dataclasses import dataclass, replace

import numpy as np

from gdpc_stream.codec.arrays import Floats, Ints
from gdpc_stream.codec.encode.assembly import Heading
from gdpc_stream.codec.encode.bounded import BoundedCoder
from gdpc_stream.codec.encode.components.cold_start import fitted
from gdpc_stream.codec.encode.components.design import Design, Fit
from gdpc_stream.codec.encode.components.sample import Criterion
from gdpc_stream.codec.encode.effort import BUDGETS
from gdpc_stream.codec.encode.quantize.choice import bits_saved_at_least
from gdpc_stream.codec.encode.variance import VarianceCoder, bounds_by_variance
from gdpc_stream.codec.encode.warm_start import NO_RANGES, FitNotes, WarmStart
from gdpc_stream.codec.encode.window import Bounds, Window
from gdpc_stream.codec.format2.raw import exact_part, raw_size
from gdpc_stream.codec.parts import Part
from gdpc_stream.codec.records import FitRecord, Origin
from gdpc_stream.codec.settings import Fidelity, Settings
from gdpc_stream.panel import AnyPanel

FEWEST_ROWS = 3  # below this, a fit's parameters cost more than the values
_REPAIRS = 3


@dataclass(frozen=True)
class Fitted:
    fit: Fit | None  # None if the window has no series to model
    record: FitRecord
    criterion: Criterion | None = None
    initial: Floats | None = None  # the end of the last window's components


class WindowEncoder:
    """Making one, its fit and `encode` may each run on another thread."""

    def __init__(self, panel: AnyPanel, window: Window, bounds: Bounds, settings: Settings) -> None:
        self._panel = panel
        self._window = window
        self._bounds = bounds
        self._settings = settings
        self._coder: VarianceCoder | BoundedCoder
        if settings.fidelity.kind != "explained_variance":
            self._coder = BoundedCoder(window, bounds, settings)
        elif len(window.modelled):
            self._coder = VarianceCoder(window, settings)
        else:
            self._coder = BoundedCoder(window, bounds_by_variance(window, settings), settings)
        self._sample = self._coder.sample
        self._repairs = _REPAIRS * (settings.robust or self._sample.gappy)

    def _repair(self, design: Design, loadings: Floats) -> None:
        self._sample.repair(design.changes, loadings, np.array(design.lags, np.int64), self._settings.robust)

    def _inherited(self, start: WarmStart) -> Floats:
        loadings = start.loadings[self._window.modelled]
        return np.asarray(np.nan_to_num(loadings / self._sample.spans[:, None]).clip(-1e6, 1e6))

    def criterion(self, start: WarmStart) -> Criterion:
        """How the last window's loadings fit, before they are refitted."""
        loadings = self._inherited(start)
        for _ in range(self._repairs):
            self._repair(start.design, loadings)
        return self._sample.criterion(start.design.changes, loadings, np.array(start.design.lags, np.int64))

    def fit_cold(self, origin: Origin) -> Fitted:
        if not len(self._window.modelled):
            return Fitted(None, FitRecord(origin, 0, 0.0))
        fit, iterations = self._coder.search()
        for _ in range(self._repairs):
            self._repair(fit.design, fit.loadings)
            fit, more = fitted(self._sample, fit.design, fit.loadings, warm=True)
            iterations += more
        if self._settings.robust:  # the first search saw the spikes
            fit, more = self._coder.search()
            iterations += more
        criterion = self._sample.criterion(fit.design.changes, fit.loadings, fit.lags)
        return Fitted(fit, FitRecord(origin, iterations, criterion.bits), criterion)

    def fit_warm(self, start: WarmStart, criterion: Criterion) -> Fitted:
        fit, iterations = fitted(self._sample, start.design, self._inherited(start), warm=True)
        self._coder.step = start.step
        return Fitted(fit, FitRecord("warm", iterations, criterion.bits), criterion, self._initial_factors(start, fit))

    def _initial_factors(self, start: WarmStart, fit: Fit) -> Floats | None:
        """The end of the last window's components, moved to this window's centres."""
        if not fit.lags.any():
            return None
        sample = self._sample
        weights = sample.view(fit.design.changes).weights
        sums = np.add.reduceat(fit.loadings, np.cumsum(fit.lags + 1) - fit.lags - 1, axis=1) * weights[:, None]
        moves = np.nan_to_num((start.centres[self._window.modelled] - sample.centres) / sample.spans)
        shift = np.linalg.lstsq(sums, moves.clip(-1e6, 1e6) * weights, rcond=1e-3)[0]
        return np.asarray(start.last_factors + shift[:, None]).clip(-1e3, 1e3)

    def warm_start(self, found: Fitted) -> WarmStart | None:
        """For the next window."""
        fit = found.fit
        sample = self._sample
        window = self._window
        if fit is None:
            return None
        last = np.empty((len(fit.lags), 0))
        if fit.lags.any():
            last = sample.factors(fit.design.changes, fit.loadings, fit.lags)[:, window.rows :]
        loadings = np.zeros((window.series, fit.loadings.shape[1]))
        loadings[window.modelled] = fit.loadings * sample.spans[:, None]
        centres = np.full(window.series, np.nan)
        centres[window.modelled] = sample.centres
        return WarmStart(
            design=fit.design, loadings=loadings, centres=centres, last_factors=last, step=self._coder.step
        )

    def encode(self, found: Fitted, ranges: Ints = NO_RANGES) -> Part:
        design = found.fit.design if found.fit else Design(lags=())
        notes = FitNotes(design.changes, design.used, design.in_wavelets, design.coarseness, self._coder.step, ranges)
        part = self._coder.encode(found.fit, found.initial, Heading(found.record, notes.to_bytes()))
        if self._bounds.already_quantized.any():  # no other part could say that its values have been moved
            assert part is not None
            return part
        if part is None or self._lossless_may_be_smaller(part):
            exact = encode_cold(self._panel, replace(self._settings, fidelity=Fidelity()), found.record.origin)
            part = exact if part is None or exact.size <= part.size else part
        if raw_size(self._panel) <= part.size:
            part = min(exact_part(self._panel, found.record.origin), part, key=lambda part: part.size)
        return part

    def _lossless_may_be_smaller(self, part: Part) -> bool:
        if self._bounds.exact.all() or self._bounds.by_row:
            return False
        sure_saving = BUDGETS[self._settings.effort].sure_saving
        return bits_saved_at_least(self._window, self._bounds) < sure_saving * 8 * part.size


def encode_cold(panel: AnyPanel, settings: Settings, origin: Origin = "cold", idempotent: bool = False) -> Part:
    """One window with no neighbours. If `idempotent`, decoding and encoding it again adds no error."""
    if panel.rows < FEWEST_ROWS:
        return exact_part(panel, origin)
    with np.errstate(all="ignore"):
        window = Window.of(panel)
        bounds = replace(Bounds.of(settings.fidelity, window), by_row=idempotent, idempotent=idempotent)
        encoder = WindowEncoder(panel, window, bounds, settings)
        return encoder.encode(encoder.fit_cold(origin))
