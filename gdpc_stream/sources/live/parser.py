"""Lines of CSV, JSON or line protocol into drafts of records."""

import codecs
import json
import re
import time
from collections.abc import Iterator, Sequence
from typing import Any

from gdpc_stream.errors import InputError
from gdpc_stream.sources.lineprotocol import parse_line, series_prefix
from gdpc_stream.sources.live.csv_rows import CsvRows
from gdpc_stream.sources.live.fields import Block, Draft, Format, Layout, Reading
from gdpc_stream.sources.live.source import MAX_LINE, Lines, log
from gdpc_stream.sources.names import listed, split
from gdpc_stream.sources.stamps import NANOS, SECOND

_LEAST_BLOCK = 32  # lines: fewer are read sooner one by one than by pyarrow
_MOST_REMEMBERED = 1 << 18  # field names in all the layouts kept
_SINCE_2010 = 1_262_304_000
_JSON = re.compile(r"\s*(\[\s*)?\{")
_INFLUX = re.compile(r"(?:\\.|[^\\ ])+ +(?:\\.|[^\\ ,=])+=")
# Numbers stay text, to be read as those of CSV are; objects stay pairs, so that a repeated key shows.
_decode = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=tuple).decode

Parsed = tuple[Lines, int, Draft | Block | str]  # a line, and a record of it, a block from it on, or why it has none


class Parser:
    """Unless it is told the format, goes by each line's look until one has been read, and then keeps to that."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._format = reading.format
        self._csv = CsvRows(reading)
        self._layouts: dict[tuple[str, ...], Layout] = {}
        self._remembered = 0
        self._described: Layout | None = None
        self._timed = False  # a JSON record has had a time, so one without is malformed
        self._units: list[str] = []  # what line protocol's last two stamps seemed to count; settled once they agree
        self._proposed: tuple[Lines, int] | None = None  # the line taken for a header, until a record shows if it is
        self._topics: dict[Layout, str | None] = {}

    def state(self) -> dict[str, Any]:
        return {"header": self._csv.header, "settled": self._csv.settled, "timed": self._timed, "units": self._units}

    def restore(self, state: dict[str, Any]) -> None:
        self._timed, self._units = state["timed"] and self._reading.time != ("none",), state["units"]
        if state["header"] and not self._reading.header:
            try:
                self._csv.restore(state["header"], settled=state["settled"])
            except InputError as error:
                log.warning("the last run's CSV header does not suit these options: %s", error)

    def parse(self, lines: Lines) -> Iterator[Parsed]:
        if lines.cut:
            return iter([(lines, 0, "the input broke off before this line's end")])
        return self._span(lines, 0, len(lines.lines))

    def _span(self, lines: Lines, start: int, stop: int) -> Iterator[Parsed]:
        if stop - start < _LEAST_BLOCK or self._format not in (None, "csv"):
            for at in range(start, stop):
                yield from self._single(lines, at)
        elif self._format and (block := self._csv.block(lines.lines[start:stop])):
            found: Sequence[Draft | Block] = [block] if isinstance(block, Block) else block
            yield from ((lines, at, each) for at, each in enumerate(found, start))
        else:  # halve, to keep an odd line from slowing those around it
            yield from self._span(lines, start, (start + stop) // 2)
            yield from self._span(lines, (start + stop) // 2, stop)

    def _single(self, lines: Lines, at: int) -> Iterator[Parsed]:
        header = self._csv.header
        try:
            drafts = self._line(lines, at)
        except InputError as error:
            yield lines, at, str(error)
            return
        if self._proposed and self._csv.header != header:
            yield *self._proposed, "it is neither a record nor the header of those that follow"
        if drafts or self._csv.header != header:
            self._proposed = None if drafts else (lines, at)
        yield from ((lines, at, draft) for draft in drafts)

    def _line(self, lines: Lines, at: int) -> list[Draft]:
        opening, topic = lines.first == 1 and at == 0, lines.origin if lines.first is None else None
        text = self._text(lines.lines[at], opening)
        if not text.strip():
            return []
        if topic is not None and not self._csv.header and (bare := self._bare(text, topic)):
            return [bare]
        found = self._format or self._recognize(text)
        if found == "jsonl":
            drafts = self._json(text, topic)
        elif text.lstrip().startswith("#") and (found == "influx" or not self._csv.header):
            drafts = []
        elif found == "influx":
            drafts = [self._influx(text, topic)]
        else:
            row = self._csv.row(text, topic, opening=opening)
            drafts = [row] if row else []
            if row and self._csv.layout is not self._described:
                self._describe("CSV", self._csv.layout)
        if drafts:
            self._format = found
            if found != "csv" and not self._csv.settled:
                self._csv.forget()
        return drafts

    def _text(self, line: bytes, opening: bool) -> str:
        if len(line) > MAX_LINE:
            raise InputError(f"it is longer than the limit of {MAX_LINE:,} bytes")
        if b"\0" in line or (opening and line.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))):
            raise InputError("it is binary or UTF-16, not lines of text: convert the feed to UTF-8")
        try:
            text = line.decode(self._reading.encoding).removeprefix("\ufeff").rstrip("\r")
        except UnicodeDecodeError:
            if opening:  # it may be a header, with the columns in another order
                self._csv.forget()
            raise InputError(f"it is not {self._reading.encoding} (see --encoding)") from None
        if "\r" in text and not _JSON.match(text):
            raise InputError("it has a carriage return inside: lines must end in a line feed")
        return text

    def _recognize(self, text: str) -> Format:
        if _JSON.match(text):
            return "jsonl"
        if _INFLUX.match(text):
            if not self._csv.header:
                return "influx"
            try:
                parse_line(text)
            except InputError:
                return "csv"
            return "influx"
        return "csv"

    def _bare(self, text: str, topic: str) -> Draft | None:
        """A message that is only a number is a reading of the series named by its topic."""
        if len(text) > 40:
            return None
        try:
            return Draft(None, (topic,), self._reading.numbers([text], [topic]), True)
        except InputError:
            return None

    def _json(self, text: str, topic: str | None) -> list[Draft]:
        try:
            document = _decode(text)
            objects = document if isinstance(document, list) else [document]
            if not all(isinstance(pairs, tuple) and pairs for pairs in objects):
                raise InputError("it is not a JSON object with fields, nor a list of them")
            flat = [tuple(zip(*pairs, strict=True)) for pairs in objects]
            flat = [_flatten(*fields) if tuple in map(type, fields[1]) else fields for fields in flat]
        except json.JSONDecodeError as error:
            raise InputError(f"it is not JSON: {error.msg} at character {error.pos + 1}") from None
        except RecursionError:
            raise InputError("it is nested too deeply") from None
        drafts = []
        for fields, cells in flat:
            layout = self._layout(fields)
            if self._timed and not layout.time:
                raise InputError("it has no time, unlike the records before it")
            draft = layout.draft(cells, topic)
            if len(flat) > 1:  # a reject keeps its own object, not the whole list
                draft = draft._replace(line=json.dumps(dict(zip(fields, cells, strict=True))).encode())
            drafts.append(draft)
            self._timed = bool(layout.time)
            if self._described is None:
                self._describe("JSON", layout)
            if topic is not None and not draft.partial:
                self._check_topic(layout, topic)
        return drafts

    def _layout(self, fields: tuple[str, ...]) -> Layout:
        layout = self._layouts.get(fields)
        if layout is None:
            if self._remembered > _MOST_REMEMBERED:
                self._layouts, self._topics, self._remembered = {}, {}, 0
            layout = self._layouts[fields] = Layout(fields, self._reading, fixed=False)
            self._remembered += len(fields)
        return layout

    def _check_topic(self, layout: Layout, topic: str) -> None:
        first = self._topics.setdefault(layout, topic)
        if first not in (None, topic):
            self._topics[layout] = None
            log.warning("%s and %s both write %s: --key topic keeps them apart", first, topic, listed(layout.names))

    def _influx(self, text: str, topic: str | None) -> Draft:
        measurement, tags, fields, stamp = parse_line(text)
        if excluded := split(self._reading.exclude, ()):
            tags = {key: value for key, value in tags.items() if key not in excluded}
            fields = {key: value for key, value in fields.items() if key not in excluded}
        if not fields:
            raise InputError("it has no value")
        prefix = series_prefix(measurement, tags)
        if topic is not None and "topic" in self._reading.key:
            prefix = f"{topic}.{prefix}"
        values: list[Any] = list(fields.values())
        if self._reading.missing or set(map(type, values)) != {float}:
            values = self._reading.numbers(values, list(fields))
        return Draft(self._influx_time(stamp), tuple([f"{prefix}.{field}" for field in fields]), values, True)

    def _influx_time(self, stamp: int | None) -> int | None:
        if stamp is None or self._reading.time == ("none",):
            return None
        if self._reading.time_unit:
            return stamp * NANOS[self._reading.time_unit]
        if len(self._units) < 2 or self._units[0] != self._units[1]:
            recent = range(_SINCE_2010, int(time.time()) + 86_400)
            unit = next((unit for unit, nanos in NANOS.items() if stamp * nanos // SECOND in recent), "ns")
            if self._units[-1:] != [unit]:
                log.info("reading line protocol, with stamps in %s since 1970", unit)
            self._units = [*self._units[-1:], unit]
        return stamp * NANOS[self._units[-1]]

    def _describe(self, name: str, layout: Layout | None) -> None:
        self._described = layout
        log.info("reading %s: %s", name, layout)


def _flatten(names: tuple[str, ...], cells: tuple[Any, ...]) -> tuple[tuple[Any, ...], ...]:
    """Nested objects' fields under dotted names."""
    flat: list[tuple[str, Any]] = []
    for name, cell in zip(names, cells, strict=True):
        if not isinstance(cell, tuple):
            flat.append((name, cell))
        elif cell:
            inner, values = _flatten(*zip(*cell, strict=True))
            flat += [(f"{name}.{field}", value) for field, value in zip(inner, values, strict=True)]
    return tuple(name for name, _ in flat), tuple(cell for _, cell in flat)
