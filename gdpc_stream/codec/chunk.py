"""A stored window of any format: its parts joined into one panel.

A window is one part, unless it is still open, has been corrected, or went on after rows that cannot be coded again.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.codec.envelope import MAGIC, VERSION, Fetch, Source, appended, check_whole, pack, unpack
from gdpc_stream.codec.format2.raw import RawReader, exact_part
from gdpc_stream.codec.parts import Method, Part, PartReader, Positions
from gdpc_stream.codec.records import Component, FitRecord
from gdpc_stream.codec.settings import MAX_ROWS, MAX_SERIES
from gdpc_stream.errors import DamageError
from gdpc_stream.panel import DTYPES, GAP_BITS, TEXT, AnyPanel, SparsePanel, concatenate, dtype_code

__all__ = ["MAGIC", "SECTIONS", "VERSION", "Chunk", "Part", "appended", "exact_part", "pack", "reader_of"]

SECTIONS = ("components", "predictors", "exceptions", "residuals")
_COMMON_CODES = np.full((len(DTYPES), len(DTYPES)), TEXT, np.uint8)
_COMMON_CODES[:TEXT, :TEXT] = [[dtype_code(np.promote_types(a, b)) for a in DTYPES[:TEXT]] for b in DTYPES[:TEXT]]


def reader_of(part: Part) -> PartReader:
    """The decoders are imported late: each brings its compiled code."""
    if part.method == Method.RAW:
        return RawReader(part)
    if part.method == Method.CODED:
        from gdpc_stream.codec.format2.coded import CodedReader

        return CodedReader(part)
    from gdpc_stream.codec.format1_reader import Format1Reader

    return Format1Reader(part)


class Chunk:
    """Every method is thread-safe, and raises DamageError if the bytes that it needs make no sense."""

    def __init__(self, source: Source, max_rows: int, max_series: int, rows: int | None) -> None:
        self._source = source
        self.version, self.label, self.parts, self.size, self.checksum = unpack(source, rows)
        self._readers: dict[int, PartReader] = {}
        self.rows = self.series = 0
        for part in self.parts:
            start = 0 if part.corrects else self.rows
            if start + part.coded_rows > max_rows or part.series > min(max_series, MAX_SERIES):
                raise DamageError(f"it claims {start + part.coded_rows} rows of {part.series} series")
            if part.corrects and self.rows:
                raise DamageError("a correction stands behind the rows that it corrects")
            self.rows += 0 if part.corrects else part.rows
            self.series = max(self.series, part.series)
        if max(part.rows for part in self.parts) > self.rows:
            raise DamageError("it corrects rows that it does not have")

    @classmethod
    def parse(
        cls,
        data: bytes,
        *,
        max_rows: int = MAX_ROWS,
        max_series: int = MAX_SERIES,
        rows: int | None = None,
    ) -> Self:
        """From bytes in hand. With `rows`, whatever follows the part that completes them is ignored."""
        return cls(Source(None, bytes(data)), max_rows, max_series, rows)

    @classmethod
    def open(
        cls, fetch: Fetch, *, max_rows: int = MAX_ROWS, max_series: int = MAX_SERIES, rows: int | None = None
    ) -> Self:
        """Like `parse`, but given `rows` it fetches only the head, and later the pieces that each call needs."""
        return cls(Source(fetch), max_rows, max_series, rows)

    @property
    def sparse(self) -> bool:
        """Whether most of its cells are gaps that take no room, so that it is best decoded with `sparse=True`."""
        return self.reader(self._main).sparse

    def reader(self, number: int) -> PartReader:
        if number not in self._readers:
            self._readers[number] = reader_of(self.parts[number])
        return self._readers[number]

    @np.errstate(all="ignore")
    def decode(
        self,
        series: Sequence[int] | Positions | None = None,
        *,
        residuals: bool = True,
        out: NDArray[Any] | None = None,
        sparse: bool = False,
    ) -> Any:
        """All rows of the series at these ascending positions, or of all: a SparsePanel if `sparse`, else a Panel.

        `out`, of shape (rows, series), gets the values too, cast to its dtype.
        """
        wanted = np.arange(self.series) if series is None else np.asarray(series, np.intp)
        alone = len(self.parts) == 1 and self.parts[0].coded_rows == self.rows
        found: list[AnyPanel] = []
        corrections: list[SparsePanel] = []
        for number, part in enumerate(self.parts):
            held = wanted if part.series == self.series else wanted[wanted < part.series]
            reader = self.reader(number)
            if part.corrects:
                corrections += [reader.values(held, None, sparse=True).sparse()] * residuals
                continue
            panel = reader.values(held, out if alone else None, sparse=sparse) if residuals else reader.preview(held)
            found.append(panel if alone else panel.take_rows(0, part.rows))
        joined = found[0] if alone else _joined(found, corrections)
        if sparse:
            return joined.sparse()
        dense = joined.dense()
        if out is not None and dense.cells is not out:
            out[...] = dense.to_array(out.dtype)
        return dense

    def verify(self) -> None:
        """Read and check everything."""
        self.decode(sparse=self.sparse)
        with np.errstate(all="ignore"):
            for number in range(len(self.parts)):  # values need no components that serve only the preview
                self.reader(number).components()
        self.check_bytes()

    def check_bytes(self) -> None:
        """All of them, where a read checks only those that it needs."""
        check_whole(self._source, self.size)

    def group_of(self, series: Sequence[int] | Positions) -> Positions:
        """The series whose bytes a decode of these fetches anyway."""
        wanted = np.asarray(series, np.intp)
        main = self.parts[self._main]
        return np.union1d(wanted, self.reader(self._main).group_of(wanted[wanted < main.series]))

    @property
    def _main(self) -> int:
        return max(
            range(len(self.parts)), key=lambda number: self.parts[number].rows * (not self.parts[number].corrects)
        )

    @property
    def main_part(self) -> Part:
        """The one with the most rows, which `record` and `components` describe."""
        return self.parts[self._main]

    @property
    def component_rows(self) -> range:
        start = sum(part.rows for part in self.parts[: self._main] if not part.corrects)
        return range(start, start + self.main_part.rows)

    def record(self) -> FitRecord:
        return self.main_part.record

    @np.errstate(all="ignore")
    def components(self) -> tuple[Component, ...]:
        return self.reader(self._main).components()

    def sizes(self) -> dict[str, int]:
        """Bytes by section, adding up to `size`."""
        sizes = Counter(dict.fromkeys(SECTIONS, 0))
        for number in range(len(self.parts)):
            sizes.update(self.reader(number).sizes())
        return {"header": self.size - sizes.total(), **sizes}

    @np.errstate(all="ignore")
    def series_bits(self) -> NDArray[np.float64]:
        """About the bits spent on each series' residuals. As costly as a decode."""
        bits = np.zeros(self.series)
        for number, part in enumerate(self.parts):
            bits[: part.series] += self.reader(number).series_bits()
        return bits


def _joined(panels: list[AnyPanel], corrections: list[SparsePanel]) -> AnyPanel:
    """A series has the dtype that is common to its parts: a writer promotes one without rewriting earlier rows."""
    codes = max([*panels, *corrections], key=lambda panel: panel.series).codes.copy()
    for other in {panel.codes.tobytes() for panel in [*panels, *corrections]}:
        codes[: len(other)] = _COMMON_CODES[codes[: len(other)], np.frombuffer(other, np.uint8)]
    joined = concatenate([_conformed(panel, codes) for panel in panels])
    for correction in corrections:
        joined = _corrected(joined.sparse(), _conformed(correction, codes[: correction.series]).sparse())
    return joined


def _conformed(panel: AnyPanel, codes: NDArray[np.uint8]) -> AnyPanel:
    return panel.cast(codes[: panel.series]).widened(codes)


def _corrected(panel: SparsePanel, changes: SparsePanel) -> SparsePanel:
    bits = changes.bits.copy()
    words = dict(panel.words)
    for index, new in changes.words.items():  # its words follow the panel's own
        entries = bits[changes.entries(index)]
        entries[entries != GAP_BITS[changes.codes[index]]] += np.uint64(len(words[index]))
        words[index] += new
    corrected = SparsePanel.from_readings(
        panel.rows,
        panel.codes,
        row_numbers=np.concatenate([panel.row_numbers, changes.row_numbers]),
        series_numbers=np.concatenate([panel.series_numbers(), changes.series_numbers()]),
        bits=np.concatenate([panel.bits, bits]),
        words=words,
    )
    return _with_distinct_words(corrected) if words else corrected


def _with_distinct_words(panel: SparsePanel) -> SparsePanel:
    """Joining merges equal words."""
    no_rows = panel.take_rows(0, 0).with_used_words()
    return concatenate([no_rows, panel]).sparse()
