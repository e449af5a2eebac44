"""Records in JSON. Nested objects give columns such as "a.b", and arrays "a.0"."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from gdpc_stream.errors import InputError
from gdpc_stream.sources.parse.records.batches import Record, Split, batches_of, split_by_templates
from gdpc_stream.sources.parse.records.templates import JSON_VALUE, Template
from gdpc_stream.sources.parse.texts.forms import beyond_doubt

# Numbers stay text, so that stamps and large integers keep every digit. An object is a tuple of its members, so that
# a repeated name shows.
DECODER = json.JSONDecoder(object_pairs_hook=tuple, parse_float=beyond_doubt, parse_int=str, parse_constant=str)
_TOKEN = re.compile(rb'(?:"(?:[^"\\]++|\\.)*+"|[^\s"{}\[\],:]++)(?P<name>\s*+:)?')


def split_json(lines: Sequence[bytes]) -> Split:
    """Each line is an object, or a list of them.

    >>> split = split_json([b'{"a": {"b": 1.5}, "on": [true]}', b"{a}"])
    >>> list(split.batches[0].columns), list(split.faults)
    (['a.b', 'on.0'], [1])
    """
    return split_by_templates(lines, _template, _split_slowly)


def _template(line: bytes) -> Template | None:
    batches = _split_slowly([line]).batches if line.startswith(b"{") else []
    if not batches or not batches[0].columns:
        return None
    values = [token.span() for token in _TOKEN.finditer(line) if not token["name"]]
    return Template.of(line, values, [JSON_VALUE] * len(values), list(batches[0].columns))


def _split_slowly(lines: Sequence[bytes]) -> Split:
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
