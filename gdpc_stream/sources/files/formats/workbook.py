"""A sheet of an xlsx workbook, spelled out as text so that it is read like any other table."""

import datetime
import warnings
from collections.abc import Iterator
from contextlib import closing
from itertools import chain, islice
from typing import Any

from gdpc_stream._extras import require
from gdpc_stream.errors import InputError
from gdpc_stream.sources.files.fetch.streams import Input
from gdpc_stream.sources.files.layout.body import TextRow
from gdpc_stream.sources.files.layout.fields import Fields
from gdpc_stream.sources.files.layout.table import HEAD_ROWS, TableLayout
from gdpc_stream.sources.files.notes import Notes
from gdpc_stream.sources.names import listed, select
from gdpc_stream.sources.parse import Cells, Kind, Reading, kind_of
from gdpc_stream.sources.parse.cells import batch_rows
from gdpc_stream.sources.parse.texts.forms import beyond_doubt


def read_workbook(source: Input, reading: Reading, notes: Notes) -> list[Cells]:
    """All of it at once: a sheet has at most a million rows."""
    openpyxl = require("openpyxl", extra="excel", purpose="Reading xlsx")
    with source.failures(KeyError, ValueError, TypeError, SyntaxError), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which we do not use
        with (
            source.path.open("rb") as raw,
            closing(openpyxl.load_workbook(raw, read_only=True, data_only=True)) as values,
            closing(openpyxl.load_workbook(raw, read_only=True)) as formulas,
        ):
            title = _choose_sheet(values, source.name, reading, notes)
            rows = _rows(formulas[title], values[title], source.name)
            return list(_cells(islice(rows, reading.skip_rows, None), source.name, reading, notes))


def _choose_sheet(book: Any, path: str, reading: Reading, notes: Notes) -> str:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if reading.sheet is not None:
        return select([reading.sheet], list(sheets), flag="--sheet")[0]
    counts = {}
    for title, sheet in sheets.items():
        sheet.reset_dimensions()
        rows = islice(sheet.iter_rows(values_only=True), HEAD_ROWS // 4)
        counts[title] = sum(any(kind_of(_spelled(value)) == Kind.NUMBER for value in row) for row in rows)
    tables = [title for title, count in counts.items() if count >= min(max(counts.values()), 2)]
    if len(tables) > 1:
        raise InputError(f"{path} has numbers on the sheets {listed(tables)}. Choose one with --sheet.")
    if others := [title for title in sheets if title != tables[0]]:
        notes.add("sheet", f"Read sheet {tables[0]!r} of {path}, and skipped {listed(others)}.", path)
    return str(tables[0])


def _rows(formulas: Any, values: Any, path: str) -> Iterator[TextRow]:
    """The values are parsed as well only from the first formula on."""
    formulas.reset_dimensions()  # some programs write wrong ones
    values.reset_dimensions()
    results = None
    for line, cells in enumerate(formulas.iter_rows(), 1):
        computed = [index for index, cell in enumerate(cells) if cell.data_type == "f"]
        if computed and results is None:
            results = islice(values.iter_rows(), line - 1, None)
        if results is not None:
            cells = next(results)
        for cell in (cells[index] for index in computed):
            if cell.value is None and cell.data_type == "n" and _is_in_table(cells):
                raise InputError(
                    f"{path}, row {line}, column {cell.column_letter}: the formula has no saved result. "
                    "Open the workbook in a spreadsheet and save it again."
                )
        yield TextRow(line, [_spelled(cell.value) for cell in cells])


def _is_in_table(cells: Any) -> bool:
    """A row of totals has nothing but a label beside its formulas, and is skipped anyway."""
    return {kind_of(_spelled(cell.value)) for cell in cells} - {Kind.BLANK} != {Kind.TEXT}


def _spelled(value: object) -> str:
    if isinstance(value, float):
        return beyond_doubt(repr(value))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, datetime.timedelta) and value == datetime.timedelta(days=1):
        return "24:00"
    return "" if value is None else str(value)


def _cells(rows: Iterator[TextRow], path: str, reading: Reading, notes: Notes) -> Iterator[Cells]:
    head = list(islice(rows, HEAD_ROWS))
    width = max((len(row.cells) for row in head), default=0)
    if not width:
        raise InputError(f"{path} is empty.")
    padded = (TextRow(row.line, row.cells + [""] * (width - len(row.cells))) for row in chain(head, rows))
    head = list(islice(padded, HEAD_ROWS))
    layout = TableLayout(head, path, None, reading, notes)
    held = [row for row in head if row.line >= layout.first_line]
    while more := list(islice(padded, max(batch_rows(width), 2 * HEAD_ROWS))):
        if sum(any(row.cells) for row in more) >= HEAD_ROWS:  # else these may be the end of a footer
            yield layout.cells(Fields.of(held, layout.width), last=False)
            if layout.ended:
                return
            held = []
        held += more if any(any(row.cells) for row in more) else more[:1]
    yield layout.cells(Fields.of(held, layout.width), last=True)
