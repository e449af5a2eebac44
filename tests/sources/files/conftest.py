import pandas as pd
import pytest

from gdpc_stream.sources.files import read_files
from gdpc_stream.sources.files.fetch import encodings
from gdpc_stream.sources.files.output import ordering
from gdpc_stream.sources.files.survey import spool


@pytest.fixture
def save(tmp_path):
    def save(content, name="in.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(save):
    """The whole table of a file with this content, with the notes in its attrs."""

    def read(content, name="in.csv", **options):
        tables = read_files(save(content, name), **options)
        frame = pd.concat(tables)
        assert len(frame) == tables.rows
        frame.attrs["notes"] = "\n".join(tables.notes)
        return frame

    return read


@pytest.fixture
def small_blocks(monkeypatch):
    """Makes a file of a few thousand lines as many blocks and runs as one of millions."""
    monkeypatch.setattr(encodings, "BLOCK_BYTES", 8192)
    monkeypatch.setattr(spool, "IN_MEMORY_BYTES", 8192)
    monkeypatch.setattr(ordering, "RUN_BYTES", 8192)
    monkeypatch.setattr(ordering, "_PAGES_A_RUN", 16)
