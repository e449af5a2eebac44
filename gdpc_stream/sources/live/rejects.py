"""The file that keeps everything left out of the archive, with the reason."""

import json
import time
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from gdpc_stream.errors import ArchiveError, InputError
from gdpc_stream.sources.live.ordering.record import Origin
from gdpc_stream.sources.live.transports.source import BLOCK, MAX_LINE, log
from gdpc_stream.store import disk

_KEPT = 1024  # bytes kept of a line past MAX_LINE
_WARN_EVERY = 10.0  # seconds
_MOST_CELLS = 1 << 22  # in one frame that is read back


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

    def add(self, origin: Origin, reason: str, **details: object) -> None:
        """`details` are the `fields` that could not be stored, or the `time` and `readings` that `update` takes."""
        line = origin.line[:_KEPT] if len(origin.line) > MAX_LINE else origin.line
        entry = {
            "where": origin.where,
            "reason": reason,
            "record": line.decode(errors="backslashreplace"),
            "arrived": pd.Timestamp(origin.arrived // 1000, unit="us", tz="UTC").isoformat(),
        }
        self._entries.append(json.dumps(entry | details) + "\n")
        self._size += len(self._entries[-1])
        self.count += 1
        self.first = self.first or f"{origin.where}: {reason}"
        if time.monotonic() >= self._warn_at:
            self._warn_at = time.monotonic() + _WARN_EVERY
            log.warning("%s: %s (kept in %s)", origin.where, reason, self.path)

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
                disk.sync_file(file.fileno())
            if not state["offset"]:  # a new file's name must be durable too
                disk.sync_folder(self.path.parent)
        except OSError as error:
            raise ArchiveError(
                f"cannot write the rejects to {self.path}: {error.strerror}. The archive keeps them until a run can; "
                "--rejects names another file."
            ) from error
        self._entries = []
        self._size = 0


def is_rejects_file(path: str | PathLike[str]) -> bool:
    """Told by its first entry, since the file may have any name."""
    try:
        with Path(path).expanduser().open("rb") as file:
            if file.read(1) != b"{":
                return False
            entry = json.loads(b"{" + file.readline(8 * MAX_LINE))  # an escaped byte takes up to six
    except (OSError, ValueError, RecursionError):
        return False
    return bool(entry.keys() >= {"where", "reason", "record"})


def read_rejects(path: str | PathLike[str]) -> Iterator[pd.DataFrame]:
    """The readings of the entries that have a time, as frames in order of time. Warns of the other entries."""
    entries = _timed_readings(Path(path).expanduser())
    while True:
        rows: dict[pd.Timestamp, dict[str, Any]] = {}
        names: set[str] = set()
        for stamp, readings in entries:
            rows.setdefault(stamp, {}).update(readings)
            names.update(readings)
            if len(rows) * len(names) > _MOST_CELLS:
                break
        if not rows:
            return
        zones = {stamp.tz is None for stamp in rows}
        if len(zones) > 1:
            raise InputError(f"{path} has times with a zone and times without")
        index = pd.DatetimeIndex(list(rows)) if zones.pop() else pd.to_datetime(list(rows), utc=True)
        frame = pd.DataFrame(list(rows.values()), index).sort_index()
        yield frame.astype({name: "category" for name in frame if not pd.api.types.is_numeric_dtype(frame[name])})


def _timed_readings(path: Path) -> Iterator[tuple[pd.Timestamp, dict[str, Any]]]:
    taken = skipped = 0
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            try:
                entry = json.loads(line) if line.strip() else {}
                timed = entry.get("time") and entry.get("readings")
                found = (pd.Timestamp(str(entry["time"])), dict(entry["readings"])) if timed else None
            except (ValueError, TypeError, AttributeError, RecursionError) as error:
                raise InputError(f"{path}, line {number} is not an entry of a rejects file: {error}") from None
            if found:
                taken += 1
                yield found
            elif entry:
                skipped += 1
    remedy = 'Give an entry "time" and "readings" to have it stored'
    if skipped and not taken:
        raise InputError(f"no entry of {path} has readings with a time. {remedy}")
    if skipped:
        log.warning("%s entries of %s have no readings with a time, and are left out. %s", skipped, path, remedy)
