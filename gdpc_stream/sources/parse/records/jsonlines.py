"""Records in JSON. Nested objects give columns such as "a.b", and arrays "a.0"."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from gdpc_stream.errors import InputError
from gdpc_stream.sources.parse.cells import Cells
from gdpc_stream.sources.parse.records.batches import LEAST_QUICK_LINES, Record, Split, batches_of
from gdpc_stream.sources.parse.texts.forms import beyond_doubt
from gdpc_stream.sources.parse.texts.numbers import EXACT_BELOW
from gdpc_stream.sources.parse.vocabulary import is_time_name

# Numbers stay text, so that stamps and large integers keep every digit. An object is a tuple of its members, so that
# a repeated name shows.
DECODER = json.JSONDecoder(object_pairs_hook=tuple, parse_float=beyond_doubt, parse_int=str, parse_constant=str)
_MOST_LEVELS = 20


def split_json(lines: Sequence[bytes]) -> Split:
    """Each line is an object, or a list of them.

    >>> split = split_json([b'{"a": {"b": 1.5}, "on": [true]}', b"{a}"])
    >>> list(split.batches[0].columns), list(split.faults)
    (['a.b', 'on.0'], [1])
    """
    if len(lines) >= LEAST_QUICK_LINES and all(line.startswith(b"{") for line in lines):
        columns = split_json_quickly(b"\n".join([*lines, b""]), len(lines))
        if columns:
            return Split([Cells("", columns, np.arange(len(lines)))], {})
    records: list[tuple[int, Record]] = []
    faults = {}
    for position, line in enumerate(lines):
        try:
            document = DECODER.decode(line.decode()) if line.strip() else []
            objects = document if isinstance(document, list) else [document]
            if not all(isinstance(members, tuple) and members for members in objects):
                raise InputError("it is not a JSON object with fields, or a list of them")
            records += [(position, flattened(members)) for members in objects]
        except json.JSONDecodeError as error:
            faults[position] = f"it is not JSON: {error.msg.removesuffix(' at')} at character {error.pos + 1}"
        except RecursionError:
            faults[position] = "it is nested too deeply"
        except InputError as error:
            faults[position] = str(error)
    return Split(list(batches_of(records)), faults)


def flattened(container: Any) -> Record:
    """A decoded object or array, as texts by dotted names."""
    record: Record = {}
    for name, text in _leaves(container, ""):
        if name in record:
            raise InputError(f"column {name[:80]!r} is given twice")
        record[name] = text
    return record


def _leaves(container: Any, prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in container if isinstance(container, tuple) else enumerate(container):
        if isinstance(value, str):
            yield _encodable(f"{prefix}{key}"), _encodable(value)
        elif isinstance(value, tuple | list):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield _encodable(f"{prefix}{key}"), "" if value is None else json.dumps(value)


def _encodable(text: str) -> str:
    """JSON can spell half a surrogate pair, which UTF-8 cannot."""
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def split_json_quickly(text: bytes, count: int) -> dict[str, pa.Array] | None:
    """With pyarrow, if each of the `count` lines is one object and the types that it infers lose nothing."""
    try:
        first = json.loads(text[: text.index(b"\n")])
        if not _is_regular(text, count):
            return None
        for name in [name for name, value in first.items() if isinstance(value, float) and _may_be_stamp(name)][:2]:
            text = re.sub(rb'("%s": ?)([-+.eE0-9]++)' % re.escape(name.encode()), rb'\1"\2"', text)
        first = json.loads(text[: text.index(b"\n")])
        table = pyarrow.json.read_json(
            pa.py_buffer(text),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(text) + 1),
            pyarrow.json.ParseOptions(explicit_schema=pa.schema(_declared(first))),
        ).combine_chunks()
    except (ValueError, AttributeError, RecursionError, pa.ArrowException):
        return None
    while any(map(pa.types.is_struct, table.schema.types)):
        table = table.flatten()
    if len(table) != count or len(set(table.column_names)) < table.num_columns:
        return None
    columns = {name: column.chunk(0) for name, column in zip(table.column_names, table.columns, strict=True)}
    for name, column in columns.items():
        if pa.types.is_temporal(column.type) or pa.types.is_nested(column.type):
            return None
        if column.type == pa.float64() and (_may_be_stamp(name) or _is_large(column)):
            return None
        if column.type == pa.bool_():
            columns[name] = column.cast(pa.string())
    return {name: columns[name] for name in flattened(DECODER.decode(json.dumps(first))) if name in columns} | columns


def _is_regular(text: bytes, count: int) -> bool:
    """pyarrow's stack overflows on deep nesting, and it holds every field of any record for all of them."""
    data = np.frombuffer(text, np.uint8)
    brackets = data[(data | 0x20 == ord("{")) | (data | 0x20 == ord("}"))]  # the square ones too
    if np.cumsum(np.where(brackets | 0x20 == ord("{"), 1, -1)).max(initial=0) > _MOST_LEVELS:
        return False
    sampled = text[: 1 << 13] + text[-(1 << 13) :]
    names = set(re.findall(rb'"([^"\n]*+)" ?:', sampled))
    return len(names) <= 8 * int(np.count_nonzero(data == ord(":"))) / count


def _may_be_stamp(name: str) -> bool:
    return name == "t" or is_time_name(name)


def _is_large(column: pa.Array) -> bool:
    return bool((pc.max(pc.abs(column)).as_py() or 0) >= EXACT_BELOW)


def _declared(record: dict[str, Any]) -> list[tuple[str, pa.DataType]]:
    """The fields that hold text, which pyarrow would otherwise read as dates if it could."""
    nested = [(name, _declared(value)) for name, value in record.items() if isinstance(value, dict)]
    texts = [(name, pa.string()) for name, value in record.items() if isinstance(value, str)]
    return texts + [(name, pa.struct(fields)) for name, fields in nested if fields]
