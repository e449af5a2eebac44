"""On the very first run, a second process compiles the largest kernels while this one compiles the rest."""

import atexit
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

from gdpc_stream._threads import default_threads

# Those of the modules imported so far, so a reader never compiles the encoder. The second process starts from the end,
# since the stages that are imported last are also needed last.
rehearsals: list[Callable[[], None]] = []

_PROGRAM = """
import pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
for rehearse in pickle.load(sys.stdin.buffer):
    rehearse()
"""


@cache
def start() -> None:
    is_python = Path(sys.executable or "").name.lower().startswith("python")  # not so in a frozen or embedded program
    if not rehearsals or not is_python or default_threads() < 2:
        return
    with suppress(OSError):
        child = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        atexit.register(child.wait)
        atexit.register(child.kill)
        assert child.stdin is not None
        with child.stdin as pipe:
            pipe.write(pickle.dumps(sys.path) + pickle.dumps(rehearsals[::-1]))
