"""An archive's windows, one by one: where each lies, and how it was fitted."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any, overload

import numpy as np

from gdpc_stream.archive.read.rows import shared_rows
from gdpc_stream.archive.read.snapshot import Snapshot
from gdpc_stream.codec.chunk import Chunk, exact_part, pack
from gdpc_stream.codec.records import Component, FitRecord, Origin

_NOTABLE_FIRST: tuple[Origin, ...] = ("draft", "refreshed", "cold", "warm")


class Window:
    """The rows from `start` up to `stop`, which decode on their own. Its chunks are read when first needed.

    A very wide window is several blocks of series, each fitted alone. Its figures then sum theirs up.
    """

    def __init__(self, snapshot: Snapshot, number: int) -> None:
        self._snapshot = snapshot
        self._number = number
        self.start, self.stop = snapshot.span(number)

    def __repr__(self) -> str:
        return f"<Window {self._number}: rows {self.start} to {self.stop - 1}>"

    @property
    def start_time(self) -> Any:
        """The first row's stamp, or None without time."""
        return self._snapshot.time_range(self._number)[0]

    @property
    def end_time(self) -> Any:
        """The last row's stamp, or None without time."""
        return self._snapshot.time_range(self._number)[1]

    @property
    def size(self) -> int:
        """The bytes of its values."""
        return sum(chunk.size for chunk in self._chunks)

    @property
    def origin(self) -> Origin:
        """Whether the fit started "cold", "warm" or was "refreshed"; "draft" for flushed rows not yet fitted."""
        return min((record.origin for record in self._records), key=_NOTABLE_FIRST.index)

    @property
    def iterations(self) -> int:
        return max(record.iterations for record in self._records)

    @property
    def criterion(self) -> float:
        """The fit's estimate of bits per value."""
        widths = [chunk.series for chunk in self._chunks]
        return float(np.average([record.criterion for record in self._records], weights=widths))

    @cached_property
    def components(self) -> tuple[Component, ...]:
        """Each has a value of `f` for each of `component_rows`.

        It has a row of `beta` and `alpha` for every series of the archive, zero for those that it leaves out.
        """
        manifest = self._snapshot.manifest
        found = []
        for block, chunk in enumerate(self._chunks):
            with self._snapshot.blaming(self._number, block):
                components = chunk.components()
            before = block * manifest.block
            skipped = self._fitted.start - chunk.component_rows.start
            for component in components:
                alpha = component.alpha[: len(manifest.table) - before]
                margins = (before, len(manifest.table) - before - len(alpha))
                history = np.concatenate([component.initial_f, component.f])[skipped:]
                found.append(
                    replace(
                        component,
                        initial_f=history[: component.k],
                        f=history[component.k :][: len(self._fitted)],
                        beta=np.pad(component.beta[: len(alpha)], (margins, (0, 0))),
                        alpha=np.pad(alpha, margins),
                    )
                )
        return tuple(found)

    @property
    def component_rows(self) -> Sequence[int]:
        """The positions in the archive of the rows that the components describe.

        Those are all the window's rows, unless it was written by several writers or has had rows inserted.
        """
        snapshot = self._snapshot
        fitted = self._fitted
        if self._number in snapshot.amended and self._number < snapshot.manifest.windows and snapshot.manifest.clock:
            stored = snapshot.stored.ticks(self._number)
            rank = np.arange(len(stored)) - np.searchsorted(stored, stored)  # among rows of one stamp
            rows = self.start + np.searchsorted(snapshot.ticks(self._number), stored) + rank
            return list(map(int, rows[fitted.start : fitted.stop]))
        return range(self.start + fitted.start, self.start + fitted.stop)

    @cached_property
    def _fitted(self) -> range:
        """The rows of its chunks that every block's components describe."""
        manifest = self._snapshot.manifest
        rows = manifest.rows_in(self._number) if self._number < manifest.windows else self.stop - self.start
        return reduce(shared_rows, (chunk.component_rows for chunk in self._chunks), range(rows))

    @cached_property
    def _chunks(self) -> list[Chunk]:
        """As they are stored, with their fits. Rows that are only in the log have none."""
        snapshot = self._snapshot
        if self._number >= snapshot.manifest.windows:
            panels = (snapshot.panel(self._number, block) for block in snapshot.blocks(self._number))
            return [Chunk.parse(pack([exact_part(panel)])) for panel in panels]
        chunks = []
        for block in snapshot.stored.blocks(self._number):
            with snapshot.blaming(self._number, block):
                chunks.append(snapshot.stored.chunk(self._number, block, whole=True))
        return chunks

    @cached_property
    def _records(self) -> list[FitRecord]:
        records = []
        for block, chunk in enumerate(self._chunks):
            with self._snapshot.blaming(self._number, block):
                records.append(chunk.record())
        return records


def chunks_of(window: Window) -> list[Chunk]:
    """The chunk of each block, for the report."""
    return window._chunks


class Windows(Sequence[Window]):
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    def __len__(self) -> int:
        return len(self._snapshot.windows)

    @overload
    def __getitem__(self, key: int) -> Window: ...

    @overload
    def __getitem__(self, key: slice) -> list[Window]: ...

    def __getitem__(self, key: int | slice) -> Window | list[Window]:
        if isinstance(key, slice):
            return [Window(self._snapshot, number) for number in self._snapshot.windows[key]]
        if not -len(self) <= key < len(self):
            raise IndexError(f"there is no window {key}: the archive has {len(self)}")
        return Window(self._snapshot, self._snapshot.windows[key])
