"""Standard input, or any stream or iterable that can be read only once."""

import io
import json
import queue
import threading
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from gdpc_stream.errors import InputError
from gdpc_stream.sources.live.transports.source import BLOCK, CUT_SHORT, Lines, Source, Splitter

_READ = 1 << 16  # bytes: what a pipe holds
_QUEUED = 64  # reads ahead of the archive, at most
_LAST_TAKES = 8  # blocks taken at a stop: more than the queue and the pipe hold together
_PAUSE = 0.05  # seconds without a byte that show, at a stop, that the pipe is empty


def stream_chunks(stream: Any) -> Iterator[bytes]:
    """A binary stream's bytes as they come, without waiting for a full buffer."""
    read = getattr(stream, "read1", stream.read)
    return iter(lambda: read(_READ), b"")


def item_chunks(items: Iterable[Any]) -> Iterator[bytes]:
    """Each text, bytes or mapping as whole lines."""
    for item in items:
        if isinstance(item, Mapping):
            item = json.dumps(dict(item), default=_plain)
        if isinstance(item, str):
            item = item.encode(errors="surrogatepass")
        if not isinstance(item, bytes):
            raise InputError(f"a feed's items are lines or dicts, not {type(item).__name__}: give arrays to a Writer")
        yield item if item.endswith(b"\n") else item + b"\n"


def _plain(value: object) -> object:
    if isinstance(value, date):
        return value.isoformat()
    return value.item() if isinstance(value, np.number | np.bool_) else str(value)


class Pipe(Source):
    """Reads on a thread, since no portable call waits on a pipe with a timeout."""

    kind = "pipe"

    def __init__(self, name: str, chunks: Iterator[bytes]) -> None:
        self.name = name
        self._queue: queue.Queue[bytes | Exception | None] = queue.Queue(_QUEUED)
        self._thread = threading.Thread(target=self._pump, args=(chunks,), name="gdpc-stream pipe", daemon=True)
        self._splitter = Splitter()
        self._rest = b""
        self._failure: Exception | None = None
        self._closed = False

    @classmethod
    def of(cls, source: Iterable[Any]) -> "Pipe":
        binary = isinstance(source, io.RawIOBase | io.BufferedIOBase)
        return cls("the feed", stream_chunks(source) if binary else item_chunks(source))

    @classmethod
    def named(cls, path: Path) -> "Pipe":
        """A named pipe or a device, opened on the thread because that waits for its writer."""

        def chunks() -> Iterator[bytes]:
            try:
                with path.open("rb", buffering=0) as stream:
                    yield from stream_chunks(stream)
            except OSError as error:
                raise InputError(f"cannot read {path}: {error.strerror}") from error

        return cls(str(path), chunks())

    def restore(self, state: dict[str, Any] | None) -> None:
        self._thread.start()

    def _pump(self, chunks: Iterator[bytes]) -> None:
        try:
            for chunk in chunks:
                self._queue.put(chunk)
                if self._closed:
                    break
        except Exception as error:
            self._queue.put(error)
        else:
            self._queue.put(None)

    def read(self, timeout: float) -> list[Lines]:
        found = self._take(timeout) or []
        if self._failure and not found:
            raise self._failure
        return found

    def _take(self, timeout: float) -> list[Lines] | None:
        """The whole lines among the chunks waiting; None if there was no chunk."""
        chunks: list[bytes] = []
        size = 0
        while size < BLOCK and not (self.ended or self._failure):
            try:
                chunk = self._queue.get(block=not chunks, timeout=timeout)
            except queue.Empty:
                break
            if chunk is None:
                self.ended = True
            elif isinstance(chunk, Exception):
                self._failure = chunk
            else:
                chunks.append(chunk)
                size += len(chunk)
        if not chunks:
            return None
        data = b"".join([self._rest, *chunks])
        found, used = self._splitter.take(data, self.name)
        self._rest = data[used:]
        return found

    def drain(self, *, interrupted: bool) -> list[Lines]:
        found: list[Lines] = []
        for _ in range(_LAST_TAKES):
            if (more := self._take(_PAUSE)) is None:
                break
            found += more
        self._closed = True  # a sender that never pauses is cut off here, but all that was read from it is kept
        while (more := self._take(_PAUSE)) is not None:
            found += more
        if self._rest:  # a stream that ends in good order need not end in a line feed
            found.append(Lines(self.name, [self._rest], self._splitter.line, fault=CUT_SHORT if interrupted else None))
        return found

    def close(self) -> None:
        self._closed = True
        while self._take(0) is not None:  # frees the thread, if it waits for room
            pass
