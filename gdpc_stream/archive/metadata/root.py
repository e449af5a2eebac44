"""Loading an archive as it is published: the manifest in the root document, continued by the log if it names one."""

import base64
import json
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple, get_args

from gdpc_stream.archive.metadata.fields import Fields, checksum_of, side_keys
from gdpc_stream.archive.metadata.layout import NAMES, read_checked, side_key
from gdpc_stream.archive.metadata.log import read_log
from gdpc_stream.archive.metadata.manifest import (
    ATTRIBUTE,
    FORMAT,
    ROOT,
    Amendment,
    Entry,
    Manifest,
    Totals,
)
from gdpc_stream.archive.metadata.patches import Patch
from gdpc_stream.archive.schema.clock import Clock
from gdpc_stream.archive.schema.packing import unpack_table
from gdpc_stream.archive.schema.series import SeriesTable
from gdpc_stream.codec.settings import BLOCK_SERIES, MAX_ROWS, MAX_SERIES, Effort
from gdpc_stream.codec.varints import Cursor
from gdpc_stream.errors import ArchiveError, DamageError, VersionError
from gdpc_stream.store import Storage
from gdpc_stream.store.storage import LOCK

_TUNING = ("components", "k_max", "effort", "robust")


class Published(NamedTuple):
    """An archive at one moment."""

    manifest: Manifest
    patches: Sequence[Patch] = ()  # the rows that are only in the log
    log_damage: str | None = None  # why the log cannot be read; the manifest is then the root document's own


def read_checkpoint(storage: Storage, manifest: Manifest) -> dict[str, Any] | None:
    stored = manifest.checkpoint
    return dict(json.loads(_side(storage, "checkpoint", stored))) if isinstance(stored, int) else stored


def read_latest(storage: Storage, manifest: Manifest) -> bytes | None:
    stored = manifest.latest
    return _side(storage, "latest", stored) if isinstance(stored, int) else stored


def _side(storage: Storage, field: str, checksum: int) -> bytes:
    return read_checked(storage, side_key(field, checksum), checksum)


def load(storage: Storage) -> Published:
    objects = storage.read([ROOT, NAMES])
    while True:
        document, names = objects
        if document is None:
            raise _absent(storage)
        try:
            published = _published(storage, document, names)
        except DamageError as error:
            # A writer may have replaced the series or the log since we read the document that names them.
            objects, earlier = storage.read([ROOT, NAMES]), objects
            if objects != earlier:
                continue
            manifest = manifest_in(storage, document) if document.strip(b"\0") else Manifest()
            if not (manifest.log and manifest.kept_rows):
                raise
            return Published(manifest, (), str(error))
        # A log of several objects may have been half deleted, after its rows went into windows.
        if not published.manifest.log or storage.appendable or storage.get(ROOT) == document:
            return published
        objects = storage.read([ROOT, NAMES])


def manifest_in(storage: Storage, document: bytes) -> Manifest:
    """What a root document says by itself, with no regard for the log."""
    with _reading_manifest(storage):
        return _manifest(storage, *_fields_in(storage, document), storage.get(NAMES))


def _published(storage: Storage, document: bytes, names: bytes | None) -> Published:
    with _reading_manifest(storage):
        emptied = not document.strip(b"\0")
        fields, attributes = (_newest_log(storage), {}) if emptied else _fields_in(storage, document)
        patches = []
        stamps = bytearray()
        if log := fields.get("log"):
            fields = {}
            for record in read_log(storage, int(log)):
                cursor = Cursor(record)
                fields |= json.loads(cursor.block())
                if change := fields.pop("stamps", None):
                    stamps[change[0] :] = base64.b64decode(change[1])
                while cursor.position < len(record):
                    patches.append(Patch.unpack(cursor.block()))
        if fields.get("names"):
            names = base64.b64decode(fields["names"])
        manifest = _manifest(storage, fields, fields["attributes"] if emptied else attributes, names)
        return Published(replace(manifest, open_stamps=bytes(stamps)) if stamps else manifest, patches)


def _newest_log(storage: Storage) -> Fields:
    """A flush does not sync the root document, so a power cut may leave it empty. The log has all that it said."""
    found = (re.fullmatch(r"log\.(\d+)\.0", name) for name in storage.entries("meta"))
    numbers = [int(match[1]) for match in found if match]
    if not numbers:
        raise ValueError("it is empty")
    return {"log": max(numbers)}


def _absent(storage: Storage) -> ArchiveError:
    values, lock = storage.read([f"values/{ROOT}", LOCK])
    if values is not None:
        return DamageError(f"{storage.name} is damaged or incomplete: its {ROOT} is missing")
    if lock is not None:
        return ArchiveError(f"{storage.name} is incomplete: it is still being written, or the writing was interrupted")
    return ArchiveError(f"there is no archive at {storage.name}")


@contextmanager
def _reading_manifest(storage: Storage) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError, zlib.error) as error:
        raise DamageError(f"{storage.name} is damaged: the manifest in {ROOT} cannot be read ({error})") from error


def _fields_in(storage: Storage, document: bytes) -> tuple[Fields, dict[str, Any]]:
    """The manifest's fields, and the group's other attributes."""
    attributes = dict(json.loads(document).get("attributes", {}))
    if ATTRIBUTE not in attributes:
        raise ArchiveError(f"{storage.name} is Zarr data but not a gdpc-stream archive: {ROOT} has no manifest")
    fields = dict(attributes.pop(ATTRIBUTE))
    if fields["format"] > FORMAT:
        raise VersionError(
            f"{storage.name} is in format {fields['format']}, and this release reads up to format {FORMAT}: "
            "upgrade gdpc-stream"
        )
    if fields.pop("checksum") != checksum_of(fields):
        raise ValueError("its checksum does not match")
    return fields, attributes


def _manifest(storage: Storage, fields: Fields, attributes: dict[str, Any], names: bytes | None) -> Manifest:
    rows, window, block = fields.get("rows", 0), fields.get("window", 0), fields.get("block", BLOCK_SERIES)
    first_window = fields.get("trimmed", 0)
    if not (0 <= first_window * window <= rows and bool(rows) <= window <= MAX_ROWS and 0 < block <= MAX_SERIES):
        raise ValueError("its sizes are out of range")
    table = _table(storage, fields["series"], names)
    clock, tail, latest = fields.get("clock"), fields.get("tail"), fields.get("latest")
    totals, tail_totals = (Totals(*numbers) for numbers in fields["totals"])
    if fields["format"] == 1:  # it counted cells
        open_rows = rows and rows % window
        totals = totals._replace(readings=(rows - open_rows) * len(table))
        tail_totals = tail_totals._replace(readings=open_rows * len(table))
    return Manifest(
        format=fields["format"],
        identity=fields.get("identity", 0),
        rows=rows,
        window=window,
        first_window=first_window,
        block=block,
        kind=fields["fidelity"]["kind"],
        level=fields["fidelity"]["level"] or 0.0,
        tuning=_known_tuning(fields.get("tuning", {})),
        table=table,
        clock=clock and Clock(**{key: clock[key] for key in ("tick", "unit", "zone", "name")}),
        index=tuple(tuple(map(tuple, level)) for level in fields.get("index", ())),
        tail=tail and Entry.from_row(tuple(tail)),
        totals=totals,
        tail_totals=tail_totals,
        amendments=_amendments(storage, fields.get("amended", [])),
        log=fields.get("log", 0),
        checkpoint=fields.get("checkpoint"),
        latest=base64.b64decode(latest) if isinstance(latest, str) else latest,
        side_keys=frozenset(side_keys(fields)),
        attributes=attributes,
        node_attributes=fields.get("member_attributes", {}),
    )


def _table(storage: Storage, stored: str | int, names: bytes | None) -> SeriesTable:
    packed = base64.b64decode(stored) if isinstance(stored, str) else _side(storage, "series", stored)
    try:
        return unpack_table(packed, names)
    except ValueError as error:
        raise DamageError(
            f"{storage.name} is damaged: the series table and {NAMES} cannot be read ({error})"
        ) from error


def _amendments(storage: Storage, stored: list[Any] | int) -> dict[int, Amendment]:
    rows = json.loads(_side(storage, "amended", stored)) if isinstance(stored, int) else stored
    return {window: Amendment(*numbers) for window, *numbers in rows}


def _known_tuning(tuning: dict[str, Any]) -> dict[str, Any]:
    """A later release may know more. Tuning only steers the search, so it can go without."""
    known = {key: value for key, value in tuning.items() if key in _TUNING}
    if known.get("effort") not in get_args(Effort):
        known.pop("effort", None)
    return known
