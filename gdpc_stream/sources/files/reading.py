"""What a user may settle about a file, and what we tell them about the rest."""

import codecs
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import pandas as pd

from gdpc_stream.errors import OptionError
from gdpc_stream.sources.stamps import DateOrder, Unit

_CHOICES = {
    "time_unit": ("s", "ms", "us", "ns", "excel"),
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma"),
}


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The reading flags of the command line, under the same names."""

    time: Sequence[str] = ()
    time_unit: Unit | None = None
    time_format: str | None = None
    date_order: DateOrder | None = None
    timezone: str | None = None
    key: Sequence[str] = ()
    exclude: Sequence[str] = ()
    missing: Sequence[str] = ()
    decimal: Literal["point", "comma"] | None = None
    delimiter: str | None = None
    encoding: str | None = None
    skip_rows: int = 0
    header_rows: int | None = None
    skip_footer: int = 0
    ragged: bool = False
    sheet: str | None = None
    variable: str | None = None

    def __post_init__(self) -> None:
        for name in ("time", "key", "exclude", "missing"):
            given = getattr(self, name)
            listed = [given] if isinstance(given, str | int | float) else given
            object.__setattr__(self, name, tuple(map(str, listed)))
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise OptionError(f"{name} must be one of {', '.join(choices)}, not {getattr(self, name)!r}")
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            raise OptionError(f"--encoding: {self.encoding!r} is not a text encoding, such as cp1252") from None
        try:
            pd.Timestamp(0, tz=self.timezone)
        except (KeyError, ValueError, IndexError, OSError):
            raise OptionError(f"--timezone: {self.timezone!r} is not a zone, such as Europe/Oslo or +01:00") from None

    @cached_property
    def missing_words(self) -> frozenset[str]:
        """-200,-999 are two, but -200,0 is one number."""
        lists = (
            [text] if re.fullmatch(r"\s*-?\d+,\d+\s*", text) else [text, *text.split(",")] for text in self.missing
        )
        return frozenset(word.strip() for words in lists for word in words)


class Notes:
    """What was understood or skipped: one line on each topic, however many files and passes raise it."""

    def __init__(self) -> None:
        self._topics: dict[str, tuple[str, set[str]]] = {}

    def add(self, topic: str, text: str, path: str = "") -> None:
        self._topics.setdefault(topic, (text, set()))[1].add(path)

    def __iter__(self) -> Iterator[str]:
        for text, paths in self._topics.values():
            yield text if len(paths) == 1 else f"{text} Likewise in {len(paths) - 1:,} more of the files."
