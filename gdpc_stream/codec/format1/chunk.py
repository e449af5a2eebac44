"""A window's envelope: magic number, version, label, parts and checksum."""

from dataclasses import dataclass
from typing import Self

import google_crc32c

from gdpc_stream.codec.format1.header import VarintCursor
from gdpc_stream.codec.format1.part import MOST_CELLS, MOST_ROWS, MOST_SERIES, Format1Part
from gdpc_stream.errors import DamageError
from gdpc_stream.panel import Panel, concatenate

_START = b"GDPC\x01"  # the magic number and the version
_CHECKSUM_BYTES = 4


@dataclass(frozen=True)
class Format1Chunk:
    label: bytes
    parts: tuple[Format1Part, ...]
    counted_rows: tuple[int, ...]  # how many of each part's rows belong to the window

    @classmethod
    def parse(cls, data: bytes, *, max_rows: int = MOST_ROWS, max_series: int = MOST_SERIES) -> Self:
        if not data.startswith(_START):
            raise DamageError("it does not start as a window in format 1 does")
        body = data[:-_CHECKSUM_BYTES]
        if google_crc32c.value(body) != int.from_bytes(data[-_CHECKSUM_BYTES:], "little"):
            raise DamageError("its checksum does not match")
        cursor = VarintCursor(memoryview(body)[len(_START) :])
        label = bytes(cursor.block())
        parts: list[Format1Part] = []
        counted_rows = []
        rows_before = 0
        for _ in range(cursor.number()):
            counted = cursor.number()
            part = Format1Part(cursor.block())
            rows = rows_before + part.rows
            least_series = parts[-1].series if parts else 1
            fits = rows <= min(max_rows, MOST_ROWS) and least_series <= part.series <= max_series
            if not fits or not 0 < counted <= part.rows or rows * part.series > MOST_CELLS:
                raise DamageError(f"it claims {rows} rows of {part.series} series")
            parts.append(part)
            counted_rows.append(counted)
            rows_before += counted
        if not parts or len(cursor.rest):
            raise DamageError("its header makes no sense")
        return cls(label, tuple(parts), tuple(counted_rows))

    def decode(self, *, residuals: bool = True) -> Panel:
        """All rows and series. A series that a part lacks reads there as NaN, or 0 if it holds integers."""
        codes = self.parts[-1].codes
        if any((part.codes != codes[: part.series]).any() for part in self.parts):
            raise DamageError("its parts disagree on a series' dtype")
        panels = [part.values() if residuals else part.preview() for part in self.parts]
        counted = [panel.take_rows(0, rows) for panel, rows in zip(panels, self.counted_rows, strict=True)]
        return concatenate([panel.widened(codes) for panel in counted]).dense()
