"""MQTT, against a real Mosquitto on loopback."""

import json
import re
import socket
import ssl
import subprocess
import threading
from contextlib import contextmanager, suppress

import pytest
from click.testing import CliRunner

import gdpc_stream as gs
from gdpc_stream.archive.write.feed import FeedWriter
from gdpc_stream.cli.main import main
from gdpc_stream.sources.live.transports.mqtt import Subscription
from tests.sources.live.conftest import stamp
from tests.sources.live.mosquitto import binary, subscribed

pytestmark = pytest.mark.slow

PASSWORD = "s3cr/et@x#9"
PUBLISH, PUBACK = 3, 4


def rows(seconds):
    return [json.dumps({"time": stamp(second), "a": second}) for second in seconds]


def test_the_feed_survives_a_broker_restart_and_our_own(store, broker, caplog):
    broker.start()
    broker.send(rows([0]), retain=True)
    with store.running(broker.url):
        store.wait_for(1)
        broker.stop()
        broker.start()
        broker.send(rows(range(1, 50)))
        store.wait_for(50)
    broker.send(rows(range(50, 100)))
    with store.running(broker.url):
        store.wait_for(100)
    assert (store.column(), store.rejects()) == (list(range(100)), [])


@pytest.mark.parametrize(("victim", "step"), [(FeedWriter, "flush"), (Subscription, "acknowledge")])
def test_a_death_either_side_of_the_flush_loses_and_doubles_nothing(store, broker, caplog, monkeypatch, victim, step):
    broker.start()
    with store.running(broker.url):
        subscribed(caplog)
    broker.send([*rows(range(30)), "{bad"])
    real, calls = getattr(victim, step), []

    def die_the_second_time(*args, **options):
        calls.append(None)
        if len(calls) > 1:
            raise SystemExit
        real(*args, **options)

    with monkeypatch.context() as patch:
        patch.setattr(victim, step, die_the_second_time)
        with pytest.raises(SystemExit):
            store.ingest(broker.url, lateness="5s")
    broker.send(rows([30]))
    with store.running(broker.url, lateness="5s"):
        store.wait_for(26)
    assert store.column() == list(range(31))
    assert [reject["record"] for reject in store.rejects()] == ["{bad"]


def packets(connection):
    with suppress(OSError), connection.makefile("rb") as stream:
        while len(head := stream.read(2)) == 2:
            yield head + stream.read(head[1])  # all are shorter than 128 bytes


@contextmanager
def old_broker(port, limit):
    """The port of a relay that refuses MQTT 5 and, unlike Mosquitto with a backlog, never exceeds its limit."""
    room = threading.Semaphore(limit)

    def forward(source, target):
        target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with suppress(OSError):
            for packet in packets(source):
                if packet[0] >> 4 == PUBLISH:
                    room.acquire()
                elif packet[0] >> 4 == PUBACK:
                    room.release()
                target.sendall(packet)
            target.shutdown(socket.SHUT_RDWR)

    def relay(server):
        with server.accept()[0] as client:
            assert b"MQTT\x05" in client.recv(4096)
            client.sendall(b"\x20\x02\x00\x01")
        with server.accept()[0] as client, socket.create_connection(("127.0.0.1", port)) as upstream:
            threading.Thread(target=forward, args=(upstream, client), daemon=True).start()
            forward(client, upstream)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=relay, args=(server,), daemon=True).start()
        yield server.getsockname()[1]


def test_a_limit_of_five_in_flight_neither_throttles_nor_blocks_rows_of_twenty(store, broker, caplog, monkeypatch):
    real, prompt = Subscription.acknowledge, []
    monkeypatch.setattr(
        Subscription, "acknowledge", lambda self: (prompt.append(self._in_flight.at_limit()), real(self))
    )
    broker.start("allow_anonymous true", "max_inflight_messages 0")
    with old_broker(broker.port, 5) as port, store.running(f"mqtt://127.0.0.1:{port}/plant/+", flush_every="1h"):
        subscribed(caplog)
        broker.send([f"m s{series}={second} {1709251200 + second}" for second in range(6) for series in range(20)])
        store.wait_for(5)
    assert store.frame().to_numpy()[:5].tolist() == [[second] * 20 for second in range(5)]
    assert any(prompt), "the limit was never learnt"


def test_an_mqtt_5_broker_sends_on_without_acknowledgements(store, broker, caplog, monkeypatch):
    monkeypatch.setattr(Subscription, "acknowledge", lambda _: None)
    broker.start("allow_anonymous true", "max_inflight_messages 5")
    with store.running(broker.url):
        subscribed(caplog)
        broker.send(rows(range(200)))
        store.wait_for(200)
    assert store.column() == list(range(200))


def test_topics_that_share_a_series_are_pointed_out(store, broker, caplog):
    broker.start()
    with store.running(broker.url):
        subscribed(caplog)
        broker.send(rows([0]), "plant/hall")
        broker.send(rows([1]), "plant/pump")
        store.wait_for(2)
    assert "--key topic keeps them apart" in caplog.text


def test_tls_and_a_password_that_shows_nowhere(store, broker, caplog, tmp_path, monkeypatch):
    cert, key, users = (str(tmp_path / name) for name in ("cert.pem", "key.pem", "users"))
    request = (
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=b -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run([binary("openssl"), *request.split(), "-out", cert, "-keyout", key], check=True, capture_output=True)
    subprocess.run([binary("mosquitto_passwd"), "-b", "-c", users, "ann", PASSWORD], check=True)
    broker.start(
        f"password_file {users}", f"cafile {cert}", f"certfile {cert}", f"keyfile {key}", "require_certificate true"
    )
    address, tls = f"127.0.0.1:{broker.port}/plant/#", {"tls_ca": cert, "tls_cert": cert, "tls_key": key}
    sender = {
        "auth": {"username": "ann", "password": PASSWORD},
        "tls": {"ca_certs": cert, "certfile": cert, "keyfile": key},
    }

    with store.running(f"mqtts://ann:{PASSWORD}@{address}", **tls):
        subscribed(caplog)
        broker.send(["{bad", *rows([0])], **sender)
        store.wait_for(1)
    monkeypatch.setenv("GDPC_STREAM_MQTT_PASSWORD", PASSWORD)
    with store.running(f"mqtts://ann@{address}", **tls):
        broker.send(rows([1]), **sender)
        store.wait_for(2)

    flags, said = ["--tls-ca", cert, "--tls-cert", cert, "--tls-key", key], caplog.text
    for arguments, cause in [
        ([f"mqtts://bob:{PASSWORD}@{address}", store.path, *flags], "Not authorized"),
        ([f"mqtts://ann:{PASSWORD}@{address}", store.path], "certificate verify failed"),
        ([f"mqtt://ann:{PASSWORD}@{address}", store.path], "cannot subscribe"),
        ([f"mqtt://ann:{PASSWORD}@{address}", store.path, *flags], "write mqtts://"),
        ([f"mqtt://ann:{PASSWORD}@127.0.0.1", store.path], "is written mqtt://"),
        ([f"mqqt://ann:{PASSWORD}@{address}", store.path], "not a source"),
        ([store.path, f"mqtt://ann:{PASSWORD}@{address}"], "the source comes first"),
    ]:
        result = CliRunner().invoke(main, ["ingest", *map(str, arguments)])
        assert (result.exit_code, cause in result.output) == (1, True), result.output
        said += result.output
    with gs.Writer(store.path) as writer:
        said += json.dumps(writer.checkpoint) + store.rejects_path.read_text()
    said += "".join(file.read_bytes().decode("latin-1") for file in store.path.rglob("*") if file.is_file())
    assert "s3cr" not in said


def test_a_ca_that_fails_the_strict_checks_is_explained_and_the_remedy_works(store, broker, caplog, monkeypatch):
    def openssl(arguments):
        subprocess.run([binary("openssl"), *arguments.split()], check=True, capture_output=True)

    def as_in_python_3_13(**options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    create = ssl.create_default_context
    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    monkeypatch.chdir(broker.folder)
    new_key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    openssl(f"req -x509 {new_key} -subj /CN=ca -keyout ca.key -out ca.pem")
    openssl(f"req {new_key} -subj /CN=b -keyout b.key -out b.csr")
    (broker.folder / "b.ext").write_text("subjectAltName=IP:127.0.0.1\nauthorityKeyIdentifier=keyid\n")
    openssl("x509 -req -in b.csr -CA ca.pem -CAkey ca.key -CAcreateserial -extfile b.ext -out b.pem")
    broker.start("allow_anonymous true", "certfile b.pem", "keyfile b.key")
    url = broker.url.replace("mqtt:", "mqtts:")
    with pytest.raises(gs.InputError, match=r"strict checks.*key usage") as refusal:
        store.ingest(url, tls_ca="ca.pem")

    remedy = " ".join(re.findall(r"-addext [^ ;]+", str(refusal.value)))
    openssl(f"req -x509 -key ca.key -subj /CN=ca -out ca.pem {remedy}")
    with store.running(url, tls_ca="ca.pem"):
        subscribed(caplog)
