"""What the rows of data in a table look like, so that titles, labels and totals can be told from them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from gdpc_stream.sources.parse import Kind, kind_of

_SAMPLE_ROWS = 30
_SAMPLE_COLUMNS = 50  # of a row, which is enough to tell what sort of row it is
_NUMERIC = (Kind.NUMBER, Kind.MISSING)
_TOTALS = re.compile(
    r"\W*+(?:(?:grand |sub)?totals?|sum|mean|average|avg|median|min|max|minimum|maximum|count|st\.? ?dev|std|rows"
    r"|summe|gesamt|mittelwert|somme|moyenne|suma|totale|totaal|итого|合计|合計)\b",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class TextRow:
    line: int
    cells: list[str]
    quoted: bool = False  # every cell was

    @cached_property
    def kinds(self) -> Counter[Kind]:
        """Of its first cells."""
        return Counter(map(kind_of, self.cells[:_SAMPLE_COLUMNS]))

    @cached_property
    def filled(self) -> int:
        return len([cell for cell in self.cells if cell.strip(",; \t\u00a0")])

    @property
    def readings(self) -> int:
        return self.kinds[Kind.NUMBER] + self.kinds[Kind.STAMP]

    @property
    def is_marked(self) -> bool:
        """Whether it starts as a comment does."""
        first = self.cells[0].strip() if self.cells else ""
        return first.startswith("#") and kind_of(first) != Kind.MISSING and not first[1:].isdigit()

    @property
    def is_wordy(self) -> bool:
        """Whether it has several words and no reading, as names have."""
        return not self.readings and self.kinds[Kind.TEXT] + self.kinds[Kind.NO_READING] > 1


@dataclass(frozen=True)
class Body:
    """The usual kind of cell in each column."""

    kinds: list[Kind]
    missing: frozenset[str]
    row_names: bool  # the first column may lack a heading, as R writes it

    @classmethod
    def of(cls, rows: Sequence[TextRow], missing: frozenset[str], *, commas: bool) -> Self:
        """From the rows, in the latter half of the main section, that have the usual length and many readings."""
        filled = _main_section(rows)
        if any(row.readings for row in filled if not row.is_marked):
            filled = [row for row in filled if not row.is_marked]
        spread = filled[:: -max(len(filled) // (2 * _SAMPLE_ROWS), 1)][:_SAMPLE_ROWS]
        sample = [[kind_of(cell, missing) for cell in row.cells] for row in spread]
        readings = [len(kinds) - kinds.count(Kind.TEXT) - kinds.count(Kind.BLANK) for kinds in sample]
        by_width = Counter[int]()
        for kinds, count in zip(sample, readings, strict=True):
            by_width[len(kinds)] += count
        width = max(by_width, key=by_width.__getitem__, default=0)
        alike = [(kinds, count) for kinds, count in zip(sample, readings, strict=True) if len(kinds) == width]
        most = max((count for _, count in alike), default=0)
        kinds = [_usual(column) for column in zip(*(k for k, n in alike if 2 * n > most), strict=True)]
        counts = [int(row.cells[0]) for row in filled[-3:] if re.fullmatch(r"[0-9]{1,9}", row.cells[0])]
        numbered = len(counts) == 3 and counts == list(range(counts[0], counts[0] + 3))
        # Between commas, one field too many may as well be a decimal comma.
        return cls(kinds, missing, not commas and (numbered or kinds[:1] in ([Kind.STAMP], [Kind.TEXT])))

    @cached_property
    def stamp(self) -> int | None:
        return self.kinds.index(Kind.STAMP) if Kind.STAMP in self.kinds else None

    @cached_property
    def used(self) -> int:
        """The width without empty columns at the end."""
        return max((index + 1 for index, kind in enumerate(self.kinds) if kind != Kind.BLANK), default=0)

    def kind(self, row: TextRow, index: int) -> Kind:
        return kind_of(row.cells[index], self.missing) if index < len(row.cells) else Kind.BLANK

    def tally(self, row: TextRow) -> Counter[Kind]:
        """What the row has in the columns of numbers, and its numbers in those that are mostly empty."""
        kinds = ((usual, self.kind(row, index)) for index, usual in enumerate(self.kinds))
        return Counter(
            kind for usual, kind in kinds if usual in _NUMERIC or (usual == Kind.BLANK and kind == Kind.NUMBER)
        )

    def is_stamped(self, row: TextRow) -> bool:
        return self.stamp is not None and self.kind(row, self.stamp) == Kind.STAMP

    def is_comment(self, row: TextRow) -> bool:
        """A key may start with # too."""
        if not row.is_marked or self.kinds[:1] != [Kind.TEXT] or len(row.cells) < self.used:
            return row.is_marked
        return not (self.is_stamped(row) if self.stamp is not None else self.tally(row)[Kind.NUMBER])

    def is_data(self, row: TextRow) -> bool:
        if len(row.cells) < self.used or self.is_comment(row):
            return False
        tally = self.tally(row)
        if self.stamp is not None:
            return self.is_stamped(row) and (bool(tally.keys() - {Kind.TEXT, Kind.BLANK}) or not tally)
        spelled_gaps = tally[Kind.MISSING] and any(map(str.isalnum, "".join(row.cells)))  # dashes alone are units
        return bool(tally[Kind.NUMBER] or spelled_gaps) and not tally[Kind.TEXT]

    def is_label(self, row: TextRow) -> bool:
        """Whether a row between the names and the first plain row of data only describes the columns."""
        if self.is_comment(row):
            return True
        tally = self.tally(row)
        titled = self.stamp is not None and self.kind(row, self.stamp) == Kind.TEXT
        if titled and not re.search(r"\d\d", row.cells[self.stamp or 0]):
            return True
        leeway = self.stamp is not None  # with no time either, a unit such as 1 does not make a row data
        return not self.is_stamped(row) and tally[Kind.NUMBER] < max(tally[Kind.TEXT] + leeway, 1)

    def is_setting(self, row: TextRow) -> bool:
        """Whether a row is too short for the table, and gives a number to a word: "Channels, 2"."""
        worded = self.kind(row, 0) == Kind.TEXT and self.kinds[:1] != [Kind.TEXT]
        return worded and len(row.cells) < self.used and row.kinds[Kind.NUMBER] > 0 and not row.is_marked

    def is_annotation(self, row: TextRow) -> bool:
        """Whether a row among stamped numbers is just a few words, too few to be new names."""
        if self.stamp is None or Kind.NUMBER not in self.kinds or row.readings or row.kinds[Kind.MISSING]:
            return False
        return 2 * row.filled <= self.used and not self.is_stamped(row) and not self.tally(row)[Kind.NUMBER]

    def is_footer(self, row: TextRow) -> bool:
        """Whether a row at the end is blank, a remark or a total."""
        first = next((index for index in range(len(row.cells)) if self.kind(row, index) != Kind.BLANK), None)
        if first is None or self.is_comment(row):
            return True
        text = row.cells[first].strip()
        if self.kind(row, first) != Kind.TEXT or self.is_stamped(row) or re.match(r"[-+.]?\d++(?! rows)\b", text):
            return False
        if not self.tally(row)[Kind.NUMBER]:
            whole = self.is_data(row) or (row.readings > 0 and len(row.cells) >= self.used)
            named = self.kinds[first : first + 1] == [Kind.TEXT] and whole
            return not named and (self.used > 1 or not text.isalnum())
        in_text_column = self.kinds[first : first + 1] == [Kind.TEXT]
        return bool(_TOTALS.match(text)) and (self.stamp is not None or not in_text_column)


def _main_section(rows: Sequence[TextRow]) -> list[TextRow]:
    """A blank row and then words start a section. The main one is the first with half the readings of the richest.

    Rows such as "Height, 94" do not count, since a block of settings may be longer than the table.
    """
    sections: list[list[TextRow]] = [[]]
    for above, row in zip([None, *rows], rows, strict=False):
        if above and not above.filled and row.filled and not row.readings:
            sections.append([])
        sections[-1] += [row] * bool(row.filled)
    if len(sections) == 1:
        return sections[0]
    scores = [sum(row.readings for row in section if row.readings > 1 and not row.is_marked) for section in sections]
    if not max(scores):
        return [row for section in sections for row in section]
    return next(section for section, score in zip(sections, scores, strict=True) if 2 * score > max(scores))


def _usual(column: Sequence[Kind]) -> Kind:
    # A tie is a header beside one row of data, so text loses it.
    usual = max((Kind.STAMP, Kind.NUMBER, Kind.TEXT), key=column.count)
    gaps = column.count(Kind.MISSING) + column.count(Kind.NO_READING)
    if usual == Kind.TEXT and gaps > column.count(Kind.TEXT):
        return Kind.MISSING
    return usual if usual in column else Kind.MISSING if gaps else Kind.BLANK
