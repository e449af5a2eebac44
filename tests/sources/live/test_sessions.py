"""An MQTT session loses no message without a word, whatever happens to its filter, its archive or its broker."""

import json
import shutil

import pandas as pd
import pytest

from gdpc_stream.sources.live.transports.session import Location, Session
from tests.sources.live.conftest import Store, eventually, stamp
from tests.sources.live.mosquitto import subscribed
from tests.sources.live.test_mqtt import old_broker

pytestmark = pytest.mark.slow


def reading(name, second):
    return [json.dumps({"time": stamp(second), name: second})]


def begin(store, broker, caplog, url=None, **options):
    """Leave a session at the broker."""
    before = caplog.text.count("subscribed to")
    with store.running(url or broker.url, **options):
        subscribed(caplog, before + 1)


def test_a_wider_filter_keeps_the_queue_and_takes_only_the_new_retained_messages(store, broker, caplog):
    broker.start()
    broker.send(reading("a", 0), "plant/a", retain=True)
    broker.send(reading("b", 1), "plant/b", retain=True)
    with store.running(broker.url.replace("#", "a")):
        store.wait_for(1)
    broker.send(reading("a", 2), "plant/a")
    with store.running(broker.url):
        store.wait_for(3)
        broker.send(reading("a", 3), "plant/a")
        store.wait_for(4)
    assert (store.readings(), store.rejects()) == ({"a": [0, 2, 3], "b": [1]}, [])


def test_a_new_topic_ends_the_old_subscription(store, broker, caplog):
    broker.start()
    begin(store, broker, caplog, broker.url.replace("#", "a"), client_id="mine")
    broker.send(reading("a", 0), "plant/a")
    begin(store, broker, caplog, broker.url.replace("#", "b"), client_id="mine")
    broker.send(reading("a", 1), "plant/a")
    broker.send(reading("b", 2), "plant/b")
    with store.running(broker.url.replace("#", "b"), client_id="mine"):
        store.wait_for(2)
    assert (store.readings(), store.rejects()) == ({"a": [0], "b": [2]}, [])


def test_what_another_archive_subscribed_to_under_the_same_id_is_rejected(store, broker, caplog, tmp_path_factory):
    broker.start()
    begin(Store(tmp_path_factory.mktemp("other")), broker, caplog, broker.url.replace("#", "a"), client_id="mine")
    broker.send(reading("a", 0), "plant/a")
    with store.running(broker.url.replace("#", "b"), client_id="mine"):
        subscribed(caplog, 2)
        broker.send(reading("b", 1), "plant/b")
        store.wait_for(1)
    assert store.readings() == {"b": [1]}
    assert ["another --client-id" in reason for reason in store.reasons()] == [True]


def test_a_copy_gets_its_own_session_and_a_moved_archive_keeps_its(store, broker, caplog, tmp_path_factory):
    broker.start()
    begin(store, broker, caplog)
    copy, moved = (Store(tmp_path_factory.mktemp(name)) for name in ("copy", "moved"))
    shutil.copytree(store.path, copy.path)
    begin(copy, broker, caplog)
    assert caplog.text.count("is a copy") == 1
    store.path.rename(moved.path)
    broker.send(reading("a", 0))
    with copy.running(broker.url), moved.running(broker.url):
        copy.wait_for(1)
        moved.wait_for(1)
    assert (caplog.text.count("is a copy"), "lost" in caplog.text) == (1, False)


@pytest.mark.parametrize(
    ("now", "is_copy"),
    [
        (Location("/gone", "container-2", 7), False),
        (Location("/gone", "here", 8), False),
        (Location("/other-disk", "here", 8), False),
        (Location("/gone", "elsewhere", 8), True),
        (Location("hash of a URL"), True),
    ],
)
def test_what_counts_as_a_copy(now, is_copy):
    assert now.is_copy_of(Location("/gone", "here", 7)) == is_copy


def test_a_forgotten_session_is_reported_at_the_first_connection(store, broker, caplog):
    broker.start()
    begin(store, broker, caplog)
    begin(store, broker, caplog)
    assert "kept no session" not in caplog.text
    broker.stop()
    (broker.folder / "mosquitto.db").unlink()
    broker.start()
    begin(store, broker, caplog)
    assert "kept no session" in caplog.text


def test_queued_messages_without_a_time_are_counted_and_never_merged(store, broker, caplog):
    broker.start()
    begin(store, broker, caplog)
    broker.send([str(value) for value in range(30)])
    before = pd.Timestamp.now("UTC")
    with store.running(broker.url, every="3650d") as run:
        eventually(lambda: "30 records without a time" in caplog.text)
        broker.send(["30", "31", "32", "{end"])
        eventually(lambda: len(store.rejects()) == 31)
    assert (store.column("plant/a"), run.result().merged) == ([32], 2)
    assert [reject["readings"] for reject in store.rejects()[:30]] == [{"plant/a": value} for value in range(30)]
    assert before <= pd.Timestamp(store.rejects()[0]["arrived"]) <= pd.Timestamp.now("UTC")


def test_a_queue_is_known_as_such_past_the_limit_in_flight(store, broker, caplog):
    broker.start("allow_anonymous true", "max_inflight_messages 5")
    begin(store, broker, caplog)
    broker.send(["0"], "plant/retained", retain=True)
    broker.send([str(value) for value in range(22)])
    with old_broker(broker.port, 5) as port, store.running(f"mqtt://127.0.0.1:{port}/plant/#", flush_every="1s"):
        store.wait_for(22)
    assert "23 records without a time" in caplog.text


def test_a_session_that_format_1_saved_goes_on():
    saved = {"topic": "plant/a", "client_id": "old", "stored": ""}
    session = Session("plant/#", Location("here"), None, saved)
    assert (session.client_id, session.served(), session.former) == ("old", ["plant/a"], ["plant/a"])
