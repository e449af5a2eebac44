"""The sliding window over one block of series."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gdpc_stream.codec import old_chunk
from gdpc_stream.codec.bits import Floats, Ints
from gdpc_stream.codec.chunk import Chunk, Part, exact_part
from gdpc_stream.codec.parts import Method
from gdpc_stream.codec.plan import Plan, read_remarks
from gdpc_stream.codec.planner import FEWEST_ROWS, NO_REMARKS, Planned, Planner
from gdpc_stream.codec.settings import Fidelity, Settings
from gdpc_stream.codec.standalone import wrapped
from gdpc_stream.codec.window import Allowance, Window, bounds
from gdpc_stream.panel import AnyPanel, Panel
from gdpc_stream.stream.drift import Watch
from gdpc_stream.stream.held import Held
from gdpc_stream.stream.once import Once
from gdpc_stream.stream.ranges import Ranges

Job = Callable[[], list[Part]]

_DRAFT_ROWS = 128  # a flush stores fewer new rows as they are, and codes this many
_RANGE_ROWS = 64  # a range seen in fewer rows would tie the rest of the window to too fine a lattice


class Lesson(NamedTuple):
    """What the windows so far leave to the next."""

    plan: Plan | None
    watch: Watch


class Engine:
    """Holds the open window's rows and what the last window taught. One thread at a time may call it.

    `extremes`, of shape (2, series), is each series' finite minimum and maximum where the whole input is
    known in advance (NaN if it has none); without it, range_error goes by the range so far.
    """

    def __init__(self, settings: Settings, *, extremes: Floats | None = None) -> None:
        self._settings, self._held = settings, Held()
        self._ranges = Ranges(extremes) if settings.fidelity.kind == "range_error" else None
        self._lesson = _taught(None)

    @property
    def rows(self) -> int:
        """In the open window."""
        return self._held.rows + sum(part.rows for part in self._held.frozen if not part.corrects)

    @np.errstate(all="ignore")
    def resume(self, *, finished: Chunk | None, unfinished: Chunk | None = None, rows: int = 0) -> None:
        """Start warm from the last finished window, and take over the first `rows` rows of an unfinished one."""
        stored = list(finished.parts) if finished else []
        if finished is not None and finished.main_part.method == Method.FORMAT_1:
            self._lesson = _taught(Plan.recover(_old(finished.main_part)))
        if unfinished is not None and rows:
            held = self._held
            held.take_over(unfinished, rows)
            stored += [part for part in held.frozen if part.rows == part.coded_rows]
            if self._ranges is not None and held.rows:
                self._ranges.observe(held.panel())
        if self._ranges is not None:
            for part in stored:
                if part.method == Method.FORMAT_1:
                    self._ranges.recall(read_remarks(_old(part)))

    def start_cold(self) -> None:
        """Search the next window from scratch."""
        self._lesson = _taught(None)

    def widen(self, fidelity: Fidelity) -> None:
        """Take the bounds for a longer list of series. Call it before `extend` brings them."""
        self._settings = replace(self._settings, fidelity=fidelity)

    def extend(self, panel: AnyPanel) -> None:
        """Add rows to the open window. They are kept, not copied, until the window's job has run.

        The panel may have more series than the last one; a series keeps its dtype.
        """
        self._held.add(panel)
        if self._ranges is not None:
            self._ranges.observe(panel)

    @np.errstate(all="ignore")
    def draft(self) -> list[Part]:
        """The open window's rows so far, quickly. The window stays open, and keeps the rows as they came."""
        held = self._held
        return [*held.frozen, exact_part(held.panel())] if held.rows else list(held.frozen)

    @np.errstate(all="ignore")
    def park(self) -> list[Part]:
        """The open window's rows, compactly, in a form that a later `resume` goes on from. For a writer's close."""
        settings = self._open_settings()
        if self._ranges is not None and self._held.rows < _RANGE_ROWS and self._lesson().plan is None:
            settings = replace(settings, fidelity=Fidelity())
        return self._job(settings, sealing=False)()

    @np.errstate(all="ignore")
    def seal(self) -> Job:
        """End the window, full or not, and start the next. The job returned may run on any thread, in any order."""
        job = self._job(self._open_settings() if self._held.frozen else self._settings, sealing=True)
        self._held = Held()
        return job

    def _open_settings(self) -> Settings:
        """For a share of a window. Explained variance is a promise about all of it, which exact rows cannot break."""
        by_variance = self._settings.fidelity.kind == "explained_variance"
        return replace(self._settings, fidelity=Fidelity()) if by_variance else self._settings

    def _planner(
        self, settings: Settings, earlier: Ints | None, settled: int, snapped: bool
    ) -> Callable[[Window], Planner]:
        """What it returns may be called on any thread, and after more rows have come."""
        ranges = copy.deepcopy(self._ranges)

        def planner(window: Window) -> Planner:
            spans, remarks = np.zeros(window.series), NO_REMARKS
            if ranges is not None:
                spans, remarks = ranges.spans(window.codes), ranges.remarks()[: window.series]
            absolute, relative = bounds(settings.fidelity, window, spans)
            allowance = Allowance(
                absolute=absolute, relative=relative, snapped=snapped, earlier=earlier, settled=settled
            )
            return Planner(window, allowance, settings, remarks)

        return planner

    def _job(self, settings: Settings, sealing: bool) -> Job:
        held, frozen, before = self._held, list(self._held.frozen), self._lesson
        if not held.rows:
            return lambda: frozen
        panel = held.panel()
        if held.rows < FEWEST_ROWS or panel.words or not isinstance(panel, Panel):
            part = exact_part(panel, "cold")
            return lambda: [*frozen, part]
        make_planner = self._planner(settings, None, 0, not sealing)
        # A plan suits only the fidelity that it was made for.
        usual = settings.fidelity.kind == self._settings.fidelity.kind

        @Once
        @np.errstate(all="ignore")
        def fitted() -> tuple[Planned, Lesson]:
            window = Window.of(panel)
            planner = make_planner(window)  # before waiting for the last window's fit
            return _fit(planner, window, before() if usual and settings.warm else Lesson(None, Watch()))

        lesson = Once(lambda: fitted()[1])
        if sealing and usual:
            self._lesson = lesson

        def job() -> list[Part]:
            lesson()  # until then the engine holds on to the whole window
            return [*frozen, wrapped(fitted()[0].job())]

        return job


def _taught(plan: Plan | None) -> Callable[[], Lesson]:
    lesson = Lesson(plan, Watch())
    return lambda: lesson


def _fit(planner: Planner, window: Window, lesson: Lesson) -> tuple[Planned, Lesson]:
    plan, watch = lesson
    if plan is None or len(plan.centres) != window.series:
        planned = planner.cold("cold")
    elif watch.degraded((criterion := planner.criterion(plan)).errors, window.cells.size):
        planned = planner.cold("refreshed")
    else:
        planned = planner.warm(plan, criterion)
    return planned, Lesson(planned.plan, watch if planned.origin == "warm" else Watch(planned.criterion.errors))


def _old(part: Part) -> old_chunk.Part:
    return old_chunk.Part(part.rows, part.series, part.head)
