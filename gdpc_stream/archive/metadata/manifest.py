"""The manifest: all that an archive says of itself. Replacing it is the one step that publishes rows."""

import base64
import json
import zlib
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from gdpc_stream.archive.schema.clock import Clock
from gdpc_stream.archive.schema.series import SeriesTable, SeriesType, pandas_dtype
from gdpc_stream.codec.settings import BLOCK_SERIES, MAX_ROWS, MAX_SERIES, Fidelity, Kind, Settings
from gdpc_stream.errors import ArchiveError, DamageError, VersionError
from gdpc_stream.store.storage import LOCK, Storage

FORMAT = 1
ROOT = "zarr.json"
ATTRIBUTE = "gdpc_stream"
INLINE = 1024  # bytes; a series table or checkpoint up to this size stays in the manifest, and saves a file
UNPINNED = 0

Page = tuple[tuple[int, ...], ...]


class Entry(NamedTuple):
    """The index's record of a window. The times are 0 in an archive that has none."""

    last: int  # its last and first stamps
    first: int
    time_pin: int  # CRC-32 of its stamps
    pins: tuple[int, ...]  # the checksum of each block's chunk, or UNPINNED while that may be replaced

    @classmethod
    def from_row(cls, row: tuple[int, ...]) -> Self:
        return cls(row[0], row[1], row[2], row[3:])

    def row(self) -> tuple[int, ...]:
        return (self.last, self.first, self.time_pin, *self.pins)


class Totals(NamedTuple):
    bytes: int = 0
    refreshes: int = 0
    worst_error: float = 0.0

    def plus(self, other: "Totals") -> "Totals":
        return Totals(
            self.bytes + other.bytes, self.refreshes + other.refreshes, max(self.worst_error, other.worst_error)
        )


class Stored(NamedTuple):
    """A window whose chunks have been written, or are about to be."""

    rows: int
    entry: Entry
    totals: Totals


@dataclass(frozen=True, kw_only=True, eq=False)
class Manifest:
    identity: int = 0  # tells this archive's chunks from another's
    rows: int = 0
    window: int = 0  # 0 until it is chosen, with the first series
    block: int = BLOCK_SERIES
    kind: Kind = "lossless"
    level: float = 0.0  # unless the table has one for each series
    tuning: dict[str, Any] = field(default_factory=dict)
    table: SeriesTable = field(default_factory=SeriesTable)
    clock: Clock | None = None
    index: tuple[Page, ...] = ()  # each level's entries that do not yet fill a page
    tail: Entry | None = None  # the last window, if it is not full
    totals: Totals = field(default_factory=Totals)  # of the full windows
    tail_totals: Totals = field(default_factory=Totals)
    checkpoint: dict[str, Any] | int | None = None  # or the checksum of the object that holds it
    attributes: dict[str, Any] = field(default_factory=dict)  # the group's other attributes, which are the user's
    node_attributes: dict[str, dict[str, Any]] = field(default_factory=dict)  # and those of its arrays, by name

    @property
    def full_windows(self) -> int:
        return self.rows // self.window if self.rows else 0

    @property
    def windows(self) -> int:
        return -(-self.rows // self.window) if self.rows else 0

    @property
    def fidelity(self) -> Fidelity:
        return Fidelity(self.kind, self.level if self.table.levels is None else self.table.levels.copy())

    def span(self, window: int) -> tuple[int, int]:
        return window * self.window, min((window + 1) * self.window, self.rows)

    def blocks(self, window: int) -> range:
        return range(-(-self.table.count_in(window) // self.block))

    def series_of(self, block: int) -> slice:
        return slice(block * self.block, (block + 1) * self.block)

    def settings(self, block: int) -> Settings:
        """What the engine of a block is asked for."""
        if self.kind == "lossless" or (self.kind == "explained_variance" and self.level == 1):
            return Settings(**self.tuning)
        series = self.series_of(block)
        level = self.level if self.table.levels is None else self.table.levels[series]
        disguised = self.table.disguised[series]
        if self.kind != "explained_variance" and disguised.any():
            level = np.where(disguised, 0.0, level)
        return Settings(fidelity=Fidelity(self.kind, level), **self.tuning)

    def dtype_name(self, kind: SeriesType) -> str:
        """The dtype that a series is read in. Explained variance cannot keep one series exact, as a disguise needs."""
        lossy = self.kind == "explained_variance" and self.level < 1
        return kind.stored.name if lossy and kind.disguised else kind.name

    @property
    def dtypes(self) -> list[Any]:
        return [dtype for kind, count in self.table.runs for dtype in [pandas_dtype(self.dtype_name(kind))] * count]

    @property
    def table_key(self) -> str | None:
        """Where the series table is, unless it is inline."""
        packed = self.table.packed
        return side_key("series", zlib.crc32(packed)) if len(packed) > INLINE else None

    @property
    def side_keys(self) -> set[str]:
        """The objects that hold what is too large to be inline."""
        checkpoint = side_key("checkpoint", self.checkpoint) if isinstance(self.checkpoint, int) else None
        return {key for key in (self.table_key, checkpoint) if key}

    def to_json(self) -> dict[str, Any]:
        packed = self.table.packed
        body = {
            "format": FORMAT,
            "identity": self.identity,
            "rows": self.rows,
            "window": self.window,
            "block": self.block,
            "fidelity": {"kind": self.kind, "level": self.level if self.table.levels is None else None},
            "tuning": self.tuning,
            "series": zlib.crc32(packed) if self.table_key else base64.b64encode(packed).decode(),
            "clock": self.clock and asdict(self.clock),
            "index": self.index,
            "tail": self.tail and self.tail.row(),
            "totals": [self.totals, self.tail_totals],
            "checkpoint": self.checkpoint,
        }
        return body | {"checksum": _checksum(body)}


def compact_json(document: Any) -> bytes:
    return json.dumps(document, separators=(",", ":")).encode()


def _checksum(body: dict[str, Any]) -> int:
    """Of the content and not of the text, which Zarr rewrites when a user sets an attribute."""
    return zlib.crc32(json.dumps(body, separators=(",", ":"), sort_keys=True).encode())


def side_key(what: str, checksum: int) -> str:
    return f"meta/{what}.{checksum:08x}"


def read_pinned(storage: Storage, key: str, checksum: int) -> bytes:
    """An object of the bookkeeping, which must be the one that the manifest knows."""
    data = storage.get(key)
    if data is None or zlib.crc32(data) != checksum:
        raise DamageError(f"{storage.name} is damaged: {key} is {'missing' if data is None else 'corrupt'}")
    return data


def read_checkpoint(storage: Storage, manifest: Manifest) -> dict[str, Any] | None:
    stored = manifest.checkpoint
    if isinstance(stored, int):
        return dict(json.loads(read_pinned(storage, side_key("checkpoint", stored), stored)))
    return stored


def load(storage: Storage) -> Manifest:
    document = storage.get(ROOT)
    while True:
        if document is None:
            raise _absent(storage)
        try:
            return _parse(storage, document)
        except DamageError:
            # A writer may have replaced the series table since we read the document that names it.
            document, stale = storage.get(ROOT), document
            if document == stale:
                raise


def _absent(storage: Storage) -> ArchiveError:
    values, lock = storage.read([f"values/{ROOT}", LOCK])
    if values is not None:
        return DamageError(f"{storage.name} is damaged or incomplete: its {ROOT} is missing")
    if lock is not None:
        return ArchiveError(f"{storage.name} is incomplete: it is still being written, or the writing was interrupted")
    return ArchiveError(f"there is no archive at {storage.name}")


def _parse(storage: Storage, document: bytes) -> Manifest:
    try:
        attributes = dict(json.loads(document).get("attributes", {}))
        if ATTRIBUTE not in attributes:
            raise ArchiveError(f"{storage.name} is Zarr data but not a gdpc-stream archive: {ROOT} has no manifest")
        body = dict(attributes.pop(ATTRIBUTE))
        if body["format"] > FORMAT:
            raise VersionError(
                f"{storage.name} is in format {body['format']}, and this release reads format {FORMAT}: "
                "upgrade gdpc-stream"
            )
        if body.pop("checksum") != _checksum(body):
            raise ValueError("its checksum does not match")
        manifest = Manifest(
            identity=body["identity"],
            rows=body["rows"],
            window=body["window"],
            block=body["block"],
            kind=body["fidelity"]["kind"],
            level=body["fidelity"]["level"] or 0.0,
            tuning=body["tuning"],
            table=SeriesTable.unpack(_packed_table(storage, body["series"])),
            clock=body["clock"] and Clock(**{key: body["clock"][key] for key in ("tick", "unit", "zone", "name")}),
            index=tuple(tuple(map(tuple, level)) for level in body["index"]),
            tail=body["tail"] and Entry.from_row(tuple(body["tail"])),
            totals=Totals(*body["totals"][0]),
            tail_totals=Totals(*body["totals"][1]),
            checkpoint=body["checkpoint"],
            attributes=attributes,
        )
        shortest = 1 if manifest.rows else 0
        if manifest.rows < 0 or not shortest <= manifest.window <= MAX_ROWS or not 0 < manifest.block <= MAX_SERIES:
            raise ValueError("its sizes are out of range")
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError, zlib.error) as error:
        raise DamageError(f"{storage.name} is damaged: the manifest in {ROOT} cannot be read ({error})") from error
    return manifest


def _packed_table(storage: Storage, stored: str | int) -> bytes:
    if isinstance(stored, str):
        return base64.b64decode(stored)
    return read_pinned(storage, side_key("series", stored), stored)
