"""One column as users give it, as the cells that are stored."""

import datetime
from collections.abc import Hashable, Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.archive.schema.clock import zone_name
from gdpc_stream.archive.schema.columns import NOT_A_TIME
from gdpc_stream.archive.schema.states import Categories, check_words
from gdpc_stream.archive.schema.types import BLANK, INT64, PLAIN_TYPES, SeriesType
from gdpc_stream.errors import InputError
from gdpc_stream.panel import EXACT_IN_FLOAT64, FLOAT64, NO_WORD, TEXT, dtype_code

HUGE = EXACT_IN_FLOAT64 // 2  # leaves room for a decoded value to lie beyond its original
_NUMBERS = (float, int, np.float32, np.float16, np.integer, np.bool_)
_DURATIONS = (datetime.timedelta, np.timedelta64)
_TIMES = (datetime.date, np.datetime64)
# pandas reads "string[pyarrow]" as its own dtype for text, so Arrow's needs its other name.
_ARROW_TEXT = {"string[pyarrow]": "utf8[pyarrow]", "large_string[pyarrow]": "large_string[pyarrow]"}


class StoredColumn(NamedTuple):
    cells: NDArray[Any]
    kind: SeriesType
    words: tuple[str, ...] = ()


@cache
def series_type(dtype: Any) -> SeriesType:
    """How numbers of a NumPy or pandas dtype are stored, while they have no gaps."""
    natural = getattr(dtype, "numpy_dtype", dtype)
    if not isinstance(natural, np.dtype):
        raise InputError(f"values of dtype {dtype} cannot be stored: use floats, integers or booleans")
    code = dtype_code({"bool": "u1", "float16": "f4"}.get(natural.name, natural))
    return SeriesType(str(dtype.name), code)


def categorical_type(column: Any, name: Hashable) -> SeriesType:
    """Of a whole column. A long list of categories is left out if the rows tell it anyway."""
    categories = Categories.of(column.dtype, name)
    if categories.long and categories.alphabetical and column.nunique() == len(categories.words):
        categories = Categories(dtype=categories.dtype)
    return SeriesType("category", TEXT, categories)


def from_series(column: Any, name: Hashable, declared: SeriesType | None = None) -> StoredColumn:
    """`declared` is the `categorical_type` of the column that this is a piece of."""
    dtype = column.dtype
    if isinstance(dtype, pd.SparseDtype):
        return from_series(column.sparse.to_dense(), name)
    if isinstance(dtype, pd.CategoricalDtype):
        return _from_categorical(column.array, declared or categorical_type(column, name))
    if isinstance(dtype, pd.StringDtype):
        return _from_text(column, name, "str" if dtype.name == "str" else f"string[{dtype.storage}]")
    if dtype.name in _ARROW_TEXT:
        return _from_text(column, name, _ARROW_TEXT[dtype.name])
    if dtype.name.startswith("dictionary<"):
        import pyarrow as pa

        return from_series(pa.chunked_array([pa.array(column)]).to_pandas(), name)
    if dtype.kind == "U" or dtype.name in ("object", "null[pyarrow]"):
        return from_objects(column.tolist(), name, text_dtype="object")
    if dtype.kind in "mM":
        return _from_times(column, name)
    return _from_numbers(column, name)


def _from_numbers(column: Any, name: Hashable) -> StoredColumn:
    try:
        kind = series_type(column.dtype)
    except InputError:
        raise InputError(
            f"column {name!r} has dtype {column.dtype}, and only numbers, text and times can be stored: "
            "convert it or leave it out"
        ) from None
    if not (kind.nullable and column.hasnans):
        return StoredColumn(column.to_numpy(kind.stored), kind)
    if kind.stored.kind != "f":
        if column.notna().any() and max(int(column.max()), -int(column.min())) > EXACT_IN_FLOAT64:
            raise gap_among_huge(name)
        kind = SeriesType(kind.name, FLOAT64)
    return StoredColumn(column.to_numpy(kind.stored, na_value=np.nan), kind)


def _from_categorical(values: Any, kind: SeriesType) -> StoredColumn:
    used = np.unique(values.codes[values.codes != NO_WORD])
    cells = np.where(values.codes == NO_WORD, NO_WORD, np.searchsorted(used, values.codes)).astype(np.int32)
    return StoredColumn(cells, kind, tuple(map(str, values.categories[used].tolist())))


def _from_text(column: Any, name: Hashable, dtype_name: str) -> StoredColumn:
    if getattr(column.dtype, "storage", None) != "pyarrow":  # pandas' own hashing of text stops at a NUL
        return _from_words(column.to_numpy(object, na_value=None).tolist(), name, dtype_name)
    cells, distinct = column.factorize()
    words = tuple(distinct.tolist())
    check_words(words, name)
    return StoredColumn(cells.astype(np.int32), SeriesType(dtype_name, TEXT), words)


def _from_words(values: Sequence[str | None], name: Hashable, dtype_name: str) -> StoredColumn:
    positions: dict[str, int] = {}
    cells = [NO_WORD if value is None else positions.setdefault(value, len(positions)) for value in values]
    words = tuple(map(str.__str__, positions))  # of an Enum or a NumPy string, the text alone
    check_words(words, name)
    return StoredColumn(np.array(cells, np.int32), SeriesType(dtype_name, TEXT), words)


def _from_times(values: Any, name: Hashable) -> StoredColumn:
    """Durations or times, in nanoseconds."""
    try:
        index = pd.Index(values)
        index = pd.TimedeltaIndex(index) if index.dtype.kind == "m" else pd.DatetimeIndex(index)
        ticks = index.as_unit("ns").asi8
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"the times or durations of series {name!r} cannot be stored: {error}") from None
    zone = zone_name(getattr(index, "tz", None))
    dtype_name = str(index.dtype) if zone is None else f"datetime64[{index.unit}, {zone}]"
    gaps = ticks == NOT_A_TIME
    if index.dtype.kind == "m" and gaps.any() and np.abs(ticks[~gaps]).max(initial=0) <= HUGE:
        return StoredColumn(np.where(gaps, np.nan, ticks), SeriesType(dtype_name, FLOAT64))
    return StoredColumn(ticks, SeriesType(dtype_name, INT64))


def is_gap(value: Any) -> bool:
    return value is None or value is pd.NA or value is pd.NaT or (isinstance(value, float) and value != value)


def from_objects(values: Iterable[Any], name: Hashable, *, text_dtype: str = "str") -> StoredColumn:
    """Python's values. The first one that is not a gap says what they all must be."""
    items = list(values)
    first = next((item for item in items if not is_gap(item)), None)
    if first is None:
        return StoredColumn(
            np.array([item if isinstance(item, float) else np.nan for item in items], np.float64), BLANK
        )
    # NumPy counts its durations among the integers, so numbers come last.
    family = next((kinds for kinds in (str, _DURATIONS, _TIMES, _NUMBERS) if isinstance(first, kinds)), None)
    if family is None:
        raise InputError(f"series {name!r} has the value {first!r:.60}, which is not a number, text or a time")
    for item in items:
        if not isinstance(item, family) and not is_gap(item):
            raise InputError(
                f"series {name!r} has both {first!r:.60} and {item!r:.60}: a series holds numbers or text, not a mix"
            )
    if family is _NUMBERS:
        return _from_python_numbers([item if isinstance(item, _NUMBERS) else np.nan for item in items], name)
    items = [None if is_gap(item) else item for item in items]
    return _from_words(items, name, text_dtype) if family is str else _from_times(items, name)


def _from_python_numbers(numbers: list[Any], name: Hashable) -> StoredColumn:
    """They become float64, so that they may have gaps, unless that would round an integer."""
    if not any(isinstance(value, int | np.integer) and abs(int(value)) > EXACT_IN_FLOAT64 for value in numbers):
        return StoredColumn(np.array(numbers, np.float64), PLAIN_TYPES[FLOAT64])
    if not all(isinstance(value, int | np.integer) for value in numbers):
        raise gap_among_huge(name)
    for dtype in (np.int64, np.uint64):
        if np.iinfo(dtype).min <= min(numbers) and max(numbers) <= np.iinfo(dtype).max:
            return StoredColumn(np.array(numbers, dtype), series_type(np.dtype(dtype)))
    raise InputError(f"series {name!r} has integers that do not fit in 64 bits")


def gap_among_huge(name: Hashable) -> InputError:
    return InputError(
        f"series {name!r} has integers so large that a float64 would round them, "
        "so it cannot also have gaps, fractions or values beyond its dtype"
    )
