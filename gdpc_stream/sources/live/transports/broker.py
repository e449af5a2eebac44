"""An MQTT broker's address and credentials."""

import os
import re
import ssl
from dataclasses import dataclass, field
from urllib.parse import unquote

from gdpc_stream.errors import OptionError

# Not urlsplit, which takes the wildcard # for a fragment. All before the last @ counts as secret.
_URL = re.compile(
    r"(?P<scheme>mqtts?)://(?:(?P<credentials>.*)@)?+"
    r"(?P<host>\[[^\]@]+\]|[^:/@]+)(?::(?P<port>\d{1,5}))?/(?P<topic>[^@]+)",
    re.IGNORECASE | re.DOTALL,
)
_FILTER = re.compile(r"(?:(?:\+|[^/+#\0]*+)/)*+(?:#|\+|[^/+#\0]*+)")
_LONGEST_URL = 65535  # MQTT's limit on a topic, a user name and a password
_STRICT_CHECKS = range(78, 95)  # OpenSSL's codes for the failures that X509_V_FLAG_X509_STRICT adds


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
    parts = _URL.fullmatch(url) if len(url) <= _LONGEST_URL else None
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
    user, _, secret = (parts["credentials"] or "").partition(":")
    username = unquote(user) or os.environ.get("GDPC_STREAM_MQTT_USERNAME")
    password = unquote(secret) or os.environ.get("GDPC_STREAM_MQTT_PASSWORD")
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


def explain(error: Exception) -> str:
    """Why a connection failed, with the remedy where OpenSSL's own words do not show it."""
    if isinstance(error, ssl.SSLCertVerificationError) and error.verify_code in _STRICT_CHECKS:
        return (
            f"a certificate fails the strict checks that Python makes since 3.13 ({error.verify_message}). "
            "Issue the CA's certificate again from the same key, adding to `openssl req -x509` the options "
            "-addext basicConstraints=critical,CA:TRUE -addext keyUsage=critical,keyCertSign,cRLSign; "
            "the broker's certificate needs the extensions authorityKeyIdentifier and subjectAltName"
        )
    return str(error)


def _context(ca: str | None, cert: str | None, key: str | None) -> ssl.SSLContext:
    """Checks the broker's certificate and name, against `ca` or else the system's authorities."""
    if key and not cert:
        raise OptionError("--tls-key needs --tls-cert")
    try:
        context = ssl.create_default_context(cafile=ca and os.path.expanduser(ca))
        if cert:
            context.load_cert_chain(os.path.expanduser(cert), key and os.path.expanduser(key))
    except OSError as error:
        files = ", ".join(str(file) for file in (ca, cert, key) if file)
        raise OptionError(f"cannot load the TLS files {files}: {error}") from error
    return context
