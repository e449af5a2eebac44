"""JSON Lines, and a JSON array of records. Nested objects give columns such as "a.b"."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from gdpc_stream.errors import InputError
from gdpc_stream.sources.files.cells import BATCH_CELLS, Cells
from gdpc_stream.sources.files.encodings import BLOCK_BYTES, Block
from gdpc_stream.sources.files.forms import beyond_doubt
from gdpc_stream.sources.files.numbers import EXACT_BELOW
from gdpc_stream.sources.files.times import is_time_name

# What may stand between records: space, commas, an array's brackets, comments and a Markdown fence.
_BETWEEN = re.compile(r"(?:[\s,\]\x1e]|\[(?=\s*[\[{\]]|\s*\Z)|(?://|#|```)[^\n]*)*")
_MOST_IN_LONE_RECORD = 20  # nested values; more suggest a whole table
_MAX_RECORD_BYTES = 16 * BLOCK_BYTES


class _Object(list[tuple[str, Any]]):
    """An object's members in order, with any repeats."""


# Numbers stay text, so that stamps and large integers keep every digit.
_decode = json.JSONDecoder(
    object_pairs_hook=_Object, parse_float=beyond_doubt, parse_int=str, parse_constant=str
).raw_decode


def read_json(blocks: Iterable[Block], path: str) -> Iterator[Cells]:
    unfinished = Block(b"", 0)
    for block in blocks:
        if unfinished.text:
            block = Block(unfinished.text + block.text, unfinished.line)
        if cells := _parse_quickly(block, path):
            yield cells
        else:
            unfinished = yield from _parse_slowly(block, path)
    if unfinished.text:
        raise InputError(
            f"{path}, line {unfinished.line}: the file ends inside this record. "
            "If its last line was cut off, give --skip-footer 1."
        )


def cells_of_records(records: list[dict[str, str]], lines: list[int], path: str, key: str | None = None) -> Cells:
    names = dict.fromkeys(name for record in records for name in record)
    columns = {name: pa.array([record.get(name) for record in records], pa.string()) for name in names}
    return Cells(path, columns, np.array(lines), unnamed=frozenset(names.keys() & {"0"}), key=key)


def _parse_quickly(block: Block, path: str) -> Cells | None:
    """With pyarrow, if each line is one object and the types that it infers lose nothing."""
    try:
        first = json.loads(block.text[: block.text.index(b"\n")])
        texts = pa.schema([(name, pa.string()) for name, value in first.items() if isinstance(value, str)])
        table = pyarrow.json.read_json(
            pa.py_buffer(block.text),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(block.text) + 1),
            pyarrow.json.ParseOptions(explicit_schema=texts),
        ).combine_chunks()
    except (ValueError, AttributeError, RecursionError, pa.ArrowException):
        return None
    table = table.select(list(dict.fromkeys([*first, *table.column_names])))
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    if not 1 < len(table) == block.text.count(b"\n") or len(set(table.column_names)) < table.num_columns:
        return None
    columns = {name: column.chunk(0) for name, column in zip(table.column_names, table.columns, strict=True)}
    for name, column in columns.items():
        if pa.types.is_temporal(column.type) or pa.types.is_nested(column.type):
            return None
        if column.type == pa.float64() and (is_time_name(name) or (pc.max(pc.abs(column)).as_py() or 0) >= EXACT_BELOW):
            return None
        if column.type == pa.bool_():
            columns[name] = column.cast(pa.string())
    return Cells(path, columns, block.line + np.arange(len(table)))


def _parse_slowly(block: Block, path: str) -> Any:
    """Yields cells, and returns a record that runs on into the next block."""
    text, line, position = block.text.decode(), block.line, 0
    records: list[dict[str, str]] = []
    lines: list[int] = []
    names: set[str] = set()
    rest = b""
    while (start := _BETWEEN.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        line += text.count("\n", position, start)
        try:
            value, position = _decode(text, start)
            records.append(_flattened(value, f"{path}, line {line}"))
        except RecursionError:
            raise InputError(f"{path}, line {line}: the record is nested too deeply.") from None
        except json.JSONDecodeError as error:
            if text[error.pos :].strip() or len(text) - start > _MAX_RECORD_BYTES:
                where = f"line {block.line + error.lineno - 1}, column {error.colno}"
                raise InputError(f"{path}, {where}: this is not JSON ({error.msg.removesuffix(' at')}).") from None
            rest = text[start:].encode()
            break
        if (
            (line, start) == (1, 0)
            and not text[position:].strip()
            and len(records[0]) > max(len(value), _MOST_IN_LONE_RECORD)
        ):
            raise InputError(f"{path} is one JSON document. Save a record for each row: in pandas, orient='records'.")
        lines.append(line)
        line += text.count("\n", start, position)
        names.update(records[-1])
        if len(records) * len(names) >= BATCH_CELLS:
            yield cells_of_records(records, lines, path)
            records, lines, names = [], [], set()
    if records:
        yield cells_of_records(records, lines, path)
    return Block(rest, line)


def _flattened(value: Any, place: str) -> dict[str, str]:
    if not isinstance(value, list):
        raise InputError(f"{place}: a record must be an object or an array, not {value!r:.40}.")
    record: dict[str, str] = {}
    for name, text in _leaves(value, ""):
        if name in record:
            raise InputError(f"{place}, column {name!r}: the record has it twice.")
        record[name] = text
    return record


def _leaves(container: list[Any], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in container if isinstance(container, _Object) else enumerate(container):
        if isinstance(value, list):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            text = "" if value is None else str(value)
            yield _encodable(f"{prefix}{key}"), _encodable(text)


def _encodable(text: str) -> str:
    """JSON can spell half a surrogate pair, which UTF-8 cannot."""
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()
