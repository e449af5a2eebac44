"""`Archive`: the one way in for readers."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from copy import deepcopy
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gdpc_stream.archive.query.aggregate import Aggregation
from gdpc_stream.archive.query.asof import asof
from gdpc_stream.archive.query.overview import overview
from gdpc_stream.archive.read.arrays import array_dtype, read_item
from gdpc_stream.archive.read.frames import read_frame, read_frames, read_index, with_attrs
from gdpc_stream.archive.read.readings import read_long, read_long_frames
from gdpc_stream.archive.read.rows import rows_between
from gdpc_stream.archive.read.selection import Selection
from gdpc_stream.archive.read.snapshot import Snapshot
from gdpc_stream.archive.read.source import Source
from gdpc_stream.archive.read.verify import Damage, find_damage
from gdpc_stream.archive.read.windows import Window, Windows
from gdpc_stream.archive.schema.options import check_threads
from gdpc_stream.codec.settings import Fidelity
from gdpc_stream.errors import DamageError
from gdpc_stream.panel import AnyPanel
from gdpc_stream.store import Target, storage_at

if TYPE_CHECKING:
    import pandas as pd

Columns = Iterable[Hashable] | None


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
        self._source = Source(Snapshot.open(storage_at(target)), check_threads(threads))

    @property
    def _snapshot(self) -> Snapshot:
        return self._source.snapshot

    def refresh(self) -> None:
        """See the rows and series published since."""
        self._source = Source(Snapshot.open(self._snapshot.storage), self._source.threads)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        """A reader holds nothing open."""

    def __repr__(self) -> str:
        return f"<Archive {self._snapshot.storage.name}: {len(self)} rows x {self.shape[1]} series>"

    def __len__(self) -> int:
        return self._snapshot.rows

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
        """The dtype of `archive[a:b]`: the series' common one, by NumPy's rules, or object if there are states."""
        return array_dtype(Selection(self._source))

    @property
    def units(self) -> dict[Hashable, str]:
        """The unit of each series that has one, by name."""
        return dict(self._snapshot.manifest.table.units)

    @property
    def attrs(self) -> dict[str, Any]:
        """A copy of the attributes that the archive was given."""
        return deepcopy(self._snapshot.manifest.attributes)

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
        return read_item(self._source, key)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[:], dtype)

    def __iter__(self) -> Iterator[NDArray[Any]]:
        for window in self.windows:
            yield from self[window.start : window.stop]

    def times(self, start: Any = None, end: Any = None) -> "pd.Index":
        """The index that `read` would give, without decoding any values."""
        return read_index(*self._select(start, end, None))

    def read(
        self,
        start: Any = None,
        end: Any = None,
        *,
        columns: Columns = None,
        residuals: bool = True,
        long: bool = False,
    ) -> "pd.DataFrame":
        """The rows with start <= time < end, of the series named in `columns`.

        A naive time is taken in the archive's zone, and an integer as a row position. `residuals=False` gives
        the preview, which is quick, comes from the components alone, and keeps to no bound. `long=True` gives a row
        for each reading and none for a gap, with the time as the index and the columns `series` and `value`.
        """
        selection, rows = self._select(start, end, columns, residuals=residuals, one_piece=True)
        return with_attrs(selection, (read_long if long else read_frame)(selection, rows))

    def batches(
        self,
        start: Any = None,
        end: Any = None,
        *,
        columns: Columns = None,
        residuals: bool = True,
        long: bool = False,
        on_damage: Callable[[DamageError], object] | None = None,
    ) -> Iterator["pd.DataFrame"]:
        """What `read` gives, a few windows at a time. With `on_damage`, a damaged window goes to it and is skipped."""
        selection, rows = self._select(start, end, columns, residuals=residuals, tolerant=on_damage is not None)
        frames = (read_long_frames if long else read_frames)(selection, rows, on_damage)
        return (with_attrs(selection, frame) for frame in frames)

    def aggregate(
        self,
        every: Any,
        start: Any = None,
        end: Any = None,
        *,
        columns: Columns = None,
        how: str | Iterable[str] = "mean",
    ) -> "pd.DataFrame":
        """What `read(start, end).resample(every, origin="epoch").agg(how)` gives, in bounded memory.

        `every` is a length of time such as "5min", "1h", "1D" or "1MS". `how` is one of min, max, mean, sum, count,
        first and last; a list of them gives the columns (series, statistic). A state has only the last three.

        >>> import pandas as pd, zarr, gdpc_stream as gs
        >>> hours = pd.date_range("2026-03-01", periods=48, freq="h")
        >>> _ = gs.compress(pd.DataFrame({"a": range(48)}, hours), store := zarr.storage.MemoryStore())
        >>> gs.open(store).aggregate("1D", how="max")
                     a
        2026-03-01  23
        2026-03-02  47
        """
        return Aggregation(*self._select(start, end, columns), every, how, named=columns is not None).frame()

    def asof(self, time: Any, *, columns: Columns = None) -> "pd.Series":
        """Each series' last reading at or before a time or a row's position, by name; NaN if it has none yet."""
        return asof(self._select(None, None, columns)[0], time)

    def overview(
        self, start: Any = None, end: Any = None, *, columns: Columns = None, points: int = 1000
    ) -> "pd.DataFrame":
        """About `points` rows for a chart, with the columns (series, "min") and (series, "max").

        Each row encloses every decoded value from its own time up to the next row's, so no spike is hidden.
        Long ranges come from stored summaries, which are rounded outwards. States are left out.
        """
        return overview(*self._select(start, end, columns), points, named=columns is not None)

    def verify(self) -> list[Damage]:
        """Decode everything, and list all that is damaged: nothing, if the archive is sound."""
        return find_damage(self._source)

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        """Every row as a stream of Arrow batches, so that DuckDB and pyarrow take an archive as it is."""
        from gdpc_stream.archive.query.arrow import batch_reader

        return batch_reader(*self._select(None, None, None)).__arrow_c_stream__(requested_schema)

    def scan_polars(self) -> Any:
        """A polars LazyFrame that decodes only the columns and times that a query needs. Needs the polars extra."""
        from gdpc_stream.archive.query.polars_scan import scan_polars

        return scan_polars(self._source)

    def to_xarray(self) -> Any:
        """The values as a lazy DataArray, with units, attributes and states beside them. Needs the xarray extra."""
        from gdpc_stream.archive.query.lazy import to_xarray

        return to_xarray(self._source)

    def to_dask(self) -> Any:
        """The values as a Dask array whose chunks are the archive's. A state is NaN there. Needs the dask extra."""
        from gdpc_stream.archive.query.lazy import to_dask

        return to_dask(self._source)

    def _select(
        self, start: Any, end: Any, columns: Columns, *, tolerant: bool = False, **options: Any
    ) -> tuple[Selection, range]:
        source = self._source  # once: another thread may refresh
        series = None
        if columns is not None:
            names = [columns] if isinstance(columns, str) or not isinstance(columns, Iterable) else columns
            table = source.snapshot.manifest.table
            found = [place for name in names for place in table.find(name, source.snapshot.storage.name)]
            series = np.array(found, np.intp)
        return Selection(source, series, **options), rows_between(source, start, end, tolerant=tolerant)

    def _panels(self, start: Any = None, end: Any = None) -> Iterator[tuple[NDArray[np.int64], AnyPanel]]:
        """The ticks and the values of a few windows at a time. An event feed stays sparse."""
        selection, rows = self._select(start, end, None)
        return ((selection.ticks(batch), selection.panel(batch)) for batch in selection.cut(rows))
