"""The table of an archive's series: names, dtypes and bounds."""

import json
import zlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import groupby
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.archive.schema.names import name_as_text, name_from_json, name_to_json, occurrences, unknown_series
from gdpc_stream.panel import DTYPES, TEXT, dtype_code

MAX_SERIES_COUNT = 1 << 22


class SeriesType(NamedTuple):
    """A series' dtype as pandas names it, and the code of the dtype it is stored in."""

    name: str
    code: int

    @property
    def nullable(self) -> bool:
        return not isinstance(pandas_dtype(self.name), np.dtype)

    @property
    def natural(self) -> np.dtype[Any]:
        """The NumPy dtype of its values, gaps aside."""
        dtype = pandas_dtype(self.name)
        natural: np.dtype[Any] = getattr(dtype, "numpy_dtype", dtype)
        return natural

    @property
    def stored(self) -> np.dtype[Any]:
        return DTYPES[self.code]

    @property
    def disguised(self) -> bool:
        """Stored in a dtype that holds values it cannot: bool, float16, or nullable integers with gaps."""
        return self.natural != self.stored


@cache
def pandas_dtype(name: str) -> Any:
    return pd.api.types.pandas_dtype(name)


PLAIN_TYPES = tuple(SeriesType(dtype.name, code) for code, dtype in enumerate(DTYPES[:TEXT]))


@dataclass(frozen=True, kw_only=True, eq=False)
class SeriesTable:
    names: Sequence[Hashable] = range(0)  # a range where the input had no names
    types: tuple[SeriesType, ...] = ()
    levels: NDArray[np.float64] | None = None  # tightened bounds, where they differ by series
    awaited: dict[Hashable, float] = field(default_factory=dict)  # bounds of series that have yet to appear
    growth: tuple[tuple[int, int], ...] = ()  # (window, count): from that window on there are so many series
    huge: frozenset[int] = frozenset()  # integer series with values that a float64 might round
    axis_names: tuple[Hashable, ...] = (None,)  # the names of the DataFrame's column levels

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
    def common_dtype(self) -> np.dtype[Any]:
        return np.result_type(*{kind.stored for kind, _ in self.runs} or [np.float64])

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
        while isinstance(name, Hashable) and (name, len(found)) in self.positions:
            found.append(self.positions[name, len(found)])
        if not found and isinstance(name, str):
            found = [index for index, known in enumerate(self.names) if name in (name_as_text(known), str(known))]
        if not found:
            raise unknown_series(name, self.names, where)
        return found

    def labels(self, which: NDArray[np.intp] | None) -> Any:
        """The columns of a DataFrame of these series, or of all."""
        return self._labels.copy() if which is None else self._labels[which]

    @cached_property
    def _labels(self) -> Any:
        depth = len(self.axis_names)
        if depth > 1 and all(isinstance(name, tuple) and len(name) == depth for name in self.names):
            return pd.MultiIndex.from_tuples(self.names, names=self.axis_names)
        mixed = not isinstance(self.names, range) and len(set(map(type, self.names))) > 1
        return pd.Index(self.names, dtype=object if mixed else None, name=self.axis_names[0], tupleize_cols=False)

    @cached_property
    def packed(self) -> bytes:
        head = {
            "names": None if isinstance(self.names, range) else list(map(name_to_json, self.names)),
            "types": [[kind.name, kind.stored.name, count] for kind, count in self.runs],
            "bounds": None if self.levels is None else len(self.levels),
            "growth": self.growth,
            "awaited": [[name_to_json(name), level] for name, level in self.awaited.items()],
            "huge": sorted(self.huge),
            "axis": list(map(name_to_json, self.axis_names)),
        }
        # Byte by byte across the series, most significant first: a tightened bound ends in five zero bytes.
        planes = b"" if self.levels is None else self.levels.astype(">f8").view(np.uint8).reshape(-1, 8).T.tobytes()
        return zlib.compress(json.dumps(head, separators=(",", ":")).encode() + b"\n" + planes.rstrip(b"\0"))

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        text, _, planes = zlib.decompress(data).partition(b"\n")
        head = json.loads(text)
        if max(sum(count for *_, count in head["types"]), head["bounds"] or 0) > MAX_SERIES_COUNT:
            raise ValueError("too many series")
        types: list[SeriesType] = []
        for name, stored, count in head["types"]:
            types += [SeriesType(name, dtype_code(stored))] * count
        levels = None
        if (bounds := head["bounds"]) is not None:
            by_plane = np.frombuffer(planes.ljust(8 * bounds, b"\0"), np.uint8).reshape(8, bounds)
            levels = by_plane.T.copy().view(">f8")[:, 0].astype(np.float64)
        return cls(
            names=range(len(types)) if head["names"] is None else tuple(map(name_from_json, head["names"])),
            types=tuple(types),
            levels=levels,
            awaited={name_from_json(name): level for name, level in head["awaited"]},
            growth=tuple((window, count) for window, count in head["growth"]),
            huge=frozenset(head["huge"]),
            axis_names=tuple(map(name_from_json, head["axis"])),
        )
