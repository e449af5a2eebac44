"""Which format each line of a batch has, and its cells."""

import codecs
import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from gdpc_stream.errors import InputError
from gdpc_stream.sources.live.ordering.record import Origin
from gdpc_stream.sources.live.records.headers import Header
from gdpc_stream.sources.live.transports.source import MAX_LINE, Lines
from gdpc_stream.sources.parse import (
    Cells,
    Kind,
    Reading,
    Split,
    format_of,
    kind_of,
    split_json,
    split_points,
    split_rows,
)

Format = Literal["csv", "jsonl", "influx"]
Syntax = Literal["jsonl", "influx", "bare"] | Header  # a bare message is just one value

_NO_DIGIT_FIRST = re.compile(rb'\n(?!"?-?[0-9])')


class Arrivals:
    """The lines of one read, numbered from 0 across its files or messages, and why some are rejected."""

    def __init__(self, batch: Sequence[Lines]) -> None:
        self.batch = batch
        self.starts = [0, *accumulate(len(lines.lines) for lines in batch)]
        self.faults: dict[int, str] = {}

    def lines_at(self, position: int) -> Lines:
        return self.batch[bisect_right(self.starts, position) - 1]

    def origin(self, position: int) -> Origin:
        index = bisect_right(self.starts, position) - 1
        lines = self.batch[index]
        at = position - self.starts[index]
        return Origin(lines.where(at), lines.lines[at], lines.arrived)


@dataclass
class _Stream:
    """What one topic, or a whole file or pipe, has shown of its format."""

    format: Format | None  # that of its first record
    header: Header | None
    confirmed: bool = False  # a row has been read under the header
    proposed: Origin | None = None  # the header's line, to be rejected if it turns out to be none


class Formats:
    """Unless it is told the format, goes by each line's look until one has been read, and then keeps to that."""

    def __init__(self, reading: Reading, format: Format | None, header: str | None) -> None:
        self._reading = reading
        self._encoding = reading.encoding or "utf-8"
        self._given = Header.given(header, reading) if header else None
        self._common: str | None = None  # a header for every topic that has sent none
        self._first_header = self._given
        self._streams: defaultdict[str | None, _Stream] = defaultdict(lambda: _Stream(format, self._first_header))
        self._told = format is not None or header is not None
        self._with_header: set[str | None] = set()
        self.false_headers: list[Origin] = []  # for the caller to reject

    def state(self) -> dict[str, Any]:
        """Only a header cannot be told again from the next record."""
        streams = ((topic, self._streams[topic]) for topic in sorted(self._with_header, key=str))
        headers = [[topic, stream.header.text, stream.confirmed] for topic, stream in streams if stream.header]
        return {"headers": [] if self._given else headers, "common": self._common}

    def restore(self, state: dict[str, Any]) -> None:
        if self._given:
            return
        self._common = state["common"]
        self._first_header = Header.parse(self._common, self._reading) if self._common else None
        for topic, text, confirmed in state["headers"]:
            self._set_header(topic, Header.parse(text, self._reading), None)
            self._streams[topic].confirmed = confirmed

    def split(self, arrivals: Arrivals) -> Iterator[tuple[Syntax, Cells]]:
        """The cells of all lines of one syntax together, whatever their topics. `Cells.lines` are positions."""
        positions: defaultdict[Syntax, list[int]] = defaultdict(list)
        texts: defaultdict[Syntax, list[bytes]] = defaultdict(list)
        for start, lines in zip(arrivals.starts, arrivals.batch, strict=False):
            if syntax := self._syntax_of_all(lines):
                positions[syntax] += range(start, start + len(lines.lines))
                texts[syntax] += [line.removesuffix(b"\r") for line in lines.lines]
                continue
            for at in range(len(lines.lines)):
                try:
                    text = self._decode(lines, at)
                    if text.strip() and (syntax := self._syntax(text, lines, at)):
                        positions[syntax].append(start + at)
                        texts[syntax].append(text.encode())
                except InputError as error:
                    arrivals.faults[start + at] = str(error)
            if lines.topic is not None and len(lines.lines) > 1 and self._streams[lines.topic].proposed:
                self._set_header(lines.topic, None, None)  # none of the message's lines was a row under it
        for syntax, places in positions.items():
            batches, faults = _split(texts[syntax], syntax, self._reading)
            arrivals.faults.update({places[at]: reason for at, reason in faults.items()})
            yield from ((syntax, replace(cells, lines=np.array(places)[cells.lines])) for cells in batches)

    def _syntax_of_all(self, lines: Lines) -> Syntax | None:
        """A short cut for plain lines of a file or pipe whose format is known, none of which can be a header."""
        stream = self._streams[None]
        if lines.topic is not None or lines.fault or not stream.format:
            return None
        data = b"\n".join([b"", *lines.lines])
        if not data.isascii() or b"\0" in data or len(data) > MAX_LINE:
            return None
        if b"\r" in data and data.count(b"\r") > data.count(b"\r\n") + data.endswith(b"\r"):
            return None
        if stream.format != "csv":
            return stream.format
        return stream.header if stream.confirmed and not _NO_DIGIT_FIRST.search(data) else None

    def _decode(self, lines: Lines, at: int) -> str:
        line = lines.lines[at]
        opening = lines.first == 1 and at == 0
        if lines.fault:
            raise InputError(lines.fault)
        if len(line) > MAX_LINE:
            raise InputError(f"it is longer than the limit of {MAX_LINE:,} bytes")
        if b"\0" in line or (opening and line.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))):
            raise InputError("it is binary or UTF-16, not lines of text: convert the feed to UTF-8")
        try:
            text = line.decode(self._encoding).removeprefix("\ufeff").rstrip("\r")
        except UnicodeDecodeError:
            if opening:  # it may be a header, with the columns in another order
                self._streams[None].header = self._given
            raise InputError(f"it is not {self._encoding} (see --encoding)") from None
        if "\r" in text and format_of(text) != "jsonl":
            raise InputError("it has a carriage return inside: lines must end in a line feed")
        return text

    def _syntax(self, text: str, lines: Lines, at: int) -> Syntax | None:
        """None for a header or a comment."""
        stream = self._streams[lines.topic]
        if lines.topic is not None and self._is_bare(text, stream, lines):
            return "bare"
        found = stream.format
        if not found or (lines.topic is not None and not self._told and text.lstrip().startswith("{")):
            found = format_of(text)
            if found != "csv" and _split([text.encode()], found, self._reading).batches:
                stream.format = found
                if not stream.confirmed:
                    self._set_header(lines.topic, None, None)
        if found != "csv":
            return found
        if text.lstrip().startswith("#") and not stream.header:
            return None
        return self._under_header(text, stream, lines, at)

    def _is_bare(self, text: str, stream: _Stream, lines: Lines) -> bool:
        """Whether a message is one number or one state, such as 21.5, ON or "cloudy, windy"."""
        if len(lines.lines) > 1 and not (stream.header is None and kind_of(text) == Kind.NUMBER):
            return False
        if stream.header and (
            stream.confirmed or self._told or stream.proposed or stream.header.fits(text, words=False)
        ):
            return False
        if stream.format or self._told:
            return kind_of(text) == Kind.NUMBER
        if text.lstrip().startswith(("{", "[")) or format_of(text) != "csv":
            return False
        header = Header.find(text, self._reading)
        if header and len(header.names) > 1:
            if header.names_a_time():
                return False
            self._set_header(lines.topic, header, None)  # it is a header too if rows of numbers follow
        # Numbers with commas between them are a row that lacks its header.
        return (
            bool(header)
            or kind_of(text) != Kind.TEXT
            or len(Header.parse(text.replace('"', ""), self._reading).names) == 1
        )

    def _under_header(self, text: str, stream: _Stream, lines: Lines, at: int) -> Header | None:
        old = stream.header
        if old and text == old.text:
            return None
        new = None if self._given else Header.find(text, self._reading)
        if new and lines.topic is not None and len(new.names) == len(lines.lines) == 1:  # a device's "online"
            new = None
        opening = at == 0 and (lines.first == 1 or (lines.first is None and len(lines.lines) > 1))
        if new and (not old or new.replaces(old, confirmed=stream.confirmed) or (opening and new.timed >= old.timed)):
            self._set_header(lines.topic, new, Origin(lines.where(at), lines.lines[at], lines.arrived))
            return None
        if not old:
            raise InputError("it is not JSON or line protocol, and no CSV header has come yet (see --header)")
        if new and not old.timed and not stream.confirmed:
            raise InputError("it has only words, as a title or a row of units has (--header makes it a row)")
        if not (new or (stream.confirmed and stream.format)) and old.fits(text, words=True):
            stream.format = "csv"
            stream.confirmed = True
            stream.proposed = None
            self._with_header.add(lines.topic)
        return old

    def _set_header(self, topic: str | None, header: Header | None, origin: Origin | None) -> None:
        stream = self._streams[topic]
        if stream.proposed:
            self.false_headers.append(stream.proposed)
        stream.header = header
        stream.confirmed = False
        stream.proposed = origin
        if header:
            self._with_header.add(topic)


def _split(lines: list[bytes], syntax: Syntax, reading: Reading) -> Split:
    if isinstance(syntax, Header):
        return split_rows(lines, syntax.dialect, syntax.names)
    if syntax == "bare":
        values = pa.array([_unquoted(line.decode().strip()) for line in lines], pa.string())
        return Split([Cells("", {"value": values}, np.arange(len(lines)))], {})
    return split_json(lines) if syntax == "jsonl" else split_points(lines, reading)


def _unquoted(text: str) -> str:
    """Some devices send a state as a JSON string."""
    return text[1:-1] if re.fullmatch(r'"[^"\\]*+"', text) else text
