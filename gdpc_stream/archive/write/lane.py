"""One block of series on its way through its engine, window after window."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.archive.metadata.layout import Label, pin_of
from gdpc_stream.archive.metadata.manifest import Totals
from gdpc_stream.codec.chunk import Chunk, Part, pack
from gdpc_stream.codec.settings import Fidelity, Settings
from gdpc_stream.panel import DTYPES, Panel
from gdpc_stream.stream.engine import Engine


class Coded(NamedTuple):
    data: bytes
    totals: Totals
    stand_in: bytes | None = None  # stored in its place until all its rows are published


def _coded(parts: Sequence[Part], label: Label, earlier_error: float) -> Coded:
    data = pack(parts, label.pack())
    refreshed = Chunk(b"", tuple(parts), len(data)).record().origin == "refreshed"
    return Coded(data, Totals(len(data), int(refreshed), max(earlier_error, *(part.worst_error for part in parts))))


class Lane:
    """The engine of one block."""

    def __init__(self, settings: Settings, codes: NDArray[np.uint8], extremes: NDArray[np.float64] | None) -> None:
        self.settings, self.codes, self._extremes = settings, codes, extremes
        self.engine = Engine(settings, extremes=extremes)
        self._recoded = False
        self._earlier_error = 0.0  # the worst that recoded rows had before

    def resume(self, finished: Chunk | None, unfinished: Chunk | None, rows: int) -> None:
        if unfinished is not None:
            panel = unfinished.decode()
            # A writer that died before publishing may have left the chunk with more series, or other dtypes.
            if Label.unpack(unfinished.label).recoded or not np.array_equal(panel.codes, self.codes):
                self._restart(panel.take_rows(0, rows).take_series(slice(len(self.codes))))
                return
        self.engine.resume(finished=finished, unfinished=unfinished, rows=rows)

    def adapt(self, settings: Settings, codes: NDArray[np.uint8]) -> None:
        """Take more series, or other dtypes."""
        engine, retyped = self.engine, not np.array_equal(codes[: len(self.codes)], self.codes)
        widened = len(codes) > len(self.codes)
        self.settings, self.codes = settings, codes
        if retyped:
            parts = engine.draft() if engine.rows else []
            self._earlier_error = max([self._earlier_error, *(part.worst_error for part in parts)])
            self._restart(Chunk.parse(pack(parts)).decode() if parts else None)
        elif widened and not self._recoded:
            engine.widen(settings.fidelity)

    def _restart(self, rows: Panel | None) -> None:
        """Start over, from rows in other dtypes. They may have been quantized, so this window loses nothing more."""
        self._recoded = rows is not None
        if rows is None:
            self.engine = Engine(self.settings, extremes=self._extremes)
            return
        self.engine = Engine(replace(self.settings, fidelity=Fidelity()))
        columns = [rows.column(j).astype(DTYPES[code]) for j, code in enumerate(self.codes[: rows.series])]
        self.engine.extend(Panel.from_columns(columns).widened(self.codes))

    def open_window(self, place: int, *, park: bool) -> Coded:
        parts = self.engine.park() if park else self.engine.draft()
        return _coded(parts, Label(place, recoded=self._recoded), self._earlier_error)

    def sealing(self, place: int, *, stand_in: bool) -> Callable[[], Coded]:
        """End the open window. The task that codes it may run on any thread."""
        label, earlier_error = Label(place, recoded=self._recoded), self._earlier_error
        draft = self.engine.draft() if stand_in else None
        job = self.engine.seal()
        if self._recoded:
            self._restart(None)

        def task() -> Coded:
            coded = _coded(job(), label, earlier_error)
            if draft is None:
                return coded
            return coded._replace(stand_in=pack(draft, label._replace(stands_for=pin_of(coded.data)).pack()))

        return task
