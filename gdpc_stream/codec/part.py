"""A part's own header: its shape, how it was fitted, and where its sections lie."""

from dataclasses import dataclass
from typing import Self, get_args

from gdpc_stream.codec.records import FitRecord, Origin
from gdpc_stream.errors import DamageError

SECTIONS = ("components", "predictors", "exceptions", "residuals")
RAW, CODED = range(2)
_ORIGINS: tuple[Origin, ...] = get_args(Origin)
_CRITERION_UNIT = 256


def varints(*numbers: int) -> bytes:
    """Each number seven bits to a byte, lowest first, with the top bit set on all but its last byte."""
    out = bytearray()
    for number in numbers:
        while number > 127:
            out.append(number & 127 | 128)
            number >>= 7
        out.append(number)
    return bytes(out)


class ByteReader:
    def __init__(self, data: bytes | memoryview) -> None:
        self._data, self._position = memoryview(data), 0

    def take(self, length: int) -> memoryview:
        if length > len(self._data) - self._position:
            raise DamageError("it ends too soon")
        self._position += length
        return self._data[self._position - length : self._position]

    def number(self) -> int:
        number = 0
        for shift in range(0, 63, 7):
            byte = self.take(1)[0]
            number |= (byte & 127) << shift
            if byte < 128:
                return number
        raise DamageError("a number in its header has no end")

    def block(self) -> memoryview:
        return self.take(self.number())

    def rest(self) -> memoryview:
        return self.take(len(self._data) - self._position)


@dataclass(frozen=True, kw_only=True)
class Layout:
    """`notes` are the encoder's own, for a warm start after a reopening; decoders skip them."""

    method: int
    laned: int = 0  # a bit for each section that has four rANS states
    rows: int
    series: int
    record: FitRecord
    notes: bytes | memoryview
    sections: tuple[bytes | memoryview, ...]

    def to_bytes(self) -> bytes:
        record = self.record
        fit = _ORIGINS.index(record.origin), record.iterations, round(record.criterion * _CRITERION_UNIT)
        pieces: list[bytes | memoryview] = [varints(self.method, self.laned, self.rows, self.series, *fit)]
        for block in (self.notes, *self.sections[:-1]):
            pieces += [varints(len(block)), block]
        return b"".join([*pieces, self.sections[-1]])

    @classmethod
    def parse(cls, data: bytes | memoryview) -> Self:
        reader = ByteReader(data)
        method, laned, rows, series, origin, iterations, criterion = (reader.number() for _ in range(7))
        if method > CODED or laned >> len(SECTIONS) or origin >= len(_ORIGINS) or not rows or not series:
            raise DamageError("a part's header makes no sense")
        return cls(
            method=method,
            laned=laned,
            rows=rows,
            series=series,
            record=FitRecord(_ORIGINS[origin], iterations, criterion / _CRITERION_UNIT),
            notes=reader.block(),
            sections=(*(reader.block() for _ in SECTIONS[:-1]), reader.rest()),
        )
