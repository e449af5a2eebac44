"""Telling a gap in a feed from a wild stamp, which would make the later readings of its series late."""

import time
from collections.abc import Callable
from statistics import median_low
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.sources.live.ordering.record import MAX_HELD, Record, Reject, pack, unpack

MINUTE = 60 * 10**9
_STEPS = 10  # a jump is also this many of the feed's own steps: more than a weekend of days
_WITNESSES = 3  # distinct stamps that settle a jump: the fewest whose median outvotes a wild one


def horizon() -> int:
    """No clock that is right shows more than this. A day is more than any zone's offset, for naive stamps."""
    return time.time_ns() + 1440 * MINUTE


class Gate:
    """Holds a record that jumps ahead of the whole feed, until later ones bear it out or its own series belies it.

    The very first record counts as a jump, since nothing bears it out yet.
    """

    def __init__(self, *, newest: int | None, lateness: int, accept: Callable[[Record], bool], reject: Reject) -> None:
        """`accept` takes a record, and tells whether it is the newest of one of its series."""
        self.newest = newest
        self._lateness = lateness
        self._accept = accept
        self._reject = reject
        self._steps: tuple[int, ...] = ()  # the last two advances; one of them may have been a gap
        self._reach = lateness + MINUTE
        self._arrived = time.time_ns()  # when the newest stamp came
        self.held: list[Record] = []
        self._held_stamps: set[int] = set()
        self._held_names: set[str] = set()
        self._held_values = 0

    def offer(self, record: Record) -> None:
        if self.newest is not None and record.stamp <= self.newest + self._reach:
            self._pass(record, self.newest)
        elif self.newest is not None and self.newest <= horizon() < record.stamp - self._reach:
            self._reject(record, "its stamp jumps to more than a day past this machine's clock")
        else:
            self._hold(record)
            if len(self._held_stamps) >= _WITNESSES or self._held_values > MAX_HELD:
                self._believe()

    def _pass(self, record: Record, newest: int) -> None:
        stamp = record.stamp
        goes_on = self._accept(record)
        if stamp > newest:
            self._advance(stamp)
        elif goes_on and stamp < newest - self._reach and stamp <= horizon() < newest - self._reach:
            self.newest = stamp  # only a wrong clock had been heard so far
        if goes_on and self.held:
            self._review(record)

    def _review(self, record: Record) -> None:
        """A held stamp is wild if one of its series goes on from far before it. Any other may be within reach now."""
        limit = record.stamp + self._reach
        if min(self._held_stamps) > limit and self._held_names.isdisjoint(record.names):
            return
        names = set(record.names)
        held = self._take()
        wild = {jump.stamp for jump in held if jump.stamp > limit and not names.isdisjoint(jump.names)}
        for jump in held:
            if jump.stamp in wild:
                self._reject(jump, "its stamp is far ahead of the readings that follow it")
            else:
                self.offer(jump)

    def is_steady(self, stamps: NDArray[np.int64]) -> bool:
        """Whether these stamps go on from the newest, in order and with no jump."""
        if self.held or self.newest is None or stamps[0] <= self.newest or (stamps[1:] < stamps[:-1]).any():
            return False
        steps = np.diff(stamps, prepend=self.newest).view(np.uint64)
        least = min([int(steps[steps > 0].min()), *self._steps])
        return int(steps.max()) <= min(self._reach, self._reach_after(least))

    def skip(self, stamps: NDArray[np.int64]) -> None:
        """Note steady stamps whose records went around the gate."""
        for stamp in np.unique(stamps)[-3:].tolist():  # the last two steps are all that it remembers
            self._advance(stamp)

    def settle(self, *, final: bool) -> None:
        """Judge the held records on what is known, in a silence or, if `final`, at the end of the feed."""
        while self.held and (final or len(self._held_stamps) > 1 or self._plausible(self.held[0].stamp)):
            self._believe()

    def _plausible(self, stamp: int) -> bool:
        """Whether a lone jump can be believed: the feed's step is not known yet, or that much time has passed."""
        if self.newest is None or not self._steps:
            return stamp <= horizon()
        return stamp - self.newest <= self._reach + time.time_ns() - self._arrived

    def _believe(self) -> None:
        """Move on to the median of the held stamps, and judge their records again from there."""
        possible = [stamp for stamp in self._held_stamps if stamp <= horizon()]
        median = median_low(possible or self._held_stamps)
        if self.newest is None or median > self.newest:
            self._advance(median)
        for record in self._take():
            self.offer(record)

    def _advance(self, stamp: int) -> None:
        if self.newest is not None:
            self._steps = (*self._steps[-1:], stamp - self.newest)
            self._reach = self._reach_after(min(self._steps))
        self.newest = stamp
        self._arrived = time.time_ns()

    def _reach_after(self, step: int) -> int:
        return self._lateness + max(MINUTE, _STEPS * step)

    def _hold(self, record: Record) -> None:
        self.held.append(record)
        self._held_stamps.add(record.stamp)
        self._held_names.update(record.names)
        self._held_values += len(record.names)

    def _take(self) -> list[Record]:
        held = self.held
        self.held = []
        self._held_stamps = set()
        self._held_names = set()
        self._held_values = 0
        return held

    def state(self) -> dict[str, Any]:
        return {
            "newest": self.newest,
            "steps": list(self._steps),
            "reach": self._reach - self._lateness,
            "arrived": self._arrived,
            "suspects": pack(self.held, origins=True),
        }

    def restore(self, state: dict[str, Any], admit: Callable[[Record], Record]) -> None:
        saved = state["newest"]
        # Another program may have appended since.
        if saved is not None and (self.newest is None or not saved < self.newest <= horizon()):
            self.newest = saved
            self._steps = tuple(state["steps"])
            self._arrived = state["arrived"]
            self._reach = self._lateness + state["reach"]
        packed = state["suspects"]
        if packed and "origins" in state:  # format 1 kept them apart, and without the time of arrival
            packed = {**packed, "origins": [[*origin, state["arrived"]] for origin in state["origins"]]}
        for record in unpack(packed):
            self._hold(admit(record))
