"""CSV, TSV and tables aligned with spaces."""

import csv
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
import pyarrow as pa

from gdpc_stream.errors import InputError
from gdpc_stream.sources.files.fetch.encodings import BLOCK_BYTES, Block
from gdpc_stream.sources.files.layout.aligned import Ruler, with_lines_joined
from gdpc_stream.sources.files.layout.body import Body, TextRow
from gdpc_stream.sources.files.layout.fields import Fields
from gdpc_stream.sources.files.layout.header import first_data_row
from gdpc_stream.sources.files.layout.table import HEAD_ROWS, TableLayout
from gdpc_stream.sources.files.notes import Notes
from gdpc_stream.sources.parse import Cells, Dialect, Kind, Reading
from gdpc_stream.sources.parse.records.rows import split_quickly

MAX_COLUMNS = 250_000  # each takes up to 10 kB of memory, however few the rows


def read_delimited(blocks: Iterator[Block], path: str, reading: Reading, notes: Notes) -> Iterator[Cells]:
    blocks = _with_quotes_closed(blocks)
    first = next(blocks)
    lines = [line.decode() for line in first.text.split(b"\n", HEAD_ROWS)[:-1]]
    dialect = Dialect.given(reading.delimiter) if reading.delimiter else Dialect.sniff(lines)
    _check_width(lines, first.line, dialect, path)
    top = Block("\n".join([*lines, ""]).encode(), first.line)
    head = list(islice(_rows(top, dialect, path, whole=False), HEAD_ROWS))
    head, ruler = _by_position(head, lines, first.line, reading) if dialect.aligned else (head, None)
    layout = TableLayout(head, path, dialect, reading, notes)
    held = Block(first.text.split(b"\n", layout.first_line - first.line)[-1], layout.first_line)
    for block in chain(blocks, [None]):
        fields = _fields_quickly(held, dialect, layout)
        if fields is None:
            rows = list(_rows(held, dialect, path))
            fields = Fields.of(_with_gaps_placed(rows, held, ruler, layout.body) if ruler else rows, layout.width)
        yield layout.cells(fields, last=block is None)
        if layout.ended:
            return
        held = block or held


def _check_width(lines: list[str], first: int, dialect: Dialect, path: str) -> None:
    for number, line in enumerate(lines, first):
        if len(line) > MAX_COLUMNS:
            count = len(line.split(None, MAX_COLUMNS)) if dialect.aligned else line.count(dialect.delimiter) + 1
            if count > MAX_COLUMNS:
                raise InputError(
                    f"{path}, line {number} has more than {MAX_COLUMNS:,} columns. Save so wide a table in long form, "
                    "or as .npy or Zarr."
                )


def _with_quotes_closed(blocks: Iterator[Block]) -> Iterator[Block]:
    """Join blocks where the cut fell inside a quoted field. A stray quote joins only a few."""
    held = next(blocks)
    for block in blocks:
        if b'"' in held.text and held.text.count(b'"') % 2 and len(held.text) < 2 * BLOCK_BYTES:
            held = Block(held.text + block.text, held.line)
        else:
            yield held
            held = block
    yield held


def _fields_quickly(block: Block, dialect: Dialect, layout: TableLayout) -> Fields | None:
    """If all rows have the length that is usual in the body."""
    size = min(len(layout.body.kinds), layout.width)
    columns = split_quickly(dialect.regular(block.text), dialect, size)
    if columns is None:
        return None
    count = len(columns[0])
    padding = [pa.repeat("", count)] * (layout.width - size)
    return Fields(columns + padding, block.line + np.arange(count), np.full(count, size))


def _rows(block: Block, dialect: Dialect, path: str, *, whole: bool = True) -> Iterator[TextRow]:
    """Split slowly, but whatever the length of each row. Unless `whole`, the text may end anywhere."""
    lines = dialect.regular(block.text).decode().split("\n")[:-1]
    # A quote in a comment must not swallow the lines below it.
    tamed = (line.replace('"', "") if line.startswith("#") and line.count('"') % 2 else line for line in lines)
    reader = csv.reader((f"{line}\n" for line in tamed), delimiter=dialect.separator, skipinitialspace=True)
    done = 0
    try:
        for cells in reader:
            spanned = lines[done : reader.line_num]
            if whole and len(spanned) > 1:  # perhaps by a stray quote
                list(csv.reader(spanned, delimiter=dialect.separator, skipinitialspace=True, strict=True))
            yield TextRow(block.line + done, cells, quoted=spanned[0].count('"') >= 2 * len(cells))
            done = reader.line_num
    except csv.Error as error:
        line = block.line + done
        raise InputError(f"{path}, line {line}: a quote is never closed, or a field is far too long.") from error


def _by_position(
    head: list[TextRow], lines: list[str], top: int, reading: Reading
) -> tuple[list[TextRow], Ruler | None]:
    """The first rows of aligned text, with those above the data cut where its columns stand."""
    body = Body.of(head, reading.missing_words, commas=False)
    first = first_data_row(head, body)
    ruler = Ruler.of([lines[row.line - top] for row in head if body.is_data(row)], len(body.kinds))
    if first is None or ruler is None:
        return head, None
    above = [ruler.heading(row, lines[row.line - top]) for row in head[:first]]
    return (with_lines_joined(above, body) if reading.header_rows is None else above) + head[first:], ruler


def _with_gaps_placed(rows: list[TextRow], block: Block, ruler: Ruler, body: Body) -> list[TextRow]:
    """A row of aligned text is short where a value is left blank, or where two have grown close."""
    lines = block.text.decode().split("\n")
    for index, row in enumerate(rows):
        if len(row.cells) < len(ruler.spans) and row.readings and (cells := ruler.cut(lines[row.line - block.line])):
            placed = TextRow(row.line, cells)
            rows[index] = placed if body.is_data(placed) and not body.tally(placed)[Kind.TEXT] else row
    return rows
