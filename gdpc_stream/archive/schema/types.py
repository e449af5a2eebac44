"""A series' type: the dtype that it was given in, and the one that it is stored in."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gdpc_stream.archive.schema.clock import NANOSECONDS
from gdpc_stream.archive.schema.states import Categories
from gdpc_stream.panel import DTYPES, FLOAT64, TEXT, dtype_code

INT64 = dtype_code(np.int64)


class SeriesType(NamedTuple):
    """Durations and times are stored as nanoseconds: as int64, where the least value is NaT, or as float64."""

    name: str  # as pandas names the dtype
    code: int
    categories: Categories | None = None  # if the name is "category"
    blank: bool = False  # it has had nothing but gaps, so it may yet turn out to be text

    @property
    def is_state(self) -> bool:
        return self.code == TEXT

    @property
    def is_time(self) -> bool:
        """Or a duration."""
        return self.name.startswith(("timedelta64", "datetime64"))

    @property
    def family(self) -> str:
        """What its values are, in words for a message. A series stays in its family for good."""
        if self.categories is not None and not self.categories.textual:
            return f"categories of {self.categories.dtype}"
        if self.is_state:
            return "text"
        if self.name.startswith("timedelta64"):
            return "durations"
        if self.name.startswith("datetime64"):
            return "zoned times" if "," in self.name else "times"
        return "numbers"

    @property
    def dtype(self) -> Any:
        """The dtype that it is read in."""
        return pandas_dtype(self.name) if self.categories is None else self.categories.pandas_dtype

    @property
    def stored(self) -> np.dtype[Any]:
        return DTYPES[self.code]

    @property
    def natural(self) -> np.dtype[Any]:
        """The NumPy dtype that holds just the values it can have, gaps aside."""
        if self.family != "numbers":
            return self.stored
        natural: np.dtype[Any] = getattr(self.dtype, "numpy_dtype", self.dtype)
        return natural

    @property
    def nullable(self) -> bool:
        """Its dtype has a gap of its own, other than NaN."""
        return self.family != "numbers" or not isinstance(self.dtype, np.dtype)

    @property
    def plain(self) -> bool:
        """Its cells are its values as they stand."""
        return not self.is_state and self.name == PLAIN_TYPES[self.code].name

    @property
    def disguised(self) -> bool:
        """Stored as numbers that an error bound must not move: bool, float16, integers with gaps, durations, times."""
        return self.is_time or self.natural != self.stored

    def with_gaps(self) -> "SeriesType":
        """The type that it needs once it has a gap, which among numbers is NaN."""
        if self.is_state or self.stored.kind == "f":
            return self
        return self._replace(code=FLOAT64) if self.nullable else PLAIN_TYPES[FLOAT64]

    def merged(self, later: "SeriesType") -> "SeriesType":
        """With what later rows of its family declare: more categories, or a finer unit of time."""
        if self.blank:
            return later
        if self.categories is not None and later.categories is not None:
            return self._replace(categories=self.categories.merged(later.categories))
        if self.family == later.family and self.is_time:
            unit = min(self._unit, later._unit, key=NANOSECONDS.__getitem__)
            return self._replace(name=self.name.replace(f"[{self._unit}", f"[{unit}"))
        return self

    @property
    def _unit(self) -> str:
        return self.name.partition("[")[2].rstrip("]").partition(",")[0]


@cache
def pandas_dtype(name: str) -> Any:
    dtype = pd.api.types.pandas_dtype(name)
    # Before pandas 3, "str" means NumPy's text of fixed width.
    return np.dtype(object) if isinstance(dtype, np.dtype) and dtype.kind == "U" else dtype


CATEGORICAL = SeriesType("category", TEXT, Categories())
BLANK = SeriesType("float64", FLOAT64, blank=True)
# By dtype code: the type of a series of which nothing else is known.
PLAIN_TYPES = (*(SeriesType(dtype.name, code) for code, dtype in enumerate(DTYPES[:TEXT])), CATEGORICAL)
