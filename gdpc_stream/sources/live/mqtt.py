"""An MQTT subscription whose messages are acknowledged only once they are durable."""

import base64
import hashlib
import secrets
import socket
import time
from typing import Any

from gdpc_stream._extras import require
from gdpc_stream.errors import InputError
from gdpc_stream.sources.live.broker import Broker
from gdpc_stream.sources.live.source import BLOCK, Lines, Source, log

IN_FLIGHT = 65535  # unacknowledged messages asked of an MQTT 5 broker: the protocol's most
_FOREVER = 0xFFFFFFFF  # the session, and the messages queued in it, outlive any downtime
_KEEPALIVE = 60
_HANDSHAKE = 10.0  # seconds
_RETRY = (0.1, 5.0)  # seconds between attempts to reconnect: the first, and the most
_STALL = 0.002  # seconds without a message that show the broker waiting at its known limit
_PROBE = 0.25  # the same at a count not seen before, which may be no limit at all
_BATCH = 2000  # messages in one read
_DIGEST = 8  # bytes
_OLD_PROTOCOL = 132  # the reason code "unsupported protocol version"


class Subscription(Source):
    """Runs paho's loop only inside `read`: while the archive is busy, messages wait at the broker."""

    kind = "mqtt"

    def __init__(self, broker: Broker, *, client_id: str | None) -> None:
        self._paho = require("paho.mqtt.client", extra="mqtt", purpose="Reading from MQTT")
        self.name = str(broker)
        self._broker = broker
        self._client_id = client_id
        self._protocol = self._paho.MQTTv5
        self._client: Any = None
        self._verdict: Any = None  # the reason code that ended the handshake
        self._resumed = False
        self._delay: float | None = None  # until the first connection, a failure is an error and not an outage
        self._retry_at = 0.0
        self._inbox: list[Lines] = []
        self._size = 0
        self._heard = 0.0
        self._unacknowledged: list[int] = []
        self._most = 0  # the most messages that the broker has had in flight
        self._round_trip = 0.0  # seconds, generously
        self._backlog = False  # the broker answered the last acknowledgements with a message at once
        # Digests of stored messages: not yet acknowledged, just acknowledged, and from an earlier connection.
        self._fresh: set[bytes] = set()
        self._acknowledged: set[bytes] = set()
        self._doubtful: set[bytes] = set()

    def restore(self, state: dict[str, Any] | None) -> None:
        if state and state["topic"] == self._broker.topic:  # another topic needs a session of its own
            self._client_id = self._client_id or state["client_id"]
            stored = base64.b64decode(state["stored"])
            self._doubtful = {stored[at : at + _DIGEST] for at in range(0, len(stored), _DIGEST)}
        self._client_id = self._client_id or f"gdpc{secrets.token_hex(9)}"

    def state(self) -> dict[str, Any]:
        stored = b"".join(sorted(self._fresh | self._acknowledged | self._doubtful))
        return {"topic": self._broker.topic, "client_id": self._client_id, "stored": base64.b64encode(stored).decode()}

    def read(self, timeout: float) -> list[Lines]:
        if self._client is None and not self._reconnect(timeout):
            return self._empty_inbox()
        wait = min(timeout, _STALL) if self._at_limit() else timeout
        for _ in range(_BATCH):
            heard = self._heard
            if self._client.loop(wait):
                log.warning("lost %s: reconnecting", self.name)
                self._forget()
                break
            if heard == self._heard or self._size >= BLOCK:
                break
            wait = 0
        return self._empty_inbox()

    def drain(self, *, interrupted: bool) -> list[Lines]:
        return self._empty_inbox()  # what came during a handshake that then failed

    def _empty_inbox(self) -> list[Lines]:
        found, self._inbox, self._size = self._inbox, [], 0
        return found

    def blocked(self) -> bool:
        patience = _STALL if self._at_limit() else _PROBE
        return len(self._unacknowledged) >= max(self._most, 1) and time.monotonic() - self._heard >= patience

    def _at_limit(self) -> bool:
        """Brokers do not tell their limit, but a backlog that stops at the same count again has met it."""
        return self._backlog and len(self._unacknowledged) == self._most > 0

    def acknowledge(self) -> None:
        for mid in self._unacknowledged:
            self._client.ack(mid, 1)
        if self._unacknowledged:
            self._most = max(self._most, len(self._unacknowledged))
            self._unacknowledged, self._acknowledged, self._fresh = [], self._fresh, set()
            self._heard = time.monotonic()

    def close(self) -> None:
        if self._client is not None:
            self._client.disconnect()
            deadline = time.monotonic() + _HANDSHAKE
            while self._client.want_write() and time.monotonic() < deadline and not self._client.loop(0.1):
                pass
            self._forget()

    def _forget(self) -> None:
        """Drop the connection. The broker will send again whatever it has no acknowledgement for."""
        if self._client is not None and (connection := self._client.socket()):
            connection.close()
        self._doubtful |= self._fresh | self._acknowledged
        self._client, self._unacknowledged, self._fresh, self._acknowledged, self._most = None, [], set(), set(), 0

    def _reconnect(self, timeout: float) -> bool:
        if time.monotonic() < self._retry_at:
            time.sleep(timeout)
            return False
        try:
            self._connect()
        except (OSError, UnicodeError) as error:
            self._forget()
            if self._delay is None:
                raise InputError(f"cannot subscribe to {self.name}: {error}") from None
            if self._delay < _RETRY[1] <= 2 * self._delay:
                log.warning("cannot reach %s (%s): trying again every %g s", self.name, error, _RETRY[1])
            self._delay = min(2 * self._delay, _RETRY[1])
            self._retry_at = time.monotonic() + self._delay
            return False
        self._delay = _RETRY[0]
        self._retry_at = time.monotonic() + self._delay
        log.info("subscribed to %s as %s", self.name, self._client_id)
        return True

    def _connect(self) -> None:
        paho, broker = self._paho, self._broker
        modern = self._protocol == paho.MQTTv5
        client = self._client = paho.Client(
            paho.CallbackAPIVersion.VERSION2,
            client_id=self._client_id,
            clean_session=None if modern else False,
            protocol=self._protocol,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        if broker.username:
            client.username_pw_set(broker.username, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)
        session = {}
        if modern:
            properties = paho.Properties(paho.PacketTypes.CONNECT)
            properties.SessionExpiryInterval, properties.ReceiveMaximum = _FOREVER, IN_FLIGHT
            session = {"clean_start": False, "properties": properties}
        self._verdict = None
        client.connect(broker.host, broker.port, _KEEPALIVE, **session)
        began = time.monotonic()
        while self._verdict is None and time.monotonic() < began + _HANDSHAKE and not client.loop(0.1):
            pass
        self._round_trip = time.monotonic() - began + 10 * _STALL
        # Some old brokers hang up on MQTT 5 without a word.
        if modern and (self._delay is None if self._verdict is None else self._verdict.value == _OLD_PROTOCOL):
            self._forget()
            self._protocol = paho.MQTTv311
            self._connect()
        elif self._verdict is None:
            raise ConnectionError("no answer in MQTT (check the port, and whether it wants TLS or a certificate)")
        elif self._verdict.is_failure:
            raise ConnectionError(f"the broker says: {self._verdict}")

    def _on_connect(self, client: Any, _data: Any, flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            self._verdict = reason
            return
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # acknowledgements are tiny
        self._resumed = flags.session_present
        if self._delay is not None and not self._resumed:
            log.warning("%s kept no session: messages sent while it was away are not replayed", self.name)
        client.subscribe(self._broker.topic, qos=1)

    def _on_subscribe(self, _client: Any, _data: Any, _mid: int, reasons: list[Any], _properties: Any) -> None:
        self._verdict = reasons[0]
        if reasons[0].value == 0:
            log.warning("%s grants only QoS 0: it will not send again what a crash loses", self.name)

    def _on_message(self, _client: Any, _data: Any, message: Any) -> None:
        now = time.monotonic()
        if not self._unacknowledged:
            self._backlog = now - self._heard < self._round_trip
        self._heard = now
        payload, topic = message.payload, message.topic
        repeated = message.retain and self._resumed and not message.dup  # the session had it already
        if message.qos:
            self._unacknowledged.append(message.mid)
            digest = hashlib.blake2b(f"{message.mid} {topic} ".encode() + payload, digest_size=_DIGEST).digest()
            self._fresh.add(digest)
            if not message.dup:
                self._doubtful.clear()  # repeats come first
            repeated = repeated or digest in self._doubtful
        self._size += len(payload)
        self._inbox.append(Lines(topic, [] if repeated else _payload_lines(payload), None))


def _payload_lines(payload: bytes) -> list[bytes]:
    """A message's lines; JSON that is indented over several counts as one."""
    lines = payload.strip().split(b"\n")
    return [payload] if lines[0].strip() in (b"{", b"[", b"[{") else lines
