"""An MQTT subscription whose messages are acknowledged only once they are durable."""

import socket
import time
from collections.abc import Iterable
from typing import Any

from gdpc_stream._extras import require
from gdpc_stream.errors import InputError
from gdpc_stream.sources.live.transports.broker import Broker, explain
from gdpc_stream.sources.live.transports.inflight import STALL, InFlight
from gdpc_stream.sources.live.transports.session import Location, Session
from gdpc_stream.sources.live.transports.source import BLOCK, Lines, Source, log

_MOST_IN_FLIGHT = 65535  # unacknowledged messages asked of an MQTT 5 broker: the protocol's most
_FOREVER = 0xFFFFFFFF  # the session, and the messages queued in it, outlive any downtime
_KEEPALIVE = 60  # seconds
_HANDSHAKE = 10.0  # seconds
_FIRST_RETRY = 0.1  # seconds between attempts to reconnect; doubled each time
_LAST_RETRY = 5.0
_BATCH = 2000  # messages in one read
_OLD_PROTOCOL = 132  # the reason code "unsupported protocol version"


class Subscription(Source):
    """Runs paho's loop only inside `read`: while the archive is busy, messages wait at the broker."""

    kind = "mqtt"
    resumed = True

    def __init__(self, broker: Broker, *, client_id: str | None, target: object) -> None:
        self._paho = require("paho.mqtt.client", extra="mqtt", purpose="Reading from MQTT")
        self.name = str(broker)
        self._broker = broker
        self._client_id = client_id
        self._target = target
        self._protocol = self._paho.MQTTv5
        self._client: Any = None
        self._verdict: Any = None  # the reason code that ended the handshake
        self._delay: float | None = None  # until the first connection, a failure is an error and not an outage
        self._retry_at = 0.0
        self._lost_at = -_HANDSHAKE
        self._inbox: list[Lines] = []
        self._size = 0
        self._in_flight = InFlight()
        self._filters_before: list[str] = []  # what the session was subscribed to before this connection
        self._queued = False  # the broker is still sending what it queued while we were away

    def restore(self, state: dict[str, Any] | None) -> None:
        self._session = Session(self._broker.topic, Location.of(self._target), self._client_id, state)

    def state(self) -> dict[str, Any]:
        return self._session.state()

    def read(self, timeout: float) -> list[Lines]:
        if self._client is None and not self._reconnect(timeout):
            return self._empty_inbox()
        wait = min(timeout, STALL) if self._in_flight.at_limit() else timeout
        for _ in range(_BATCH):
            count = len(self._inbox)
            if self._client.loop(wait):
                self._report_loss()
                self._forget()
                break
            if count == len(self._inbox) or self._size >= BLOCK:
                break
            wait = 0
        return self._empty_inbox()

    def _report_loss(self) -> None:
        # Two clients with one ID throw each other out, over and over.
        again = time.monotonic() - self._lost_at < _HANDSHAKE
        hint = f". If this goes on, another client is using the ID {self._session.client_id}" if again else ""
        log.warning("lost %s: reconnecting%s", self.name, hint)
        self._lost_at = time.monotonic()

    def drain(self, *, interrupted: bool) -> list[Lines]:
        return self._empty_inbox()  # what came during a handshake that then failed

    def _empty_inbox(self) -> list[Lines]:
        found = self._inbox
        self._inbox = []
        self._size = 0
        return found

    def blocked(self) -> bool:
        return self._in_flight.blocked()

    def acknowledge(self) -> None:
        if self._in_flight.ids:
            for message_id in self._in_flight.ids:
                self._client.ack(message_id, 1)
            self._in_flight.acknowledged()
            self._session.acknowledged()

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
        self._client = None
        self._in_flight = InFlight()
        self._session.disconnected()

    def _reconnect(self, timeout: float) -> bool:
        if time.monotonic() < self._retry_at:
            time.sleep(timeout)
            return False
        try:
            self._connect()
        except (OSError, UnicodeError) as error:
            self._forget()
            if self._delay is None:
                raise InputError(f"cannot subscribe to {self.name}: {explain(error)}") from None
            if self._delay < _LAST_RETRY <= 2 * self._delay:
                log.warning("cannot reach %s (%s): trying again every %g s", self.name, explain(error), _LAST_RETRY)
            self._delay = min(2 * self._delay, _LAST_RETRY)
            self._retry_at = time.monotonic() + self._delay
            return False
        self._delay = _FIRST_RETRY
        self._retry_at = time.monotonic() + self._delay
        log.info("subscribed to %s as %s", self.name, self._session.client_id)
        return True

    def _connect(self) -> None:
        paho = self._paho
        modern = self._protocol == paho.MQTTv5
        client = self._client = self._new_client(modern=modern)
        lasting = {}
        if modern:
            properties = paho.Properties(paho.PacketTypes.CONNECT)
            properties.SessionExpiryInterval = _FOREVER
            properties.ReceiveMaximum = _MOST_IN_FLIGHT
            lasting = {"clean_start": False, "properties": properties}
        self._verdict = None
        client.connect(self._broker.host, self._broker.port, _KEEPALIVE, **lasting)
        began = time.monotonic()
        while self._verdict is None and time.monotonic() < began + _HANDSHAKE and not client.loop(0.1):
            pass
        self._in_flight.round_trip = time.monotonic() - began + 10 * STALL
        # Some old brokers hang up on MQTT 5 without a word.
        if modern and (self._delay is None if self._verdict is None else self._verdict.value == _OLD_PROTOCOL):
            self._forget()
            self._protocol = paho.MQTTv311
            self._connect()
        elif self._verdict is None:
            raise ConnectionError("no answer in MQTT (check the port, and whether it wants TLS or a certificate)")
        elif self._verdict.is_failure:
            raise ConnectionError(f"the broker says: {self._verdict}")

    def _new_client(self, *, modern: bool) -> Any:
        client = self._paho.Client(
            self._paho.CallbackAPIVersion.VERSION2,
            client_id=self._session.client_id,
            clean_session=None if modern else False,
            protocol=self._protocol,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_unsubscribe = self._on_unsubscribe
        client.on_message = self._on_message
        if self._broker.username:
            client.username_pw_set(self._broker.username, self._broker.password)
        if self._broker.tls:
            client.tls_set_context(self._broker.tls)
        return client

    def _on_connect(self, client: Any, _data: Any, flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            self._verdict = reason
            return
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # acknowledgements are tiny
        session = self._session
        if session.filters and not flags.session_present:
            log.warning("%s kept no session: the messages sent while we were away are lost", self.name)
            session.filters = []
        self._queued = flags.session_present
        self._filters_before = session.served() if flags.session_present else []
        # The new filter comes before the old ones go, so that no message falls between the two.
        client.subscribe(session.topic, qos=1)
        if session.former:
            client.unsubscribe(session.former)

    def _on_subscribe(self, _client: Any, _data: Any, _mid: int, reasons: list[Any], _properties: Any) -> None:
        self._verdict = reasons[0]
        if reasons[0].value == 0:
            log.warning("%s grants only QoS 0: it will not send again what a crash loses", self.name)
        if not reasons[0].is_failure and self._session.topic not in self._session.filters:
            self._session.filters = [*self._session.filters, self._session.topic]
            self._inbox.append(Lines(self.name, [], None))  # no line, but a reason to flush

    def _on_unsubscribe(self, *_: Any) -> None:
        self._session.filters = [each for each in self._session.filters if each == self._session.topic]

    def _on_message(self, _client: Any, _data: Any, message: Any) -> None:
        session = self._session
        self._in_flight.arrive()
        # A broker sends its queue before it confirms the subscription, as far as its limit lets it.
        self._queued = self._queued and (self._verdict is None or self._in_flight.was_held_back())
        # Each subscription brings the retained messages again.
        repeated = message.retain and not message.dup and _covered(self._filters_before, message.topic)
        if message.qos:
            self._in_flight.ids.append(message.mid)
            repeated = session.is_stored(message) or repeated
        fault = None
        if not _covered([session.topic, *session.former], message.topic):
            fault = (
                f"it comes from an older subscription of the session {session.client_id}: choose another --client-id"
            )
        lines = [] if repeated else _payload_lines(message.payload)
        self._inbox.append(Lines(message.topic, lines, None, fault=fault, delayed=self._queued or message.retain))
        self._size += len(message.payload)


def _covered(filters: Iterable[str], topic: str) -> bool:
    return any(covers(each, topic) for each in filters)


def covers(topic_filter: str, topic: str) -> bool:
    """Whether a subscription to the filter brings the topic's messages.

    >>> covers("plant/+/temp", "plant/hall/temp"), covers("$share/all/plant/#", "plant"), covers("plant/+", "plant")
    (True, True, False)
    """
    wanted = topic_filter.split("/")
    del wanted[: {"$share": 2, "$queue": 1}.get(wanted[0], 0)]  # a shared subscription's prefix
    levels = topic.split("/")
    if wanted[-1:] == ["#"]:
        wanted.pop()
        del levels[len(wanted) :]
    return len(wanted) == len(levels) and all(want in ("+", level) for want, level in zip(wanted, levels, strict=True))


def _payload_lines(payload: bytes) -> list[bytes]:
    """A message's lines; JSON that is indented over several counts as one."""
    lines = payload.strip().split(b"\n")
    indented = lines[0].lstrip().startswith((b"{", b"[")) and not lines[0].rstrip().endswith((b"}", b"]"))
    return [payload] if indented else lines
