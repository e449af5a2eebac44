"""The header of a CSV feed, which may come again, or change, as the feed goes on."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, Self

from gdpc_stream.errors import InputError
from gdpc_stream.sources.parse import Dialect, Kind, Reading, is_header, is_time_name, kind_of

TIME_NAMES = ("time", "timestamp", "datetime", "date", "ts", "_time", "@timestamp")  # these can mean nothing else
_NUMBER_OR_STAMP = re.compile(r'(?:^|[\t;,|])[ "]*+[-+.]?\d[-+.\d:/ TZeE]*+"?(?:$|[\t;,|])')
_FIRST_CELL = re.compile(r"[^\t;,|]*")


class Header(NamedTuple):
    text: str
    dialect: Dialect
    names: tuple[str, ...]
    timed: bool  # a name suggests a time

    @classmethod
    def parse(cls, text: str, reading: Reading) -> Self:
        dialect = Dialect.of_header(text, reading)
        names = tuple(name.strip() for name in dialect.split(text))
        timed = names[0] in ("", "t") or any(name in reading.time or is_time_name(name) for name in names)
        return cls(text, dialect, names, timed and reading.time != ("none",))

    @classmethod
    def given(cls, text: str, reading: Reading) -> Self:
        """From --header, whose names may be parted by commas whatever --delimiter says of the rows."""
        header = cls.parse(text, replace(reading, delimiter=None))
        return header._replace(dialect=Dialect.given(reading.delimiter)) if reading.delimiter else header

    @classmethod
    def find(cls, text: str, reading: Reading) -> Self | None:
        """The line as a header, if it reads as one. After the name of the time, series may be named by numbers."""
        first = _FIRST_CELL.findall(text[:80])[0].strip(' "')
        after_time = first.lower() in TIME_NAMES or first in reading.time
        if after_time or not _NUMBER_OR_STAMP.search(text):
            with suppress(InputError):
                header = cls.parse(text, reading)
                return header if after_time or is_header(header.names) else None
        return None

    def names_a_time(self) -> bool:
        return any(name.lower() in TIME_NAMES for name in self.names)

    def fits(self, text: str, *, words: bool) -> bool:
        """Whether the line is a row under this header; unless `words`, one of only numbers, stamps and gaps."""
        try:
            cells = self.dialect.split(text)
        except InputError:
            return False
        wide_enough = len(cells) >= len(self.names) - (not self.names[-1])
        return (
            wide_enough
            and not "".join(cells[len(self.names) :]).strip()
            and (words or Kind.TEXT not in map(kind_of, cells))
        )

    def replaces(self, old: "Header", *, confirmed: bool) -> bool:
        """Whether it can only be a new header: a row of units or of garbage renames nothing.

        `confirmed` says that a row has been read under the old one, which was therefore no title.
        """
        after_title = not confirmed and len(self.names) != len(old.names)
        if not old.timed:
            return after_title or set(old.names) <= set(self.names) or (self.timed and not confirmed)
        shares_a_name = not set(old.names).isdisjoint(filter(None, self.names))
        return self.timed and (after_title or shares_a_name)
