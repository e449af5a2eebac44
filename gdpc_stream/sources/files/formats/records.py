"""Files of records: line protocol, JSON Lines, and a JSON array."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Any

from gdpc_stream.errors import InputError
from gdpc_stream.sources.files.fetch.encodings import Block
from gdpc_stream.sources.files.formats.documents import MOST_SEARCHED, read_document, wraps_tables
from gdpc_stream.sources.files.notes import Notes
from gdpc_stream.sources.parse import Cells, Reading, split_json, split_points
from gdpc_stream.sources.parse.records.batches import Record, batches_of
from gdpc_stream.sources.parse.records.jsonlines import DECODER, flattened

# What may stand between records: space, commas, an array's brackets, comments and a Markdown fence.
_BETWEEN = re.compile(r"(?:[\s,\]\x1e]++|\[(?=\s*+(?:[\[{\]]|\Z))|(?://|#|```)[^\n]*+)*+")
_MAX_VALUE_BYTES = 1 << 26  # one record or document is decoded whole, into ten times its size


def read_points(blocks: Iterable[Block], path: str, reading: Reading) -> Iterator[Cells]:
    for block in blocks:
        split = split_points(block.text.split(b"\n")[:-1], reading)
        for position, reason in split.faults.items():
            raise InputError(f"{path}, line {block.line + position}: {reason}.")
        for batch in split.batches:
            cells = replace(batch, path=path, lines=block.line + batch.lines)
            if (stamps := cells.column("time")).null_count:
                raise InputError(f"{cells.place(stamps.to_pylist().index(None))}: the point has no time stamp.")
            yield cells


def read_json(blocks: Iterator[Block], path: str, reading: Reading, notes: Notes) -> Iterator[Cells]:
    stream = _JsonStream(path)
    for block, later in _with_next(blocks):
        top = block.text[: block.text.find(b"\n") + 2]
        if not stream.unfinished and top.startswith(b"{") and top.endswith(b"}\n{"):  # a record to a line, it seems
            split = split_json(block.text.split(b"\n")[:-1])
            if not split.faults:
                stream.values += sum(map(len, split.batches))
                yield from (replace(cells, path=path, lines=block.line + cells.lines) for cells in split.batches)
                continue
        is_whole = later is None and not stream.values
        values = stream.decode(block, last=later is None)
        first = list(islice(values, MOST_SEARCHED + 1))
        if is_whole and len(first) == 1 and not stream.in_array:
            yield from read_document(first[0][1], first[0][0], path, reading, notes)
        elif is_whole and stream.in_array and wraps_tables(root := [value for _, value in first]):
            yield from read_document(root, block.line, path, reading, notes)
        else:
            yield from batches_of(((line, _record(value, line, path)) for line, value in chain(first, values)), path)


def _with_next(blocks: Iterator[Block]) -> Iterator[tuple[Block, Block | None]]:
    held = next(blocks)
    for block in chain(blocks, [None]):
        yield held, block
        held = block or held


def _record(value: Any, line: int, path: str) -> Record:
    try:
        if not isinstance(value, tuple | list):
            raise InputError(f"value {value!r:.40}: a record must be an object or an array")
        return flattened(value)
    except InputError as error:
        raise InputError(f"{path}, line {line}, {error}.") from None


class _JsonStream:
    """Values one after another, which may run from one block into the next."""

    def __init__(self, path: str) -> None:
        self._path = path
        self.unfinished: list[Block] = []
        self.values = 0
        self.in_array = False

    def decode(self, block: Block, *, last: bool) -> Iterator[tuple[int, Any]]:
        """The values that end in this block, each with its first line."""
        self.unfinished.append(block)
        sizes = [len(part.text) for part in self.unfinished]
        if not last and len(sizes) > 1 and sum(sizes) < 2 * sizes[0]:  # try again at twice the size, to stay linear
            return
        text = b"".join(part.text for part in self.unfinished).decode()
        line = top = self.unfinished[0].line
        self.unfinished = []
        position = 0
        while (start := _BETWEEN.match(text, position).end()) < len(text):  # type: ignore[union-attr]
            line += text.count("\n", position, start)
            if not self.values:
                self.in_array |= text[:start].rstrip().endswith("[")
                if not self.in_array and text.find("\n", start, start + _MAX_VALUE_BYTES) < 0:
                    raise self._too_large(line)
            try:
                value, position = DECODER.raw_decode(text, start)
            except RecursionError:
                raise InputError(f"{self._path}, line {line}: the record is nested too deeply.") from None
            except json.JSONDecodeError as error:
                self._hold(text[start:], line, error, top, last=last)
                return
            self.values += 1
            yield line, value
            line += text.count("\n", start, position)

    def _hold(self, rest: str, line: int, error: json.JSONDecodeError, top: int, *, last: bool) -> None:
        if error.doc[error.pos :].strip():
            where = f"line {top + error.lineno - 1}, column {error.colno}"
            raise InputError(f"{self._path}, {where}: this is not JSON ({error.msg.removesuffix(' at')}).") from None
        if last:
            advice = " Give --skip-footer 1 if the last line was cut off." * (rest.count("\n") == 1 and self.values > 0)
            raise InputError(f"{self._path}, line {line}: the file ends inside this record.{advice}") from None
        if len(rest) > _MAX_VALUE_BYTES:
            raise self._too_large(line)
        self.unfinished = [Block(rest.encode(), line)]

    def _too_large(self, line: int) -> InputError:
        return InputError(
            f"{self._path}, line {line}: one JSON value takes more than {_MAX_VALUE_BYTES >> 20} MB. "
            "Save its records as JSON Lines."
        )
