"""The cells of all inputs in turn. An input's content decides its reader, and its name only breaks ties."""

import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain

from gdpc_stream.errors import InputError
from gdpc_stream.sources.files.fetch.encodings import Block, read_blocks
from gdpc_stream.sources.files.fetch.inputs import Copies, expanded, is_zarr
from gdpc_stream.sources.files.fetch.streams import ZIP, Input
from gdpc_stream.sources.files.formats.arrays import Array, is_array, open_array_file, open_zarr
from gdpc_stream.sources.files.formats.arrow import ARROW_STREAM, FEATHER, read_feather, read_parquet
from gdpc_stream.sources.files.formats.delimited import read_delimited
from gdpc_stream.sources.files.formats.records import read_json, read_points
from gdpc_stream.sources.files.formats.workbook import read_workbook
from gdpc_stream.sources.files.notes import Notes
from gdpc_stream.sources.names import listed, select
from gdpc_stream.sources.parse import Cells, Reading, format_of, split_points
from gdpc_stream.store import urls

_FIRST_CONTENT = re.compile(rb"^(?![ \t]*+(?:#|//|```|CREATE DATABASE|$))[^\n]{1,1048576}", re.MULTILINE)
_JSON = re.compile(rb'\s*+(?:\{\s*+["}]|\[\s*+[\[{\]]|\[\s*+["\d-][^\n]*\][ \t]*+$|\x1e)', re.MULTILINE)
_OTHER_WORKBOOK = "an xls, xlsb, ods or encrypted workbook. Save it as plain xlsx or as CSV"
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": _OTHER_WORKBOOK,
    b"SQLite f": "an SQLite database. Export a table, as in: sqlite3 -csv -header FILE 'select * from TABLE'",
    b"FEA1": "in version 1 of Feather. Save it again with pyarrow or pandas",
    b"TDSm": "a TDMS file. Export it as CSV",
    b"MATLAB ": "a MATLAB file. Export it as CSV or Parquet",
    b"%PDF": "a PDF document",
    b"7z\xbc\xaf": "packed with 7-Zip. Unpack it first",
}


class Sources:
    """`size` is the bytes of the inputs. `only_array` is set if they are one array and nothing else."""

    def __init__(self, names: Sequence[str], reading: Reading, notes: Notes) -> None:
        self.names = list(map(urls.redacted, names))
        self._reading, self._notes = reading, notes
        self._copies = Copies()
        self._readers: list[tuple[Callable[[], Iterable[Cells]], Input | None]] = []
        self.size = 0
        arrays: list[Array] = []
        for name in chain.from_iterable(map(expanded, names)):
            source = None if is_zarr(name) else self._copies.local(name)
            if source is None or is_array(source):
                array = open_array_file(source, reading, notes) if source else open_zarr(name, reading, notes)
                arrays.append(array)
                self._readers.append((array.cells, source))
                self.size += array.size
            else:
                self._readers.append((partial(_read, source, reading, notes), source))
                self.size += source.path.stat().st_size
        self._versions = [source and source.version() for _, source in self._readers]
        self.only_array = arrays[0] if len(arrays) == len(self._readers) == 1 else None

    def __iter__(self) -> Iterator[Cells]:
        """Without the excluded columns."""
        seen: dict[str, None] = {}
        for (reader, source), version in zip(self._readers, self._versions, strict=True):
            for cells in reader():
                if source and source.version() != version:
                    raise InputError(f"{source.name} changed while it was read. To follow a growing file, use ingest.")
                seen.update(dict.fromkeys(cells.columns))
                if len(cells):
                    yield cells.without(self._reading.exclude) if self._reading.exclude else cells
        parents = [name.partition(".")[0] for name in seen]
        if excluded := select(self._reading.exclude, list(dict.fromkeys([*seen, *parents])), flag="--exclude"):
            self._notes.add("excluded", f"Left out, as asked: {listed(excluded)}.")


def _read(source: Input, reading: Reading, notes: Notes) -> Iterable[Cells]:
    start = source.start()
    if start.startswith(b"PAR1"):
        return read_parquet(source, notes)
    if start.startswith((FEATHER, ARROW_STREAM)):
        return read_feather(source, notes)
    if start.startswith(ZIP):
        with source.failures(RuntimeError, ValueError), zipfile.ZipFile(source.path) as bundle:
            members = set(bundle.namelist())
        if "xl/workbook.xml" in members:
            return read_workbook(source, reading, notes)
        if members & {"content.xml", "xl/workbook.bin"}:
            raise InputError(f"{source.name} is {_OTHER_WORKBOOK}.")
    for magic, what in _FOREIGN.items():
        if start.startswith(magic) and (magic != b"MATLAB " or source.path.suffix == ".mat"):
            raise InputError(f"{source.name} is {what}.")
    return _read_text(source, reading, notes)


def _read_text(source: Input, reading: Reading, notes: Notes) -> Iterator[Cells]:
    blocks = read_blocks(source, reading, notes)
    first = next(blocks, Block(b"", 1))
    content = _FIRST_CONTENT.search(first.text)
    if not content:
        raise InputError(f"{source.name} is empty.")
    if re.match(rb"(?i)\s*+<(?:\?xml|!doctype|html)", content[0]):
        raise InputError(f"{source.name} is XML or a web page, and not a table.")
    blocks = chain([first], blocks)
    suffixes = {suffix.lower() for suffix in source.path.suffixes}
    if reading.delimiter is None and _JSON.match(first.text, content.start()):
        return read_json(_without_end(blocks, reading.skip_footer), source.name, reading, notes)
    if reading.delimiter is None and (suffixes & {".line", ".lp"} or _is_point(content[0], reading)):
        return read_points(_without_end(blocks, reading.skip_footer), source.name, reading)
    return read_delimited(blocks, source.name, reading, notes)


def _is_point(line: bytes, reading: Reading) -> bool:
    """A title such as "Logger id=north" has the form of a point too, but neither its values nor a stamp."""
    text = line.decode(errors="ignore")
    stamped = text.split()[-1].isdecimal() if text.strip() else False
    return format_of(text) == "influx" and (stamped or not split_points([text.encode()], reading).faults)


def _without_end(blocks: Iterator[Block], lines: int) -> Iterator[Block]:
    held = next(blocks)
    for block in blocks:
        yield held
        held = block
    yield Block(held.text.rstrip().rsplit(b"\n", lines)[0] + b"\n", held.line) if lines else held
