import json
import logging
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pandas as pd
import pytest

import gdpc_stream as gs
from gdpc_stream.models.simulate import sensor_panel
from tests.archive.conftest import s3_server, s3_url  # noqa: F401

START = pd.Timestamp("2024-03-01")


def stamp(seconds):
    return (START + pd.Timedelta(seconds=seconds)).isoformat()


def csv_rows(seconds):
    """Rows under `time,a` whose value is their second."""
    return "".join(f"{stamp(second)},{second}\n" for second in seconds)


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never came about"
        time.sleep(0.01)


class Store:
    """An archive and its rejects file."""

    def __init__(self, folder):
        self.path = folder / "feed.zarr"
        self.rejects_path = folder / "feed.zarr.rejects.jsonl"

    def ingest(self, source, **options):
        return gs.ingest(source, self.path, **options)

    @contextmanager
    def running(self, source, **options):
        """An ingest on a thread, stopped at the block's end."""
        stop = threading.Event()
        with ThreadPoolExecutor(1) as pool:
            run = pool.submit(self.ingest, source, stop=stop, **{"flush_every": "50ms", **options})
            try:
                yield run
            finally:
                stop.set()
                run.result()

    @contextmanager
    def process(self, source, *flags):
        command = [sys.executable, "-m", "gdpc_stream", "ingest", str(source), str(self.path), *flags]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, bufsize=0) as process:
            try:
                yield process
            finally:
                process.kill()

    def __len__(self):
        try:
            return len(gs.open(self.path))
        except gs.ArchiveError:  # not created yet
            return 0

    def wait_for(self, rows):
        eventually(lambda: len(self) >= rows)

    def frame(self):
        return gs.open(self.path).read()

    def column(self, name="a"):
        return self.frame()[name].tolist()

    def readings(self):
        return {name: series.dropna().tolist() for name, series in self.frame().items()}

    def seconds(self):
        return (self.frame().index - START).total_seconds().tolist()

    def rejects(self):
        lines = self.rejects_path.read_text().splitlines() if self.rejects_path.exists() else []
        return [json.loads(line) for line in lines]

    def reasons(self):
        return [reject["reason"] for reject in self.rejects()]


@pytest.fixture(scope="session", autouse=True)
def compiled(tmp_path_factory):
    """Compiles the codec now, so that no test waits for that while a feed runs."""
    store = Store(tmp_path_factory.mktemp("compiled"))
    with gs.Writer(store.path, window=64) as writer:
        writer.append(sensor_panel(200, 3))
        writer.flush()
    store.frame()


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path)


@pytest.fixture
def broker(tmp_path, caplog):
    from tests.sources.live.mosquitto import Mosquitto

    caplog.set_level(logging.INFO)
    server = Mosquitto(tmp_path)
    yield server
    server.stop()
