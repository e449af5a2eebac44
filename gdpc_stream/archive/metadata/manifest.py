"""The manifest: all that an archive says of itself. Replacing it is the one step that publishes rows."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from gdpc_stream.archive.schema.clock import Clock
from gdpc_stream.archive.schema.series import SeriesTable
from gdpc_stream.archive.schema.types import SeriesType
from gdpc_stream.codec.settings import BLOCK_SERIES, Fidelity, Kind, Settings

FORMAT = 2
ROOT = "zarr.json"
ATTRIBUTE = "gdpc_stream"
UNCHECKED = 0  # in place of the checksum of a chunk that a writer may replace

Page = tuple[tuple[Any, ...], ...]


class Totals(NamedTuple):
    """Figures for `Summary`. No read depends on them."""

    bytes: int = 0
    refreshes: int = 0
    worst_error: float = 0.0
    readings: int = 0

    def plus(self, other: "Totals") -> "Totals":
        return Totals(
            self.bytes + other.bytes,
            self.refreshes + other.refreshes,
            max(self.worst_error, other.worst_error),
            self.readings + other.readings,
        )

    def minus(self, other: "Totals") -> "Totals":
        return Totals(
            max(self.bytes - other.bytes, 0),
            max(self.refreshes - other.refreshes, 0),
            self.worst_error,
            max(self.readings - other.readings, 0),
        )


class Entry(NamedTuple):
    """The index's record of a window. The times are 0 in an archive that has none."""

    last: int  # its last and first stamps
    first: int
    time_checksum: int
    checksums: tuple[int, ...]  # of each block's chunk
    cost: tuple[int, ...] = ()  # bytes, refreshes and readings, for a trim to deduct; format 1 has none

    @classmethod
    def from_row(cls, row: tuple[Any, ...]) -> Self:
        if isinstance(row[-1], int):
            return cls(row[0], row[1], row[2], row[3:])
        return cls(row[0], row[1], row[2], row[3:-1], tuple(row[-1]))

    def row(self) -> tuple[Any, ...]:
        row = (self.last, self.first, self.time_checksum, *self.checksums)
        return (*row, self.cost) if self.cost else row


class Amendment(NamedTuple):
    """What has been added to a window since its rows were published. Its index entry never changes."""

    rows: int = 0  # inserted, and kept in the window's overlay
    size: int = 0  # the bytes of the overlay that count
    first: int = 0  # the first and last stamps of the inserted rows
    last: int = 0
    corrections: tuple[int, ...] = ()  # how many each block's chunk has
    correction_bytes: int = 0
    readings: int = 0  # that it adds to the window's


@dataclass(frozen=True, kw_only=True, eq=False)
class Manifest:
    """Rows and windows count from the archive's beginning, whatever was trimmed, and leave out inserted rows."""

    format: int = FORMAT
    identity: int = 0  # tells this archive's chunks from another's
    rows: int = 0
    window: int = 0  # 0 until it is chosen, with the first series
    first_window: int = 0  # those before it were trimmed
    block: int = BLOCK_SERIES
    kind: Kind = "lossless"
    level: float = 0.0  # unless the table has one for each series
    tuning: dict[str, Any] = field(default_factory=dict)
    table: SeriesTable = field(default_factory=SeriesTable)
    clock: Clock | None = None
    index: tuple[Page, ...] = ()  # each level's entries that do not yet fill a page
    tail: Entry | None = None  # the open window: the last one, if it is not full
    totals: Totals = field(default_factory=Totals)  # of the full windows
    tail_totals: Totals = field(default_factory=Totals)
    amendments: Mapping[int, Amendment] = field(default_factory=dict)
    log: int = 0  # the number of the log that continues this manifest, if there is one
    open_stamps: bytes = b""  # the open window's chunk of time, if the log has it: the file may then not be synced
    # Only writers need these two, so a large one is not loaded: a number is the checksum of the object that holds it.
    checkpoint: dict[str, Any] | int | None = None
    latest: bytes | int | None = None  # the stamp of each series' last reading, if a feed has noted them
    side_keys: frozenset[str] = frozenset()  # the objects that hold fields too large to be inline
    attributes: dict[str, Any] = field(default_factory=dict)  # the group's other attributes, which are the user's
    node_attributes: dict[str, dict[str, Any]] = field(default_factory=dict)  # and those of its arrays, by name

    @property
    def full_windows(self) -> int:
        return self.rows // self.window if self.rows else 0

    @property
    def windows(self) -> int:
        return -(-self.rows // self.window) if self.rows else 0

    @property
    def kept_rows(self) -> int:
        return self.rows - self.first_window * self.window

    @property
    def last_tick(self) -> int | None:
        """The last stamp in any window, even a trimmed one."""
        if not self.rows:
            return None
        return self.tail.last if self.tail else int(next(level for level in self.index if level)[-1][0])

    @property
    def fidelity(self) -> Fidelity:
        return Fidelity(self.kind, self.level if self.table.levels is None else self.table.levels.copy())

    @property
    def by_variance(self) -> bool:
        """Whether the promise is about whole windows, and not about each value."""
        return self.kind == "explained_variance" and self.level < 1

    def rows_in(self, window: int) -> int:
        return min(self.window, self.rows - window * self.window)

    def blocks(self, window: int) -> range:
        return range(-(-self.table.count_in(window) // self.block))

    @property
    def all_blocks(self) -> range:
        return range(-(-len(self.table) // self.block))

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
        return kind.stored.name if self.by_variance and kind.disguised else kind.name

    @property
    def dtypes(self) -> list[Any]:
        dtypes: list[Any] = []
        for kind, count in self.table.runs:
            dtypes += [kind.stored if self.by_variance and kind.disguised else kind.dtype] * count
        return dtypes


def compact_json(document: Any) -> bytes:
    return json.dumps(document, separators=(",", ":")).encode()
