"""DataFrames with a column for each series, as batches."""

import datetime
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gdpc_stream.archive.input.batch import SPARSE_SHARE, Batch, from_array, from_columns, panel_of
from gdpc_stream.archive.input.columns import categorical_type, from_series, gap_among_huge
from gdpc_stream.archive.schema.attributes import Attributes
from gdpc_stream.archive.schema.clock import Stamps, stamps_from
from gdpc_stream.archive.schema.types import SeriesType
from gdpc_stream.errors import InputError
from gdpc_stream.panel import DTYPES, EXACT_IN_FLOAT64, side_by_side

PIECE_CELLS = 1 << 22  # converted at once
_SAMPLED_ROWS = 509  # to tell how many cells are gaps; a prime, so that it falls in step with no pattern
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_FEW_CELLS = 1 << 12  # not worth the look


def is_table(data: Any) -> bool:
    return isinstance(data, pd.DataFrame) or (hasattr(data, "to_pandas") and not hasattr(data, "dims"))


def as_pandas(table: Any) -> Any:
    """A table of pandas, Arrow or polars. The last two give integers with gaps as floats, which must not round them."""
    if isinstance(table, pd.DataFrame):
        return table
    frame = table.to_pandas()
    if not isinstance(frame, pd.DataFrame):
        return frame.to_frame()
    arrow = table.to_arrow() if hasattr(table, "to_arrow") else table
    for field in getattr(arrow, "schema", ()):
        gappy = str(field.type) in ("int64", "uint64") and field.name in frame and frame[field.name].dtype == float
        if gappy and frame[field.name].abs().max() >= EXACT_IN_FLOAT64:
            raise gap_among_huge(field.name)
    return frame


def split_time(frame: Any, time: Any) -> tuple[Any, Stamps | None]:
    """A DataFrame's series and its stamps: `time`, the column so named, its index, or its one datetime column."""
    if isinstance(time, str) and time in frame.columns:
        return frame.drop(columns=time), stamps_from(frame[time])
    if time is not None:
        return frame, stamps_from(time)
    index = frame.index
    if is_time(index):
        return frame, stamps_from(index)
    dated = [
        position
        for position, dtype in enumerate(frame.dtypes.tolist())
        if dtype.kind == "M" or (dtype.name == "object" and len(frame) and is_date(frame.iat[0, position]))
    ]
    if len(dated) == 1:
        return frame.iloc[:, np.arange(frame.shape[1]) != dated[0]], stamps_from(frame.iloc[:, dated[0]])
    if dated:
        choices = ", ".join(map(repr, frame.columns[dated]))
        raise InputError(f"several columns hold times ({choices}): say with time= which one stamps the rows")
    if len(index) and index.dtype.kind not in "iu":
        raise InputError(
            f"the DataFrame's index ({index.inferred_type}) is not time and would be lost: "
            "convert it with pandas.to_datetime, or call reset_index"
        )
    return frame, None


def is_date(value: Any) -> bool:
    return isinstance(value, datetime.date | np.datetime64) and value is not pd.NaT


def dated_text(frame: Any) -> Hashable | None:
    """The name of a column of text that begins with a date."""
    for position, dtype in enumerate(frame.dtypes.tolist() if len(frame) else ()):
        if dtype.kind in "OU" and isinstance(first := frame.iat[0, position], str) and _ISO_DATE.match(first):
            name: Hashable = frame.columns[position]
            return name
    return None


def is_time(index: Any) -> bool:
    return index.inferred_type in ("datetime64", "datetime", "date", "period") or index.dtype.kind == "M"


def from_frame(frame: Any, stamps: Stamps | None, names: Sequence[Hashable] | None) -> Batch:
    """Rows that more may follow. `names` replace the DataFrame's own."""
    return replace(_batch(frame, stamps, names, sparse=_density(frame) < SPARSE_SHARE, declared={}), may_fill=True)


def batches_of(frame: Any, stamps: Stamps | None, names: Sequence[Hashable] | None) -> Iterator[Batch]:
    """A piece at a time, so that a large DataFrame is never copied whole."""
    density = _density(frame)
    sparse = density < SPARSE_SHARE
    row_cells = frame.shape[1] * (density if sparse else 1)
    step = max(1, int(PIECE_CELLS / max(1, row_cells)))
    declared = {
        position: categorical_type(frame.iloc[:, position], frame.columns[position])
        for position, dtype in enumerate(frame.dtypes.tolist())
        if isinstance(dtype, pd.CategoricalDtype)
    }
    for start in range(0, max(len(frame), 1), step):
        piece = frame if len(frame) <= step else frame.iloc[start : start + step]
        piece_stamps = None if stamps is None else stamps.take(start, start + step)
        yield _batch(piece, piece_stamps, names, sparse=sparse, declared=declared)


def _density(frame: Any) -> float:
    """About what share of the cells are readings."""
    if frame.size < _FEW_CELLS:
        return 1.0
    rows = np.unique(np.linspace(0, len(frame) - 1, _SAMPLED_ROWS).astype(np.intp))
    return float(frame.iloc[rows].notna().to_numpy(bool).mean())


def _batch(
    frame: Any,
    stamps: Stamps | None,
    names: Sequence[Hashable] | None,
    *,
    sparse: bool,
    declared: Mapping[int, SeriesType],
) -> Batch:
    labels = frame.columns
    if names is None:
        unnamed = isinstance(labels, pd.RangeIndex) and labels.start == 0 and labels.step == 1
        names = range(len(labels)) if unnamed else tuple(labels.tolist())
    attributes = Attributes.of(frame.attrs, names)
    if frame.attrs:  # pandas would copy them for every column
        frame = pd.DataFrame(frame, copy=False)
        frame.attrs = {}
    dtypes = set(frame.dtypes.tolist())
    columns = (from_series(column, name, declared.get(place)) for place, (name, column) in enumerate(frame.items()))
    if sparse:
        singles = [(panel_of([column], len(frame)).sparse(), column.kind) for column in columns]
        batch = Batch(side_by_side([panel for panel, _ in singles]), tuple(kind for _, kind in singles), names, stamps)
    elif len(dtypes) == 1 and (dtype := dtypes.pop()) in DTYPES:
        batch = from_array(frame.to_numpy(dtype), stamps, names)
    else:
        batch = from_columns(list(columns), len(frame), names, stamps)
    return replace(batch, axis_names=tuple(labels.names), attributes=attributes)
