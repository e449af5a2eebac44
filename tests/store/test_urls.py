"""Each name is one place, and no secret is printed."""

import base64
import traceback

import boto3
import pytest

import gdpc_stream as gs
from gdpc_stream.store import failures, storage_at, transfer, urls
from tests.archive.support import walks

NAMES = ["run", "run#1", "run#2", "run?1", "run?2", "run ", "run 1", "run+1", "run\\1", "run%", "lauf-ä", "a@b:c"]


def test_names_that_differ_are_different_places(s3_url, s3_server, tmp_path):
    bucket = s3_url.split("/")[2]
    for base in (f"s3://{bucket}", tmp_path.as_uri()):
        for name in NAMES:
            storage_at(f"{base}/{name}").write({"a": name.encode()})
            storage_at(f"{base}/{name}").copy({"b": "a"})
        assert [storage_at(f"{base}/{name}").get("b").decode() for name in NAMES] == NAMES
    keys = {entry["Key"] for entry in s3_server[1].list_objects_v2(Bucket=bucket)["Contents"]}
    assert keys == {f"{name}/{key}" for name in NAMES for key in "ab"}
    assert {path.name for path in tmp_path.iterdir()} == set(NAMES)
    assert storage_at(f"s3://{bucket}/run%201").get("a") == b"run 1"


def test_overwriting_one_run_leaves_the_other(s3_url):
    gs.compress(walks(3), f"{s3_url}#1")
    for rows in (4, 5):
        gs.compress(walks(rows), f"{s3_url}#2", overwrite=True)
    assert [len(gs.open(f"{s3_url}#{run}")) for run in (1, 2)] == [3, 5]


@pytest.mark.parametrize(
    "url",
    [
        "s3://bucket/a/../b",
        "s3://bucket/a//b",
        "s3://bucket/a\tb",
        "s3://bucket#1/a",
        "s3:///a",
        "memory:///a",
        "file://data/a",
        "s3://key:secret@bucket/a",
        "s3://key:secret/with+slash@bucket/a",
        "s3://bucket/a?X-Amz-Signature=secret",
        "http://127.0.0.1:9/a?sig=secret",
        "abfss://container:secret@account.dfs.core.windows.net/a",
    ],
)
def test_a_url_that_would_mislead_is_refused(url, s3_url):
    with pytest.raises(gs.OptionError) as caught:
        storage_at(url)
    assert "secret" not in str(caught.value)


def test_an_azure_container_is_no_login():
    url = "abfss://container@account.dfs.core.windows.net/site/plant.zarr"
    assert urls.folder_url(url) == urls.redacted(url) == url


@pytest.mark.parametrize("name", ["a#1.csv", "a?1.csv", "a b%20.csv"])
def test_a_file_goes_up_and_down_under_its_own_name(name, s3_url, s3_server, tmp_path, monkeypatch):
    monkeypatch.setattr("gdpc_stream.store.remote.bucket._PART_BYTES", 4)
    (tmp_path / "up").write_bytes(b"0123456789")
    transfer.upload(tmp_path / "up", f"{s3_url}/{name}")
    transfer.download(f"{s3_url}/{name}", tmp_path / "down")
    assert (tmp_path / "down").read_bytes() == b"0123456789"
    [entry] = s3_server[1].list_objects_v2(Bucket=s3_url.split("/")[2])["Contents"]
    assert entry["Key"] == f"site/plant.zarr/{name}"
    assert urls.file_name(f"{s3_url}/{name}") == name


def test_presigned_urls_reach_the_server_as_they_are(relay, s3_url, tmp_path):
    client = boto3.client("s3", endpoint_url=relay.url, config=boto3.session.Config(signature_version="s3v4"))
    place = {"Bucket": s3_url.split("/")[2], "Key": "raw/a b#1.csv"}
    put, get = (client.generate_presigned_url(action, place) for action in ("put_object", "get_object"))
    (tmp_path / "up").write_bytes(b"t,x\n1,2\n")
    transfer.upload(tmp_path / "up", put)
    transfer.download(get, tmp_path / "down")
    assert (tmp_path / "down").read_bytes() == b"t,x\n1,2\n"
    assert [relay.url + request.path for request in relay.requests] == [put, get]
    assert urls.file_name(get).endswith(".csv")


def test_a_password_is_sent_and_never_printed(relay, tmp_path):
    relay.fault = lambda request: (403, b"<Error>\n<Code>AccessDenied</Code><Message>Request has expired</Message>")
    password = "hunter"
    url = relay.url.replace("//", f"//me:{password}%2F2@") + f"/a.csv?signature={password}"
    with pytest.raises(OSError, match="403 AccessDenied: Request has expired") as caught:
        transfer.download(url, tmp_path / "down")
    assert password not in "".join(traceback.format_exception(caught.value)) + urls.redacted(url)
    assert relay.requests[0].headers["Authorization"] == "Basic " + base64.b64encode(b"me:hunter/2").decode()


def test_a_download_that_is_cut_off_is_retried_or_reported(relay, tmp_path, monkeypatch):
    answers = [(503, b""), (200, b"half", ("Content-Length", "9")), (200, b"all of it")]
    relay.fault = lambda request: answers.pop(0)
    transfer.download(f"{relay.url}/a.csv", tmp_path / "down")
    assert (tmp_path / "down").read_bytes() == b"all of it"
    monkeypatch.setattr(failures, "RETRY_SECONDS", 0)
    answers.append((200, b"half", ("Content-Length", "9")))
    with pytest.raises(OSError, match="5 bytes early"):
        transfer.download(f"{relay.url}/a.csv", tmp_path / "down")
