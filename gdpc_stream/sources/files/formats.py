"""Which reader an input needs. Its content decides, and its name only breaks ties."""

import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from itertools import chain

from gdpc_stream.errors import InputError
from gdpc_stream.sources.files.cells import Cells
from gdpc_stream.sources.files.delimited import read_delimited
from gdpc_stream.sources.files.encodings import Block, read_blocks
from gdpc_stream.sources.files.jsonlines import read_json
from gdpc_stream.sources.files.parquet import read_parquet
from gdpc_stream.sources.files.points import is_point, read_points
from gdpc_stream.sources.files.reading import Notes, Reading
from gdpc_stream.sources.files.streams import ZIP, Input
from gdpc_stream.sources.files.workbook import read_workbook

Reader = Callable[[], Iterable[Cells]]

_FIRST_CONTENT = re.compile(rb"^(?![ \t]*(?:#|//|```|CREATE DATABASE|$))[^\n]+", re.MULTILINE)
_JSON = re.compile(rb'\s*(?:\{\s*["}]|\[\s*[\[{\]]|\[\s*["\d-][^\n]*\]\s*$|\x1e)', re.MULTILINE)
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


def reader_for(source: Input, reading: Reading, notes: Notes) -> Reader:
    """A function that starts a pass over the input."""
    start = source.start()
    if start.startswith(b"PAR1"):
        return partial(read_parquet, source)
    members = _members(source) if start.startswith(ZIP) else []
    if "xl/workbook.xml" in members:
        return cache(partial(read_workbook, source, reading, notes))
    if start.startswith(_OLD_OFFICE) or {"content.xml", "xl/workbook.bin"} & set(members):
        raise InputError(f"{source.name} is an xls, xlsb, ods or encrypted workbook. Save it as plain xlsx or as CSV.")
    return partial(_read_text, source, reading, notes)


def _members(source: Input) -> list[str]:
    with source.failures(RuntimeError, ValueError), zipfile.ZipFile(source.path) as bundle:
        return bundle.namelist()


def _read_text(source: Input, reading: Reading, notes: Notes) -> Iterator[Cells]:
    blocks = read_blocks(source, reading, notes)
    first = next(blocks, Block(b"", 1))
    content = _FIRST_CONTENT.search(first.text)
    if not content:
        raise InputError(f"{source.name} is empty.")
    blocks = chain([first], blocks)
    suffixes = {suffix.lower() for suffix in source.path.suffixes}
    if reading.delimiter is None and _JSON.match(first.text, content.start()):
        return read_json(_without_end(blocks, reading.skip_footer), source.name)
    if reading.delimiter is None and (is_point(content[0].decode()) or suffixes & {".line", ".lp"}):
        return read_points(_without_end(blocks, reading.skip_footer), source.name, reading)
    return read_delimited(blocks, source.name, reading, notes)


def _without_end(blocks: Iterator[Block], lines: int) -> Iterator[Block]:
    held = next(blocks)
    for block in blocks:
        yield held
        held = block
    yield Block(held.text.rstrip().rsplit(b"\n", lines)[0] + b"\n", held.line) if lines else held
