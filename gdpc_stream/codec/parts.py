"""A part: consecutive rows of a window that were coded together, as a head and the pieces that it lists."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.codec.records import Component, FitRecord
from gdpc_stream.panel import AnyPanel, Panel

Positions = NDArray[np.intp]


class Method(IntEnum):
    RAW = 0
    FORMAT_1 = 1  # a part as format 1 wrote it, kept so that its values need not be quantized again
    CODED = 2


class Pieces(Protocol):
    """The blocks of bytes that follow a part's head. Each can be fetched and checked without the others."""

    @property
    def sizes(self) -> Sequence[int]: ...

    def get(self, numbers: Sequence[int]) -> list[bytes]: ...


class PiecesInMemory(NamedTuple):
    contents: Sequence[bytes] = ()

    @property
    def sizes(self) -> Sequence[int]:
        return [len(content) for content in self.contents]

    def get(self, numbers: Sequence[int]) -> list[bytes]:
        return [self.contents[number] for number in numbers]


class Extremes(NamedTuple):
    """The least and greatest decoded value in each `cell_rows` rows, as 2 x cells x series. NaN where there is none."""

    cell_rows: int
    values: NDArray[np.float64]


@dataclass(frozen=True, kw_only=True)
class Part:
    method: Method
    rows: int  # that count: a writer that died may have coded more than it published
    coded_rows: int
    series: int
    record: FitRecord
    head: bytes  # as its method lays it out
    pieces: Pieces = field(default_factory=PiecesInMemory)
    corrects: bool = False  # its readings replace cells of the other parts, and add no rows
    # Known to the encoder only.
    worst_error: float = 0.0
    extremes: Extremes | None = None

    @property
    def size(self) -> int:
        return len(self.head) + sum(self.pieces.sizes)


class PartReader(Protocol):
    """What each method offers. `series` are ascending positions, and all coded rows are returned."""

    sparse: bool

    def values(self, series: Positions, out: NDArray[Any] | None, *, sparse: bool) -> AnyPanel:
        """In either form, if not in the one that `sparse` prefers. `out` may be used for the cells of the result."""

    def preview(self, series: Positions) -> Panel: ...

    def components(self) -> tuple[Component, ...]: ...

    def group_of(self, series: Positions) -> Positions: ...

    def sizes(self) -> dict[str, int]:
        """Bytes by what they hold."""

    def series_bits(self) -> NDArray[np.float64]: ...
