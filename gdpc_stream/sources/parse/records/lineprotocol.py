"""InfluxDB line protocol: `measurement,tag=value field=1.5,count=3i 1700000000000000000`.

It is read as long form: a point's measurement and tags are its key, and its fields are columns.
"""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache, partial
from typing import Literal

import pyarrow as pa

from gdpc_stream.errors import InputError
from gdpc_stream.sources.names import split
from gdpc_stream.sources.parse.cells import LITERAL, Cells
from gdpc_stream.sources.parse.options import Reading
from gdpc_stream.sources.parse.records.batches import Record, Split, batches_of, split_by_templates
from gdpc_stream.sources.parse.records.templates import FIELD_VALUE, SERIES, STAMP, Template
from gdpc_stream.sources.parse.texts.forms import beyond_doubt

KEY, TIME = "_measurement", "time"  # InfluxDB allows neither as the name of a field

# Every repeat is possessive, so that no line takes more than linear time.
_NAME = r"(?:[^\\ ,=]++|\\.)++"
_TEXT = r"(?:[^\\ ,]++|\\.)++"
_TAG = re.compile(rf"({_NAME})=({_TEXT})")
_FIELD = re.compile(rf'({_NAME})=("(?:[^\\"]++|\\.)*+"|[^ \t,"]++)')
_SERIES = re.compile(rf"({_TEXT})((?:,{_TAG.pattern})*+)")
_LINE = re.compile(rf"((?:[^\\ ]++|\\.)++) ++({_FIELD.pattern}(?:,{_FIELD.pattern})*+)(?:[ \t]++(?P<stamp>\S++))?")
_FLOAT = re.compile(r"[-+]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:e[-+]?[0-9]++)?|(nan|inf|infinity))", re.IGNORECASE)
_INTEGER = r"-?[0-9]{1,20}"
_BOOLEANS = {"t": "true", "true": "true", "f": "false", "false": "false"}
_REMARKS = ("#", "```", "CREATE DATABASE")  # `influx_inspect export` writes the last


def format_of(line: str) -> Literal["csv", "jsonl", "influx"]:
    """
    >>> [format_of(line) for line in ('{"a": 1}', "air temp=1 1700000000", "time,flow at p=1 bar")]
    ['jsonl', 'influx', 'csv']
    """
    if re.match(r"\s*+(\[\s*+)?\{", line):
        return "jsonl"
    point = _LINE.fullmatch(line.strip())
    return "influx" if point and _SERIES.fullmatch(point[1]) else "csv"


def split_points(lines: Sequence[bytes], reading: Reading) -> Split:
    """A line with a bad field has a fault, and also a row with its other fields.

    Tags that the user excludes become columns instead, as all do once the user names the key.

    >>> cells = split_points([b"air,room=lab,floor=2 temp=20.5,fans=2i 1700000000"], Reading()).batches[0]
    >>> {name: column[0].as_py() for name, column in cells.columns.items()}
    {'time': '1700000000', '_measurement': 'air.floor=2.room=lab', 'temp': '20.5', 'fans': '2'}
    """
    keyed = bool(set(split(reading.key, ())) - {"topic"})
    loose = None if keyed else frozenset(split(reading.exclude, ()))
    slowly = partial(_split_slowly, loose=loose)
    with suppress(InputError):  # from bad tags
        return split_by_templates(lines, _template, slowly, partial(_with_keys, loose=loose))
    return slowly(lines)


def _template(line: bytes) -> Template | None:
    text = line.decode("latin-1")  # so that characters count as bytes do
    point = _LINE.fullmatch(text)
    if not point or "\\" in text or not _split_slowly([line], frozenset()).batches:
        return None
    fields = list(_FIELD.finditer(text, *point.span(2)))
    stamps = [point.span("stamp")] if point["stamp"] else []
    names = [KEY, *(field[1].encode("latin-1").decode() for field in fields), TIME]
    sorts = [SERIES] + [FIELD_VALUE] * len(fields) + [STAMP] * len(stamps)
    return Template.of(line, [point.span(1), *(field.span(2) for field in fields), *stamps], sorts, names[: len(sorts)])


def _with_keys(cells: Cells, loose: frozenset[str] | None) -> Cells:
    """With each measurement and its tags parsed, once."""
    fields = dict(cells.columns)
    columns = {TIME: fields.pop(TIME)} if TIME in fields else {}
    series = fields.pop(KEY).dictionary_encode()
    keys = [_series(text, loose) for text in series.dictionary.to_pylist()]
    for name in dict.fromkeys(name for key in keys for name in key):
        if name in fields:
            raise InputError(f"a field cannot be called {name!r}")
        columns[name] = pa.array([key.get(name) for key in keys], pa.string()).take(series.indices)
    return Cells("", columns | fields, cells.lines, key=KEY)


def _split_slowly(lines: Sequence[bytes], loose: frozenset[str] | None) -> Split:
    records, faults = [], {}
    for position, line in enumerate(lines):
        text = line.decode().strip()
        if not text or text.startswith(_REMARKS):
            continue
        try:
            record, fields = _split_point(text, loose)
        except InputError as error:
            faults[position] = str(error)
            continue
        size = len(record)
        for name, value in fields.items():
            try:
                record[name] = _spelled(name, value)
            except InputError as error:
                faults.setdefault(position, str(error))
        if len(record) > size:
            records.append((position, record))
    return Split(list(batches_of(records, key=KEY)), faults)


def _split_point(text: str, loose: frozenset[str] | None) -> tuple[Record, Record]:
    """The time and key of a line, and its fields as they are written."""
    point = _LINE.fullmatch(text)
    if not point:
        raise InputError("it is not line protocol: measurement[,tag=value] field=value[,field=value] [stamp]")
    if point["stamp"] and not re.fullmatch(_INTEGER, point["stamp"]):
        raise InputError(f"the time stamp {point['stamp'][:40]!r} is not a whole number")
    pairs = _FIELD.findall(point[2])
    fields = {_unescape(name): value for name, value in pairs}
    record = ({TIME: point["stamp"]} if point["stamp"] else {}) | _series(point[1], loose)
    if len(fields) < len(pairs):
        raise InputError("a field is given twice")
    if taken := fields.keys() & {TIME, *record}:
        raise InputError(f"a field cannot be called {min(taken)!r}")
    return record, fields


@lru_cache(maxsize=1 << 14)
def _series(text: str, loose: frozenset[str] | None) -> Record:
    """The key, and the tags that are `loose` (None for all) beside it."""
    series = _SERIES.fullmatch(text)
    if not series:
        raise InputError(f"the tags of {text[:80]!r} are not all key=value")
    tags = {_unescape(name): _unescape(value) for name, value in _TAG.findall(series[2])}
    apart = {name: value for name, value in tags.items() if (loose is None or name in loose) and name != TIME}
    in_key = [f"{name}={tags[name]}" for name in sorted(tags.keys() - apart.keys())]
    return {KEY: ".".join([_unescape(series[1]), *in_key])} | apart


def _spelled(name: str, text: str) -> str:
    """A field's value as a cell."""
    if number := _FLOAT.fullmatch(text):
        if number[1] or math.isfinite(float(text)):
            return beyond_doubt(repr(float(text)))
    elif re.fullmatch(r'"(?:[^\\"]++|\\.)*+"', text):
        return LITERAL + re.sub(r'\\(["\\])', r"\1", text[1:-1])
    elif re.fullmatch(_INTEGER + "[iu]", text):
        return text[:-1]
    elif text.lower() in _BOOLEANS:
        return _BOOLEANS[text.lower()]
    raise InputError(f"field {name[:80]!r} has {text[:40]!r}, which is not a 64-bit number, a boolean or a quoted text")


def _unescape(text: str) -> str:
    return re.sub(r"\\([ ,=\\])", r"\1", text) if "\\" in text else text
