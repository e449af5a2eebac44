"""Reading an archive."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gdpc_stream.archive.metadata.manifest import load
from gdpc_stream.archive.read.query import Query
from gdpc_stream.archive.read.snapshot import Snapshot
from gdpc_stream.archive.read.verify import Damage, find_damage
from gdpc_stream.archive.read.windows import Window, Windows
from gdpc_stream.archive.schema.options import check_threads
from gdpc_stream.codec.settings import Fidelity
from gdpc_stream.errors import DamageError, OptionError
from gdpc_stream.store.storage import Target, storage_at

if TYPE_CHECKING:
    import pandas as pd


class _OutOfRange(OptionError, IndexError):
    """Also an IndexError, which is how Python's sequences say so."""


class Archive:
    """An archive as it was when opened; `refresh` catches up with a writer. Threads may share one, and it pickles.

    >>> import numpy as np, pandas as pd, zarr, gdpc_stream as gs
    >>> store = zarr.storage.MemoryStore()
    >>> days = pd.date_range("2026-03-01", periods=4)
    >>> _ = gs.compress(pd.DataFrame({"a": [1, 2, 3, 4], "b": [0.5, 0.25, np.nan, 1]}, days), store)
    >>> archive = gs.open(store)
    >>> archive[1:3, "a"]
    array([2, 3])
    >>> archive.read("2026-03-02", "2026-03-04")
                a     b
    2026-03-02  2  0.25
    2026-03-03  3   NaN
    """

    def __init__(self, target: Target, *, threads: int | None = None) -> None:
        self._threads = check_threads(threads)
        storage = storage_at(target)
        self._snapshot = Snapshot(storage, load(storage))

    def refresh(self) -> None:
        """See the rows and series published since."""
        storage = self._snapshot.storage
        self._snapshot = Snapshot(storage, load(storage))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        """A reader holds nothing open."""

    def __repr__(self) -> str:
        return f"<Archive {self._snapshot.storage.name}: {len(self)} rows x {self.shape[1]} series>"

    def __len__(self) -> int:
        return self._snapshot.manifest.rows

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), len(self._snapshot.manifest.table)

    @property
    def columns(self) -> list[Hashable]:
        """The series' names; 0, 1, ... if they were given none."""
        return list(self._snapshot.manifest.table.names)

    @property
    def dtypes(self) -> list[Any]:
        """Each series' dtype in `read`."""
        return self._snapshot.manifest.dtypes

    @property
    def dtype(self) -> np.dtype[Any]:
        """The dtype of `archive[a:b]`: the series' common one, by NumPy's rules."""
        return Query(self._snapshot, self._threads).dtype()

    @property
    def fidelity(self) -> Fidelity:
        """The promise: `.kind`, and `.level` as a number or one for each series."""
        return self._snapshot.manifest.fidelity

    @property
    def window(self) -> int:
        """The rows in a full window; 0 while there are no series to choose it by."""
        return self._snapshot.manifest.window

    @property
    def block(self) -> int:
        """The series in a full block. A chunk is one block of one window."""
        return self._snapshot.manifest.block

    @property
    def windows(self) -> Sequence[Window]:
        return Windows(self._snapshot)

    def __getitem__(self, key: Any) -> Any:
        """Rows by position or slice; then, if wanted, series by position, slice, mask or name."""
        snapshot = self._snapshot
        key = key if isinstance(key, tuple) else (key,)
        if len(key) > 2:
            raise _OutOfRange(f"an archive has two dimensions, time and series, not {len(key)}")
        rows, columns = (slice(None) if part is ... else part for part in (*key, ..., ...)[:2])
        which, one_series = _series_by_key(snapshot, columns)
        query = Query(snapshot, self._threads, which)
        try:
            wanted = range(snapshot.manifest.rows)[rows]
        except IndexError:
            raise _OutOfRange(f"there is no row {rows}: the archive has {snapshot.manifest.rows}") from None
        except (TypeError, ValueError):
            raise OptionError(f"rows go by position or slice, not by {rows!r}: use read() for times") from None
        if isinstance(wanted, int):
            return query.array(wanted, wanted + 1)[0, 0 if one_series else slice(None)]
        return query.strided(wanted)[:, 0 if one_series else slice(None)]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[:], dtype)

    def __iter__(self) -> Iterator[NDArray[Any]]:
        for window in self.windows:
            yield from self[window.start : window.stop]

    def times(self, start: Any = None, end: Any = None) -> "pd.Index":
        """The index that `read` would give, without decoding any values."""
        query = Query(self._snapshot, self._threads)
        return query.times(*query.rows_between(start, end))

    def read(
        self, start: Any = None, end: Any = None, *, columns: Iterable[Hashable] | None = None, residuals: bool = True
    ) -> "pd.DataFrame":
        """The rows with start <= time < end, of the series named in `columns`.

        A naive time is taken in the archive's zone, and an integer as a row position. `residuals=False` gives
        the preview, which is quick, comes from the components alone, and keeps to no bound.
        """
        query = self._query(columns, residuals)
        return query.frame(*query.rows_between(start, end))

    def batches(
        self,
        start: Any = None,
        end: Any = None,
        *,
        columns: Iterable[Hashable] | None = None,
        residuals: bool = True,
        on_damage: Callable[[DamageError], object] | None = None,
    ) -> Iterator["pd.DataFrame"]:
        """What `read` gives, a few windows at a time. With `on_damage`, a damaged window goes to it and is skipped."""
        query = self._query(columns, residuals)
        return query.frames(*query.rows_between(start, end, tolerant=on_damage is not None), on_damage)

    def _query(self, columns: Iterable[Hashable] | None, residuals: bool) -> Query:
        snapshot, which = self._snapshot, None
        if columns is not None:
            names = [columns] if isinstance(columns, str) or not isinstance(columns, Iterable) else columns
            found = [place for name in names for place in snapshot.manifest.table.find(name, snapshot.storage.name)]
            which = np.array(found, np.intp)
        return Query(snapshot, self._threads, which, residuals=bool(residuals))

    def verify(self) -> list[Damage]:
        """Decode everything, and list all that is damaged: nothing, if the archive is sound."""
        return find_damage(self._snapshot, self._threads)

    def to_xarray(self) -> Any:
        """The values as a lazy xarray object. Needs the xarray extra."""
        from gdpc_stream.archive.read.lazy import to_xarray

        return to_xarray(self)

    def to_dask(self) -> Any:
        """The values as a Dask array whose chunks are the archive's. Needs the dask extra."""
        from gdpc_stream.archive.read.lazy import to_dask

        return to_dask(self)


def _series_by_key(snapshot: Snapshot, key: Any) -> tuple[NDArray[np.intp] | None, bool]:
    """The positions meant, or None for all, and whether the key drops the dimension."""
    table = snapshot.manifest.table
    count = len(table)
    if isinstance(key, slice):
        try:
            return (None if key == slice(None) else np.arange(count)[key]), False
        except (TypeError, ValueError):
            raise OptionError(f"a slice of series goes by position, not {key!r}: give a list of names") from None
    single = isinstance(key, str) or not isinstance(key, Iterable)
    items = [key] if single else list(key)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != count:
            raise _OutOfRange(f"the mask has {len(items)} entries for {count} series")
        return np.flatnonzero(items), False
    found: list[int] = []
    for item in items:
        if not isinstance(item, Integral):
            found += table.find(item, snapshot.storage.name)
        elif -count <= int(item) < count:
            found.append(int(item) % count)
        else:
            raise _OutOfRange(f"there is no series at position {item}: the archive has {count}")
    return np.array(found, np.intp), single and len(found) == 1
