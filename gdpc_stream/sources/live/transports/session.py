"""What an archive remembers of its MQTT session: whose it is, its filters, and which messages are stored."""

import base64
import hashlib
import os
import secrets
import socket
from typing import Any, NamedTuple

from gdpc_stream.sources.live.transports.source import log
from gdpc_stream.store import urls

_DIGEST = 8  # bytes: among 65,535 messages in flight, two share a digest once in 10^10 flushes


class Location(NamedTuple):
    """Where an archive is, to tell a copy of it from the archive itself."""

    name: str  # a folder's real path, or a hash of a URL
    host: str = ""
    inode: int = 0

    @classmethod
    def of(cls, target: object) -> "Location":
        if isinstance(target, str) and urls.is_url(target):
            return cls(hashlib.sha256(target.rstrip("/").encode()).hexdigest()[:16])
        if not isinstance(target, str | os.PathLike):
            return cls("")
        path = os.path.realpath(os.path.expanduser(target))
        return cls(path, socket.gethostname(), os.stat(path).st_ino)

    def is_copy_of(self, earlier: "Location") -> bool:
        """A folder keeps its inode when it is renamed, and in a container whose host name changes at each start."""
        if not (self.inode and earlier.inode):
            return self.name != earlier.name
        if self.inode == earlier.inode:
            return False
        return self.host != earlier.host or (self.name != earlier.name and os.path.isdir(earlier.name))


class Session:
    """The broker keeps a session, with its filters and its queue of messages, under the client ID."""

    def __init__(self, topic: str, location: Location, client_id: str | None, saved: dict[str, Any] | None) -> None:
        """Go on with the `saved` session, unless another `client_id` is asked for or the archive is a copy."""
        self.topic = topic
        self._location = location
        if saved and not self._may_resume(saved, client_id):
            saved = None
        self._resumed = bool(saved)
        saved = saved or {}
        self.client_id: str = client_id or saved.get("client_id") or f"gdpc{secrets.token_hex(9)}"
        # The filters that the broker has confirmed. Format 1 kept just the one that it asked for.
        self.filters: list[str] = saved.get("filters", [saved["topic"]]) if saved else []
        # Messages that were queued under a former filter are still ours.
        self.former: list[str] = [each for each in {*saved.get("former", ()), *self.filters} if each != topic]
        stored = base64.b64decode(saved.get("stored", ""))
        # Digests of stored messages: not yet acknowledged, just acknowledged, and from an earlier connection.
        self._fresh: set[bytes] = set()
        self._acknowledged: set[bytes] = set()
        self._doubtful = {stored[at : at + _DIGEST] for at in range(0, len(stored), _DIGEST)}

    def _may_resume(self, saved: dict[str, Any], client_id: str | None) -> bool:
        last_id = saved["client_id"]
        if client_id not in (None, last_id):
            log.warning("the last run's session was %s: the messages queued for it stay at the broker", last_id)
            return False
        if "location" not in saved or not self._location.is_copy_of(Location(*saved["location"])):
            return True
        if client_id:
            log.warning("this archive is a copy: if the original also runs as %s, both will miss messages", last_id)
            return True
        log.warning(
            "this archive is a copy, so it gets an MQTT session of its own. If the original no longer runs, "
            "--client-id %s takes over its session and the messages queued there",
            last_id,
        )
        return False

    def state(self) -> dict[str, Any]:
        stored = b"".join(sorted(self._fresh | self._acknowledged | self._doubtful))
        return {
            "topic": self.topic,
            "filters": self.filters,
            "former": sorted(self.former),
            "client_id": self.client_id,
            "location": list(self._location),
            "stored": base64.b64encode(stored).decode(),
        }

    def served(self) -> list[str]:
        """The filters whose retained messages we have had. A kill may have come before the first was recorded."""
        return self.filters or [self.topic] * self._resumed

    def is_stored(self, message: Any) -> bool:
        """Note a QoS 1 message. True if the broker is only sending it again because an acknowledgement was lost."""
        content = f"{message.mid} {message.topic} ".encode() + message.payload
        digest = hashlib.blake2b(content, digest_size=_DIGEST).digest()
        self._fresh.add(digest)
        if not message.dup:
            self._doubtful.clear()  # repeats come first
        return digest in self._doubtful

    def acknowledged(self) -> None:
        self._acknowledged = self._fresh
        self._fresh = set()

    def disconnected(self) -> None:
        self._doubtful |= self._fresh | self._acknowledged
        self._fresh = set()
        self._acknowledged = set()
