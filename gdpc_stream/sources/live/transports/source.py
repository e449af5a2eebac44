"""What every source of lines has in common."""

import logging
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

log = logging.getLogger("gdpc_stream.ingest")

MAX_LINE = 8 << 20  # bytes: 100,000 named series fit on one line
BLOCK = 1 << 20  # bytes parsed at a time: enough to spread the cost of a batch, yet done in milliseconds
CUT_SHORT = "the input broke off before this line's end"


@dataclass(frozen=True, slots=True)
class Lines:
    """Consecutive lines from one file, stream or message, without their line feeds."""

    origin: str
    lines: list[bytes]
    first: int | None  # the first one's line number; None in a message, whose origin is its topic
    fault: str | None = None  # why the lines must be rejected unread
    delayed: bool = False  # a broker queued or retained the message, so it is older than its arrival
    arrived: int = field(default_factory=time.time_ns)

    @property
    def topic(self) -> str | None:
        return self.origin if self.first is None else None

    def where(self, index: int) -> str:
        return f"topic {self.origin}" if self.first is None else f"{self.origin}, line {self.first + index}"


@dataclass
class Splitter:
    """Cuts bytes into numbered lines."""

    line: int = 1
    skipping: bool = False  # inside a line past MAX_LINE, whose beginning was handed on to be refused

    def take(self, data: bytes, origin: str) -> tuple[list[Lines], int]:
        """The whole lines in `data`, and how many bytes are dealt with. Offer the rest again when there is more."""
        if self.skipping:
            end = data.find(b"\n") + 1
            if not end:
                return [], len(data)
            self.skipping = False
            found, used = self.take(data[end:], origin)
            return found, end + used
        *lines, rest = data.split(b"\n")
        if len(rest) > MAX_LINE:
            lines, rest, self.skipping = [*lines, rest], b"", True
        found = [Lines(origin, lines, self.line)] if lines else []
        self.line += len(lines)
        return found, len(data) - len(rest)


class Source(ABC):
    """Gives lines only when asked, so that a slow archive holds the source back."""

    kind: str  # the key of its state in the checkpoint
    name: str  # for logs: never holds a password
    ended = False
    resumed = False  # it goes on exactly where the last run stopped, so it repeats nothing

    def restore(self, state: dict[str, Any] | None) -> None:  # noqa: B027
        """Go on from a `state` that an earlier run made durable, or from the beginning."""

    @abstractmethod
    def read(self, timeout: float) -> list[Lines]:
        """The next lines, waiting about `timeout` seconds for them at most."""

    def drain(self, *, interrupted: bool) -> list[Lines]:
        """Stop reading, and give what was taken from the source and could not be had again."""
        return []

    def behind(self) -> bool:
        """Whether further lines are known to be there, for the next run to read."""
        return False

    def state(self) -> dict[str, Any]:
        """What `restore` needs to go on after the lines given so far."""
        return {}

    def blocked(self) -> bool:
        """Whether the source seems to send no more until `acknowledge` is called."""
        return False

    def acknowledge(self) -> None:  # noqa: B027
        """Learn that all lines given so far are durable."""

    def close(self) -> None:  # noqa: B027
        """Let go of files and connections."""
