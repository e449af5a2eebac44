"""Finding where a followed file's lines went when it was rotated."""

import gzip
import math
import os
import re
import shutil
import stat
import tempfile
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

TAIL = 4096  # bytes before a position that identify the file: names and inode numbers are both reused
_COARSEST_TICK = 2 * 10**9  # of any file system's modification times


@dataclass(frozen=True)
class Position:
    """A place in a file, whatever the file is called by now."""

    offset: int = 0
    digest: int = 0  # CRC-32 of the TAIL bytes before the offset
    inode: int = 0
    modified: int = 0


@dataclass(frozen=True)
class Opened:
    path: Path
    stream: IO[bytes]
    status: os.stat_result

    @classmethod
    def at(cls, path: Path) -> "Opened | None":
        """The file's bytes, unpacked if gzip has packed them; None if it is gone or still being packed."""
        try:
            stream = path.open("rb", buffering=0)
        except FileNotFoundError:
            return None
        status = os.fstat(stream.fileno())
        if path.suffix != ".gz":
            return cls(path, stream, status)
        unpacked = tempfile.TemporaryFile()  # noqa: SIM115
        try:
            with stream, gzip.open(stream) as packed:
                shutil.copyfileobj(packed, unpacked)
        except (EOFError, gzip.BadGzipFile, zlib.error):
            unpacked.close()
            return None
        return cls(path, unpacked, status)

    def modified(self) -> int:
        return (self.status if self.path.suffix == ".gz" else os.fstat(self.stream.fileno())).st_mtime_ns

    def around(self, position: Position, size: int) -> tuple[bytes, bytes] | None:
        """The bytes before `position` and up to `size` after it, or None if those before are not the ones read."""
        before = min(position.offset, TAIL)
        self.stream.seek(position.offset - before)
        data = self.stream.read(before + size)  # in one call, so that no truncation comes between the two
        if len(data) < before or zlib.crc32(data[:before]) != position.digest:
            return None
        return data[:before], data[before:]


Statuses = dict[Path, os.stat_result]


def trace(path: Path, position: Position) -> tuple[Opened | None, Opened | None]:
    """The file that holds `position` now, and the one that came after it, as far as they exist."""
    while True:
        statuses = _neighbours(path, position.inode)
        ours = _holder(path, position, statuses)
        following = None if ours and ours.path == path else Opened.at(_successor(path, position, ours, statuses))
        again = _neighbours(path, position.inode)
        if {p: s.st_ino for p, s in again.items()} == {p: s.st_ino for p, s in statuses.items()}:
            return ours, following
        for opened in filter(None, (ours, following)):  # they were being renamed just then
            opened.stream.close()


def _neighbours(path: Path, inode: int) -> Statuses:
    """The files beside `path` that are named after it or have the inode."""
    found = {}
    for other in path.parent.iterdir():
        with suppress(OSError):
            status = other.stat()
            if stat.S_ISREG(status.st_mode) and (other.name.startswith(path.stem) or status.st_ino == inode):
                found[other] = status
    return found


def _holder(path: Path, position: Position, statuses: Statuses) -> Opened | None:
    # The same inode is the best sign, then the same name, then the latest copy.
    likeliest = sorted(statuses, key=lambda p: (statuses[p].st_ino == position.inode, p == path, _age(p, statuses)))
    for candidate in reversed(likeliest):
        status = statuses[candidate]
        if position.offset:
            possible = candidate == path or status.st_mtime_ns >= position.modified - _COARSEST_TICK
        else:  # there are no bytes to go by
            possible = status.st_ino == position.inode and (
                candidate == path or _rotated(path).fullmatch(candidate.name) is not None
            )
        if possible and (opened := Opened.at(candidate)):
            if opened.around(position, 0) is not None:
                return opened
            opened.stream.close()
    return None


def _successor(path: Path, position: Position, ours: Opened | None, statuses: Statuses) -> Path:
    since = _age(ours.path, statuses) if ours else (position.modified, math.inf)
    rotated = _rotated(path, ours.path if ours else None)
    later = [
        other
        for other in statuses
        if other != path
        and rotated.fullmatch(other.name)
        and _age(other, statuses) > since
        and not (other.suffix == ".gz" and other.with_suffix("") in statuses)
    ]
    return min(later, key=lambda other: _age(other, statuses), default=path)


def _rotated(path: Path, example: Path | None = None) -> re.Pattern[str]:
    """The names that rotation gives, or is seen to give: plant_2.csv beside plant.csv may well be another feed."""
    shapes = [re.escape(path.name) + r"[.-]\d[\d._T-]*"]
    if example and example.name.startswith(path.stem):
        rest = re.escape(example.name.removeprefix(path.stem).removesuffix(".gz"))
        shapes.append(re.escape(path.stem) + re.sub(r"\d+", r"\\d+", rest))
    return re.compile(rf"({'|'.join(shapes)})(\.gz)?")


def _age(path: Path, statuses: Statuses) -> tuple[int, float]:
    """Orders files from old to new. Within one tick of the clock, .2 is before .1, but a date before a later one."""
    number = int("0" + "".join(re.findall(r"\d", path.name.partition(".")[2])))
    return statuses[path].st_mtime_ns, -number if number < 1000 else number
