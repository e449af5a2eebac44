"""A manifest as the JSON fields that the root document and the log hold. `root` reads them back."""

import base64
import json
import zlib
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from gdpc_stream.archive.metadata.layout import side_key
from gdpc_stream.archive.metadata.manifest import (
    FORMAT,
    Manifest,
    compact_json,
)
from gdpc_stream.archive.metadata.patches import Patch
from gdpc_stream.archive.schema.packing import pack_names, pack_table
from gdpc_stream.archive.schema.series import SeriesTable
from gdpc_stream.codec.varints import blocks

Fields = dict[str, Any]

INLINE = 1024  # bytes; a field up to this size stays in the manifest, and saves a file
SIDE_FIELDS = ("series", "checkpoint", "amended", "latest")  # where a number names the object that holds the field


def small_fields(manifest: Manifest) -> Fields:
    """Those that are always inline."""
    return {
        "format": FORMAT,
        "identity": manifest.identity,
        "rows": manifest.rows,
        "window": manifest.window,
        "trimmed": manifest.first_window,
        "block": manifest.block,
        "fidelity": {"kind": manifest.kind, "level": manifest.level if manifest.table.levels is None else None},
        "tuning": manifest.tuning,
        "clock": manifest.clock and asdict(manifest.clock),
        "index": manifest.index,
        "tail": manifest.tail and manifest.tail.row(),
        "totals": [manifest.totals, manifest.tail_totals],
        "log": manifest.log,
    }


def large_fields(manifest: Manifest) -> tuple[Fields, dict[str, bytes]]:
    """The other fields, and the objects that hold those which are not inline."""
    objects = {}

    def stowed(field: str, data: bytes, inline: Any) -> Any:
        if len(data) <= INLINE:
            return inline
        objects[side_key(field, zlib.crc32(data))] = data
        return zlib.crc32(data)

    packed = pack_table(manifest.table)
    fields = {"series": stowed("series", packed, _text(packed))}
    amended = [[window, *amendment] for window, amendment in sorted(manifest.amendments.items())]
    fields["amended"] = stowed("amended", compact_json(amended), amended)
    checkpoint, latest = manifest.checkpoint, manifest.latest
    fields["checkpoint"] = stowed("checkpoint", compact_json(checkpoint), checkpoint)
    fields["latest"] = stowed("latest", latest, _text(latest)) if isinstance(latest, bytes) else latest
    return fields, objects


def table_fields(table: SeriesTable) -> Fields:
    """The series table for a record of the log: with its names, so that it waits for no other object."""
    names = None if isinstance(table.names, range) else _text(pack_names(table.names))
    return {"series": _text(pack_table(table)), "names": names}


def attribute_fields(manifest: Manifest) -> Fields:
    """For the first record of a log, so that users' attributes outlive Zarr documents that a power cut has emptied."""
    return {"attributes": manifest.attributes, "member_attributes": manifest.node_attributes}


def side_keys(fields: Fields) -> set[str]:
    return {side_key(field, fields[field]) for field in SIDE_FIELDS if isinstance(fields.get(field), int)}


def with_checksum(fields: Fields) -> Fields:
    """As the root document has them. A field that is null, 0 or an empty list is left out."""
    body = {key: value for key, value in fields.items() if value or (key in SIDE_FIELDS and value in (0, {}))}
    return body | {"checksum": checksum_of(body)}


def log_record(changes: Fields, patches: Sequence[Patch] = ()) -> bytes:
    return blocks(compact_json(changes), *(patch.pack() for patch in patches))


def stamps_field(logged: bytes, now: bytes) -> Fields:
    """For a record of the log: how the open window's chunk of time has changed since the log last had it."""
    kept = len(logged) if now.startswith(logged) else 0
    return {} if now == logged else {"stamps": [kept, _text(now[kept:])]}


def _text(data: bytes) -> str:
    return base64.b64encode(data).decode()


def checksum_of(body: Fields) -> int:
    """Of the content and not of the text, which Zarr rewrites when a user sets an attribute."""
    return zlib.crc32(json.dumps(body, separators=(",", ":"), sort_keys=True).encode())
