"""S3 when it misbehaves, and AWS's configuration. The servers are on loopback."""

import json
import multiprocessing
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from itertools import count

import pytest

import gdpc_stream as gs
from gdpc_stream.store import failures, storage_at, transfer
from gdpc_stream.store.remote import aws, lease
from tests.archive.support import assert_same, frame, walks
from tests.conftest import unavailable

pytestmark = pytest.mark.slow


def s3_error(status, code):
    body = f'<?xml version="1.0"?>\n<Error><Code>{code}</Code><Message>Why</Message><Token>secret</Token></Error>'
    return status, body.encode()


def is_conditional(request):
    return "If-None-Match" in request.headers


def test_a_range_takes_a_handful_of_requests(relay, s3_url):
    table = frame(300, 1)
    gs.compress(table, s3_url, window=4)
    relay.requests.clear()
    assert_same(gs.open(s3_url).read(table.index[101], table.index[106]), table[101:106])
    assert len(relay.requests) == 7  # the manifest, the names, an index page, and two windows of stamps and values
    assert not any("?" in request.path for request in relay.requests)


def test_a_writer_outlasts_five_seconds_of_503s(relay, s3_url):
    with gs.Writer(s3_url) as writer:
        writer.append(walks(3))
        end = time.monotonic() + 5
        relay.fault = lambda request: time.monotonic() < end and s3_error(503, "SlowDown")
        writer.flush()
    assert len(gs.open(s3_url)) == 3


@pytest.mark.parametrize(("status", "code"), [(403, "ExpiredToken"), (503, "SlowDown"), (404, "NoSuchBucket")])
def test_a_failure_is_reported_with_its_code(relay, s3_url, monkeypatch, status, code):
    monkeypatch.setattr(failures, "RETRY_SECONDS", 0.1)
    relay.fault = lambda request: s3_error(status, code)
    with pytest.raises(gs.ArchiveError, match=f"cannot read .*{code}: Why$") as caught:
        gs.open(s3_url)
    assert not isinstance(caught.value, gs.DamageError)


@pytest.mark.parametrize("fault", [s3_error(409, "ConditionalRequestConflict"), s3_error(503, "SlowDown")])
def test_the_lock_is_tried_again_and_never_without_its_condition(relay, s3_url, fault):
    faults = [fault] * 3
    relay.fault = lambda request: is_conditional(request) and faults and faults.pop()
    unlock = storage_at(s3_url).lock()
    assert not faults
    assert all(is_conditional(request) for request in relay.requests if request.command == "PUT")
    unlock()


def test_a_conflict_that_never_ends_is_reported(relay, s3_url, monkeypatch):
    monkeypatch.setattr(failures, "RETRY_SECONDS", 0.1)
    relay.fault = lambda request: is_conditional(request) and s3_error(409, "ConditionalRequestConflict")
    with pytest.raises(gs.ArchiveError, match="conflict"):
        gs.Writer(s3_url)


def test_a_store_that_ignores_the_condition_still_has_one_writer(relay, s3_url, monkeypatch):
    monkeypatch.setattr(lease, "RACE_SECONDS", 0.05)
    relay.fault = lambda request: request.headers.__delitem__("If-None-Match")
    with gs.Writer(s3_url) as first:
        with pytest.raises(gs.ArchiveError, match="locked"):
            gs.Writer(s3_url)
        first.append(walks(3))
    assert len(gs.open(s3_url)) == 3


def test_of_two_writers_that_race_in_such_a_store_one_wins(relay, s3_url):
    reads = count()

    def fault(request):
        del request.headers["If-None-Match"]
        if request.command == "GET" and next(reads) < 2:  # both find no lock
            while len(relay.requests) < 2:
                time.sleep(0.001)
            return s3_error(404, "NoSuchKey")
        return None

    relay.fault = fault
    with ThreadPoolExecutor() as pool:
        tries = [pool.submit(storage_at(s3_url).lock) for _ in range(2)]
    [winner] = [attempt for attempt in tries if not attempt.exception()]
    winner.result()()


def test_a_501_names_a_remedy_that_works(relay, s3_url, monkeypatch):
    relay.fault = lambda request: is_conditional(request) and s3_error(501, "NotImplemented")
    with pytest.raises(gs.ArchiveError, match=r"If-None-Match.*AWS_CONDITIONAL_PUT=disabled"):
        gs.Writer(s3_url)
    assert sum(map(is_conditional, relay.requests)) == 1
    monkeypatch.setattr(lease, "RACE_SECONDS", 0.05)
    monkeypatch.setenv("AWS_CONDITIONAL_PUT", "disabled")
    with gs.Writer(s3_url), pytest.raises(gs.ArchiveError, match="locked"):
        gs.Writer(s3_url)


def test_many_objects_are_deleted_in_one_request(relay, s3_url):
    storage_at(s3_url).write(objects := dict.fromkeys("abcde", b"1"))
    relay.requests.clear()
    storage_at(s3_url).delete(list(objects))
    assert len(relay.requests) == 1
    assert not storage_at(s3_url).entries()


def test_the_consoles_empty_folder_is_empty(s3_url, s3_server):
    s3_server[1].put_object(Bucket=s3_url.split("/")[2], Key="site/plant.zarr/", Body=b"")
    assert storage_at(s3_url).usage().files == 0
    for rows in (3, 4):
        gs.compress(walks(rows), s3_url, overwrite=True)
    assert len(gs.open(s3_url)) == 4


def in_child(archive, url, answers):
    gs.compress(walks(2), url + "2")
    answers.put((archive.read().shape, len(gs.open(url + "2"))))
    try:
        transfer.zarr_store(url)
    except gs.OptionError as error:
        answers.put(str(error))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_reads_and_writes(s3_url):
    if sys.platform != "linux":
        unavailable("needs fork")
    gs.compress(walks(3), s3_url)
    context = multiprocessing.get_context("fork")
    answers = context.Queue()
    child = context.Process(target=in_child, args=(gs.open(s3_url), s3_url, answers), daemon=True)
    child.start()
    assert answers.get(timeout=120) == ((3, 3), 2)
    assert "spawn" in answers.get(timeout=120)
    child.join()


@pytest.fixture
def configure(relay, monkeypatch, tmp_path):
    """Writes AWS's configuration file, and takes the keys out of the environment."""

    def write(text):
        (tmp_path / "config").write_text(text)
        monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))

    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    return write


KEYS = "aws_access_key_id = {}\naws_secret_access_key = testing\n"


def signed_as(relay, storage):
    """The key and the region in the signature of a request."""
    storage.get("a")
    key, _, region = relay.requests[-1].headers["Authorization"].partition("Credential=")[2].split("/")[:3]
    return key, region


def test_credentials_are_asked_for(configure, s3_url, monkeypatch):
    with pytest.raises(gs.ArchiveError, match="no credentials"):
        gs.open(s3_url)
    monkeypatch.setenv("AWS_PROFILE", "plnat")
    with pytest.raises(gs.ArchiveError, match="profile 'plnat'"):
        gs.open(s3_url)


def test_the_environments_region_beats_the_profiles(configure, relay, s3_url, monkeypatch):
    configure("[default]\nregion = eu-west-3\n" + KEYS.format("mine"))
    assert signed_as(relay, storage_at(s3_url)) == ("mine", "us-east-1")
    monkeypatch.delenv("AWS_REGION")
    assert signed_as(relay, storage_at(s3_url)) == ("mine", "eu-west-3")


def test_the_endpoint_is_found_in_awss_order(configure, relay, s3_url, monkeypatch):
    def endpoint():
        """As obstore will use it, and with no request: a wrong one would go to AWS."""
        return transfer.zarr_store(s3_url).store.config.get("endpoint")

    monkeypatch.setenv("AWS_PROFILE", "plant")
    monkeypatch.delenv("AWS_ENDPOINT_URL")
    profile = "[profile plant]\n" + KEYS.format("mine") + f"endpoint_url = {relay.url}\n"
    configure(profile)
    assert endpoint() == relay.url
    assert signed_as(relay, storage_at(s3_url))[0] == "mine"
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "other")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "testing")
    assert endpoint() == relay.url
    configure(profile + "services = local\n[services local]\ns3 =\n  endpoint_url = http://127.0.0.1:1\n")
    assert endpoint() == "http://127.0.0.1:1"
    for port, name in enumerate(["AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3"], 2):
        monkeypatch.setenv(name, f"http://127.0.0.1:{port}")
        assert endpoint() == f"http://127.0.0.1:{port}"


def test_the_endpoint_for_s3_is_the_one_that_is_used(relay, s3_url, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL_S3", relay.url)
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://{relay.upstream}")
    assert signed_as(relay, storage_at(s3_url))[0] == "testing"


@pytest.mark.parametrize("source", ["process", "file"])
def test_renewed_credentials_are_used(configure, relay, s3_url, monkeypatch, tmp_path, source):
    def issue(key):
        if source == "file":
            return configure("[default]\naws_session_token = t\n" + KEYS.format(key))
        expiry = (datetime.now(UTC) + timedelta(minutes=1)).isoformat()
        keys = {"AccessKeyId": key, "SecretAccessKey": "testing", "SessionToken": "t", "Expiration": expiry}
        (tmp_path / "keys").write_text(json.dumps({"Version": 1} | keys))
        return configure(f"[default]\ncredential_process = {'cat' if os.name == 'posix' else 'type'} {tmp_path}/keys")

    monkeypatch.setattr(aws, "CREDENTIAL_SECONDS", 0.2)
    issue("first")
    storage = storage_at(s3_url)
    assert signed_as(relay, storage)[0] == "first"
    issue("second")
    time.sleep(0.3)
    assert signed_as(relay, storage)[0] == "second"
