"""The cells of all inputs in turn, without the excluded columns."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

from gdpc_stream.errors import InputError
from gdpc_stream.sources.files.arrays import Array, is_array, open_array_file, open_zarr
from gdpc_stream.sources.files.cells import Cells
from gdpc_stream.sources.files.formats import Reader, reader_for
from gdpc_stream.sources.files.inputs import Copies, expanded, is_zarr
from gdpc_stream.sources.files.reading import Notes, Reading
from gdpc_stream.sources.files.streams import Input
from gdpc_stream.sources.names import listed, select, split


class Sources:
    """`size` is the bytes of the inputs. `only_array` is set if they are one array and nothing else."""

    def __init__(self, names: Sequence[str], reading: Reading, notes: Notes) -> None:
        self.names, self._reading, self._notes = names, reading, notes
        self._copies = Copies()
        self._readers: list[tuple[Reader, Input | None, object]] = []
        self._seen: dict[str, None] = {}
        self.size = 0
        arrays: list[Array] = []
        reader: Reader
        for name in chain.from_iterable(map(expanded, names)):
            source = None if is_zarr(name) else self._copies.local(name)
            if source is None or is_array(source):
                array = open_array_file(source, reading, notes) if source else open_zarr(name, reading, notes)
                arrays.append(array)
                reader, size = array.cells, array.size
            else:
                reader, size = reader_for(source, reading, notes), source.path.stat().st_size
            self._readers.append((reader, source, _version(source)))
            self.size += size
        self.only_array = arrays[0] if len(arrays) == len(self._readers) == 1 else None

    def __iter__(self) -> Iterator[Cells]:
        for reader, source, version in self._readers:
            for cells in reader():
                if source and _version(source) != version:
                    raise InputError(f"{source.name} changed while it was read. To follow a growing file, use ingest.")
                self._seen.update(dict.fromkeys(cells.columns))
                if len(cells):
                    yield self._without_excluded(cells)
        if excluded := select(self._reading.exclude, list(self._seen), flag="--exclude"):
            self._notes.add("excluded", f"Left out, as asked: {listed(excluded)}.")

    def _without_excluded(self, cells: Cells) -> Cells:
        excluded = set(split(self._reading.exclude, cells.columns))
        return replace(cells, columns={name: column for name, column in cells.columns.items() if name not in excluded})


def _version(source: Input | None) -> object:
    if source is None:
        return None
    with source.failures():
        status = source.path.stat()
    return status.st_size, status.st_mtime_ns
