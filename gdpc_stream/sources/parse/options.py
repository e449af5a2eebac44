"""What a user may settle about a file or a feed."""

import codecs
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property
from typing import Literal

import pandas as pd

from gdpc_stream.errors import OptionError

DateOrder = Literal["dmy", "mdy", "ymd"]
Unit = Literal["s", "ms", "us", "ns", "excel", "compact"]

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
    text: Sequence[str] = ()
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
        for name in ("time", "key", "exclude", "text", "missing"):
            given = getattr(self, name)
            if isinstance(given, str) or not isinstance(given, Iterable):
                given = [] if given is None else [given]
            object.__setattr__(self, name, tuple(map(str, given)))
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
    def zone(self) -> tzinfo | None:
        zone: tzinfo | None = pd.Timestamp(0, tz=self.timezone).tz
        return zone

    @cached_property
    def missing_words(self) -> frozenset[str]:
        """In lower case. -200,-999 are two, but -200,0 is one number."""
        texts = [text.strip() for text in self.missing]
        lists = ([text] if re.fullmatch(r"-?\d+,\d+", text) else [text, *text.split(",")] for text in texts)
        return frozenset(word.strip().lower() for words in lists for word in words)

    @cached_property
    def missing_numbers(self) -> list[float]:
        """They match by value, so that -200 is also -200,0."""
        numbers = []
        for word in self.missing_words:
            with suppress(ValueError):
                numbers.append(float(word.replace(",", ".")))
        return numbers
