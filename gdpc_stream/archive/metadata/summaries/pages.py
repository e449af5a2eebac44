"""The bytes of a page of summaries. docs/reading.md gives them field by field."""

import struct
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.archive.metadata.manifest import UNCHECKED, Entry
from gdpc_stream.archive.metadata.summaries.cells import SummaryCells
from gdpc_stream.codec.arrays import steps_of
from gdpc_stream.errors import DamageError

VERSION = 1
STEP_BITS = 7  # a series' step is at most 2^-7 of its usual range: a pixel or two of a chart
_MANTISSA_BITS = 52
_LEAST_EXPONENT = -1074  # of a float64
_NOT_FINITE = np.array([0.0, np.nan, np.inf, -np.inf])  # by class; class 0 is a finite value
_MAX_INFLATED = 1 << 30  # far more than any page that a writer makes


def summary_key(level: int, number: int, block: int) -> str:
    return f"values/summary.{level}.{number}.{block}"


def checksum_of(row: tuple[Any, ...], level: int, block: int) -> int:
    """What ties cells to an entry of the index. UNCHECKED ties them to nothing."""
    if level:
        return int(row[1])
    entry = Entry.from_row(row)
    values = entry.checksums[block] if block < len(entry.checksums) else UNCHECKED
    return UNCHECKED if values == UNCHECKED else values ^ entry.time_checksum


class EntrySummary(NamedTuple):
    """The cells of one window, or of all the windows under one page of the index."""

    cells: SummaryCells
    covered_bytes: int  # what those windows take, which sets what their cells may take
    checksum: int = 0


@dataclass(frozen=True)
class SummaryPage:
    """The arrays have an item for each entry that has cells."""

    slots: NDArray[np.int64]  # its position in the page of the index, ascending
    checksums: NDArray[np.int64]
    covered_bytes: NDArray[np.int64]
    starts: NDArray[np.int64]  # its first cell; one more item ends the last entry's
    cells: SummaryCells

    @classmethod
    def of(cls, entries: Mapping[int, EntrySummary]) -> Self:
        slots = sorted(entries)
        ordered = [entries[slot] for slot in slots]
        return cls(
            np.array(slots),
            np.array([entry.checksum for entry in ordered]),
            np.array([entry.covered_bytes for entry in ordered]),
            np.cumsum([0, *(len(entry.cells) for entry in ordered)]),
            SummaryCells.joined([entry.cells for entry in ordered]),
        )

    def entries(self) -> dict[int, EntrySummary]:
        return {
            slot: EntrySummary(
                self.cells.take(slice(*self.starts[place : place + 2])),
                int(self.covered_bytes[place]),
                int(self.checksums[place]),
            )
            for place, slot in enumerate(self.slots.tolist())
        }

    def pack(self) -> bytes:
        cells = self.cells
        stamps = steps_of(np.array([cells.first, cells.last]).T.ravel())
        by_series = cells.extremes.transpose(0, 2, 1)
        classes = np.isnan(by_series) + 2 * (by_series == np.inf) + 3 * (by_series == -np.inf)
        exponents, multiples = _rounded_outwards(by_series)
        fields = [
            steps_of(self.slots),
            self.checksums.astype(np.uint32).view(np.int32),
            self.covered_bytes,
            self.starts[1:] - self.starts[:-1],
            cells.rows,
            stamps[:1],
            stamps[1::2],
            stamps[2::2],
            exponents,
            classes.ravel(),
            steps_of(multiples[classes == 0]),
        ]
        deflater = zlib.compressobj(wbits=-15, strategy=zlib.Z_RLE)  # the planes are runs or noise, never repeats
        body = bytes([VERSION]) + deflater.compress(b"".join(map(_pack_field, fields))) + deflater.flush()
        return body + struct.pack("<I", zlib.crc32(body))

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        if len(data) < 5 or struct.pack("<I", zlib.crc32(data[:-4])) != data[-4:] or data[0] != VERSION:
            raise DamageError("its checksum does not match")
        try:
            return cls._parse(zlib.decompressobj(wbits=-15).decompress(data[1:-4], _MAX_INFLATED))
        except (ValueError, IndexError, struct.error, zlib.error) as error:
            raise DamageError("its fields make no sense") from error

    @classmethod
    def _parse(cls, data: bytes) -> Self:
        slots, checksums, covered, counts, rows, origin, lengths, gaps, exponents, classes, steps = _fields(data)
        entries_agree = len(slots) == len(checksums) == len(covered) == len(counts)
        if not entries_agree or counts.min() < 1 or counts.sum() != len(rows) or rows.min() < 1:
            raise ValueError("its counts disagree")
        stamps = np.empty(2 * len(rows), np.int64)
        stamps[:1] = origin
        stamps[1::2] = lengths
        stamps[2::2] = gaps
        stamps = stamps.cumsum()
        if len(steps) == len(classes):
            multiples = steps.cumsum().astype(np.float64)
        else:
            multiples = _NOT_FINITE[classes]
            multiples[classes == 0] = steps.cumsum()
        with np.errstate(over="ignore"):  # rounded outwards beyond the largest float
            by_series = multiples.reshape(2, len(exponents), len(rows)) * np.ldexp(1.0, exponents)[:, None]
        cells = SummaryCells(rows, stamps[::2], stamps[1::2], by_series.transpose(0, 2, 1))
        return cls(slots.cumsum(), checksums & 0xFFFF_FFFF, covered, np.append(0, counts.cumsum()), cells)


@np.errstate(all="ignore")
def _rounded_outwards(by_series: NDArray[np.float64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Each series' exponent, and its extremes as multiples of 2^exponent.

    The grids of powers of two nest, so rounding a page again, as it grows, does not widen it further each time.
    """
    finite = np.isfinite(by_series)
    halves = np.concatenate(np.where(finite, by_series / 2, np.nan), axis=1)  # whose differences cannot overflow
    halves.sort(axis=1)  # NaN last
    last = np.maximum(finite.sum(axis=(0, 2)) - 1, 0)
    ranks = np.array([0 * last, last // 10, last - last // 10, last])
    least, low, high, greatest = halves[np.arange(len(halves)), ranks]
    size = np.fmax(np.maximum(-least, greatest), 0)
    # The usual range leaves out a tenth at each end, so that one spike does not blur the rest.
    half_range = np.where(low < high, high - low, np.where(least < greatest, greatest - least, size * 2.0**-STEP_BITS))
    exponents = np.maximum(np.frexp(half_range)[1] - STEP_BITS, np.frexp(size)[1] + 1 - _MANTISSA_BITS)
    exponents = np.maximum(exponents, _LEAST_EXPONENT)
    step = np.ldexp(1.0, exponents)[:, None]
    lows, highs = np.where(finite, by_series, 0)
    below = np.floor(lows / step)
    above = np.ceil(highs / step)
    below -= below * step > lows  # a tiny quotient was rounded to 0
    above += above * step < highs
    return exponents.astype(np.int64), np.array([below, above], np.int64)


def _pack_field(values: NDArray[Any]) -> bytes:
    """A count and a width, then the zigzag-coded integers as planes of bytes, least significant first."""
    values = values.astype(np.int64, copy=False)
    zigzag = ((values << 1) ^ (values >> 63)).astype("<i8", copy=False).view("<u8")
    width = (int(zigzag.max(initial=0)).bit_length() + 7) // 8 or 1
    planes: bytes = zigzag.view(np.uint8).reshape(-1, 8)[:, :width].T.tobytes()
    return struct.pack("<IB", len(values), width) + planes


def _fields(data: bytes) -> Iterator[NDArray[np.int64]]:
    position = 0
    while position < len(data):
        count, width = struct.unpack_from("<IB", data, position)
        position += 5
        if not 1 <= width <= 8:
            raise ValueError("a field is too wide")
        planes = np.frombuffer(data, np.uint8, count * width, position).reshape(width, count)
        position += count * width
        zigzag = np.zeros(count, f"<u{1 << (width - 1).bit_length()}")  # the narrowest that holds them
        zigzag.view(np.uint8).reshape(count, zigzag.itemsize)[:, :width] = planes.T
        yield ((zigzag >> 1) ^ -(zigzag & 1)).view(f"i{zigzag.itemsize}").astype(np.int64, copy=False)
