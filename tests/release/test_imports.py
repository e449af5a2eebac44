"""What is loaded, and when."""

import shutil
import subprocess
import sys

import pytest

import gdpc_stream as gs
from tests.release.golden_facts import FOLDER
from tests.release.tables import mixed_table

WRITING = ("gdpc_stream.codec.encode", "gdpc_stream.stream", "gdpc_stream.archive.write.encoder", "gdpc_stream.sources")
READ = """
import sys, zarr, gdpc_stream as gs
for path in sys.argv[1:]:
    archive = gs.open(path)
    archive.read(), archive.overview(), archive.verify(), zarr.open_group(path, mode="r")["values"][:]
print(*sys.modules)
"""


@pytest.mark.slow
def test_a_reader_loads_no_encoder(tmp_path):
    gs.compress(mixed_table(), tmp_path / "new", abs_error=0.1)
    shutil.unpack_archive(FOLDER / "format1_abs_error_lags.zip", tmp_path)
    loaded = subprocess.check_output([sys.executable, "-c", READ, tmp_path / "new", tmp_path / "archive"], text=True)
    assert "gdpc_stream.codec.format1.part" in loaded.split()
    assert [name for name in loaded.split() if name.startswith(WRITING)] == []
