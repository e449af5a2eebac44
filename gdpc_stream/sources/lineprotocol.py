"""InfluxDB line protocol: `measurement,tag=value field=1.5,count=3i 1700000000000000000`."""

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from gdpc_stream.errors import InputError

Value = float | int | bool | str

_KEY = r"(?:[^\\ ,=]++|\\.)++"
_TAG = rf"({_KEY})=((?:\\.|[^\\ ,])+)"
_FIELD = rf'({_KEY})=("(?:[^\\"]++|\\.)*+"|[^ \t,"]++)'
_LINE = re.compile(rf"((?:[^\\ ]++|\\.)++) +({_FIELD}(?:,{_FIELD})*+)(?:[ \t]+(?P<stamp>\S+))?")
_SERIES = re.compile(rf"((?:\\.|[^\\ ,])+)((?:,{_TAG})*)")
_FLOAT = re.compile(r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|(?P<word>nan|inf|infinity))", re.IGNORECASE)
_INTEGER = re.compile(r"-?[0-9]{1,20}")
_BOOLEANS = {"t": True, "true": True, "f": False, "false": False}
_find_fields = re.compile(_FIELD).findall


class Point(NamedTuple):
    """One line. `stamp` is in whatever unit the writer chose."""

    measurement: str
    tags: Mapping[str, str]
    fields: dict[str, Value]
    stamp: int | None


def parse_line(text: str) -> Point:
    """Parse a line that is neither blank nor a comment, or raise InputError with the reason.

    >>> parse_line("air,room=lab temp=20.5,fans=2i 1700000000")
    Point(measurement='air', tags={'room': 'lab'}, fields={'temp': 20.5, 'fans': 2}, stamp=1700000000)
    """
    line = _LINE.fullmatch(text.strip())
    if not line:
        raise InputError("it is not line protocol: measurement[,tag=value] field=value[,field=value] [stamp]")
    if line["stamp"] is not None and not _INTEGER.fullmatch(line["stamp"]):
        raise InputError(f"the time stamp {line['stamp'][:40]!r} is not a whole number")
    pairs = _find_fields(line[2])
    fields = {_unescape(key): _value(key, value) for key, value in pairs}
    if len(fields) < len(pairs):
        raise InputError("a field is given twice")
    return Point(*_series(line[1]), fields, None if line["stamp"] is None else int(line["stamp"]))


def series_prefix(measurement: str, tags: Mapping[str, str]) -> str:
    """What the series of a point are called, up to the dot before each field's name."""
    return ".".join([measurement, *(f"{key}={tags[key]}" for key in sorted(tags))])


def series_name(measurement: str, tags: Mapping[str, str], field: str) -> str:
    """The series that one field of a point belongs to.

    >>> series_name("air", {"room": "lab", "floor": "2"}, "temp")
    'air.floor=2.room=lab.temp'
    """
    return f"{series_prefix(measurement, tags)}.{field}"


@lru_cache(maxsize=4096)
def _series(text: str) -> tuple[str, Mapping[str, str]]:
    series = _SERIES.fullmatch(text)
    if not series:
        raise InputError(f"the tags of {text[:80]!r} are not all key=value")
    return _unescape(series[1]), {_unescape(key): _unescape(value) for key, value in re.findall(_TAG, series[2])}


def _value(key: str, text: str) -> Value:
    if number := _FLOAT.fullmatch(text):
        value = float(text)
        if number["word"] or math.isfinite(value):
            return value
    elif text[0] == '"':
        return re.sub(r'\\(["\\])', r"\1", text[1:-1])
    elif text[-1] in "iu" and _INTEGER.fullmatch(text[:-1]):
        return int(text[:-1])
    elif text.lower() in _BOOLEANS:
        return _BOOLEANS[text.lower()]
    raise InputError(f"field {key[:80]!r} has {text[:40]!r}, which is not a 64-bit number, a boolean or a quoted text")


def _unescape(text: str) -> str:
    return re.sub(r"\\([ ,=\\])", r"\1", text) if "\\" in text else text
