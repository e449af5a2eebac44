"""What is to be written, whatever the format."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.archive.schema.types import SeriesType


@dataclass(frozen=True, kw_only=True)
class Table:
    frames: Iterator[pd.DataFrame]  # at least one
    columns: Sequence[str]
    index_name: str | None  # None if the index is not written
    promise: str = "lossless"  # the kind of fidelity, which says what digits text may drop
    levels: NDArray[np.float64]  # the bound of each column; in long form, of each series
    units: dict[str, str] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)
    long_types: dict[SeriesType, NDArray[np.intp]] | None = None  # in long form, the series of each type

    @property
    def names(self) -> list[str]:
        return [*([self.index_name] if self.index_name else []), *self.columns]


def values_by_type(table: Table, frame: pd.DataFrame) -> Iterator[tuple[NDArray[Any], NDArray[Any], Any]]:
    """For each type of series in a frame in long form: its rows, their series (ascending), and their values."""
    codes = frame["series"].cat.codes.to_numpy()
    by_series = np.argsort(codes, kind="stable")
    for kind, series in (table.long_types or {}).items():
        rows = by_series[np.isin(codes[by_series], series)]
        if len(rows):
            yield rows, codes[rows], frame["value"].iloc[rows].astype(object if kind.is_state else kind.dtype)
