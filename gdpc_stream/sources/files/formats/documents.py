"""One JSON document with a table somewhere inside, as web services send it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from gdpc_stream.errors import InputError
from gdpc_stream.sources.files.notes import Notes
from gdpc_stream.sources.names import listed, select
from gdpc_stream.sources.parse import Cells, Kind, Reading, is_time_name, kind_of
from gdpc_stream.sources.parse.records.batches import batches_of
from gdpc_stream.sources.parse.records.jsonlines import flattened

_MOST_IN_LONE_RECORD = 20  # nested values; more suggest a whole table
MOST_SEARCHED = 50  # items of a list, in which tables are sought; a longer list is itself the table
_MOST_ATTRIBUTES = 100
_NAMES_KEYS = ("columns", "column_names", "fields", "headers")


def read_document(root: Any, line: int, path: str, reading: Reading, notes: Notes) -> Iterator[Cells]:
    """`root` is decoded with objects as tuples of members. One that holds no table is a lone record."""
    try:
        tables = dict(_tables(root, ""))
        timed = isinstance(root, tuple) and any(is_time_name(key) and isinstance(item, str) for key, item in root)
        size = sum(map(len, tables.values()))
        if not tables or (timed and size < 4 and reading.variable is None):
            record = flattened(root) if isinstance(root, tuple | list) else {}
            if not 0 < len(record) <= max(len(root), _MOST_IN_LONE_RECORD):
                raise InputError("it is one JSON document. Save a record for each row: in pandas, orient='records'")
            yield from batches_of([(line, record)], path)
            return
        chosen = _choose(tables, reading)
        notes.add("document", f"Read the records under {chosen or 'the top'!r} in {path}.", path)
        attrs = list(_attributes(root, "", tables))
        notes.describe(path, {}, dict(attrs[:_MOST_ATTRIBUTES]))
        for cells in batches_of(enumerate(map(flattened, tables[chosen]), 1), path):
            yield replace(cells, unit="record")
    except InputError as error:
        raise InputError(f"{path}: {error}.") from None


def wraps_tables(items: list[Any]) -> bool:
    """Whether a short array at the top is no table itself, but holds a far longer one."""
    inner = (rows for item in items for _, rows in _tables(item, "")) if len(items) <= MOST_SEARCHED else ()
    return any(len(rows) > max(len(items), _MOST_IN_LONE_RECORD) for rows in inner)


def _tables(value: Any, place: str, names: Any = None) -> Iterator[tuple[str, list[Any]]]:
    """The records of each table, by its dotted path. A table is a list of records or of rows, lists side by side,
    or records under their stamps."""
    if isinstance(value, list) and value and all(isinstance(item, tuple | list) for item in value):
        named = isinstance(names, list) and all(isinstance(name, str) for name in names)
        if named and all(isinstance(item, list) and len(item) == len(names) for item in value):
            value = [tuple(zip(names, item, strict=True)) for item in value]
        yield place, value
        for number, item in enumerate(value if len(value) <= MOST_SEARCHED else []):
            inner = _tables(item, f"{place}.{number}".lstrip("."))
            yield from ((path, rows) for path, rows in inner if len(rows) > len(value))
    elif isinstance(value, tuple) and value:
        columns = {key: item for key, item in value if _is_column(item) and key not in _NAMES_KEYS}
        if all(kind_of(key) == Kind.STAMP for key, _ in value):
            yield place, [(("time", key), *(row if isinstance(row, tuple) else [("value", row)])) for key, row in value]
            return
        if len(columns) > 1 and len(set(map(len, columns.values()))) == 1:
            yield place, [tuple(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        names = next((item for key, item in value if key in _NAMES_KEYS), None)
        for key, item in value:
            yield from _tables(item, f"{place}.{key}".lstrip("."), names)


def _is_column(value: Any) -> bool:
    return isinstance(value, list) and len(value) > 1 and not any(isinstance(item, tuple | list) for item in value)


def _choose(tables: dict[str, list[Any]], reading: Reading) -> str:
    if reading.variable is not None:
        return select([reading.variable], list(tables), flag="--variable")[0]
    # A far shorter table only describes the data, or wraps it.
    longest = max(len(tables[path]) for path in tables)
    rivals = [path for path in tables if 4 * len(tables[path]) > longest]
    if len(rivals) > 1:
        raise InputError(f"it has tables under {listed(rivals)}. Choose one, as in --variable {rivals[0]!r}")
    return rivals[0]


def _attributes(value: Any, place: str, tables: dict[str, list[Any]]) -> Iterator[tuple[str, Any]]:
    """The single values outside lists and tables."""
    for key, item in value if isinstance(value, tuple) and (place not in tables or not place) else ():
        path = f"{place}.{key}".lstrip(".")
        if isinstance(item, tuple):
            yield from _attributes(item, path, tables)
        elif not isinstance(item, list) and kind_of(key) != Kind.STAMP:
            yield path, item
