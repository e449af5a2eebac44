"""The series table as bytes. Its names are stored apart, as the one chunk of the Zarr array `series`.

    table   VERSION, then zlib of: a line of JSON, and the bounds' bytes
    names   zlib of: how they are spelled (1 byte), their count (4), how many bytes each shares with the name before it
            (1 each), and the rest of each, parted by 0xFF; then a CRC-32C

Names are only ever added, so the chunk may have more of them than the table, which holds a checksum of its own.
Format 1's table is the zlib stream alone, with the names in its JSON.
"""

import json
import struct
import zlib
from collections.abc import Hashable, Sequence
from typing import Any

import google_crc32c
import numpy as np
from numpy.typing import NDArray

from gdpc_stream.archive.schema.names import name_from_json, name_to_json
from gdpc_stream.archive.schema.series import MAX_SERIES_COUNT, Promise, SeriesTable
from gdpc_stream.archive.schema.states import Categories
from gdpc_stream.archive.schema.types import SeriesType
from gdpc_stream.panel import TEXT, dtype_code

VERSION = b"\2"  # no zlib stream starts with it
NAMES_CODEC = "gdpc_stream.names"
_AS_TEXT = 0
_AS_JSON = 1  # where not every name is text
_SEPARATOR = b"\xff"  # UTF-8 never has it
_MAX_SHARED = 255
_NAMES_HEADER = struct.Struct("<BI")


def names_codecs() -> list[dict[str, Any]]:
    """The codecs by which Zarr reads what `pack_names` gives."""
    return [{"name": "vlen-utf8", "configuration": {}}, {"name": NAMES_CODEC}, {"name": "crc32c"}]


def pack_names(names: Sequence[Hashable]) -> bytes:
    data = encode_names(names)
    return data + struct.pack("<I", google_crc32c.value(data))


def unpack_names(chunk: bytes | None) -> list[Hashable]:
    if chunk is None:
        raise ValueError("the names of the series are missing")
    if chunk[-4:] != struct.pack("<I", google_crc32c.value(chunk[:-4])):
        raise ValueError("the names of the series are corrupt")
    return decode_names(chunk[:-4])


def encode_names(names: Sequence[Hashable]) -> bytes:
    spelling, texts = _spelled(names)
    items = [text.encode(errors="surrogatepass") for text in texts]
    shared = list(map(_shared_length, [b"", *items], items))
    rests = _SEPARATOR.join(item[count:] for item, count in zip(items, shared, strict=True))
    return zlib.compress(_NAMES_HEADER.pack(spelling, len(items)) + bytes(shared) + rests, 9)


def _shared_length(first: bytes, second: bytes) -> int:
    most = min(len(first), len(second), _MAX_SHARED)
    differing_bits = (int.from_bytes(first[:most]) ^ int.from_bytes(second[:most])).bit_length()
    return most - (differing_bits + 7) // 8


def decode_names(data: bytes) -> list[Hashable]:
    try:
        body = zlib.decompress(data)
        spelling, count = _NAMES_HEADER.unpack_from(body)
    except (zlib.error, struct.error) as error:
        raise ValueError("the names of the series cannot be decompressed") from error
    start = _NAMES_HEADER.size
    rests = body[start + count :].split(_SEPARATOR) if count else []
    item = b""
    items = [item := item[:shared] + rest for shared, rest in zip(body[start : start + count], rests, strict=True)]
    texts: list[Any] = [item.decode(errors="surrogatepass") for item in items]
    return texts if spelling == _AS_TEXT else [name_from_json(json.loads(text)) for text in texts]


def _spelled(names: Sequence[Any]) -> tuple[int, Sequence[str]]:
    if all(issubclass(kind, str) for kind in set(map(type, names))):
        return _AS_TEXT, names
    return _AS_JSON, [_compact(name_to_json(name)) for name in names]


def _names_checksum(names: Sequence[Hashable]) -> int:
    return zlib.crc32("\n".join(_spelled(names)[1]).encode(errors="surrogatepass"))


def _compact(document: Any) -> str:
    return json.dumps(document, separators=(",", ":"))


def pack_table(table: SeriesTable) -> bytes:
    types = {kind: number for number, kind in enumerate(dict.fromkeys(kind for kind, _ in table.runs))}
    present = set(table.names) if table.units else set()
    fields = {
        "names": None if isinstance(table.names, range) else _names_checksum(table.names),
        "types": list(map(_type_to_json, types)),
        "runs": [number for kind, count in table.runs for number in (types[kind], count)],
        "growth": None if table.growth == ((0, len(table)),) else table.growth,
        "bounds": None if table.levels is None else len(table.levels),
        "awaited": [[name_to_json(name), level] for name, level in table.awaited.items()],
        "huge": sorted(table.huge),
        "axis": None if table.axis_names == (None,) else list(map(name_to_json, table.axis_names)),
        "units": [table.units.get(name) for name in table.names] if table.units else None,
        "awaited_units": [[name_to_json(name), unit] for name, unit in table.units.items() if name not in present],
        "inherited": table.inherited,
    }
    line = _compact({key: value for key, value in fields.items() if value not in (None, [], ())})
    return VERSION + zlib.compress(line.encode() + b"\n" + _bounds_to_bytes(table.levels), 9)


def unpack_table(data: bytes, names_chunk: bytes | None) -> SeriesTable:
    """Of either format. Raises ValueError, or another of Python's own errors, if the bytes are damaged."""
    line, _, bounds = zlib.decompress(data.removeprefix(VERSION)).partition(b"\n")
    fields = json.loads(line)
    if data.startswith(VERSION):
        listed = [_type_from_json(*stored) for stored in fields.get("types", ())]
        numbers = fields.get("runs", [])
        runs = [(listed[number], count) for number, count in zip(numbers[::2], numbers[1::2], strict=True)]
    else:
        runs = [(_type_from_json(name, stored), count) for name, stored, count in fields["types"]]
    count = sum(length for _, length in runs)
    if max(count, fields.get("bounds") or 0) > MAX_SERIES_COUNT or any(length < 0 for _, length in runs):
        raise ValueError("too many series")
    types: list[SeriesType] = []
    for kind, length in runs:
        types += [kind] * length
    names = _names_from(fields.get("names"), names_chunk, count)
    units = {name: unit for name, unit in zip(names, fields.get("units", ()), strict=False) if unit is not None}
    return SeriesTable(
        names=names,
        types=tuple(types),
        levels=_bounds_from_bytes(bounds, fields.get("bounds")),
        awaited={name_from_json(name): level for name, level in fields.get("awaited", ())},
        growth=tuple((window, series) for window, series in fields.get("growth", [(0, count)] if count else [])),
        huge=frozenset(fields.get("huge", ())),
        axis_names=tuple(map(name_from_json, fields.get("axis", [None]))),
        units=units | {name_from_json(name): unit for name, unit in fields.get("awaited_units", ())},
        inherited=tuple(Promise(*promise) for promise in fields.get("inherited", ())),
    )


def _names_from(stored: Any, names_chunk: bytes | None, count: int) -> Sequence[Hashable]:
    if stored is None:
        return range(count)
    if isinstance(stored, list):
        return tuple(map(name_from_json, stored))
    names = tuple(unpack_names(names_chunk)[:count])
    if len(names) != count or _names_checksum(names) != stored:
        raise ValueError("the names of the series are those of another archive")
    return names


def _type_to_json(kind: SeriesType) -> list[Any]:
    stored = "text" if kind.is_state else "blank" if kind.blank else kind.stored.name
    listed = kind.categories
    return [kind.name, stored, *(() if listed is None else (listed.words, listed.ordered, listed.dtype))]


def _type_from_json(name: str, stored: str, *listed: Any) -> SeriesType:
    if stored == "text":
        return SeriesType(name, TEXT, Categories(tuple(listed[0]), *listed[1:]) if listed else None)
    blank = stored == "blank"
    return SeriesType(name, dtype_code("float64" if blank else stored), blank=blank)


def _bounds_to_bytes(levels: NDArray[np.float64] | None) -> bytes:
    """Byte by byte across the series, most significant first: a tightened bound ends in five zero bytes."""
    return b"" if levels is None else levels.astype(">f8").view(np.uint8).reshape(-1, 8).T.tobytes().rstrip(b"\0")


def _bounds_from_bytes(data: bytes, count: int | None) -> NDArray[np.float64] | None:
    if count is None:
        return None
    planes = np.frombuffer(data.ljust(8 * count, b"\0"), np.uint8).reshape(8, count)
    return planes.T.copy().view(">f8")[:, 0].astype(np.float64)
