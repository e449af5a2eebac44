"""The envelope around a window's parts: magic number, version, label, directories and checksums.

    chunk = "GDPC" version label part...
    part  = block(shape, directory of pieces, head) checksum [pieces... checksum]

The directory has each piece's length and CRC-32C, so a piece can be fetched and checked alone. Every other checksum is
the CRC-32C of all the chunk's bytes before it. Bytes followed by their own CRC always have the same CRC, so a part can
be checked, or appended, without reading those before it.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import NamedTuple, get_args

import google_crc32c

from gdpc_stream.codec.parts import Method, Part
from gdpc_stream.codec.records import FitRecord, Origin
from gdpc_stream.codec.varints import Cursor, blocks, varints
from gdpc_stream.errors import DamageError, VersionError

MAGIC = b"GDPC"
VERSION = 2
_RESIDUE = 0x48674BC7  # the CRC-32C of any bytes followed by their own CRC-32C
_FIRST_FETCH = 1 << 14  # holds the head of all but raw parts, and costs no more than a shorter request
_ORIGINS: tuple[Origin, ...] = get_args(Origin)
_CRITERION_UNIT = 256
_CORRECTS = 4  # added to the method

Range = tuple[int, int | None]
Fetch = Callable[[list[Range]], list[bytes]]  # gives fewer bytes where the object ends


def _closed(data: bytes, crc: int) -> bytes:
    """The bytes and the checksum of the chunk up to their end, given that up to their start."""
    return data + int(google_crc32c.extend(crc, data)).to_bytes(4, "little")


def _framed(part: Part, crc: int) -> bytes:
    record = part.record
    pieces = part.pieces.get(range(len(part.pieces.sizes)))
    shape = varints(part.method + _CORRECTS * part.corrects, part.rows, part.coded_rows - part.rows, part.series)
    fit = varints(_ORIGINS.index(record.origin), record.iterations, round(record.criterion * _CRITERION_UNIT))
    directory = varints(len(pieces), *map(len, pieces))
    directory += b"".join(int(google_crc32c.value(piece)).to_bytes(4, "little") for piece in pieces)
    head = _closed(blocks(shape + fit + directory + part.head), crc)
    return head + _closed(b"".join(pieces), _RESIDUE) if pieces else head


def appended(part: Part) -> bytes:
    """The bytes that add a part to the end of any chunk of this version."""
    return _framed(part, _RESIDUE)


def pack(parts: Sequence[Part], label: bytes = b"") -> bytes:
    """The bytes of a chunk. The label is the caller's: a few bytes that say where the chunk belongs."""
    start = MAGIC + varints(VERSION) + blocks(label)
    return b"".join([start, _framed(parts[0], google_crc32c.value(start)), *map(appended, parts[1:])])


class Source:
    """A chunk's bytes: the first of them in hand, and any others on request."""

    def __init__(self, fetch: Fetch | None, data: bytes = b"") -> None:
        self._fetch = fetch
        self.data = data
        self._whole = fetch is None
        self.extend(_FIRST_FETCH)

    def extend(self, stop: int | None) -> None:
        """Have `data` reach `stop`, or the object's end."""
        if self._fetch is not None and not self._whole and (stop is None or stop > len(self.data)):
            self.data += self._fetch([(len(self.data), stop)])[0]
            self._whole = stop is None or len(self.data) < stop

    def ranges(self, wanted: Sequence[tuple[int, int]]) -> list[bytes]:
        """Ascending ranges. Neighbours share a request."""
        data = self.data
        requests: list[list[int]] = []
        for start, stop in wanted:
            if stop <= len(data) or self._whole:
                continue
            if requests and requests[-1][1] == start:
                requests[-1][1] = stop
            else:
                requests.append([start, stop])
        found = [(0, data)]
        if requests and self._fetch is not None:
            fetched = self._fetch([(start, stop) for start, stop in requests])
            found += zip((start for start, _ in requests), fetched, strict=True)
        pieces = []
        for start, stop in wanted:
            first, content = found[0] if stop <= len(data) else next(f for f in reversed(found) if f[0] <= start)
            pieces.append(content[start - first : stop - first])
        return pieces


class _StoredPieces(NamedTuple):
    source: Source
    starts: Sequence[int]
    sizes: Sequence[int]
    checksums: bytes

    def get(self, numbers: Sequence[int]) -> list[bytes]:
        pieces = self.source.ranges([(self.starts[number], self.starts[number + 1]) for number in numbers])
        for number, piece in zip(numbers, pieces, strict=True):
            checksum = int.from_bytes(self.checksums[4 * number : 4 * number + 4], "little")
            if len(piece) != self.sizes[number] or google_crc32c.value(piece) != checksum:
                raise DamageError(f"the checksum of its piece {number} does not match")
        return pieces


class Envelope(NamedTuple):
    version: int
    label: bytes
    parts: tuple[Part, ...]
    size: int  # up to the end of the last part that was read
    checksum: int  # changes with any byte of the label, the heads or the pieces


def unpack(source: Source, rows: int | None) -> Envelope:
    """With `rows`, whatever follows the part that completes them is ignored, and no piece is fetched."""
    if source.data[: len(MAGIC)] != MAGIC:
        raise DamageError("it does not start as a window does")
    cursor = Cursor(source.data, len(MAGIC))
    version = cursor.number()
    if version != VERSION:
        return _unpack_other_version(source, version)
    label = cursor.block()
    parts: list[Part] = []
    position = cursor.position
    crc = google_crc32c.value(source.data[:position])
    found = checksum = 0
    while not parts or found < rows if rows is not None else not parts or _goes_on(source, position):
        if parts:  # the parts of an open window are many and small
            source.extend(None)
        part, head_checksum, position = _read_part(source, position, crc)
        parts.append(part)
        found += 0 if part.corrects else part.rows
        checksum = google_crc32c.extend(checksum, head_checksum)
        crc = _RESIDUE
    return Envelope(version, label, tuple(parts), position, checksum)


def _goes_on(source: Source, position: int) -> bool:
    source.extend(None)
    if position > len(source.data):
        raise DamageError("it ends too soon")
    return position < len(source.data)


def _read_part(source: Source, start: int, crc: int) -> tuple[Part, bytes, int]:
    """The part at `start`, the checksum of its head, and where it ends."""
    cursor = Cursor(source.data, start)
    length = cursor.number()
    end = cursor.position + length + 4
    source.extend(end)
    if end > len(source.data) or google_crc32c.extend(crc, source.data[start:end]) != _RESIDUE:
        raise DamageError("its checksum does not match")
    head = Cursor(source.data[cursor.position : end - 4])
    kind, rows, spare_rows, series, origin, iterations, criterion, count = (head.number() for _ in range(8))
    if kind % _CORRECTS > max(Method) or kind >= 2 * _CORRECTS or origin >= len(_ORIGINS) or not rows or not series:
        raise DamageError("a part's header makes no sense")
    sizes = [head.number() for _ in range(min(count, length))]
    starts = list(accumulate(sizes, initial=end))
    pieces = _StoredPieces(source, starts, sizes, head.take(4 * count))
    part = Part(
        method=Method(kind % _CORRECTS),
        rows=rows,
        coded_rows=rows + spare_rows,
        series=series,
        record=FitRecord(_ORIGINS[origin], iterations, criterion / _CRITERION_UNIT),
        head=head.rest(),
        pieces=pieces,
        corrects=kind >= _CORRECTS,
    )
    return part, source.data[end - 4 : end], starts[-1] + 4 * bool(count)


def check_whole(source: Source, size: int) -> None:
    """Check every byte, also the checksums after the pieces, which a read does not need."""
    source.extend(size)
    if len(source.data) < size or google_crc32c.value(source.data[:size]) != _RESIDUE:
        raise DamageError("its checksum does not match")


def _unpack_other_version(source: Source, version: int) -> Envelope:
    """Every version ends on the CRC-32C of all before it, which tells a newer chunk from a damaged one."""
    source.extend(None)
    data = source.data
    check_whole(source, len(data))
    if version > VERSION:
        raise VersionError(f"it is in format {version}, and this release reads up to {VERSION}: upgrade gdpc-stream")
    cursor = Cursor(data[:-4], len(MAGIC) + 1)
    label = cursor.block()
    parts = tuple(_format_1_part(cursor.number(), cursor.block()) for _ in range(cursor.number()))
    if not version or not parts or cursor.rest():
        raise DamageError("its header makes no sense")
    return Envelope(version, label, parts, len(data), int.from_bytes(data[-4:], "little"))


def _format_1_part(rows: int, data: bytes) -> Part:
    cursor = Cursor(data)
    _, _, coded_rows, series, origin, iterations, criterion = (cursor.number() for _ in range(7))
    if origin >= len(_ORIGINS) or not 0 < rows <= coded_rows or not series:
        raise DamageError("a part's header makes no sense")
    record = FitRecord(_ORIGINS[origin], iterations, criterion / _CRITERION_UNIT)
    return Part(method=Method.FORMAT_1, rows=rows, coded_rows=coded_rows, series=series, record=record, head=data)
