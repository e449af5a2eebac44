"""The command's flags, logs and refusals."""

import datetime
import os
import re
import threading

import numpy as np
import pytest
from click.testing import CliRunner
from zarr.storage import MemoryStore

import gdpc_stream as gs
from gdpc_stream.cli.main import main
from gdpc_stream.sources.live.options import nanoseconds
from gdpc_stream.sources.live.transports import follow
from tests.sources.live.conftest import csv_rows


def ingest(store, *flags, source="-", text=""):
    return CliRunner().invoke(main, ["ingest", str(source), str(store.path), *map(str, flags)], input=text)


def test_progress_is_logged_as_it_goes(store, tmp_path):
    text = "time,a\n" + csv_rows([0, 2, 1, 9, 3])
    result = ingest(
        store, "--abs-error", 0.1, "--lateness", "2s", "--log-every", "1ns", "--rejects", tmp_path / "r", text=text
    )
    assert (result.exit_code, result.stdout) == (0, "")
    assert "reading CSV: time from 'time', values from 'a'" in result.stderr
    assert "standard input, line 6: it is late: 6 s" in result.stderr
    assert len(re.findall(r"\d rows \(\d new\) of \d series, ratio \S+, 0 refreshes, 1 rejects", result.stderr)) > 1
    assert np.abs(np.subtract(store.column(), [0, 1, 2, 9])).max() <= 0.1
    assert "late" in (tmp_path / "r").read_text()


def test_quiet_says_nothing_when_all_is_well(store):
    assert ingest(store, "-q", "--encoding", "cp1252", text=f"time,°C\n{csv_rows([0])}".encode("cp1252")).output == ""
    assert store.column("°C") == [0]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--every 0", "every must be a positive duration"),
        ("--lateness -1s", "lateness must be"),
        ("--time-format %Q", "bad directive"),
        ("--keep 0", "keep must be"),
        ("--every 1e400", "every must be"),
        ("--flush-every soon", "flush_every must be"),
        ("--timezone Mars/Base", "not a zone"),
        ("--encoding utf-16", "convert it to UTF-8"),
        ("--encoding nothing", "not a text encoding"),
        ("--header time,a --key b", "it has no 'b'"),
        ("--tls-ca ca.pem", "for an MQTT source only"),
        ("--rejects no/such/folder", "--rejects"),
    ],
)
def test_a_bad_flag_is_refused_before_anything_is_created(store, flags, cause):
    result = ingest(store, *flags.split())
    assert (result.exit_code, cause in result.output, store.path.exists()) == (1, True, False)


@pytest.mark.parametrize(
    "duration", ["1.5s", "1500 ms", "0.025min", 1.5, np.float32(1.5), datetime.timedelta(seconds=1.5)]
)
def test_durations(duration):
    assert nanoseconds("every", duration) == 1_500_000_000


def test_an_archive_may_be_any_store_and_its_rejects_go_to_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    memory = MemoryStore()
    gs.ingest(["time,a", csv_rows([1, 0])], memory)
    gs.ingest([csv_rows([2])], memory)
    assert gs.open(memory)[:].tolist() == [[1], [2]]
    assert os.listdir() == ["gdpc-stream.rejects.jsonl"]


@pytest.mark.slow
def test_a_followed_file_resumes_into_an_object_store(s3_url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seconds in ([0, 1], [0, 1, 0.5, 2]):
        (tmp_path / "plant.csv").write_text("time,a\n" + csv_rows(seconds))
        assert CliRunner().invoke(main, ["ingest", "plant.csv", s3_url, "--no-follow"]).exit_code == 0
    assert gs.open(s3_url)[:].tolist() == [[0], [1], [2]]
    assert "late" in (tmp_path / "plant.zarr.rejects.jsonl").read_text()


def test_a_named_pipe_is_read_to_its_end(store, tmp_path):
    os.mkfifo(fifo := tmp_path / "fifo")
    threading.Thread(target=fifo.write_text, args=("time,a\n" + csv_rows(range(3)),), daemon=True).start()
    assert ingest(store, source=fifo).exit_code == 0
    assert store.column() == [0, 1, 2]


@pytest.mark.parametrize(("duration", "seconds"), [("90d", 90 * 86_400), ("5m", 300), ("1H", 3600), ("1h30min", 5400)])
def test_units(duration, seconds):
    assert nanoseconds("keep", duration) == seconds * 10**9


def test_a_tilde_is_the_home_folder_in_every_path(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "plant.csv").write_text("time,a\n" + csv_rows([1, 0]))
    gs.ingest("~/plant.csv", "~/one.zarr", follow=False)
    gs.ingest("~/plant.csv", "~/two.zarr", follow=False, rejects="~/late")
    assert sorted(os.listdir(tmp_path)) == ["late", "one.zarr", "one.zarr.rejects.jsonl", "plant.csv", "two.zarr"]


@pytest.mark.slow
def test_a_flush_to_an_object_store_takes_under_two_requests(s3_url, tmp_path, monkeypatch, caplog):
    caplog.set_level("INFO", "werkzeug")  # the server logs each request
    monkeypatch.setattr(follow, "BLOCK", 30)  # a line to a flush
    (tmp_path / "plant.csv").write_text("time,a\n" + csv_rows(range(220)))
    gs.ingest(tmp_path / "plant.csv", s3_url, follow=False, flush_every="1ns", rejects=tmp_path / "rejects")
    assert 220 < sum(record.name == "werkzeug" for record in caplog.records) < 2 * 220
    assert gs.open(s3_url)[:, 0].tolist() == list(range(220))
