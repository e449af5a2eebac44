"""Time stamps as a sequence of records, each with its own checksum, so that a log can grow by concatenation.

    record = varint(4 * count + form) first [unit [steps]] checksum

The steps between stamps are counted in their greatest common unit. docs/format-adaptive.md has the details.

>>> data = encode_stamps(np.arange(0, 600_000, 60)) + encode_stamps(np.array([600_007]))
>>> len(data), decode_stamps(data, 10_001)[-2:]
(29, array([599940, 600007]))
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import google_crc32c
import numpy as np
from numpy.typing import ArrayLike, NDArray

from gdpc_stream.codec.arrays import Channels
from gdpc_stream.codec.format2.adaptive.changes import decode_changes, encode_changes
from gdpc_stream.codec.varints import Cursor, blocks, varints
from gdpc_stream.errors import DamageError

Ticks = NDArray[np.int64]

STAMPS_CODEC_NAME = "gdpc_stream.stamps"

_REGULAR, _LISTED, _CODED = range(3)
_MAX_LISTED = 64  # so that a small flush runs no compiled code
_MAX_RECORD = 1 << 20  # stamps, as many as the longest window has
_BLOSC_VERSION = b"\x02"  # starts a time chunk of format 1, and no record


class _CutShortError(DamageError):
    """The bytes end inside a record, as they may while it is being appended."""


class _Record(NamedTuple):
    stamps: int
    form: int
    first: int
    unit: int
    steps: bytes


def encode_stamps(ticks: ArrayLike) -> bytes:
    """Any int64, in any order."""
    ticks = np.asarray(ticks, np.int64)
    return b"".join(_encode_record(ticks[start : start + _MAX_RECORD]) for start in range(0, len(ticks), _MAX_RECORD))


def decode_stamps(data: bytes, count: int, *, at_most: bool = False) -> Ticks:
    """The first `count` stamps, in either format. Whatever follows them is ignored.

    With `at_most` there may be fewer, and an unfinished record may follow them.
    """
    if is_format1_stamps(data):
        pieces = [_decode_format1(data)]
    else:
        pieces = []
        try:
            for record in _records(data, count):
                pieces.append(_decode_record(record))
        except _CutShortError:
            if not (at_most and pieces):
                raise
    ticks = pieces[0] if len(pieces) == 1 else np.concatenate([np.empty(0, np.int64), *pieces])
    if len(ticks) < count and not at_most:
        raise DamageError(f"it holds {len(ticks)} stamps, not {count}")
    return ticks[:count]


def is_format1_stamps(data: bytes) -> bool:
    """Such a chunk takes no further record."""
    return data[:1] == _BLOSC_VERSION


def _checksum(data: bytes) -> bytes:
    return struct.pack("<I", google_crc32c.value(data))


def _encode_record(ticks: Ticks) -> bytes:
    form, body = _encode_steps(np.diff(ticks)) if len(ticks) > 1 else (_REGULAR, b"")
    record = varints(4 * len(ticks) + form) + struct.pack("<q", ticks[0]) + body
    return record + _checksum(record)


def _encode_steps(steps: Ticks) -> tuple[int, bytes]:
    shortest, longest = int(steps.min()), int(steps.max())
    if shortest == longest >= 0:
        return _REGULAR, varints(shortest)
    unit = max(int(np.gcd.reduce(steps)), 1)
    steps = steps // unit
    if len(steps) < _MAX_LISTED and shortest >= 0:
        return _LISTED, varints(unit) + blocks(varints(*steps.tolist()))
    return _CODED, varints(unit) + blocks(encode_changes(Channels.end_to_end(steps, np.array([0, len(steps)]))).data)


def _records(data: bytes, count: int) -> Iterator[_Record]:
    """Checked records, until they hold `count` stamps."""
    cursor = Cursor(data)
    found = 0
    while found < count:
        start = cursor.position
        try:
            stamps, form = divmod(cursor.number(), 4)
            first = int.from_bytes(cursor.take(8), "little", signed=True)
            unit = cursor.number() if stamps > 1 else 0
            steps = b"" if form == _REGULAR else cursor.block()
            checksum = cursor.take(4)
        except DamageError:
            raise _CutShortError(f"it ends after {found} stamps, of {count}") from None
        if checksum != _checksum(data[start : cursor.position - 4]):
            raise DamageError(f"the checksum does not match, after {found} stamps")
        if not 0 < stamps <= _MAX_RECORD or form > (_CODED if stamps > 1 else _REGULAR):
            raise DamageError(f"a record makes no sense, after {found} stamps")
        found += stamps
        yield _Record(stamps, form, first, unit, steps)


def _decode_record(record: _Record) -> Ticks:
    if record.stamps == 1:
        return np.array([record.first], np.int64)
    if record.form == _REGULAR:
        ticks = np.arange(record.stamps, dtype=np.int64)
    elif record.form == _LISTED:
        cursor = Cursor(record.steps)
        ticks = np.array([0, *(cursor.number() for _ in range(record.stamps - 1))], np.int64).cumsum()
        if cursor.rest():
            raise DamageError("a record lists too many steps")
    else:
        ticks = np.zeros(record.stamps, np.int64)
        decode_changes(record.steps, np.array([0, record.stamps - 1]), ticks[1:])
        ticks.cumsum(out=ticks)
    ticks *= record.unit
    ticks += record.first
    return ticks


def _decode_format1(data: bytes) -> Ticks:
    """A Blosc frame of a whole window's stamps, and its checksum."""
    from numcodecs import Blosc  # slow to import

    frame = data[:-4]
    if data[-4:] != _checksum(frame):
        raise DamageError("its checksum does not match")
    unpacked, packed = struct.unpack_from("<I4xI", frame, 4) if len(frame) >= 16 else (0, 0)
    if packed != len(frame) or unpacked % 8 or unpacked > 8 * _MAX_RECORD:
        raise DamageError("it has the wrong length")
    try:
        return np.frombuffer(Blosc().decode(frame), "<i8").astype(np.int64)
    except RuntimeError as error:
        raise DamageError("it cannot be decompressed") from error
