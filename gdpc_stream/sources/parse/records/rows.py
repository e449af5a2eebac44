"""Rows of CSV under a header."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from gdpc_stream.errors import InputError
from gdpc_stream.sources.names import distinct, unguard
from gdpc_stream.sources.parse.cells import Cells, mask
from gdpc_stream.sources.parse.records.batches import LEAST_QUICK_LINES, Split
from gdpc_stream.sources.parse.records.dialect import Dialect
from gdpc_stream.sources.parse.texts.forms import Kind, kind_of
from gdpc_stream.sources.parse.vocabulary import is_time_name


def is_header(fields: Sequence[str]) -> bool:
    """Whether a row reads as names. After the name of a time, they may be numbers."""
    kinds = [kind_of(field) for field in fields]
    if kinds[0] == Kind.TEXT and is_time_name(fields[0]) and Kind.STAMP not in kinds:
        return True
    return Kind.TEXT in kinds and Kind.NUMBER not in kinds and Kind.STAMP not in kinds


def name_in(cell: str) -> str:
    return "" if kind_of(cell) == Kind.BLANK else unguard(" ".join(cell.splitlines()).strip())


def column_names(names: Sequence[str]) -> tuple[list[str], frozenset[str]]:
    """A name of its own for each column, and which of these are made up."""
    made_up, first = ("column {}", 1) if any(names) else ("{}", 0)
    given = distinct([name or made_up.format(number) for number, name in enumerate(names, first)])
    return given, frozenset(new for new, old in zip(given, names, strict=True) if not old)


def split_rows(lines: Sequence[bytes], dialect: Dialect, header: Sequence[str]) -> Split:
    """Each line is a row. Blank rows, comments and repeats of the header are left out.

    >>> split = split_rows([b"1;2", b"a;b", b"3"], Dialect(";"), ["a", "b"])
    >>> split.batches[0].lines, split.faults
    (array([0]), {2: 'it has 1 fields where the header has 2'})
    """
    faults = {}
    positions = list(range(len(lines)))
    columns = split_quickly(dialect.regular(b"\n".join([*lines, b""])), dialect, len(header))
    if columns is None or len(columns[0]) != len(lines):
        rows = {}
        for position, line in enumerate(lines):
            try:
                if fields := _fields(line.decode(), dialect, len(header)):
                    rows[position] = fields
            except InputError as error:
                faults[position] = str(error)
        positions = list(rows)
        columns = [pa.array(column, pa.string()) for column in zip(*rows.values(), strict=True)]
    if not positions:
        return Split([], faults)
    names, unnamed = column_names([name_in(name) for name in header])
    by_name = dict(zip(names, columns, strict=True))
    cells = Cells("", by_name, np.array(positions, np.int64), unnamed=unnamed, delimiter=dialect.delimiter)
    starts = cells.text(names[0])
    suspects = mask(pc.or_(pc.starts_with(starts, "#"), pc.is_in(starts, pa.array(["", header[0].strip()]))))
    fields_of = {row: [column[row].as_py() for column in columns] for row in np.flatnonzero(suspects)}
    skipped = [row for row, fields in fields_of.items() if _is_remark(fields, header)]
    if skipped:
        cells = cells.take(np.delete(np.arange(len(cells)), skipped))
    return Split([cells] if len(cells) else [], faults)


def _fields(line: str, dialect: Dialect, width: int) -> list[str] | None:
    fields = dialect.split(line, strict=not line.startswith("#"))
    if len(fields) >= width and not "".join(fields[width:]).strip():
        return fields[:width]
    if line.startswith("#") or not "".join(fields).strip():
        return None
    raise InputError(f"it has {len(fields)} fields where the header has {width}")


def _is_remark(fields: list[str], header: Sequence[str]) -> bool:
    """A key may start with # too, so a row with a reading is no comment."""
    stripped = [field.strip() for field in fields]
    if not any(stripped) or stripped == [name.strip() for name in header]:
        return True
    if not stripped[0].startswith("#") or kind_of(stripped[0]) == Kind.MISSING:
        return False
    return kind_of(stripped[0][1:]) == Kind.STAMP or not {Kind.NUMBER, Kind.STAMP} & set(map(kind_of, stripped))


def split_quickly(text: bytes, dialect: Dialect, width: int) -> list[pa.Array] | None:
    """The columns of regular text, with pyarrow, if every line is one row of this width."""
    data = np.frombuffer(text, np.uint8)
    count = np.count_nonzero(data == ord("\n"))
    # pyarrow takes 8 kB a column, however few the rows.
    if count < LEAST_QUICK_LINES or (b'"' in text and not _has_plain_quotes(text, dialect.separator)):
        return None
    names = list(map(str, range(width)))
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(text),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=len(text) + 1, column_names=names),
            pyarrow.csv.ParseOptions(delimiter=dialect.separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != count:
        return None
    return list(table.combine_chunks().to_batches()[0].columns)


def _has_plain_quotes(text: bytes, separator: str) -> bool:
    """Whether quotes only enclose whole cells. pyarrow would take "1"2 for 12, and keep a quote after a space."""
    data = np.frombuffer(text, np.uint8)
    quotes = np.flatnonzero(data == ord('"'))
    edges = list(f'{separator}\n"'.encode())
    outside = np.concatenate([data[quotes[::2] - 1], data[quotes[1::2] + 1]])  # the text ends in a line end
    return len(quotes) % 2 == 0 and bool(np.isin(outside, edges).all())
