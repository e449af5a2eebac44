"""The archive's series: which records they can hold, and rows laid out under them."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.archive.schema.names import MAX_NAME, name_as_text
from gdpc_stream.archive.schema.series import MAX_SERIES_COUNT
from gdpc_stream.errors import InputError
from gdpc_stream.sources.live.record import Record


class Columns:
    """Refuses here, one record at a time, whatever would make the writer refuse a whole batch."""

    def __init__(self, labels: Sequence[Hashable], integers: Mapping[int, Any]) -> None:
        """`integers` has the dtypes, by position, of series that are too large ever to become floats."""
        self._labels = list(labels)
        self._places = {name_as_text(label): at for at, label in reversed(list(enumerate(labels)))}
        self.integers = {at: np.dtype(getattr(dtype, "numpy_dtype", dtype)) for at, dtype in integers.items()}
        self._known: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self._labels)

    def admit(self, record: Record) -> None:
        """Add the record's new series, or raise InputError and add none."""
        if self.integers or record.has_integers():
            self._check_integers(record)
        if record.names is self._known:
            return
        new = [name for name in record.names if name not in self._places]
        if len(self) + len(new) > MAX_SERIES_COUNT:
            raise InputError(f"it would take the archive past the limit of {MAX_SERIES_COUNT:,} series")
        for name in new:
            if len(name) > MAX_NAME:
                raise InputError(f"the name {name[:40]!r}... is past the limit of {MAX_NAME:,} characters")
            if not name or "\0" in name or name.encode(errors="replace").decode() != name:
                raise InputError(f"{name!r} cannot be the name of a series")
        self._places.update({name: at for at, name in enumerate(new, len(self))})
        self._labels += new
        self._known = record.names

    def _check_integers(self, record: Record) -> None:
        wanted = dict(self.integers)
        for name, value in zip(record.names, record.values, strict=True):
            if (dtype := wanted.pop(self._places.get(name, -1), None)) is None:
                fits = not isinstance(value, int)
            else:
                whole = isinstance(value, int) or value.is_integer()
                fits = whole and np.iinfo(dtype).min <= int(value) <= np.iinfo(dtype).max
            if not fits:
                kind = "float64" if dtype is None else dtype
                raise InputError(f"{name[:80]!r} is a series of {kind}, which cannot hold {value} exactly")
        if wanted:
            raise InputError(f"it lacks {self._labels[min(wanted)]!r}, whose large integers cannot have a gap")

    def frame(self, rows: Sequence[Record], index: pd.DatetimeIndex | None) -> pd.DataFrame:
        """The rows under all series, NaN where they have no value."""
        cells = np.full((len(rows), len(self)), np.nan, object if self.integers else np.float64)
        names: tuple[str, ...] | None = None
        for target, row in zip(cells, rows, strict=True):
            if row.names is not names:
                names = row.names
                places = np.array([self._places[name] for name in names], np.intp)
            target[places] = row.values
        return self._labelled(cells, index)

    def block_frame(
        self, names: tuple[str, ...], values: NDArray[np.float64], index: pd.DatetimeIndex | None
    ) -> pd.DataFrame:
        """The same, for rows that all have these names and no integers."""
        cells = np.full((len(self), len(values)), np.nan).T
        cells[:, [self._places[name] for name in names]] = values
        return self._labelled(cells, index)

    def _labelled(self, cells: NDArray[Any], index: pd.DatetimeIndex | None) -> pd.DataFrame:
        frame = pd.DataFrame(cells, index, copy=False)
        if self.integers:
            frame = frame.astype(dict.fromkeys(frame, np.float64) | self.integers)
        frame.columns = pd.Index(self._labels, dtype=object, tupleize_cols=False)
        return frame
