"""A program written against a release keeps working: lines are added to interface.txt, and never taken away."""

import subprocess
import sys
from pathlib import Path

from tests.release.interface import lines

PINNED = Path(__file__).with_name("interface.txt").read_text(encoding="utf-8").splitlines()

# What Windows lacks. Other libraries are loaded first, since they ask for the platform in their own ways.
IMPORT_ALL = """
import importlib, os, pkgutil, signal, sys
import click, numba, pandas, pyarrow.parquet, river.base, scipy.stats, zarr
sys.modules.update(dict.fromkeys(["fcntl", "resource", "termios", "pwd", "grp"]))
for name in "sched_getaffinity posix_fadvise fdatasync fork O_DIRECTORY uname SIGKILL SIGPIPE SIGHUP".split():
    vars(signal if name.startswith("SIG") else os).pop(name, None)
import gdpc_stream
for module in pkgutil.walk_packages(gdpc_stream.__path__, "gdpc_stream."):
    if not module.name.startswith(("gdpc_stream.cluster", "gdpc_stream.report", "gdpc_stream.archive.query.lazy")):
        importlib.import_module(module.name)
"""


def test_nothing_public_has_gone_or_changed():
    assert sorted(set(PINNED) - set(lines())) == []


def test_nothing_has_become_public_unnoticed():
    assert sorted(set(lines()) - set(PINNED)) == []


def test_nothing_at_import_assumes_linux():
    subprocess.run([sys.executable, "-c", IMPORT_ALL], check=True)
