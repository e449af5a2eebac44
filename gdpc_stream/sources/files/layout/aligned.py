"""Text aligned with spaces, where a name or a value belongs to the column that it stands over."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

from gdpc_stream.sources.files.layout.body import Body, TextRow

Span = tuple[int, int]
_PHRASE = re.compile(r"\S++(?: \S++)*+")
_WORD = re.compile(r"\S++")
_MOST_COLUMNS = 1000  # nobody aligns more, and the search below is quadratic in them


@dataclass(frozen=True)
class Ruler:
    """The characters that each column's values take up."""

    spans: list[Span]

    @classmethod
    def of(cls, lines: Sequence[str], width: int) -> Self | None:
        """From lines of data. None if their fields do not stand below each other."""
        if width > _MOST_COLUMNS or any("\t" in line for line in lines):
            return None
        for pattern in (_PHRASE, _WORD):
            rows = [spans for line in lines if len(spans := [m.span() for m in pattern.finditer(line)]) == width]
            if 2 * len(rows) > len(lines):
                spans = [(min(column)[0], max(stop for _, stop in column)) for column in zip(*rows, strict=True)]
                return cls(spans) if all(left[1] < right[0] for left, right in pairwise(spans)) else None
        return None

    def cut(self, line: str) -> list[str] | None:
        """A cell for each column. None if the line is not laid out so."""
        if "  " not in line or len(line) > 2 * self.spans[-1][1] + 80:
            return None
        cells = [""] * len(self.spans)
        for phrase in _PHRASE.finditer(line):
            whole = len(self._under(phrase.span())) < 2
            for piece in [phrase] if whole else _WORD.finditer(line, *phrase.span()):
                start, stop = piece.span()
                if len(self._under((start, stop))) > 1:
                    return None
                gaps = [max(left - stop, start - right) for left, right in self.spans]  # negative where they overlap
                column = gaps.index(min(gaps))
                cells[column] = f"{cells[column]} {piece[0]}".lstrip()
        return cells

    def _under(self, span: Span) -> list[Span]:
        return [(left, right) for left, right in self.spans if left < span[1] and span[0] < right]

    def heading(self, row: TextRow, line: str) -> TextRow:
        """A row above the data, cut into a cell for each column in the best way that there is."""
        if row.is_marked:
            line = line.replace("#", " ", 1)
        placed = self.cut(line)
        full = [cells for cells in (placed, _PHRASE.findall(line), line.split()) if cells and all(cells)]
        cells = next((cells for cells in full if len(cells) == len(self.spans)), placed)
        if cells is None or '"' in line or (not all(cells) and (row.is_marked or len(row.cells) == len(cells))):
            return row
        return TextRow(row.line, ["# " * row.is_marked + cells[0], *cells[1:]])


def with_lines_joined(rows: list[TextRow], body: Body) -> list[TextRow]:
    """The rows above the data, with names that take two lines made one. The upper line leaves some columns out."""
    for index, (upper, lower) in enumerate(pairwise(rows)):
        fit = len(upper.cells) == len(lower.cells) == len(body.kinds) and upper.is_wordy and lower.is_wordy
        # A row of units leaves columns out too, but stands below the names.
        if fit and not upper.cells[0] and upper.filled < lower.filled == len(body.kinds):
            names = [" ".join(pair).strip() for pair in zip(upper.cells, lower.cells, strict=True)]
            return [*rows[:index], TextRow(lower.line, names), *rows[index + 2 :]]
    return rows
