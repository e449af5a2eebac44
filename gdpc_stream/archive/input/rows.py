"""What `Writer.append` is given, as a batch."""

import datetime
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gdpc_stream.archive.input.batch import Batch, as_array, from_array, from_columns
from gdpc_stream.archive.input.columns import from_objects
from gdpc_stream.archive.input.frames import as_pandas, from_frame, is_date, is_table, split_time
from gdpc_stream.archive.schema.clock import stamps_from
from gdpc_stream.errors import InputError

_DATED = (datetime.date, np.datetime64)


def split_stamp(row: Mapping[Any, Any], time: Any) -> tuple[Mapping[Any, Any], Any]:
    """One row's values and its stamp: `time`, the entry so named, or its one entry that is a datetime."""
    keys = [time] if isinstance(time, str) and time in row else []
    if time is None and any(issubclass(kind, _DATED) for kind in set(map(type, row.values()))):
        # pandas' NaT counts as a datetime, but is also the gap of a duration.
        keys = [key for key, value in row.items() if is_date(value) or (key == "time" and value is pd.NaT)]
    if len(keys) > 1:
        choices = ", ".join(map(repr, keys))
        raise InputError(f"several entries hold times ({choices}): say with time= which one stamps the row")
    if not keys:
        return row, time
    values = dict(row)
    return values, values.pop(keys[0])


def from_row(row: Mapping[Any, Any], time: Any) -> Batch:
    columns = [from_objects([value], name) for name, value in row.items()]
    return from_columns(columns, 1, tuple(row), None if time is None else stamps_from(time))


def from_rows(rows: Any, time: Any, names: Sequence[Hashable] | None, known: int) -> Batch:
    """What may be appended to an archive of `known` series, dicts aside. `names` are those of an array's columns."""
    if isinstance(rows, Batch):
        return rows
    if isinstance(rows, pd.Series):
        if not isinstance(rows.index, pd.DatetimeIndex | pd.RangeIndex):  # a row of a DataFrame
            return from_row(rows.to_dict(), rows.name if time is None and isinstance(rows.name, pd.Timestamp) else time)
        rows = rows.to_frame()
    if isinstance(rows, list) and rows and isinstance(rows[0], Mapping):
        raise InputError("append dicts one at a time, or make a DataFrame of them")
    if is_table(rows) and len(getattr(rows, "shape", ())) == 2:
        return from_frame(*split_time(as_pandas(rows), time), None)
    values = as_array(rows)
    stamps = None if time is None else stamps_from(time)
    if values.ndim == 1:
        series = known if names is None else len(names)
        if not series and stamps is None and len(values) > 1:
            raise InputError("a 1-D array could be one row or one series: give it two dimensions")
        one_row = len(values) > 0 and (series > 1 if series else stamps is not None and len(stamps) == 1)
        values = values[None, :] if one_row else values.reshape(len(values), min(len(values), 1))
    return from_array(values, stamps, names)
