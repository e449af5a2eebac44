"""An MQTT broker's address and credentials."""

import os
import re
import ssl
from dataclasses import dataclass, field
from urllib.parse import unquote

from gdpc_stream.errors import OptionError

# Not urlsplit, which takes the wildcard # for a fragment. All before the last @ counts as secret.
_URL = re.compile(
    r"(?P<scheme>mqtts?)://(?:(?P<user>[^:]*)(?::(?P<password>.*))?@)?"
    r"(?P<host>\[[^\]@]+\]|[^:/@]+)(?::(?P<port>\d{1,5}))?/(?P<topic>[^@]+)",
    re.IGNORECASE | re.DOTALL,
)
_FILTER = re.compile(r"((\+|[^/+#\0]*)/)*(#|\+|[^/+#\0]*)")


@dataclass(frozen=True, kw_only=True)
class Broker:
    host: str
    port: int
    topic: str
    username: str | None
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{self.host}:{self.port}/{self.topic}"


def parse_broker(url: str, *, tls_ca: str | None, tls_cert: str | None, tls_key: str | None) -> Broker:
    """The broker that `url` names. No message here quotes the URL, which may hold a password."""
    parts = _URL.fullmatch(url)
    if not parts or not 0 < int(parts["port"] or 1) < 1 << 16:
        raise OptionError(
            "an MQTT source is written mqtt://[user[:password]@]host[:port]/topic, or mqtts://... for TLS"
        )
    topic = unquote(parts["topic"])
    if not _FILTER.fullmatch(topic):
        raise OptionError("in an MQTT topic, + stands for one whole level and # for all the last ones")
    secure = parts["scheme"].lower() == "mqtts"
    if not secure and (tls_ca or tls_cert or tls_key):
        raise OptionError("certificates were given, but mqtt:// is not encrypted: write mqtts://")
    username = unquote(parts["user"] or "") or os.environ.get("GDPC_STREAM_MQTT_USERNAME")
    password = unquote(parts["password"] or "") or os.environ.get("GDPC_STREAM_MQTT_PASSWORD")
    if password and not username:
        raise OptionError("an MQTT password needs a user name: write mqtt://user@host/topic")
    return Broker(
        host=parts["host"].strip("[]"),
        port=int(parts["port"] or (8883 if secure else 1883)),
        topic=topic,
        username=username,
        password=password,
        tls=_context(tls_ca, tls_cert, tls_key) if secure else None,
    )


def _context(ca: str | None, cert: str | None, key: str | None) -> ssl.SSLContext:
    """Checks the broker's certificate and name, against `ca` or else the system's authorities."""
    if key and not cert:
        raise OptionError("--tls-key needs --tls-cert")
    try:
        context = ssl.create_default_context(cafile=ca)
        if cert:
            context.load_cert_chain(cert, key)
    except OSError as error:
        files = ", ".join(str(file) for file in (ca, cert, key) if file)
        raise OptionError(f"cannot load the TLS files {files}: {error}") from error
    return context
