"""Text in any encoding and with any line ends, as blocks of whole lines in UTF-8."""

import codecs
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from gdpc_stream.errors import InputError
from gdpc_stream.sources.files.fetch.codepages import guess_code_page, is_utf8, mended
from gdpc_stream.sources.files.fetch.streams import Input
from gdpc_stream.sources.files.notes import Notes
from gdpc_stream.sources.parse import Reading

BLOCK_BYTES = 1 << 21
MAX_LINE_BYTES = 1 << 28
_MIN_BLOCK_LINES = 64  # so that the first block of a very wide file holds its header and some rows

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PADDING = b"\x00\x1a"  # what a logger's card and DOS leave at the end of a file


class Block(NamedTuple):
    """Whole lines, each ending in "\\n", and the number of the first."""

    text: bytes
    line: int


def read_blocks(source: Input, reading: Reading, notes: Notes) -> Iterator[Block]:
    """The lines of a text file, after those that the user skips."""
    chunks = source.chunks(BLOCK_BYTES)
    first = next(chunks, b"")
    encoding = _marked(first) or reading.encoding or _unmarked_utf16(first)
    chunks = chain([first], chunks)
    if encoding:
        chunks = _recoded(chunks, encoding, source)
    line, legacy = 1, None
    for text in _whole_lines(chunks, source):
        if not text.isascii():
            text = text.replace(codecs.BOM_UTF8, b"")  # files that were joined have one at each joint
            if not is_utf8(text):
                legacy = legacy or guess_code_page(text, source.name)
                notes.add("encoding", f"Read {source.name} as {legacy}; if its text looks wrong, give --encoding.")
                text = mended(text, legacy)
        if b"\x00" in text:
            where = line + text.count(b"\n", 0, text.index(b"\x00"))
            raise InputError(f"{source.name}, line {where}: zero bytes. The file is damaged, or in no format we read.")
        if (skip := reading.skip_rows - line + 1) > 0:
            *skipped, text = text.split(b"\n", skip)
            line += len(skipped)
        if text:
            yield Block(text, line)
            line += int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))  # far quicker than count()


def _marked(start: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS.items() if start.startswith(mark)), None)


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[0:2000:2], start[1:2000:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def _recoded(chunks: Iterator[bytes], encoding: str, source: Input) -> Iterator[bytes]:
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    try:
        for chunk in chain(chunks, [b""]):
            text = decoder.decode(chunk, final=not chunk)
            line += text.count("\n")
            yield text.encode()
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].decode(encoding, "replace").count("\n")
        raise InputError(f"{source.name}, line {line}: this is not {encoding} text. See --encoding.") from error


def _whole_lines(chunks: Iterator[bytes], source: Input) -> Iterator[bytes]:
    """A block is given out only once there is more behind it, so the last one is never just a stub."""
    held = bytearray()
    ends = cut = 0  # how many line ends are held, and where the last one that is surely whole stops
    for chunk in chunks:
        if cut and len(chunk) >= BLOCK_BYTES // 8 and (ends >= _MIN_BLOCK_LINES or len(held) > MAX_LINE_BYTES // 16):
            yield _unix_lines(bytes(memoryview(held)[:cut]))
            del held[:cut]
            ends = cut = 0
        if len(held) - cut > MAX_LINE_BYTES:
            raise InputError(f"{source.name} has a line of more than {MAX_LINE_BYTES >> 20} MB.")
        if last := chunk.rfind(b"\n") + 1 or chunk.rstrip(b"\r").rfind(b"\r") + 1:
            cut = len(held) + last
            ends += len(chunk.split(chunk[last - 1 : last], _MIN_BLOCK_LINES)) - 1
        held += chunk
    if rest := _unix_lines(bytes(held).rstrip(_PADDING)):
        yield rest if rest.endswith(b"\n") else rest + b"\n"


def _unix_lines(text: bytes) -> bytes:
    if b"\r" not in text:
        return text
    return text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
