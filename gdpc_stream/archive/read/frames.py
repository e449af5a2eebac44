"""A selection's rows as DataFrames, with a column for each series."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.archive.read.selection import Output, Selection
from gdpc_stream.archive.schema.columns import to_column
from gdpc_stream.archive.schema.types import SeriesType
from gdpc_stream.errors import DamageError
from gdpc_stream.panel import AnyPanel, SparsePanel

T = TypeVar("T")
OnDamage = Callable[[DamageError], object] | None

DENSE_CELLS = 1 << 22  # the most that an event feed is spread over at once: 32 MB of float64


def index_of(selection: Selection, ticks: NDArray[np.int64]) -> Any:
    """The index for what `Selection.ticks` gives."""
    clock = selection.manifest.clock
    return pd.Index(ticks) if clock is None else clock.index(ticks)


def read_index(selection: Selection, rows: range) -> Any:
    if selection.manifest.clock is None:
        return pd.RangeIndex(rows.start, rows.stop)
    return index_of(selection, selection.ticks(rows))


def read_frame(selection: Selection, rows: range) -> Any:
    index = read_index(selection, rows)
    # Column-major, as pandas holds a frame and as the codec decodes.
    numbers = {
        kind: Output(np.empty((len(rows), len(columns)), kind.stored, order="F"), columns)
        for kind, columns in selection.kinds.items()
        if not kind.is_state
    }
    selection.fill(rows, list(numbers.values()))
    parts = []
    for kind, columns in selection.kinds.items():
        if kind.is_state:
            parts.append(_states(kind, selection.take(columns).panel(rows)))
        else:
            parts.append(_numbers(kind, numbers[kind].array))
    return _assembled(selection, parts, index)


def frame_of(selection: Selection, panel: AnyPanel, index: Any) -> Any:
    """The frame for what `Selection.panel` gives."""
    parts = []
    for kind, columns in selection.kinds.items():
        part = panel if len(columns) == panel.series else panel.take_series(columns)
        parts.append(_states(kind, part) if kind.is_state else _numbers(kind, part.dense().cells))
    return _assembled(selection, parts, index)


def _numbers(kind: SeriesType, values: NDArray[Any]) -> Any:
    if kind.plain:
        return values
    return pd.DataFrame({number: to_column(kind, column) for number, column in enumerate(values.T)}, copy=False)


def _states(kind: SeriesType, panel: AnyPanel) -> Any:
    dense = panel.dense()
    columns = (to_column(kind, dense.column(number), dense.words[number]) for number in range(dense.series))
    # With no dtype, pandas would turn objects that are text into its own strings.
    return pd.DataFrame({number: pd.Series(column, dtype=column.dtype) for number, column in enumerate(columns)})


def _assembled(selection: Selection, parts: list[Any], index: Any) -> Any:
    """From an array or a frame for each of the selection's kinds."""
    if len(parts) == 1 and isinstance(parts[0], np.ndarray):
        return pd.DataFrame(parts[0], index, selection.labels, copy=False)
    if not parts:
        return pd.DataFrame(np.empty((len(index), 0)), index, selection.labels)
    frame = pd.concat([pd.DataFrame(part, copy=False) for part in parts], axis=1, ignore_index=True)
    frame = frame.iloc[:, np.concatenate([*selection.kinds.values()]).argsort()]
    frame.index = index
    frame.columns = selection.labels
    return frame


def with_attrs(selection: Selection, frame: Any) -> Any:
    """The frame with the archive's attributes and its series' units, as `compress` takes them."""
    table = selection.manifest.table
    attrs = deepcopy(selection.manifest.attributes)
    if table.units:
        names = (table.names[series] for series in selection.series.tolist())
        if units := {name: table.units[name] for name in names if name in table.units}:
            attrs["units"] = units
    frame.attrs = attrs
    return frame


def read_frames(selection: Selection, rows: range, on_damage: OnDamage = None) -> Iterator[Any]:
    """At least one frame, so that the columns are known even of an empty range."""
    manifest = selection.manifest
    # Only an event feed has such windows, unless they were asked for.
    huge = manifest.window * min(len(selection), manifest.block) > DENSE_CELLS

    def read(batch: range) -> Iterator[Any]:
        if huge:
            return _spread(selection, selection.panel(batch), read_index(selection, batch))
        return iter([read_frame(selection, batch)])

    for frames in in_batches(selection, rows, read, on_damage):
        yield from frames


def _spread(selection: Selection, panel: AnyPanel, index: Any) -> Iterator[Any]:
    step = max(DENSE_CELLS // len(selection), 1) if isinstance(panel, SparsePanel) else max(panel.rows, 1)
    for start in range(0, max(panel.rows, 1), step):
        frame = frame_of(selection, panel.take_rows(start, start + step), index[start : start + step])
        yield frame if isinstance(panel, SparsePanel) else frame.copy()  # a dense panel may be the cache's


def in_batches(selection: Selection, rows: range, read: Callable[[range], T], on_damage: OnDamage) -> Iterator[T]:
    """What `read` gives for each batch of the rows, or once for no rows. Damaged windows go to `on_damage`."""
    empty = True
    for batch in selection.cut(rows):
        try:
            results = [read(batch)]
        except DamageError:
            if on_damage is None:
                raise
            results = list(_undamaged(selection, batch, read, on_damage))
        empty = empty and not results
        yield from results
    if empty:
        yield read(range(rows.start, rows.start))


def _undamaged(
    selection: Selection, rows: range, read: Callable[[range], T], on_damage: Callable[[DamageError], object]
) -> Iterator[T]:
    for window in selection.cut(rows, windows=1):
        try:
            yield read(window)
        except DamageError as error:
            on_damage(error)
