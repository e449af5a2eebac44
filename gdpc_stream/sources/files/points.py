"""A file of line protocol, as long format: a point's measurement and tags are its key, and its fields are columns."""

from collections.abc import Iterable, Iterator

from gdpc_stream.errors import InputError
from gdpc_stream.sources.files.cells import BATCH_CELLS, Cells
from gdpc_stream.sources.files.encodings import Block
from gdpc_stream.sources.files.forms import beyond_doubt
from gdpc_stream.sources.files.jsonlines import cells_of_records
from gdpc_stream.sources.files.reading import Reading
from gdpc_stream.sources.lineprotocol import parse_line, series_prefix
from gdpc_stream.sources.names import split

KEY, TIME = "_measurement", "time"  # InfluxDB allows neither as the name of a field
_PREAMBLE = ("#", "```", "CREATE DATABASE")  # `influx_inspect export` writes the last


def is_point(line: str) -> bool:
    try:
        parse_line(line)
    except InputError:
        return False
    return True


def read_points(blocks: Iterable[Block], path: str, reading: Reading) -> Iterator[Cells]:
    """Tags that the user excludes become columns instead, as all do once the user names the key."""
    excluded = set(split(reading.exclude, ()))
    records: list[dict[str, str]] = []
    lines: list[int] = []
    names: set[str] = set()
    for block in blocks:
        for line, text in enumerate(block.text.decode().split("\n"), block.line):
            if not text.strip() or text.lstrip().startswith(_PREAMBLE):
                continue
            try:
                records.append(_record(text, excluded, bool(reading.key)))
            except InputError as error:
                raise InputError(f"{path}, line {line}: {error}.") from None
            lines.append(line)
            names.update(records[-1])
            if len(records) * len(names) >= BATCH_CELLS // 4:
                yield cells_of_records(records, lines, path, KEY)
                records, lines, names = [], [], set()
    if records:
        yield cells_of_records(records, lines, path, KEY)


def _record(text: str, excluded: set[str], keyed: bool) -> dict[str, str]:
    measurement, tags, fields, stamp = parse_line(text)
    if stamp is None:
        raise InputError("the point has no time stamp")
    if TIME in fields or KEY in fields:
        raise InputError(f"a field cannot be called {TIME!r} or {KEY!r}")
    record = {TIME: str(stamp), KEY: ""}
    if keyed or excluded:
        record |= {tag: value for tag, value in tags.items() if keyed or tag in excluded}
        tags = {tag: value for tag, value in tags.items() if tag not in record}
    record[KEY] = series_prefix(measurement, tags)
    for name, value in fields.items():
        record[name] = beyond_doubt(repr(value)) if isinstance(value, float) else str(value)
    return record
