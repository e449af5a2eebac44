"""The file that keeps every record left out of the archive, with the reason."""

import json
import os
import time
from pathlib import Path
from typing import Any

from gdpc_stream.errors import ArchiveError
from gdpc_stream.sources.live.source import BLOCK, MAX_LINE, log

_KEPT = 1024  # bytes kept of a line past MAX_LINE
_WARN_EVERY = 10.0  # seconds


class Rejects:
    """Entries go into the checkpoint first and the file after, so that a kill neither loses nor doubles one."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.count = 0
        self.first = ""  # the first one's place and reason
        self._entries: list[str] = []
        self._size = 0
        self._warn_at = 0.0

    @property
    def full(self) -> bool:
        """Whether so many entries wait that it is time to flush."""
        return self._size > 4 * BLOCK

    def add(self, where: str, line: bytes, reason: str) -> None:
        record = (line[:_KEPT] if len(line) > MAX_LINE else line).decode(errors="backslashreplace")
        self._entries.append(json.dumps({"where": where, "reason": reason, "record": record}) + "\n")
        self._size += len(self._entries[-1])
        self.count += 1
        self.first = self.first or f"{where}: {reason}"
        if time.monotonic() >= self._warn_at:
            self._warn_at = time.monotonic() + _WARN_EVERY
            log.warning("%s: %s (kept in %s)", where, reason, self.path)

    def state(self) -> dict[str, Any] | None:
        """The entries that wait, and where in the file they will go."""
        if not self._entries:
            return None
        return {"offset": self.path.stat().st_size if self.path.exists() else 0, "text": "".join(self._entries)}

    def write(self, state: dict[str, Any] | None) -> None:
        """Put a committed `state` in the file, as far as it is not there yet."""
        if not state:
            return
        text = state["text"].encode()
        try:
            with self.path.open("a+b") as file:
                file.seek(state["offset"])
                there = file.read(len(text))
                file.write(text[len(there) :] if text.startswith(there) else text)
                file.flush()
                os.fsync(file.fileno())
            if not state["offset"] and os.name == "posix":  # a new file's name must be durable too
                folder = os.open(self.path.parent, os.O_RDONLY)
                try:
                    os.fsync(folder)
                finally:
                    os.close(folder)
        except OSError as error:
            raise ArchiveError(
                f"cannot write the rejects to {self.path}: {error.strerror}. The archive keeps them until a run can; "
                "--rejects names another file."
            ) from error
        self._entries, self._size = [], 0
