"""A part's own header: its shape, how it was fitted, and where its sections lie."""

from dataclasses import dataclass

from gdpc_stream.codec.format1.section import SectionDecoder
from gdpc_stream.codec.records import FitRecord, Origin
from gdpc_stream.errors import DamageError

SECTIONS = ("components", "predictors", "exceptions", "residuals")
_ORIGINS: tuple[Origin, ...] = ("cold", "warm", "refreshed", "draft")
_CRITERION_UNIT = 256


class VarintCursor:
    def __init__(self, data: bytes | memoryview) -> None:
        self.rest = memoryview(data)

    def _take(self, length: int) -> memoryview:
        if length > len(self.rest):
            raise DamageError("it ends too soon")
        taken = self.rest[:length]
        self.rest = self.rest[length:]
        return taken

    def number(self) -> int:
        """Seven bits to a byte, lowest first, with the top bit set on all but the last byte."""
        number = 0
        for shift in range(0, 63, 7):
            byte = self._take(1)[0]
            number |= (byte & 127) << shift
            if byte < 128:
                return number
        raise DamageError("a number in its header has no end")

    def block(self) -> memoryview:
        return self._take(self.number())


@dataclass(frozen=True, kw_only=True)
class Format1Header:
    is_raw: bool
    lane_flags: int  # a bit for each section that has four rANS states
    rows: int
    series: int
    record: FitRecord
    notes: memoryview  # the encoder's own
    sections: dict[str, memoryview]

    def section(self, name: str) -> SectionDecoder:
        return SectionDecoder(name, self.sections[name], in_lanes=bool(self.lane_flags >> SECTIONS.index(name) & 1))


def read_header(data: bytes | memoryview) -> Format1Header:
    cursor = VarintCursor(data)
    method, lane_flags, rows, series, origin, iterations, criterion = (cursor.number() for _ in range(7))
    if method > 1 or lane_flags >> len(SECTIONS) or origin >= len(_ORIGINS) or not rows or not series:
        raise DamageError("a part's header makes no sense")
    notes = cursor.block()
    sections = {name: cursor.block() for name in SECTIONS[:-1]}
    sections[SECTIONS[-1]] = cursor.rest
    return Format1Header(
        is_raw=method == 0,
        lane_flags=lane_flags,
        rows=rows,
        series=series,
        record=FitRecord(_ORIGINS[origin], iterations, criterion / _CRITERION_UNIT),
        notes=notes,
        sections=sections,
    )
