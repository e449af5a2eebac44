"""The series table: each series' name, type, bound and unit."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.archive.schema.names import name_as_text, occurrences, unknown_series
from gdpc_stream.archive.schema.types import SeriesType
from gdpc_stream.errors import InputError

MAX_SERIES_COUNT = 1 << 22


class Promise(NamedTuple):
    """An archive's fidelity in brief."""

    kind: str
    lowest: float  # of its levels, which may differ by series
    highest: float
    worst_error: float

    @property
    def lossy(self) -> bool:
        return self.highest < 1 if self.kind == "explained_variance" else self.highest > 0

    def __str__(self) -> str:
        if self.kind == "lossless":
            return "lossless"
        if self.lowest == self.highest:
            return f"{self.kind}={self.highest}"
        return f"{self.kind} by series ({self.lowest:.4g} to {self.highest:.4g})"


@dataclass(frozen=True, kw_only=True, eq=False)
class SeriesTable:
    names: Sequence[Hashable] = range(0)  # a range where the input had no names
    types: tuple[SeriesType, ...] = ()
    levels: NDArray[np.float64] | None = None  # tightened bounds, where they differ by series
    awaited: dict[Hashable, float] = field(default_factory=dict)  # bounds of series that have yet to appear
    growth: tuple[tuple[int, int], ...] = ()  # (window, count): from that window on there are so many series
    huge: frozenset[int] = frozenset()  # integer series with values that a float64 might round
    axis_names: tuple[Hashable, ...] = (None,)  # the names of the DataFrame's column levels
    units: Mapping[Hashable, str] = field(default_factory=dict)  # by name, also of series that have yet to appear
    inherited: tuple[Promise, ...] = ()  # of the lossy archives that the values went through before, oldest first

    def __len__(self) -> int:
        return len(self.types)

    @cached_property
    def runs(self) -> list[tuple[SeriesType, int]]:
        return [(kind, len(list(run))) for kind, run in groupby(self.types)]

    @cached_property
    def codes(self) -> NDArray[np.uint8]:
        return self._per_series([kind.code for kind, _ in self.runs], np.uint8)

    @cached_property
    def disguised(self) -> NDArray[np.bool_]:
        return self._per_series([kind.disguised for kind, _ in self.runs], np.bool_)

    def _per_series(self, per_run: Sequence[int], dtype: type[np.generic]) -> NDArray[Any]:
        return np.repeat(np.array(per_run, dtype), [count for _, count in self.runs])

    @cached_property
    def has_states(self) -> bool:
        return any(kind.is_state for kind, _ in self.runs)

    @cached_property
    def common_dtype(self) -> np.dtype[Any]:
        """Of all series as one array of numbers, in which a state is NaN."""
        dtypes = {np.dtype(np.float32) if kind.is_state else kind.stored for kind, _ in self.runs}
        return np.result_type(*dtypes or [np.float64])

    @cached_property
    def row_bytes(self) -> int:
        return sum(kind.natural.itemsize * count for kind, count in self.runs)

    @cached_property
    def positions(self) -> dict[tuple[Hashable, int], int]:
        """Each series' position by its name and occurrence."""
        return {key: position for position, key in enumerate(occurrences(self.names))}

    def count_in(self, window: int) -> int:
        return next((count for first, count in reversed(self.growth) if first <= window), 0)

    def find(self, name: Any, where: str) -> list[int]:
        """The positions of all series of this name. Text also finds the name that prints so."""
        found: list[int] = []
        if isinstance(name, Hashable) and self._by_name is not None:
            found = [self._by_name[name]] if name in self._by_name else []
        elif isinstance(name, Hashable):
            while (name, len(found)) in self.positions:
                found.append(self.positions[name, len(found)])
        if not found and isinstance(name, str):
            found = [index for index, known in enumerate(self.names) if name in (name_as_text(known), str(known))]
        if not found:
            raise unknown_series(name, self.names, where)
        return found

    @cached_property
    def _by_name(self) -> dict[Hashable, int] | None:
        """Ten times quicker to build than `positions`, but None if a name is repeated."""
        by_name = dict(zip(self.names, range(len(self)), strict=True))
        return by_name if len(by_name) == len(self) else None

    def labels(self, which: NDArray[np.intp] | None) -> Any:
        """The columns of a DataFrame of these series, or of all."""
        if which is None:
            return self._labels.copy()
        if len(which) and self._name_types == {str}:  # a few of many names need no index of them all
            return pd.Index([self.names[index] for index in which.tolist()], name=self.axis_names[0])
        return self._labels[which]

    @cached_property
    def _name_types(self) -> set[type]:
        return {int} if isinstance(self.names, range) else set(map(type, self.names))

    @cached_property
    def _labels(self) -> Any:
        depth = len(self.axis_names)
        if depth > 1 and all(isinstance(name, tuple) and len(name) == depth for name in self.names):
            return pd.MultiIndex.from_tuples(self.names, names=self.axis_names)
        dtype = object if len(self._name_types) > 1 else None
        return pd.Index(self.names, dtype=dtype, name=self.axis_names[0], tupleize_cols=False)

    def joined(self, other: Self) -> Self:
        """With what other rows of the same series, written apart, have added to their copy of this table."""
        if other.names != self.names or not np.array_equal(other.codes, self.codes):
            raise InputError("some rows have other series or dtypes than the first rows")
        types = self.types if other.types == self.types else tuple(map(SeriesType.merged, self.types, other.types))
        return replace(self, types=types, huge=self.huge | other.huge, units={**other.units, **self.units})
