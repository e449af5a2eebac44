"""Rows as users give them, turned into a panel with names, dtypes and stamps."""

import datetime
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.archive.schema.clock import Stamps, stamps_from
from gdpc_stream.archive.schema.series import PLAIN_TYPES, SeriesType
from gdpc_stream.errors import InputError
from gdpc_stream.panel import DTYPES, FLOAT64, Panel, dtype_code

EXACT_IN_FLOAT64 = 2**53
_DATED = (datetime.date, np.datetime64)


@dataclass(frozen=True)
class Batch:
    panel: Panel
    types: tuple[SeriesType, ...]
    names: Sequence[Hashable] | None  # None: the series go by position
    stamps: Stamps | None
    axis_names: tuple[Hashable, ...] = (None,)

    def __post_init__(self) -> None:
        if self.stamps is not None and len(self.stamps) != self.panel.rows:
            raise InputError(f"there are {self.panel.rows} rows but {len(self.stamps)} time stamps")
        if self.names is not None and len(self.names) != self.panel.series:
            raise InputError(f"there are {self.panel.series} series but {len(self.names)} names in columns")


@cache
def series_type(dtype: Any) -> SeriesType:
    """How values of a NumPy or pandas dtype are stored, while they have no gaps."""
    natural = getattr(dtype, "numpy_dtype", dtype)
    if not isinstance(natural, np.dtype):
        raise InputError(f"values of dtype {dtype} cannot be stored: use floats, integers or booleans")
    code = dtype_code({"bool": "u1", "float16": "f4"}.get(natural.name, natural))
    return SeriesType(str(dtype.name), code)


def names_from(columns: Iterable[Hashable] | None) -> Sequence[Hashable] | None:
    if columns is None:
        return None
    if isinstance(columns, str) or not isinstance(columns, Iterable):
        raise InputError(f"columns must be a list of names, not {columns!r}")
    return tuple(columns.tolist() if hasattr(columns, "tolist") else columns)


def as_array(values: Any) -> NDArray[Any]:
    """A NumPy array of one or two dimensions, with a masked array's gaps as NaN."""
    if np.ma.is_masked(values):
        if values.dtype.kind in "iu" and np.abs(values.astype(np.float64)).max() >= EXACT_IN_FLOAT64:
            raise InputError("masked integers beyond 2^53 cannot be stored: a gap is NaN, which needs floats")
        values = values.astype(values.dtype if values.dtype.kind == "f" else np.float64).filled(np.nan)
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError("the rows differ in length") from error
    if array.ndim not in (1, 2):
        got = f"{array.ndim} dimensions" if array.ndim else type(values).__name__
        raise InputError(f"rows must be a DataFrame or an array of time x series, not {got}")
    return array


def from_array(values: NDArray[Any], stamps: Stamps | None, names: Sequence[Hashable] | None) -> Batch:
    if values.dtype == object:
        columns = [_from_objects(column, index) for index, column in enumerate(values.T)]
        return _from_columns(columns, len(values), names, stamps)
    kind = series_type(values.dtype)
    panel = Panel.from_array(values.astype(kind.stored) if kind.disguised else values)
    return Batch(panel, (kind,) * panel.series, names, stamps)


def split_stamp(row: Mapping[Any, Any], time: Any) -> tuple[Mapping[Any, Any], Any]:
    """One row's values and its stamp: `time`, the entry so named, or its one entry that is a datetime."""
    keys = [time] if isinstance(time, str) and time in row else []
    if time is None and any(issubclass(kind, _DATED) for kind in set(map(type, row.values()))):
        keys = [key for key, value in row.items() if isinstance(value, _DATED)]
    if len(keys) != 1:
        return row, time
    values = dict(row)
    return values, values.pop(keys[0])


def from_row(row: Mapping[Any, Any], time: Any) -> Batch:
    columns = [_from_objects([value], name) for name, value in row.items()]
    return _from_columns(columns, 1, tuple(row), None if time is None else stamps_from(time))


def from_rows(rows: Any, time: Any, names: Sequence[Hashable] | None, known: int) -> Batch:
    """What may be appended to an archive of `known` series, dicts aside. `names` are those of an array's columns."""
    if isinstance(rows, pd.Series):
        if not isinstance(rows.index, pd.DatetimeIndex | pd.RangeIndex):  # a row of a DataFrame
            return from_row(rows.to_dict(), rows.name if time is None and isinstance(rows.name, pd.Timestamp) else time)
        rows = rows.to_frame()
    if isinstance(rows, list) and rows and isinstance(rows[0], Mapping):
        raise InputError("append dicts one at a time, or make a DataFrame of them")
    if isinstance(rows, pd.DataFrame):
        return from_frame(*split_time(rows, time), None)
    values, stamps = as_array(rows), None if time is None else stamps_from(time)
    if values.ndim == 1:
        series = known if names is None else len(names)
        if not series and stamps is None and len(values) > 1:
            raise InputError("a 1-D array could be one row or one series: give it two dimensions")
        one_row = len(values) > 0 and (series > 1 if series else stamps is not None and len(stamps) == 1)
        values = values[None, :] if one_row else values.reshape(len(values), min(len(values), 1))
    return from_array(values, stamps, names)


def split_time(frame: Any, time: Any) -> tuple[Any, Stamps | None]:
    """A DataFrame's series and its stamps: `time`, the column so named, its index, or its one datetime column."""
    if isinstance(time, str) and time in frame.columns:
        return frame.drop(columns=time), stamps_from(frame[time])
    if time is not None:
        return frame, stamps_from(time)
    index = frame.index
    if index.inferred_type in ("datetime64", "datetime", "date", "period") or index.dtype.kind == "M":
        return frame, stamps_from(index)
    dated = [position for position, dtype in enumerate(frame.dtypes.tolist()) if dtype.kind == "M"]
    if len(dated) == 1:
        return frame.iloc[:, np.arange(frame.shape[1]) != dated[0]], stamps_from(frame.iloc[:, dated[0]])
    if len(index) and index.dtype.kind not in "iu":
        raise InputError(
            f"the DataFrame's index ({index.inferred_type}) is not time and would be lost: "
            "convert it with pandas.to_datetime, or call reset_index"
        )
    return frame, None


def from_frame(frame: Any, stamps: Stamps | None, names: Sequence[Hashable] | None) -> Batch:
    """`names` replace the DataFrame's own."""
    labels = frame.columns
    if names is None:
        unnamed = isinstance(labels, pd.RangeIndex) and labels.start == 0 and labels.step == 1
        names = range(len(labels)) if unnamed else tuple(labels.tolist())
    dtypes = set(frame.dtypes.tolist())
    if len(dtypes) == 1 and (dtype := dtypes.pop()) in DTYPES:
        batch = from_array(frame.to_numpy(dtype), stamps, names)
    else:
        batch = _from_columns([_from_column(column, name) for name, column in frame.items()], len(frame), names, stamps)
    return Batch(batch.panel, batch.types, names, stamps, tuple(labels.names))


Column = tuple[NDArray[Any], SeriesType]


def _from_columns(columns: list[Column], rows: int, names: Sequence[Hashable] | None, stamps: Stamps | None) -> Batch:
    arrays = [values for values, _ in columns]
    if len({values.dtype for values in arrays}) > 1:
        panel = Panel.from_columns(arrays)
    else:
        panel = Panel.from_array(np.array(arrays).reshape(len(arrays), rows).T)
    return Batch(panel, tuple(kind for _, kind in columns), names, stamps)


def _from_column(column: Any, name: Hashable) -> Column:
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if column.dtype == object:
        return _from_objects(column.tolist(), name)
    try:
        kind = series_type(column.dtype)
    except InputError:
        raise InputError(
            f"column {name!r} has dtype {column.dtype}, and only numbers can be stored: convert it or leave it out"
        ) from None
    if not (kind.nullable and column.hasnans):
        return column.to_numpy(kind.stored), kind
    if kind.stored.kind != "f":
        if column.notna().any() and max(int(column.max()), -int(column.min())) > EXACT_IN_FLOAT64:
            raise gap_among_huge(name)
        kind = SeriesType(kind.name, FLOAT64)
    return column.to_numpy(kind.stored, na_value=np.nan), kind


def _from_objects(values: Iterable[Any], name: Hashable) -> Column:
    """Python's numbers become float64, so that they may have gaps, unless that would round an integer."""
    numbers = [np.nan if value is None or value is pd.NA else value for value in values]
    rounded = False
    for value in numbers:
        if not isinstance(value, float | int | np.float32 | np.float16 | np.integer | np.bool_):
            raise InputError(f"series {name!r} has the value {value!r:.60}, which is not a number")
        rounded |= isinstance(value, int | np.integer) and abs(int(value)) > EXACT_IN_FLOAT64
    if not rounded:
        return np.array(numbers, np.float64), PLAIN_TYPES[FLOAT64]
    if not all(isinstance(value, int | np.integer) for value in numbers):
        raise gap_among_huge(name)
    for dtype in (np.int64, np.uint64):
        if np.iinfo(dtype).min <= min(numbers) and max(numbers) <= np.iinfo(dtype).max:
            return np.array(numbers, dtype), series_type(np.dtype(dtype))
    raise InputError(f"series {name!r} has integers that do not fit in 64 bits")


def gap_among_huge(name: Hashable) -> InputError:
    return InputError(
        f"series {name!r} has integers so large that a float64 would round them, "
        "so it cannot also have gaps, fractions or values beyond its dtype"
    )
