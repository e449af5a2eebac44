"""A growing file, followed through rotation and truncation."""

import glob
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from gdpc_stream.errors import InputError
from gdpc_stream.sources.live.transports.rotation import TAIL, Opened, Position, trace
from gdpc_stream.sources.live.transports.source import BLOCK, CUT_SHORT, MAX_LINE, Lines, Source, Splitter, log


class FollowedFile(Source):
    """Its position moves over whole lines only, so a half-written one is read again when it is whole."""

    kind = "file"

    def __init__(self, path: Path, *, follow: bool) -> None:
        self.name = str(path)
        self._path = path.absolute()
        self._follow = follow
        self._file: Opened | None = None
        self._searched: tuple[int | None, int] | None = None  # what had the name when no later file was found
        self._position = Position()
        self._splitter = Splitter()
        # Said before an archive is created, unless the file may only be between a rotation and its next line.
        if not any(other.is_file() for other in path.parent.glob(f"{glob.escape(path.stem)}*")):
            raise InputError(f"{self.name} does not exist")

    def restore(self, state: dict[str, Any] | None) -> None:
        with self._reading():
            if state:
                self._position, self._splitter = Position(**state["position"]), Splitter(**state["splitter"])
                self.resumed = True
                self._relocate()
            elif opened := Opened.at(self._path):
                self._begin(opened)
            else:
                raise InputError(f"{self.name} does not exist")
        if not self._file:
            log.warning("%s does not exist now", self.name)

    def state(self) -> dict[str, Any]:
        return {"position": asdict(self._position), "splitter": asdict(self._splitter)}

    def read(self, timeout: float) -> list[Lines]:
        with self._reading():
            if not self._file and self._path.exists():
                self._relocate()
            found = self._advance(self._file) if self._file else None
        if found is None and self._follow:
            time.sleep(timeout)
        self.ended = found is None and not self._follow
        return found or []

    def behind(self) -> bool:
        if not self._file:
            return False
        with suppress(OSError):
            around, (inode, size) = self._file.around(self._position, BLOCK), self._named()
            return around is None or b"\n" in around[1] or (inode != self._file.status.st_ino and size > 0)
        return True

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"cannot read {self.name}: {error}") from error

    def _advance(self, file: Opened) -> list[Lines] | None:
        """One step forward, or None at the end of all there is."""
        # Asked before reading: once the writer is known to have moved on, what is read next is all there will be.
        named = self._named()
        around = file.around(self._position, BLOCK)
        if around and len(around[1]) == BLOCK and b"\n" not in around[1]:
            around = file.around(self._position, MAX_LINE + 1)
        if around is None:
            self._relocate()
            return []
        before, data = around
        # A writer that keeps its offset after a truncation leaves a hole of zeros at the start.
        text = data.lstrip(b"\0") if self._splitter.line == 1 else data
        origin = self.name if file.path == self._path else str(file.path)
        found, used = self._splitter.take(text, origin)
        if used := used + len(data) - len(text):
            digest = zlib.crc32((before + data[max(0, used - TAIL) : used])[-TAIL:])
            self._position = Position(self._position.offset + used, digest, file.status.st_ino, file.modified())
            return found
        unfinished = [Lines(origin, [data], self._splitter.line, fault=CUT_SHORT)] if data else []
        if named != self._searched and (file.path != self._path or named[0] != file.status.st_ino):
            self._searched = named
            ours, following = trace(self._path, self._position)
            if ours and ours.path == self._path:  # replaced by a longer copy, as rsync does
                self._switch(ours)
                return []
            if ours:
                ours.stream.close()
            # While the new file is empty, its writer may still be on the old one.
            if following and (following.path != self._path or named[1]):
                log.info("%s was rotated: reading %s", self.name, following.path.name)
                self._begin(following)
                return unfinished
            if following:
                following.stream.close()
        if unfinished and not self._follow:
            log.warning("%s has no line feed yet: it is left for the next run", unfinished[0].where(0))
        return None

    def _named(self) -> tuple[int | None, int]:
        """The inode and size of the file that has the name now."""
        try:
            status = self._path.stat()
        except FileNotFoundError:
            return None, 0
        return status.st_ino, status.st_size

    def _relocate(self) -> None:
        """Open the file that holds the position or, if there is none, the next that there is."""
        ours, following = trace(self._path, self._position)
        self._switch(ours)
        if ours and following:
            following.stream.close()
        elif following:
            if self._position.offset:
                log.warning(
                    "%s was truncated or replaced, and no copy is beside it: any lines it had after line %d are gone",
                    self.name,
                    self._splitter.line - 1,
                )
            self._begin(following)

    def _begin(self, file: Opened) -> None:
        self._switch(file)
        self._position, self._splitter = Position(0, 0, file.status.st_ino, file.status.st_mtime_ns), Splitter()

    def _switch(self, file: Opened | None) -> None:
        if self._file:
            self._file.stream.close()
        self._file, self._searched = file, None

    def close(self) -> None:
        self._switch(None)
