"""Decoded cells as pandas columns, in the types that they were given in."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.archive.schema.states import Categories
from gdpc_stream.archive.schema.types import SeriesType
from gdpc_stream.panel import NO_WORD

NOT_A_TIME = np.iinfo(np.int64).min


def to_column(kind: SeriesType, values: NDArray[Any], words: Sequence[str] = ()) -> Any:
    """One series as a NumPy or pandas array. A state's `values` are positions in `words`."""
    if kind.categories is not None:
        return _categorical(kind.categories, values, words)
    if kind.is_state:
        # NO_WORD is -1, so it picks the entry added at the end.
        choices = np.array([*words, None], object)
        return choices[values] if kind.dtype == object else pd.array(choices, kind.dtype).take(values)
    if kind.is_time:
        return _times(kind, values)
    if values.dtype.kind == "f" and kind.natural.kind != "f":
        values = values.round()  # a preview is not whole
    if kind.nullable:
        return pd.Series(values, copy=False).astype(kind.dtype).array
    with np.errstate(invalid="ignore"):  # a signalling NaN is data too
        return values.astype(kind.dtype, copy=False)


def _categorical(listed: Categories, cells: NDArray[Any], words: Sequence[str]) -> Any:
    used = np.flatnonzero(np.bincount(cells[cells != NO_WORD], minlength=len(words)))
    used_words = [words[position] for position in used.tolist()]
    categories = listed.including(used_words)
    codes = np.full(len(words) + 1, NO_WORD, np.int32)
    codes[used] = [categories.positions[word] for word in used_words]
    return pd.Categorical.from_codes(codes[cells], dtype=categories.pandas_dtype, validate=False)


def _times(kind: SeriesType, values: NDArray[Any]) -> Any:
    ticks = np.where(np.isnan(values), NOT_A_TIME, values).astype(np.int64)
    if kind.family == "zoned times":
        return pd.DatetimeIndex(ticks.view("M8[ns]"), tz="UTC").astype(kind.dtype).array
    return ticks.view("m8[ns]" if kind.family == "durations" else "M8[ns]").astype(kind.dtype)
