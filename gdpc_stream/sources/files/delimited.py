"""CSV, TSV and tables aligned with spaces."""

from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from gdpc_stream.sources.files.cells import Cells
from gdpc_stream.sources.files.dialect import Dialect
from gdpc_stream.sources.files.encodings import BLOCK_BYTES, Block
from gdpc_stream.sources.files.grid import HEAD_ROWS, Fields, Grid
from gdpc_stream.sources.files.reading import Notes, Reading


def read_delimited(blocks: Iterator[Block], path: str, reading: Reading, notes: Notes) -> Iterator[Cells]:
    blocks = _with_quotes_closed(blocks)
    first = next(blocks)
    lines = first.text.split(b"\n", HEAD_ROWS)[:-1]
    sample = [line.decode() for line in lines]
    dialect = Dialect.given(reading.delimiter) if reading.delimiter else Dialect.sniff(sample)
    top = Block(dialect.regular(b"\n".join([*lines, b""])), first.line)
    grid = Grid(list(islice(dialect.rows(top, path, whole=False), HEAD_ROWS)), path, dialect, reading, notes)
    held = Block(first.text.split(b"\n", grid.first_line - first.line)[-1], grid.first_line)
    for block in chain(blocks, [None]):
        regular = Block(dialect.regular(held.text), held.line)
        fields = _split_quickly(regular, dialect, grid.width) or Fields.of(
            list(dialect.rows(regular, path)), grid.width
        )
        yield grid.cells(fields, last=block is None)
        held = block or held


def _with_quotes_closed(blocks: Iterator[Block]) -> Iterator[Block]:
    """Join blocks where the cut fell inside a quoted field. A stray quote joins only a few."""
    held = next(blocks)
    for block in blocks:
        if held.text.count(b'"') % 2 and len(held.text) < 2 * BLOCK_BYTES:
            held = Block(held.text + block.text, held.line)
        else:
            yield held
            held = block
    yield held


def _split_quickly(block: Block, dialect: Dialect, width: int) -> Fields | None:
    """With pyarrow, if every line is one row of the table's width."""
    if not block.text or f'{dialect.separator} "'.encode() in block.text:
        return None
    names = list(map(str, range(width)))
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(block.text),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=len(block.text) + 1, column_names=names),
            pyarrow.csv.ParseOptions(delimiter=dialect.separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != block.text.count(b"\n"):
        return None
    columns = table.combine_chunks().to_batches()[0].columns
    return Fields(columns, block.line + np.arange(len(table)), np.full(len(table), width))
