"""The coding of one window, which any thread may run.

    window 1   prepare ── fit ── encode
    window 2   prepare ────────── fit ── encode
    window 3   prepare ────────────────── fit ── encode

Only the fits wait for one another, since each starts from the last. Whichever thread first needs a fit makes it, so
the bytes do not depend on the threads.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gdpc_stream.codec.chunk import Part
from gdpc_stream.codec.encode.fitting import Fitted, WindowEncoder
from gdpc_stream.codec.encode.warm_start import NO_RANGES, WarmStart
from gdpc_stream.codec.encode.window import Bounds, Window
from gdpc_stream.codec.format2.quantizers import Quantizers
from gdpc_stream.codec.records import Origin
from gdpc_stream.codec.settings import Settings
from gdpc_stream.panel import AnyPanel
from gdpc_stream.stream.drift import DriftDetector
from gdpc_stream.stream.once import Once
from gdpc_stream.stream.ranges import Ranges


class History(NamedTuple):
    """What the windows so far leave to the next."""

    start: WarmStart | None
    detector: DriftDetector

    @classmethod
    def beginning(cls, start: WarmStart | None = None) -> Callable[[], "History"]:
        history = cls(start, DriftDetector())
        return lambda: history


@dataclass(frozen=True, kw_only=True)
class WindowRequest:
    rows: Callable[[], AnyPanel]
    settings: Settings
    ranges: Ranges | None
    by_row: bool = False  # these three as in `Bounds`
    earlier: Quantizers | None = None
    quantized_rows: int = 0
    origin: Origin = "cold"  # of a fit with no warm start


class WindowTask:
    """Calling it gives the part. `history` gives what it leaves to the next, and then no longer holds its rows."""

    def __init__(self, request: WindowRequest, before: Callable[[], History]) -> None:
        self._ranges = request.ranges
        self._fit = fit = Once(lambda: _prepare_and_fit(request, before))
        self.history = Once(lambda: fit()[2])

    @np.errstate(all="ignore")
    def __call__(self) -> Part:
        self.history()
        encoder, fitted, _ = self._fit()
        return encoder.encode(fitted, NO_RANGES if self._ranges is None else self._ranges.recorded())


@np.errstate(all="ignore")
def _prepare_and_fit(request: WindowRequest, before: Callable[[], History]) -> tuple[WindowEncoder, Fitted, History]:
    panel = request.rows()
    window = Window.of(panel)
    spans = 0.0 if request.ranges is None else request.ranges.spans(window.codes)
    bounds = replace(
        Bounds.of(request.settings.fidelity, window, spans),
        by_row=request.by_row,
        earlier=request.earlier,
        quantized_rows=request.quantized_rows,
    )
    encoder = WindowEncoder(panel, window, bounds, request.settings)

    start, detector = before()
    if start is None or len(start.centres) != window.series or not len(window.modelled):
        fitted = encoder.fit_cold(request.origin)
    elif detector.degraded((criterion := encoder.criterion(start)).errors, window.matrix.size):
        fitted = encoder.fit_cold("refreshed")
    else:
        fitted = encoder.fit_warm(start, criterion)
    if fitted.record.origin != "warm":
        detector = DriftDetector(fitted.criterion.errors if fitted.criterion else None)
    return encoder, fitted, History(encoder.warm_start(fitted), detector)
