"""What `aggregate` holds for each interval and series while rows come, and the columns that it makes of that."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.extensions import take

from gdpc_stream.archive.schema.columns import to_column
from gdpc_stream.archive.schema.types import SeriesType
from gdpc_stream.panel import Words
from gdpc_stream.panel.segments import Segments

_MERGE: dict[str, Callable[[Any, Any], Any]] = {
    "count": np.add,
    "sum": np.add,
    "float_sum": np.add,
    "min": np.minimum,
    "max": np.maximum,
    "first": lambda earlier, later: earlier,
    "last": lambda earlier, later: later,
}


@dataclass(frozen=True)
class Partials:
    """By statistic, an array of intervals x series of one type. Where "count" is 0, the others mean nothing."""

    arrays: dict[str, NDArray[Any]]

    @classmethod
    def joined(cls, slabs: Sequence[Self]) -> Self:
        return cls({name: np.concatenate([slab.arrays[name] for slab in slabs]) for name in slabs[0].arrays})

    def take(self, intervals: slice) -> Self:
        return type(self)({name: array[intervals] for name, array in self.arrays.items()})

    @np.errstate(all="ignore")
    def after(self, earlier: Self) -> Self:
        """With the one interval of `earlier` merged into the first, in place."""
        had = earlier.arrays["count"][0] > 0
        both = had & (self.arrays["count"][0] > 0)
        for name, array in self.arrays.items():
            old = earlier.arrays[name][0]
            array[0] = np.where(both, _MERGE[name](old, array[0]), np.where(had, old, array[0]))
        return self


def partials_of(segments: Segments, words: Words, statistics: Sequence[str], edges: NDArray[Any]) -> Partials:
    names = {"count", *("float_sum" if name == "mean" else name for name in statistics)}
    arrays = {name: segments.reduce(name, edges) for name in names}
    for name in names - {"count"} if words else ():  # positions mean nothing in another batch
        positions = arrays[name]
        arrays[name] = np.empty(positions.shape, object)
        for column, known in words.items():
            arrays[name][:, column] = np.array([*known, None], object)[positions[:, column]]
    return Partials(arrays)


@np.errstate(all="ignore")
def result_frame(kind: SeriesType, statistic: str, partials: Partials, *, stable: bool) -> Any:
    """One statistic of series of one type. If `stable`, integers stay wide, and become nullable rather than floats."""
    counts = partials.arrays["count"]
    dtype = kind.dtype
    if statistic == "count":
        return _in_family(pd.DataFrame(counts), kind)
    values = partials.arrays["float_sum"] / counts if statistic == "mean" else partials.arrays[statistic]
    if isinstance(dtype, np.dtype) and dtype.kind == "f":
        found = values if statistic == "sum" else np.where(counts > 0, values, np.nan)
        return pd.DataFrame(found.astype(_mean_dtype(kind) if statistic == "mean" else dtype))
    if statistic == "mean" and dtype.kind in "biuf":
        return _in_family(pd.DataFrame(values.astype(_mean_dtype(kind))), kind)
    if statistic == "sum" and dtype.kind in "biuf":
        return _in_family(_sums(values, kind, stable=stable), kind)
    filled = np.ones(counts.shape, bool) if statistic == "sum" else counts > 0
    columns = (_column(kind, *pair, stable=stable) for pair in zip(values.T, filled.T, strict=True))
    return pd.DataFrame({number: pd.Series(column, dtype=column.dtype) for number, column in enumerate(columns)})


def _mean_dtype(kind: SeriesType) -> Any:
    return np.float32 if kind.natural == np.float32 else np.float64


def _sums(values: NDArray[Any], kind: SeriesType, *, stable: bool) -> Any:
    """pandas keeps the series' own dtype if that holds all the sums."""
    natural = kind.natural
    if natural.kind == "f":
        return pd.DataFrame(values.astype(natural))
    frame = pd.DataFrame(values.astype(np.uint64 if natural.kind == "u" else np.int64))
    if stable or natural.kind == "b":
        return frame
    return frame.astype(dict.fromkeys(np.flatnonzero((values == values.astype(natural)).all(axis=0)).tolist(), natural))


def _in_family(frame: Any, kind: SeriesType) -> Any:
    """Statistics of a nullable series of numbers are nullable too, and those of an Arrow series are in Arrow."""
    dtype = kind.dtype
    if isinstance(dtype, pd.ArrowDtype):
        return frame.astype({place: f"{given}[pyarrow]" for place, given in enumerate(frame.dtypes)})
    if isinstance(dtype, np.dtype) or kind.family != "numbers":
        return frame
    return frame.astype({place: pd.array(np.empty(0, given)).dtype for place, given in enumerate(frame.dtypes)})


def _column(kind: SeriesType, values: NDArray[Any], filled: NDArray[np.bool_], *, stable: bool) -> Any:
    """Values of the series' own type, with gaps where it is not `filled`."""
    if kind.is_state:
        positions, words = pd.factorize(np.where(filled, values, np.array(None)))
        return to_column(kind, positions.astype(np.int32), tuple(words))
    column = to_column(kind, values[filled].astype(kind.stored))
    if isinstance(column, np.ndarray) and column.dtype.kind in "biu":
        if stable:
            column = pd.array(column)
        elif not filled.all():
            column = column.astype(np.float64)
    return take(column, np.where(filled, filled.cumsum() - 1, -1), allow_fill=True)
