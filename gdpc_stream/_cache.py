"""Where compiled kernels come from: numba's cache, a second process that fills it, or the compiler."""

import atexit
import hashlib
import logging
import os
import re
import subprocess
import sys
import time
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, NullCache
from numba.core.runtime import rtsys

_OUR_IMPORTS = re.compile(rb"^from (gdpc_stream[\w.]*) import", re.MULTILINE)
_ROOT = Path(__file__).parent.parent

# Every encoding starts with the first kernel. If that is not cached, the others are compiled on a second core.
_FIRST_KERNEL = "_extremes"
_PRECOMPILED = ("encode_tracks", "_decode")
_PRECOMPILER = "gdpc_stream.codec.precompile"
_MOST_WAIT = 60.0
_children: list[subprocess.Popen[bytes]] = []


@cache
def _fingerprint(module: str) -> str:
    """A digest of a module's source and of all of ours that it imports."""
    file = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    source = file.read_bytes() if file.is_file() else b""
    imported = "".join(_fingerprint(name.decode()) for name in _OUR_IMPORTS.findall(source))
    return hashlib.sha256(source + imported.encode()).hexdigest()


@cache
def _announce(advice: str) -> None:
    logging.getLogger("gdpc_stream").warning("gdpc-stream: compiling for this machine, which can take 20 s. %s", advice)


def _start_precompiler() -> None:
    # In a frozen or embedded program, sys.executable is not a Python.
    if _children or (os.cpu_count() or 1) < 2 or not Path(sys.executable or "").name.lower().startswith("python"):
        return
    quiet = subprocess.DEVNULL
    try:
        child = subprocess.Popen(
            [sys.executable, "-m", _PRECOMPILER], cwd=_ROOT, stdin=quiet, stdout=quiet, stderr=quiet
        )
    except OSError:
        return
    _children.append(child)
    atexit.register(child.wait)
    atexit.register(child.kill)


class _Cache(FunctionCache):  # type: ignore[misc]
    def _index_key(self, sig: Any, codegen: Any) -> Any:
        """numba's own key misses a change to a callee or a constant in another file."""
        return (*super()._index_key(sig, codegen), _fingerprint(self._py_func.__module__))

    def _load(self, sig: Any, target_context: Any) -> Any:
        """As numba does, but without half a second of imports that only its compiler needs."""
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        name, deadline = self._py_func.__name__, time.monotonic() + _MOST_WAIT
        while True:
            coming = name in _PRECOMPILED and any(child.poll() is None for child in _children)
            if (compiled := self._load(sig, target_context)) is not None:
                return compiled
            if not coming or time.monotonic() > deadline:
                break
            time.sleep(0.1)
        _announce("Later runs start at once.")
        if name == _FIRST_KERNEL:
            _start_precompiler()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            logging.getLogger("gdpc_stream").debug("compiled code was not cached: %s", error)


class _NoCache(NullCache):  # type: ignore[misc]
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _announce("Set NUMBA_CACHE_DIR to a writable folder to do this only once.")


def cache_for(function: Any) -> Any:
    try:
        return _Cache(function)
    except RuntimeError:  # nowhere is writable
        return _NoCache()
