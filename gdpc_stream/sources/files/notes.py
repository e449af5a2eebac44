"""What the readers find beside the data."""

from collections.abc import Iterator, Mapping
from typing import Any

from gdpc_stream.errors import InputError

# The topics that tell of something in the input that is not in the tables.
_OMISSIONS = {"amid", "below", "second", "counter", "key counter", "variable", "index", "sheet", "attrs"}


class Notes:
    """Iterates over what was understood or skipped: one line on each topic, however many files raise it.

    `units` go by column. `if_timeless` is a doubt about the header, to be raised should no time be found.
    """

    def __init__(self) -> None:
        self._topics: dict[str, tuple[str, set[str]]] = {}
        self.units: dict[str, str] = {}
        self.attrs: dict[str, Any] = {}
        self.if_timeless: InputError | None = None

    def add(self, topic: str, text: str, path: str = "") -> None:
        self._topics.setdefault(topic, (text, set()))[1].add(path)

    def describe(self, path: str, units: Mapping[str, str], attrs: Mapping[str, Any]) -> None:
        """Keep a file's units and attributes. Where files differ, the first counts."""
        for name, unit in units.items():
            if (known := self.units.setdefault(name, unit)) != unit:
                self.add("units", f"{name!r} is in {known}, but in {unit} in {path}. Values are not converted.", path)
        for name, value in attrs.items():
            if repr(self.attrs.setdefault(name, value)) != repr(value):
                self.add("attrs", f"{path} has another {name!r} than the first file, whose own is kept.", path)

    def __iter__(self) -> Iterator[str]:
        return map(self._line, self._topics)

    def omissions(self) -> list[str]:
        return [self._line(topic) for topic in self._topics if topic in _OMISSIONS]

    def _line(self, topic: str) -> str:
        text, paths = self._topics[topic]
        return text if len(paths) == 1 else f"{text} Likewise in {len(paths) - 1:,} more of the files."
