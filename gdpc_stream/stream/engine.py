"""The sliding window over one block of series."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gdpc_stream.codec.arrays import Floats
from gdpc_stream.codec.chunk import Chunk, Part, exact_part, reader_of
from gdpc_stream.codec.encode.fitting import FEWEST_ROWS
from gdpc_stream.codec.encode.warm_start import WarmStart
from gdpc_stream.codec.format2.coded import CodedReader
from gdpc_stream.codec.settings import MAX_CELLS, Fidelity, Settings
from gdpc_stream.panel import AnyPanel
from gdpc_stream.stream.open_window import OpenWindow
from gdpc_stream.stream.ranges import Ranges
from gdpc_stream.stream.task import History, WindowRequest, WindowTask

Job = Callable[[], list[Part]]

# A draft is coded anew once this many rows, and this share of its own, lie raw behind it. The cost stays linear.
_DRAFT_ROWS = 128
_DRAFT_GROWTH = 1 / 8
_PART_CELLS = 1 << 24  # beyond this a window is coded in parts, as when a narrow feed has grown wide
_RANGE_ROWS = 64  # a range seen in fewer rows would tie the rest of the window to too fine a step


class Engine:
    """Holds the open window's rows and the last window's fit. One thread at a time may call it.

    `extremes`, of shape (2, series), is each series' finite minimum and maximum where the whole input is
    known in advance (NaN if it has none); without it, range_error goes by the range so far.
    """

    def __init__(self, settings: Settings, *, extremes: Floats | None = None) -> None:
        self._settings = settings
        self._open = OpenWindow()
        self._ranges = Ranges(extremes) if settings.fidelity.kind == "range_error" else None
        self._history = History.beginning()

    @property
    def rows(self) -> int:
        """In the open window."""
        return self._open.frozen_rows + self._open.rows

    @np.errstate(all="ignore")
    def resume(self, *, finished: Chunk | None, unfinished: Chunk | None = None, rows: int = 0) -> None:
        """Start warm from the last finished window, and take over the first `rows` rows of an unfinished one."""
        stored = list(finished.parts) if finished else []
        if finished is not None and finished.record().origin != "draft":
            reader = reader_of(finished.main_part)
            if isinstance(reader, CodedReader):
                self._history = History.beginning(WarmStart.recover(reader))
        window = self._open
        if unfinished is not None and rows:
            window.take_over(unfinished, rows, self._settings.fidelity.kind != "lossless")
            stored += window.frozen + ([window.draft] if window.draft else [])
        if self._ranges is not None:
            if window.rows:
                self._ranges.observe(window.panel(window.quantized_rows))
            for part in stored:
                self._ranges.recall(part)

    def start_cold(self) -> None:
        """Search the next window from scratch."""
        self._history = History.beginning()

    def widen(self, fidelity: Fidelity) -> None:
        """Take the bounds for a longer list of series. Call it before `extend` brings them."""
        self._settings = replace(self._settings, fidelity=fidelity)

    def extend(self, panel: AnyPanel) -> None:
        """Add rows to the open window. They are kept, not copied, until the window's job has run.

        The panel may have more series than the last one, and wider dtypes.
        """
        if self._ranges is not None:
            self._ranges.observe(panel)
        by_variance = self._settings.fidelity.kind == "explained_variance"
        while self._open.cells_with(panel) > (MAX_CELLS if by_variance else _PART_CELLS):
            if not self._open.rows:
                length = _PART_CELLS // panel.series
                self._open.add(panel.take_rows(0, length))
                panel = panel.take_rows(length, panel.rows)
            parts = self._job(self._settings_for_share(), sealing=True)()
            self._open = OpenWindow(parts)
        self._open.add(panel)

    def draft(self) -> list[Part]:
        """The open window's rows so far, quickly. The window stays open, and keeps the rows as they came."""
        window = self._open
        drafted = window.draft.rows if window.draft else 0
        if window.rows - drafted >= max(_DRAFT_ROWS, _DRAFT_GROWTH * drafted):
            settings = replace(self._settings_for_share(), components=0, effort="fast", robust=False)
            request = replace(self._request(settings), by_row=True, origin="draft")
            window.draft = WindowTask(request, History.beginning())()
            drafted = window.rows
        parts = window.frozen + ([window.draft] if window.draft else [])
        return [*parts, exact_part(window.panel(drafted))] if window.rows > drafted else parts

    def park(self) -> list[Part]:
        """The open window's rows, compactly, in a form that a later `resume` goes on from. For a writer's close."""
        settings = self._settings_for_share()
        if self._ranges is not None and self._open.rows < _RANGE_ROWS and self._history().start is None:
            settings = replace(settings, fidelity=Fidelity())
        return self._job(settings, sealing=False)()

    def seal(self) -> Job:
        """End the window, full or not, and start the next. The job returned may run on any thread, in any order."""
        whole = not (self._open.frozen or self._open.quantized_rows)
        job = self._job(self._settings if whole else self._settings_for_share(), sealing=True)
        self._open = OpenWindow()
        return job

    def _settings_for_share(self) -> Settings:
        """Explained variance is a promise about a whole window, which only exact rows are sure not to break."""
        by_variance = self._settings.fidelity.kind == "explained_variance"
        return replace(self._settings, fidelity=Fidelity()) if by_variance else self._settings

    def _request(self, settings: Settings) -> WindowRequest:
        window = self._open
        return WindowRequest(
            rows=window.panel,
            settings=settings,
            ranges=copy.deepcopy(self._ranges),
            earlier=window.earlier,
            quantized_rows=window.quantized_rows,
        )

    def _job(self, settings: Settings, sealing: bool) -> Job:
        window = self._open
        frozen = list(window.frozen)
        if not window.rows:
            return lambda: frozen
        if window.rows < FEWEST_ROWS and not window.quantized_rows:
            return partial(list, [*frozen, exact_part(window.panel(), "cold")])
        request = replace(self._request(settings), by_row=not sealing)
        # A fit suits only the fidelity that it was made for.
        usual = settings.fidelity.kind == self._settings.fidelity.kind
        task = WindowTask(request, self._history if usual and settings.warm else History.beginning())
        if sealing and usual:
            self._history = task.history
        return lambda: [*frozen, task()]
