"""Where each object of an archive lies, and how a chunk shows that it belongs there."""

import struct
import zlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.archive.metadata.manifest import ROOT, UNCHECKED
from gdpc_stream.errors import DamageError
from gdpc_stream.store import Storage

ENTRIES = (ROOT, "values", "time", "series", "meta")  # all that an archive has at its top level
NAMES = "series/0"  # not c.0, where a format-1 archive that is being continued still has its own
TIME = -1  # stands for the chunk of time, where a block's number is expected


def values_key(window: int, block: int) -> str:
    return f"values/c.{window}.{block}"


def time_key(window: int) -> str:
    return f"time/c.{window}"


def key_of(window: int, block: int) -> str:
    return time_key(window) if block == TIME else values_key(window, block)


def page_key(level: int, number: int) -> str:
    return f"meta/index.{level}.{number}"


def overlay_key(window: int) -> str:
    return f"meta/late.{window}"


def log_key(log: int, segment: int) -> str:
    return f"meta/log.{log}.{segment}"


def side_key(what: str, checksum: int) -> str:
    """Of an object that holds a field of the manifest which is too large to be inline."""
    return f"meta/{what}.{checksum:08x}"


def read_checked(storage: Storage, key: str, checksum: int) -> bytes:
    """An object of the bookkeeping, which must be the one that the manifest knows."""
    data = storage.get(key)
    if data is None or zlib.crc32(data) != checksum:
        raise DamageError(f"{storage.name} is damaged: {key} is {'missing' if data is None else 'corrupt'}")
    return data


def location_hash(identity: int, window: int, block: int) -> int:
    return zlib.crc32(struct.pack("<IQI", identity, window, block))


class ChunkHeader(NamedTuple):
    """What the archive puts in the label of a chunk of values: four bytes, or eight."""

    location: int
    stands_for: int = UNCHECKED  # in a provisional or a corrected chunk, the checksum that the index has for it

    def pack(self) -> bytes:
        return struct.pack("<II", *self) if self.stands_for != UNCHECKED else struct.pack("<I", self.location)

    @classmethod
    def unpack(cls, label: bytes) -> "ChunkHeader":
        """Format 1 may have one more byte at the end, which only its own writers needed."""
        stands_for = int.from_bytes(label[4:8], "little") if len(label) >= 8 else UNCHECKED
        return cls(int.from_bytes(label[:4], "little"), stands_for)


def time_checksum(ticks: NDArray[np.int64], earlier: int = 0) -> int:
    """Of a window's stamps; or of further ones, given the checksum of the `earlier` ones."""
    return zlib.crc32(ticks.astype("<i8", copy=False).tobytes(), earlier)
