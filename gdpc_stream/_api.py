"""`compress` and `open`. The encoder and the readers of files are imported late, so that reading starts quickly."""

import os
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

from gdpc_stream.archive.query.archive import Archive
from gdpc_stream.archive.schema.names import OTHERS
from gdpc_stream.archive.schema.options import BOUNDS, Bound, Options, check_options
from gdpc_stream.archive.schema.series import Promise
from gdpc_stream.archive.write.summary import Summary
from gdpc_stream.codec.settings import Effort
from gdpc_stream.errors import ArchiveError, DamageError, OptionError, VersionError
from gdpc_stream.store import Target, urls

if TYPE_CHECKING:
    from gdpc_stream.sources.files import Tables


def compress(
    data: Any,
    target: Target,
    *,
    time: Any = None,
    columns: Iterable[Hashable] | None = None,
    key: Hashable | Sequence[Hashable] | None = None,
    units: Mapping[Any, str] | None = None,
    attrs: Mapping[str, Any] | None = None,
    reading: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: Callable[[int], object] | None = None,
    client: Any = None,
    abs_error: Bound | None = None,
    range_error: Bound | None = None,
    rel_error: Bound | None = None,
    explained_variance: float | None = None,
    window: int | None = None,
    components: int | Literal["auto"] | None = None,
    k_max: int | None = None,
    effort: Effort | None = None,
    robust: bool | None = None,
    threads: int | None = None,
) -> Summary:
    """Store a table of time x series as a new archive, at a path, a URL or in a Zarr store.

    `data` is an array (NumPy, memory-mapped, Zarr, xarray or Dask), a table (pandas, Arrow, polars or an xarray
    Dataset), an iterable of tables, an Archive, or the path or paths of files. `time` gives the stamps or names their
    column. `columns` names an array's series, or picks among a table's. With `key`, the table has a row for each
    reading, and that column or list of columns names its series. Files are read just as the command reads them, and
    `reading` holds its other flags, as in `{"date_order": "dmy"}`. Whatever is left out raises a warning.

    `units` gives text for series by name, and `attrs` is any dict that JSON can hold. Both add to those of the data.

    With no fidelity, every bit is kept. Otherwise give one of these. The three bounds take a number, one for
    each series, or a mapping by name; 0 keeps a series exact. Text is always exact.

    - `abs_error`: every value is within this.
    - `range_error`: every value is within this share of its series' range.
    - `rel_error`: every value is within this share of its own magnitude.
    - `explained_variance`: in every window, the mean over series of MSE / variance is at most 1 minus this.

    `window` is the rows that are coded together, `components` their number of components, `k_max` the most lags
    these may have, and `effort` trades encoding time for size. `robust` keeps spikes from bending the fit.
    `progress` is called with the rows done so far. With a Dask `client`, its cluster does the work.

    >>> import numpy as np, zarr, gdpc_stream as gs
    >>> walks = np.random.default_rng(0).normal(size=(1000, 8)).cumsum(axis=0)
    >>> store = zarr.storage.MemoryStore()
    >>> summary = gs.compress(walks, store, abs_error=0.05)
    >>> summary.rows, summary.series, summary.worst_error <= 0.05
    (1000, 8, True)
    >>> bool(np.abs(gs.open(store)[:] - walks).max() <= 0.05)
    True
    """
    options = check_options(
        abs_error=abs_error,
        range_error=range_error,
        rel_error=rel_error,
        explained_variance=explained_variance,
        window=window,
        components=components,
        k_max=k_max,
        effort=effort,
        robust=robust,
        threads=threads,
        units=units,
        attrs=attrs,
    )
    given = open_input(data, time=time, columns=columns, key=key, reading=reading, client=client)
    summary = write(given, target, options, overwrite=overwrite, progress=progress, client=client)
    for omission in given.omissions:
        warnings.warn(omission, stacklevel=2)
    return summary


def open(target: Target, *, threads: int | None = None) -> Archive:
    """Open the archive at a path, a URL or in a Zarr store, for reading.

    >>> import numpy as np, zarr, gdpc_stream as gs
    >>> store = zarr.storage.MemoryStore()
    >>> _ = gs.compress(np.arange(12).reshape(4, 3), store)
    >>> gs.open(store)[1:3]
    array([[3, 4, 5],
           [6, 7, 8]])
    """
    return Archive(target, threads=threads)


@dataclass(frozen=True)
class OpenedInput:
    """What `compress` or a command was given, ready to be read."""

    source: Any  # of batches
    files: "Tables | None" = None
    inherited: tuple[Promise, ...] = ()  # of the lossy archives that it comes from
    remarks: list[str] = field(default_factory=list)  # on what archives among the files lose by being read so

    @property
    def omissions(self) -> list[str]:
        """What of it is not stored. Some are found only as it is read."""
        return [*(self.files.omissions if self.files else ()), *self.remarks, *self.source.omissions]

    @property
    def notes(self) -> list[str]:
        """What was understood, and the omissions."""
        lossy = [f"The input is a lossy archive ({promise}): new errors add to its own." for promise in self.inherited]
        return list(dict.fromkeys([*(self.files.notes if self.files else ()), *lossy[-1:], *self.omissions]))


def open_input(
    data: Any,
    *,
    time: Any = None,
    columns: Iterable[Hashable] | None = None,
    key: Any = None,
    reading: Mapping[str, Any] | None = None,
    client: Any = None,
) -> OpenedInput:
    """The one way in, for Python and the commands alike. The arguments are those of `compress`."""
    from gdpc_stream.archive.input.inputs import paths_in, source_of

    if client is not None:
        from gdpc_stream.cluster import check_client

        check_client(client)
    paths = paths_in(data)
    if not paths:
        if reading:
            raise OptionError(f"reading is for files, and the data is a {type(data).__name__}")
        inherited = _promises([data]) if isinstance(data, Archive) else ()
        return OpenedInput(source_of(data, time=time, columns=columns, key=key), inherited=inherited)
    if not isinstance(reading, Mapping | None):
        raise OptionError(f"reading must be a dict, such as {{'date_order': 'dmy'}}, not {reading!r:.60}")
    flags = dict(reading or {}) | ({} if key is None else {"key": key})
    if isinstance(time, str):
        flags["time"] = time
        time = None
    archives = [archive for archive in map(_archive_at, paths) if archive is not None]
    if len(archives) == len(paths) == 1 and not flags and client is None:
        return open_input(archives[0], time=time, columns=columns)
    files, source = _open_files(paths, flags, time, columns, client)
    remarks = []
    if any(archive._source.snapshot.manifest.table.has_states for archive in archives):
        remarks.append(
            "Left out the text of an archive: it is kept only if the archive is the one input, with no flags."
        )
    return OpenedInput(source, files, _promises(archives), remarks)


def _open_files(
    paths: Sequence[Any], flags: Mapping[str, Any], stamps: Any, columns: Iterable[Hashable] | None, client: Any
) -> tuple["Tables", Any]:
    from gdpc_stream.archive.input.inputs import source_of_files
    from gdpc_stream.sources.files import read_files

    if client is None:
        files = read_files(paths, **flags)
    else:
        from gdpc_stream.cluster import read_on_cluster

        files = read_on_cluster(client, paths, flags)
    return files, source_of_files(files.arguments(), stamps=stamps, columns=columns)


def _archive_at(path: Any) -> Archive | None:
    """The archive that is at this path, or whose values are."""
    given = os.fspath(path).rstrip("/")
    name = given.removesuffix("/values")
    if urls.is_url(name):
        likely = os.path.splitext(urls.file_name(name))[1] in ("", ".zarr")  # a file is not worth the requests
    else:
        likely = os.path.isdir(os.path.expanduser(name))
    try:
        return Archive(name) if likely else None
    except (DamageError, VersionError):
        if name == given:
            raise
        return None  # its values may still read as plain Zarr
    except (ArchiveError, OptionError):
        return None  # a folder of files, or other Zarr data


def _promises(archives: Sequence[Archive]) -> tuple[Promise, ...]:
    """The promises behind whichever of these archives may lie farthest from its readings."""
    from gdpc_stream.archive.input.intake import promise_of

    manifests = [archive._source.snapshot.manifest for archive in archives]
    chains = [(*manifest.table.inherited, promise_of(manifest)) for manifest in manifests]
    lossy = [tuple(promise for promise in chain if promise.lossy) for chain in chains]
    return max(lossy, key=lambda chain: (sum(promise.worst_error for promise in chain), len(chain)), default=())


def write(
    given: OpenedInput,
    target: Target,
    options: Options,
    *,
    overwrite: bool,
    progress: Callable[[int], object] | None,
    client: Any,
) -> Summary:
    """Store an input as a new archive, here or by a cluster."""
    options = replace(options, inherited=given.inherited)
    if given.files is not None:
        options = _for_files(options, given.files, given.source.names)
    if client is None:
        from gdpc_stream.archive.write.bulk import write_archive

        summary = write_archive(given.source, target, options=options, overwrite=overwrite, progress=progress)
    else:
        from gdpc_stream.cluster import backfill

        summary = backfill(given.source, target, client=client, options=options, overwrite=overwrite, progress=progress)
    return replace(summary, notes=tuple(given.notes))


def _for_files(options: Options, files: "Tables", picked: Sequence[Hashable] | None) -> Options:
    """Bounds by the series' own names, where the command line has only text, and a column that counts time exact."""
    level = options.level
    if options.kind not in BOUNDS or not isinstance(level, float | dict):
        return options
    names = files.columns if picked is None else picked
    counter: dict[Hashable, float] = {files.counter: 0.0} if files.counter and files.counter in names else {}
    if isinstance(level, float):
        return replace(options, level={**counter, OTHERS: level}) if counter else options
    by_text: dict[Hashable, Hashable] = {str(name): name for name in names}
    return replace(options, level={**counter, **{by_text.get(name, name): bound for name, bound in level.items()}})
