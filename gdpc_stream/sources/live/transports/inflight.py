"""The messages that a broker has sent and that are not acknowledged yet, and what their timing shows."""

import time

STALL = 0.002  # seconds without a message that show the broker waiting at its known limit
_PROBE = 0.25  # the same at a count not seen before, which may be no limit at all


class InFlight:
    """A broker stops sending when too many messages are in flight. It tells neither that limit nor its queue's end."""

    def __init__(self) -> None:
        self.ids: list[int] = []
        self.heard = 0.0  # when the last message came, or the last acknowledgements went
        self.round_trip = 0.0  # seconds, generously
        self._most = 0  # the most messages that have been in flight
        self._prompt = False  # the broker answered the last acknowledgements with a message at once

    def arrive(self) -> None:
        now = time.monotonic()
        if not self.ids:
            self._prompt = now - self.heard < self.round_trip
        self.heard = now

    def was_held_back(self) -> bool:
        """Whether the message that has just arrived had been waiting at the broker for our acknowledgements."""
        return self._prompt and len(self.ids) < self._most

    def at_limit(self) -> bool:
        """A backlog that stops at the same count again has met the limit."""
        return self._prompt and len(self.ids) == self._most > 0

    def blocked(self) -> bool:
        patience = STALL if self.at_limit() else _PROBE
        return len(self.ids) >= max(self._most, 1) and time.monotonic() - self.heard >= patience

    def acknowledged(self) -> None:
        self._most = max(self._most, len(self.ids))
        self.ids = []
        self.heard = time.monotonic()
