"""A part whose values are stored as they are: the records of a log, and rows too few or too random to code.

It needs no compiled code and has no pieces, so it costs one checksum.
"""

import json
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.codec.parts import Method, Part, Positions
from gdpc_stream.codec.records import Component, FitRecord, Origin
from gdpc_stream.codec.settings import MAX_CELLS
from gdpc_stream.codec.varints import Cursor, blocks, varints
from gdpc_stream.errors import DamageError
from gdpc_stream.panel import DTYPES, NO_WORD, TEXT, AnyPanel, Panel, SparsePanel, raw_view

ITEM_SIZES = np.array([dtype.itemsize for dtype in DTYPES])
_DENSE, _SPARSE = range(2)
_PLACE = np.dtype([("series", "<u2"), ("row", "<u4")])


def write_dtypes(codes: NDArray[np.uint8]) -> bytes:
    """As runs of a code and a count."""
    if (codes == codes[0]).all():
        return varints(int(codes[0]), len(codes))
    return b"".join(varints(code, len(list(run))) for code, run in groupby(codes.tolist()))


def read_dtypes(cursor: Cursor, series: int) -> NDArray[np.uint8]:
    codes = bytearray()
    while len(codes) < series:
        code = cursor.number()
        count = cursor.number()
        if code > TEXT or not 0 < count <= series - len(codes):
            raise DamageError("its dtypes make no sense")
        codes += bytes([code]) * count
    return np.frombuffer(codes, np.uint8)


def check_states(positions: NDArray[Any], words: tuple[str, ...]) -> None:
    if len(positions) and not NO_WORD <= positions.min() <= positions.max() < len(words):
        raise DamageError("a state has no word")


def raw_size(panel: AnyPanel) -> int:
    """Of its values alone."""
    if isinstance(panel, SparsePanel):
        return panel.readings * (_PLACE.itemsize + 8)
    return panel.rows * int(ITEM_SIZES[panel.codes].sum())


def exact_part(panel: AnyPanel, origin: Origin = "draft") -> Part:
    """The rows as they are, in the form in which they come."""
    panel = panel.with_used_words()
    sizes = ITEM_SIZES[panel.codes]
    head = write_dtypes(panel.codes)
    for index in sorted(panel.words):
        head += blocks(json.dumps(panel.words[index], separators=(",", ":")).encode())
    if isinstance(panel, SparsePanel):
        places = np.empty(panel.readings, _PLACE)
        places["series"] = panel.series_numbers()
        places["row"] = panel.row_numbers
        head += varints(_SPARSE, panel.readings) + places.tobytes() + panel.bits.astype("<u8").tobytes()
    elif (sizes == sizes[0]).all():
        head += varints(_DENSE) + raw_view(panel.cells).astype(f"<u{sizes[0]}", copy=False).tobytes()
    else:
        head += varints(_DENSE)
        head += b"".join(panel.cells[:, sizes == size].astype(f"<u{size}").tobytes() for size in np.unique(sizes))
    record = FitRecord(origin, 0, 0.0)
    return Part(
        method=Method.RAW, rows=panel.rows, coded_rows=panel.rows, series=panel.series, record=record, head=head
    )


class RawReader:
    def __init__(self, part: Part) -> None:
        self._part = part
        cursor = Cursor(part.head)
        codes = read_dtypes(cursor, part.series)
        words = {int(index): _read_words(cursor.block()) for index in np.flatnonzero(codes == TEXT)}
        form = cursor.number()
        self.sparse = form == _SPARSE
        self._panel: AnyPanel
        if form == _DENSE:
            self._panel = Panel.from_bits(_read_cells(cursor.rest(), part.coded_rows, codes), codes, words)
        elif form == _SPARSE:
            self._panel = _read_readings(cursor, part.coded_rows, codes, words)
        else:
            raise DamageError("its raw values are in no known form")
        for index, known in words.items():
            panel = self._panel
            check_states(panel.column(index) if isinstance(panel, Panel) else panel.values(index), known)

    def values(self, series: Positions, out: NDArray[Any] | None, *, sparse: bool) -> AnyPanel:
        return self._panel if len(series) == self._part.series else self._panel.take_series(series)

    def preview(self, series: Positions) -> Panel:
        return self.values(series, None, sparse=False).dense()

    def components(self) -> tuple[Component, ...]:
        return ()

    def group_of(self, series: Positions) -> Positions:
        return np.arange(self._part.series)

    def sizes(self) -> dict[str, int]:
        return {"residuals": self._part.size}

    def series_bits(self) -> NDArray[np.float64]:
        panel = self._panel
        if isinstance(panel, Panel):
            return np.asarray(8.0 * panel.rows * ITEM_SIZES[panel.codes])
        return np.asarray(8.0 * (_PLACE.itemsize + 8) * panel.counts())


def _read_words(text: bytes) -> tuple[str, ...]:
    try:
        words = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise DamageError("its words cannot be read") from error
    if not isinstance(words, list) or not all(isinstance(word, str) for word in words):
        raise DamageError("its words are not text")
    return tuple(words)


def _read_cells(data: bytes, rows: int, codes: NDArray[np.uint8]) -> NDArray[Any]:
    sizes = ITEM_SIZES[codes]
    if len(data) != rows * sizes.sum():
        raise DamageError("its raw values have the wrong length")
    if (codes == codes[0]).all():
        return np.frombuffer(data, f"<u{sizes[0]}").reshape(rows, len(codes)).copy()
    bits = np.empty((rows, len(codes)), np.uint64)
    start = 0
    for size in np.unique(sizes).tolist():
        count = rows * np.count_nonzero(sizes == size)
        bits[:, sizes == size] = np.frombuffer(data, f"<u{size}", count, start).reshape(rows, -1)
        start += count * size
    return bits


def _read_readings(
    cursor: Cursor, rows: int, codes: NDArray[np.uint8], words: dict[int, tuple[str, ...]]
) -> SparsePanel:
    count = cursor.number()
    places = np.frombuffer(cursor.take(count * _PLACE.itemsize), _PLACE)
    bits = np.frombuffer(cursor.take(count * 8), "<u8").astype(np.uint64)
    series = places["series"].astype(np.int64)
    row_numbers = places["row"].astype(np.int64)
    ordered = (np.diff(series * rows + row_numbers) > 0).all()
    if cursor.rest() or count > MAX_CELLS or not ordered or (series >= len(codes)).any() or (row_numbers >= rows).any():
        raise DamageError("its readings are out of place")
    return SparsePanel(rows, codes, np.searchsorted(series, np.arange(len(codes) + 1)), row_numbers, bits, words)
