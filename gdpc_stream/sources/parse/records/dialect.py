"""What parts the fields of a text table."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from typing import Self

from gdpc_stream.errors import InputError, OptionError
from gdpc_stream.sources.parse.options import Reading
from gdpc_stream.sources.parse.texts.forms import Kind, kind_of

SPACES, WIDE_SPACES = " ", "  "  # any run of white space, and only runs of two or more
_CANDIDATES = (",", ";", "\t", "|", WIDE_SPACES, SPACES)
_NAMED = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";"}
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*')
_WRAPPED = re.compile(r'"(?:[^"]++|"")*+"')
_SAMPLE_LINES = 30
_SAMPLE_CHARACTERS = 2000  # of a line, which is enough to tell its delimiter


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    wrapped: bool = False  # a spreadsheet took each line for one cell, and saved it in quotes

    @classmethod
    def given(cls, name: str) -> Self:
        delimiter = _NAMED.get(name.lower(), name)
        if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
            raise OptionError(f"--delimiter must be one ASCII character, 'tab' or 'space', not {name!r}")
        return cls(delimiter)

    @classmethod
    def of_header(cls, line: str, reading: Reading) -> Self:
        """From a header alone, as a feed must. Names hold commas more often than tabs or semicolons."""
        if reading.delimiter:
            return cls.given(reading.delimiter)
        unquoted = "".join(line.rstrip().split('"')[::2])
        return cls(next((mark for mark in "\t;,|" if mark in unquoted), ","))

    @classmethod
    def sniff(cls, lines: list[str]) -> Self:
        """The delimiter that makes most of the text into numbers and times, in rows of one length.

        >>> Dialect.sniff(["time;a;b", "2024-03-01;1,5;2,5"]).delimiter
        ';'
        """
        if declared := _DECLARED.fullmatch(lines[0].strip(" ")):
            return cls.given(declared[1])
        lines = [line for line in lines if line.strip()]
        sample = ([line for line in lines if not line.startswith("#")] or lines)[-_SAMPLE_LINES:]
        if _is_one_column([line[:_SAMPLE_CHARACTERS] for line in lines[:_SAMPLE_LINES]]):
            return cls("\t")
        wrapped = all(_WRAPPED.fullmatch(line) and kind_of(line[1:-1]) == Kind.TEXT for line in sample[-3:])
        scores = {(dialect := cls(delimiter, wrapped)): dialect._score(sample) for delimiter in _CANDIDATES}
        best = max(scores, key=scores.__getitem__)
        return best if scores[best][0] else cls(max(",;\t|", key="".join(sample).count))

    @property
    def aligned(self) -> bool:
        return self.delimiter in (SPACES, WIDE_SPACES)

    @property
    def separator(self) -> str:
        """What parts the fields after `regular`."""
        return "\t" if self.aligned else self.delimiter

    def regular(self, text: bytes) -> bytes:
        """The text as plain CSV. A tab takes the place of each run of spaces that parts two fields."""
        if self.wrapped:
            text = re.sub(rb'(?m)^"(.*)"$', lambda line: line[1].replace(b'""', b'"'), text)
        if b"=" in text and b'="' in text:  # how some programs keep a spreadsheet from reformatting a cell
            text = re.sub(rb'(?m)(^|[,;\t])=(?="[^"\n]*+"(?:[,;\t]|$))', rb"\1", text)
        if not self.aligned:
            return text
        if b"M" in text:
            text = re.sub(rb"(?<=:\d\d) (?=[AP]M\b)", b"", text)
        if self.delimiter == SPACES and b'"' not in text:
            return b"\n".join([b"\t".join(line.split()) for line in text.split(b"\n")])
        run = rb"[ \t]+" if self.delimiter == SPACES else rb"[ \t]{2,}|\t"
        text = b"\n".join([line.strip() for line in text.split(b"\n")])
        return re.sub(rb'("[^"\n]*+")|' + run, lambda match: match[1] or b"\t", text)

    def split(self, line: str, *, strict: bool = True) -> list[str]:
        """The fields of one line."""
        regular = self.regular(line.encode()).decode()
        if '"' not in regular:
            return regular.split(self.separator)
        try:
            return next(csv.reader([regular], delimiter=self.separator, skipinitialspace=True, strict=strict))
        except csv.Error as error:
            raise InputError(f"its quotes are amiss ({error})") from None

    def _score(self, lines: list[str]) -> tuple[float, int]:
        """How many characters are readings, and in how many rows, at the best length of row."""
        readings, rows = Counter[int](), Counter[int]()
        for line in lines:
            cells = self.split(line[:_SAMPLE_CHARACTERS], strict=False)
            if len(cells) > 1:
                width = len(cells) if len(line) <= _SAMPLE_CHARACTERS else 0
                rows[width] += 1
                good = (cell for cell in cells if kind_of(cell) not in (Kind.TEXT, Kind.BLANK))
                readings[width] += sum(len("".join(cell.split()).strip(",")) for cell in good)
        weight = 0.75 if self.aligned else 1  # spaces also part the words of a title
        return max(((weight * readings[width], rows[width]) for width in rows), default=(0, 0))


def _is_one_column(lines: list[str]) -> bool:
    """A lone name over cells such as 20,5 or 1 234."""
    kinds = [Kind.TEXT if line.strip(" ").endswith(",") else kind_of(line) for line in lines]
    return (
        kinds[:1] == [Kind.TEXT]
        and not re.search(r"[,;\t|]", lines[0])
        and not any("\t" in line for line in lines)
        and set(kinds[1:]) <= {Kind.NUMBER, Kind.MISSING, Kind.NO_READING}
        and (len(lines[0].split()) == 1 or all(len(line.split()) == 1 for line in lines[1:]))
    )
