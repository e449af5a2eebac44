"""The log: records that continue a manifest, one for each flush, in objects that are only ever added to.

A record is its length, the length's checksum, its own checksum, and its bytes. An overlay is framed the same way.
"""

import struct
import zlib

from gdpc_stream.archive.metadata.layout import log_key
from gdpc_stream.errors import DamageError
from gdpc_stream.store.storage import BATCH_OBJECTS, Storage

_FRAME = struct.Struct("<QII")
_SECTOR = 512  # a power cut leaves what was not yet written as zeros, in pieces of at least this size


def framed(record: bytes, key: str) -> bytes:
    """The checksums start from that of the object's key, so a record is valid nowhere else."""
    seed = zlib.crc32(key.encode())
    return _FRAME.pack(len(record), zlib.crc32(struct.pack("<Q", len(record)), seed), zlib.crc32(record, seed)) + record


def whole_records(data: bytes, key: str) -> tuple[list[bytes], bytes]:
    """The records up to the first that is short or corrupt, and the bytes from that one on."""
    seed = zlib.crc32(key.encode())
    records = []
    position = 0
    while position + _FRAME.size <= len(data):
        length, length_checksum, checksum = _FRAME.unpack_from(data, position)
        start = position + _FRAME.size
        if zlib.crc32(data[position : position + 8], seed) != length_checksum:
            break
        record = data[start : start + length]
        if len(record) < length or zlib.crc32(record, seed) != checksum:
            break
        records.append(record)
        position = start + length
    return records, data[position:]


def _unfinished(rest: bytes, key: str) -> bool:
    """Whether these bytes are a record that is still being written, or whose writer died, as opposed to damage."""
    if len(rest) < _FRAME.size or not rest.strip(b"\0"):
        return True
    length, length_checksum, _ = _FRAME.unpack_from(rest)
    if zlib.crc32(rest[:8], zlib.crc32(key.encode())) != length_checksum:
        return rest.startswith(bytes(_FRAME.size)) or len(rest.rstrip(b"\0")) < _FRAME.size
    missing = _FRAME.size + length - len(rest)
    return missing > 0 or (missing == 0 and (bytes(_SECTOR) in rest or rest.endswith(bytes(8))))


def read_log(storage: Storage, log: int) -> list[bytes]:
    """The records of all its segments. A log is never empty: its first record is stored before a manifest names it."""
    segments = _segments(storage, log)
    records: list[bytes] = []
    for number, data in enumerate(segments):
        key = log_key(log, number)
        found, rest = whole_records(data, key)
        if not found or (rest and not (number == len(segments) - 1 and _unfinished(rest, key))):
            raise DamageError(f"{storage.name} is damaged: {key}, which holds its newest rows, is corrupt")
        records += found
    return records


def _segments(storage: Storage, log: int) -> list[bytes]:
    """They are asked for in growing batches, so that neither a short log nor a long one takes many round trips."""
    segments: list[bytes] = []
    count = 2
    while True:
        found = storage.read([log_key(log, len(segments) + number) for number in range(count)])
        for number, data in enumerate(found):
            if data is not None:
                segments.append(data)
            elif segments and not any(found[number:]):
                return segments
            elif (data := storage.get(log_key(log, len(segments)))) is not None:  # it was written just now
                return [*segments, data]
            else:
                key = log_key(log, len(segments))
                raise DamageError(f"{storage.name} is damaged: {key}, which holds its newest rows, is missing")
        count = min(4 * count, BATCH_OBJECTS)
