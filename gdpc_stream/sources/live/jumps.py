"""Telling a gap in a feed from a wild stamp, which would make all later rows late."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.sources.live.record import MAX_HELD, Record, Reject, pack, unpack

_LEAST_JUMP = 60 * 10**9
_STEPS = 10  # a jump is also this many of the feed's own steps: more than a weekend of days
_WITNESSES = 3  # distinct stamps that settle a jump, its own included
_CLOCK_SLACK = 86_400 * 10**9  # more than any zone's offset, since stamps may be naive


class Gate:
    """Passes records on to `accept`, but holds one that jumps ahead until those after it bear it out.

    The very first record counts as a jump, since nothing bears it out yet.
    """

    def __init__(self, *, newest: int | None, lateness: int, accept: Callable[[Record], None], reject: Reject) -> None:
        self._newest = newest
        self._lateness = lateness
        self._accept = accept
        self._reject = reject
        self._steps: tuple[int, ...] = ()  # the last two advances; one of them may have been a gap
        self._reach = lateness + _LEAST_JUMP
        self._arrived = time.time_ns()  # when the newest stamp came
        self.suspects: list[Record] = []
        self._stamps: set[int] = set()
        self._values = 0

    def offer(self, record: Record) -> None:
        stamp, newest = record.stamp, self._newest
        if newest is not None and stamp <= newest + self._reach:
            self._accept(record)
            if stamp > newest:
                self._advance(stamp)
                if self.suspects:
                    self._resume_at(stamp)
        elif newest is not None and newest <= time.time_ns() + _CLOCK_SLACK < stamp - self._reach:
            self._reject(record.where, record.line, "its stamp jumps to more than a day past this machine's clock")
        else:
            self._hold(record)
            if len(self._stamps) >= _WITNESSES or self._values > MAX_HELD:
                self._judge()

    def is_steady(self, stamps: NDArray[np.int64]) -> bool:
        """Whether these stamps go on from the newest, in order and with no jump."""
        if self.suspects or self._newest is None or stamps[0] <= self._newest or (stamps[1:] < stamps[:-1]).any():
            return False
        steps = np.diff(stamps, prepend=self._newest).view(np.uint64)
        least = min([int(steps[steps > 0].min()), *self._steps])
        return int(steps.max()) <= min(self._reach, self._reach_after(least))

    def skip(self, stamps: NDArray[np.int64]) -> None:
        """Note steady stamps whose records went around the gate."""
        for stamp in np.unique(stamps)[-3:].tolist():  # the last two steps are all that it remembers
            self._advance(stamp)

    def settle(self, *, final: bool) -> None:
        """Judge the held records on what is known, in a silence or, if `final`, at the end of the feed."""
        while self.suspects and (final or len(self._stamps) > 1 or self._plausible(self.suspects[0].stamp)):
            self._judge()

    def _plausible(self, stamp: int) -> bool:
        """Whether a lone jump can be believed: the feed's step is not known yet, or that much time has passed."""
        now = time.time_ns()
        if self._newest is None or not self._steps:
            return stamp <= now + _CLOCK_SLACK
        return stamp - self._newest <= self._reach + now - self._arrived

    def _judge(self) -> None:
        stamp, horizon = self.suspects[0].stamp, time.time_ns() + _CLOCK_SLACK
        others = self._stamps - {stamp}
        wild = bool(others) and (max(others) < stamp - self._reach or min(others) <= horizon < stamp - self._reach)
        if not wild:
            self._advance(stamp)
        for record in self._take():
            if wild and record.stamp == stamp:
                self._reject_wild(record)
            else:
                self.offer(record)

    def _resume_at(self, stamp: int) -> None:
        """The feed goes on from before the jump: the held records are wild, unless it has all but reached them."""
        for suspect in self._take():
            if suspect.stamp > stamp + self._reach:
                self._reject_wild(suspect)
            else:
                self.offer(suspect)

    def _reject_wild(self, record: Record) -> None:
        self._reject(record.where, record.line, "its stamp is far ahead of the records that follow it")

    def _advance(self, stamp: int) -> None:
        if self._newest is not None:
            self._steps = (*self._steps[-1:], stamp - self._newest)
            self._reach = self._reach_after(min(self._steps))
        self._newest, self._arrived = stamp, time.time_ns()

    def _reach_after(self, step: int) -> int:
        return self._lateness + max(_LEAST_JUMP, _STEPS * step)

    def _hold(self, record: Record) -> None:
        self.suspects.append(record)
        self._stamps.add(record.stamp)
        self._values += len(record.names)

    def _take(self) -> list[Record]:
        suspects, self.suspects, self._stamps, self._values = self.suspects, [], set(), 0
        return suspects

    def state(self) -> dict[str, Any]:
        return {
            "newest": self._newest,
            "steps": list(self._steps),
            "reach": self._reach - self._lateness,
            "arrived": self._arrived,
            "suspects": pack(self.suspects),
            "origins": [[record.where, record.line.decode("latin-1")] for record in self.suspects],
        }

    def restore(self, state: dict[str, Any]) -> None:
        if state["newest"] is not None and (self._newest is None or state["newest"] >= self._newest):
            self._newest, self._steps, self._arrived = state["newest"], tuple(state["steps"]), state["arrived"]
            self._reach = self._lateness + state["reach"]
        for record, (where, line) in zip(unpack(state["suspects"]), state["origins"], strict=True):
            self._hold(record._replace(where=where, line=line.encode("latin-1")))
