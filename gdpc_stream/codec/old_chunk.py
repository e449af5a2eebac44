"""A window's envelope: magic number, version, label, parts and checksum.

A window is one part, unless it is still open, or was resumed after rows that cannot be coded again had been stored.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import google_crc32c
import numpy as np
from numpy.typing import NDArray

from gdpc_stream.codec.decoder import PartDecoder
from gdpc_stream.codec.part import SECTIONS, ByteReader, Layout, varints
from gdpc_stream.codec.records import Component, FitRecord
from gdpc_stream.codec.settings import MAX_CELLS, MAX_ROWS, MAX_SERIES
from gdpc_stream.errors import DamageError, VersionError
from gdpc_stream.panel import Panel

MAGIC = b"GDPC"
VERSION = 1
_CRC_RESIDUE = 0x48674BC7  # the CRC-32C of any bytes followed by their own CRC-32C


@dataclass(frozen=True)
class Part:
    """Consecutive rows of a window, coded on their own. `data` may hold more rows than the `rows` that count."""

    rows: int
    series: int
    data: bytes | memoryview
    worst_error: float = 0.0  # largest absolute error; known to the encoder only

    def decoder(self) -> PartDecoder:
        return PartDecoder(Layout.parse(self.data))


def pack(parts: Sequence[Part], label: bytes = b"") -> bytes:
    """The bytes of a chunk. The label is the caller's: a few bytes that say where the chunk belongs."""
    pieces: list[bytes | memoryview] = [MAGIC, varints(VERSION, len(label)), label, varints(len(parts))]
    for part in parts:
        pieces += [varints(part.rows, len(part.data)), part.data]
    body = b"".join(pieces)
    return body + int(google_crc32c.value(body)).to_bytes(4, "little")


@dataclass(frozen=True)
class Chunk:
    """A checked chunk. Every method raises DamageError if the bytes make no sense, and is thread-safe."""

    label: bytes
    parts: tuple[Part, ...]
    size: int

    @classmethod
    def parse(cls, data: bytes, *, max_rows: int = MAX_ROWS, max_series: int = MAX_SERIES) -> Self:
        if data[: len(MAGIC)] != MAGIC:
            raise DamageError("it does not start as a window does")
        if google_crc32c.value(bytes(data)) != _CRC_RESIDUE:
            raise DamageError("its checksum does not match")
        reader = ByteReader(memoryview(data)[len(MAGIC) : -4])
        version = reader.number()
        if version > VERSION:
            raise VersionError(
                f"it is in format {version}, and this release reads up to {VERSION}: upgrade gdpc-stream"
            )
        label, parts, rows, series = bytes(reader.block()), [], 0, 0
        for _ in range(reader.number()):
            used, block = reader.number(), reader.block()
            layout = Layout.parse(block)
            most_rows, most_series = min(max_rows, MAX_ROWS), min(max_series, MAX_SERIES)
            if not (0 < used <= layout.rows <= most_rows - rows and series <= layout.series <= most_series):
                raise DamageError(f"it claims {rows + layout.rows} rows of {layout.series} series")
            if (rows + layout.rows) * layout.series > MAX_CELLS:
                raise DamageError("it claims more values than a window can hold")
            rows, series = rows + used, layout.series
            parts.append(Part(used, series, block))
        if not version or not parts or len(reader.rest()):
            raise DamageError("its header makes no sense")
        return cls(label, tuple(parts), len(data))

    @property
    def rows(self) -> int:
        return sum(part.rows for part in self.parts)

    @property
    def series(self) -> int:
        return self.parts[-1].series

    @property
    def main_part(self) -> Part:
        return max(self.parts, key=lambda part: part.rows)

    @np.errstate(all="ignore")
    def decode(self, *, residuals: bool = True, out: NDArray[Any] | None = None) -> Panel:
        """All rows and series. `out`, of shape (rows, series) and any strides, gets them cast to its dtype."""
        panels = []
        for part in self.parts:
            decoder = part.decoder()
            target = out if len(self.parts) == 1 and decoder.layout.rows == part.rows else None
            panel = decoder.values(target) if residuals else decoder.preview(target)
            if panel.cells is out:
                return panel
            panels.append(panel.take_rows(0, part.rows))
        codes = panels[-1].codes
        if any((panel.codes != codes[: panel.series]).any() for panel in panels):
            raise DamageError("its parts disagree on a series' dtype")
        panel = Panel.concatenate([panel.widened(codes) for panel in panels])
        if out is not None:
            out[...] = panel.to_array(out.dtype)
        return panel

    def record(self) -> FitRecord:
        """How the window's longest part was fitted. Reads the header only."""
        return Layout.parse(self.main_part.data).record

    @np.errstate(all="ignore")
    def components(self) -> tuple[Component, ...]:
        """The components of the window's longest part."""
        model = self.main_part.decoder().components[1]
        return () if model is None else model.components()

    def sizes(self) -> dict[str, int]:
        """Bytes by section, adding up to `size`. Reads the header only."""
        sections = zip(*(Layout.parse(part.data).sections for part in self.parts), strict=True)
        sizes = {name: sum(map(len, blocks)) for name, blocks in zip(SECTIONS, sections, strict=True)}
        return {"header": self.size - sum(sizes.values()), **sizes}

    @np.errstate(all="ignore")
    def series_bits(self) -> NDArray[np.float64]:
        """The bits spent on each series' residuals. As costly as a decode."""
        bits = np.zeros(self.series)
        for part in self.parts:
            part.decoder().cells(bits[: part.series])
        return bits
