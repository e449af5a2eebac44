"""A selection's rows in long form: a row for each reading, and none for a gap."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.archive.read.frames import OnDamage, in_batches, index_of
from gdpc_stream.archive.read.selection import Selection
from gdpc_stream.archive.schema.columns import to_column
from gdpc_stream.archive.schema.types import SeriesType
from gdpc_stream.panel import SparsePanel, from_bits


class Readings(NamedTuple):
    """Of series that have one type, series by series."""

    kind: SeriesType
    rows: NDArray[np.int64]  # within the panel
    columns: NDArray[np.intp]  # within the selection
    values: Any  # a pandas Series


def readings_by_kind(selection: Selection, panel: SparsePanel) -> Iterator[Readings]:
    """States come series by series, since each has its own words."""
    for kind, columns in selection.kinds.items():
        if kind.is_state:
            for column in columns.tolist():
                values = to_column(kind, panel.values(column), panel.words[column])
                rows = panel.row_numbers[panel.entries(column)]
                yield Readings(kind, rows, np.full(len(rows), column), pd.Series(values, dtype=values.dtype))
            continue
        part = panel if len(columns) == panel.series else panel.take_series(columns)
        values = pd.Series(to_column(kind, from_bits(part.bits, kind.code)), copy=False)
        found = Readings(kind, part.row_numbers, columns[part.series_numbers()], values)
        if values.hasnans:  # a panel keeps a NaN that has unusual bits
            kept = values.notna().to_numpy()
            found = Readings(kind, found.rows[kept], found.columns[kept], values[kept])
        yield found


def value_dtype(selection: Selection) -> Any:
    """The series' own dtype if they share it, else a number's that holds them all exactly, else object."""
    if not selection.kinds:
        return np.dtype(np.float64)
    dtypes = [kind.dtype for kind in selection.kinds]
    if selection.is_state.any():
        return np.dtype(object)
    if len(dtypes) == 1:
        return dtypes[0]
    if any(dtype.kind not in "biuf" for dtype in dtypes):
        return np.dtype(object)
    common = np.result_type(*(getattr(dtype, "numpy_dtype", dtype) for dtype in dtypes))
    rounds = common.kind == "f" and not selection.manifest.table.huge.isdisjoint(selection.series.tolist())
    return np.dtype(object) if rounds else common


def read_long(selection: Selection, rows: range) -> Any:
    return pd.concat(read_long_frames(selection, rows))


def read_long_frames(selection: Selection, rows: range, on_damage: OnDamage = None) -> Iterator[Any]:
    """Frames with the columns `series` and `value`, by time and then in the selection's order."""
    dtype = value_dtype(selection)
    name_codes, names = pd.factorize(selection.labels.to_flat_index())
    name_dtype = pd.CategoricalDtype(names)

    def read(batch: range) -> Any:
        found = list(readings_by_kind(selection, selection.panel(batch).sparse()))
        none = np.empty(0, np.intp)
        row_numbers = np.concatenate([none, *(readings.rows for readings in found)])
        columns = np.concatenate([none, *(readings.columns for readings in found)])
        values = pd.concat([readings.values.astype(dtype) for readings in found] or [pd.Series(dtype=dtype)])
        order = np.argsort(row_numbers * len(selection) + columns, kind="stable")
        series = pd.Categorical.from_codes(name_codes[columns[order]], dtype=name_dtype)
        frame = pd.DataFrame({"series": series, "value": values.take(order).reset_index(drop=True)}, copy=False)
        ticks = selection.ticks(batch if len(order) else batch[:0])
        frame.index = index_of(selection, ticks[row_numbers[order]])
        return frame

    return in_batches(selection, rows, read, on_damage)
