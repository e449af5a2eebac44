"""Spans of an array's rows that travel to a worker without their values, wherever the worker can read them itself."""

import mmap
import os
import pickle
import socket
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.archive.input.batch import as_array
from gdpc_stream.cluster.runs import Span
from gdpc_stream.cluster.tasks import Recipe
from gdpc_stream.errors import InputError
from gdpc_stream.store.failures import reporting


def dask_array_in(array: Any) -> Any:
    """The array if it is Dask's, or the one that an xarray object wraps; else None."""
    import dask

    if not dask.is_dask_collection(array):
        return None
    return array.data if hasattr(array, "dims") else array


def row_slices(array: Any, spans: Sequence[Span]) -> list[Recipe]:
    """Each span's rows. The spans are consecutive, and start at row 0."""
    if not spans:
        return []
    if (lazy := dask_array_in(array)) is not None:
        lazy = lazy[: spans[-1][1], None] if lazy.ndim == 1 else lazy[: spans[-1][1]]
        runs = lazy.rechunk((tuple(stop - start for start, stop in spans), lazy.shape[1]), method="tasks")
        return [Recipe(as_array, (run,)) for run in runs.to_delayed().ravel()]
    if (mapped := _mapped_file(array)) is not None:
        return [Recipe(_MappedRows.of(array[slice(*span)], mapped).open) for span in spans]
    if isinstance(array, np.ndarray) or hasattr(array, "dims"):  # xarray slices lazily what it has not loaded
        return [Recipe.of(array[slice(*span)]) for span in spans]
    return [Recipe.of(_StoredRows(array, *span)) for span in spans]


def local_stores(array: Any) -> dict[str, str]:
    """The folders of the local Zarr stores behind an array: as each was named, and as an absolute path."""
    import cloudpickle
    from zarr.storage import LocalStore

    folders: dict[str, str] = {}

    class Finder(cloudpickle.Pickler):  # type: ignore[misc]
        """Pickling reaches every store, however deep in a Dask graph or an xarray backend."""

        def persistent_id(self, value: object) -> str | None:
            if isinstance(value, LocalStore) and value.root.is_dir():
                folders[str(value.root)] = os.path.abspath(value.root)
            return "" if isinstance(value, np.ndarray) else None

    try:
        with open(os.devnull, "wb") as nowhere:
            Finder(nowhere).dump(array)
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(f"this {type(array).__name__} cannot be sent to workers: {error}") from error
    return folders


def check_shared(client: Any, folders: dict[str, str]) -> None:
    """Raise unless every worker finds these stores, for Zarr would read a missing one as its fill value."""
    for fault in filter(None, client.run(_unseen, folders).values() if folders else ()):
        raise InputError(f"{fault}: open the input by an absolute path that the client and all workers share")


def _unseen(folders: dict[str, str]) -> str | None:
    for given, absolute in folders.items():
        if not (os.path.isdir(given) and os.path.abspath(given) == absolute):
            return f"the worker on {socket.gethostname()} does not find {absolute} under the name {given!r}"
    return None


class _StoredRows:
    """Rows of an array, such as Zarr's, whose own slices would read them all at once."""

    def __init__(self, array: Any, start: int, stop: int) -> None:
        self._array, self._rows = array, range(start, stop)
        self.shape, self.dtype = (stop - start, *array.shape[1:]), array.dtype
        self.chunks = getattr(array, "chunks", None)

    def __getitem__(self, key: slice | tuple[slice, ...]) -> Any:
        rows, *series = key if isinstance(key, tuple) else (key,)
        wanted = self._rows[rows]
        return self._array[(slice(wanted.start, wanted.stop), *series)]


def _mapped_file(array: Any) -> Any:
    """The memory map that the array is a view of, if its file holds what the array shows."""
    while isinstance(array, np.ndarray):
        if isinstance(array, np.memmap) and isinstance(array.base, mmap.mmap) and array.filename and array.mode != "c":
            array.flush()
            return array
        array = array.base
    return None


@dataclass(frozen=True)
class _MappedRows:
    path: str
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    dtype: np.dtype[Any]

    @classmethod
    def of(cls, view: NDArray[Any], mapped: Any) -> "_MappedRows":
        offset = mapped.offset + view.ctypes.data - mapped.ctypes.data
        return cls(str(mapped.filename), offset, view.shape, view.strides, view.dtype)

    def open(self) -> NDArray[Any]:
        with reporting(f"read {self.path} on {socket.gethostname()}"):
            return np.ndarray(self.shape, self.dtype, np.memmap(self.path, mode="r"), self.offset, self.strides)
