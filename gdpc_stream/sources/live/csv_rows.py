"""CSV rows under a header that may come again, or change, as the feed goes on."""

import csv
import re

import numpy as np
import pyarrow as pa
import pyarrow.csv

from gdpc_stream.errors import InputError
from gdpc_stream.sources.files.forms import Kind, kind_of
from gdpc_stream.sources.live.fields import EXACT_BELOW, TIME_NAMES, Block, Draft, Layout, Reading
from gdpc_stream.sources.live.source import MAX_LINE
from gdpc_stream.sources.names import distinct, unguard

_DELIMITERS = "\t;,|"
_QUOTED = re.compile(rb'(?<![^\t;,|])"[^"]*"(?![^\t;,|\r])')  # a whole cell; pyarrow would take "1"2 for 12


class CsvRows:
    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self.header: str | None = None
        self.layout: Layout | None = None
        self._delimiter = ","
        self._width = 0
        self._unnamed: list[int] = []
        self.settled = False  # a row has been read under the header
        if reading.header:
            self.restore(",".join(reading.header))

    def restore(self, header: str, *, settled: bool = True) -> None:
        self._adopt(header, *self._parse_header(header))
        self.settled = settled

    def forget(self) -> None:
        if not self._reading.header:
            self.header = self.layout = None

    def row(self, text: str, topic: str | None, *, opening: bool) -> Draft | None:
        """The line's record; None if it is a header or has only empty cells. `opening`: the first line of a file."""
        if text == self.header or not text.strip(_DELIMITERS + " "):
            return None
        try:
            draft = self._draft(text, topic)
        except InputError:
            if self._take_header(text, opening, topic):
                return None
            raise
        # Series may be named by numbers, and then a header reads as a row with a bad stamp.
        if isinstance(draft.time, str) and not draft.time[:1].isdigit() and self._take_header(text, opening, topic):
            return None
        self.settled = True
        return draft

    def _draft(self, text: str, topic: str | None) -> Draft:
        if self.layout is None:
            raise InputError("it is not JSON or line protocol, and no CSV header has come yet (see --header)")
        cells = _cells(text, self._delimiter)
        if len(cells) != self._width:
            raise InputError(f"it has {len(cells)} fields where the header has {self._width}")
        if any(cells[at].strip() for at in self._unnamed):
            raise InputError("it has a value in a column with no name")
        return self.layout.draft([cell for at, cell in enumerate(cells) if at not in self._unnamed], topic)

    def _take_header(self, text: str, opening: bool, topic: str | None) -> bool:
        """Adopt the line as the header if it can only be one: a row of units or of garbage renames nothing."""
        cells = [cell.strip() for cell in _cells(text, _delimiter(text))]
        timed = cells[0].lower() in TIME_NAMES or cells[0] in self._reading.time
        if self._reading.header or not (timed or not any(kind_of(cell) in (Kind.NUMBER, Kind.STAMP) for cell in cells)):
            return False
        if topic is not None and len(cells) == 1:  # a device's "online"
            return False
        try:
            delimiter, names, new = self._parse_header(text)
        except InputError:
            if self.layout is None or (len(cells) == self._width and (timed or opening)):
                self.forget()  # its rows would pass for rows of the old header
                raise
            return False
        if self.layout and not self._replaces(self.layout, new, len(names), timed=timed, opening=opening):
            return False
        self._adopt(text, delimiter, names, new)
        return True

    def _replaces(self, old: Layout, new: Layout, width: int, *, timed: bool, opening: bool) -> bool:
        after_title = not self.settled and width != self._width
        if not old.time:
            return opening or after_title or set(old.fields) <= set(new.fields) or (bool(new.time) and not self.settled)
        akin = not set(old.names).isdisjoint(new.names) or (timed and new.fields[0] == old.fields[0])
        return bool(new.time) and (opening or after_title or akin)

    def _parse_header(self, text: str) -> tuple[str, list[str], Layout]:
        delimiter = _delimiter(text)
        names = [unguard(cell.strip()) for cell in _cells(text, delimiter)]
        named = distinct([name for at, name in enumerate(names) if name or not at])
        return delimiter, names, Layout(named, self._reading, fixed=True)

    def _adopt(self, text: str, delimiter: str, names: list[str], layout: Layout) -> None:
        self.header, self.layout, self.settled = text, layout, False
        self._delimiter, self._width = delimiter, len(names)
        self._unnamed = [at for at, name in enumerate(names) if at and not name]

    def block(self, lines: list[bytes]) -> Block | list[Draft] | None:
        """Many rows at once through pyarrow; None unless each line is a plain row, which `row` would read the same."""
        layout, reading = self.layout, self._reading
        if layout is None or self._unnamed or not self.settled or layout.by_topic or max(map(len, lines)) > MAX_LINE:
            return None
        data = b"\n".join(lines)
        if b'"' in data and any(b'"' in _QUOTED.sub(b"", line) for line in lines):
            return None
        columns = [str(at) for at in range(self._width)]
        types = dict.fromkeys(columns, pa.string()) | {columns[at]: pa.float64() for at in layout.values}
        words = {spelling for word in reading.missing_words for spelling in (word, word.upper(), word.title())}
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(data),
                pyarrow.csv.ReadOptions(
                    column_names=columns, use_threads=False, block_size=len(data) + 1, encoding=reading.encoding
                ),
                pyarrow.csv.ParseOptions(delimiter=self._delimiter, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types=types, null_values=sorted(words), decimal_point=".,"[reading.decimal == "comma"]
                ),
            )
        except (pa.ArrowInvalid, UnicodeError):
            return None
        if table.num_rows != len(lines):
            return None
        values = np.array([table.column(at).to_numpy() for at in layout.values]).T
        times, keys = ([table.column(at).to_pylist() for at in role] for role in (layout.time, layout.key))
        # Blank lines and headers can pass for rows, and large integers may have been rounded.
        plain = all(text[:1].isdigit() for text in times[0]) if times else not np.isnan(values).all(axis=1).any()
        if not plain or (np.abs(values) >= EXACT_BELOW).any():
            return None
        values[np.isin(values, reading.sentinels)] = np.nan
        if len(times) == 1 and not keys:
            return Block([text.rstrip() for text in times[0]], layout.names, values)
        try:
            return [
                layout.named([column[at] for column in times], [column[at] for column in keys], row, None)
                for at, row in enumerate(values)
            ]
        except InputError:
            return None


def _delimiter(header: str) -> str:
    bare = re.sub(r'"[^"]*"', "", header)
    # Names hold commas more often than tabs or semicolons.
    return next((mark for mark in _DELIMITERS if mark in bare.rstrip()), ",")


def _cells(text: str, delimiter: str) -> list[str]:
    if '"' not in text:
        return text.split(delimiter)
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error as error:
        raise InputError(f"its quotes are amiss ({error})") from None
