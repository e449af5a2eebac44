"""Has a numba dispatcher keep its machine code in our files.

numba has no public way to do that. So whatever fails here is logged and passed over, and costs a compilation at worst.
"""

import logging
import pickle
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, cached_property
from typing import Any

import llvmlite
import numba
import numpy as np

from gdpc_stream._cache import second_core
from gdpc_stream._cache.files import CodeFiles
from gdpc_stream._cache.fingerprint import describe_type, digest, fingerprint

_log = logging.getLogger("gdpc_stream")
_SETTINGS = ("BOUNDSCHECK", "OPT", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "SLP_VECTORIZE")  # that change the code

# What went wrong in this process, for `warmup` to report.
failures: list[str] = []


@contextmanager
def _tolerated(what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        failures.append(f"compiled code could not be {what}: {error!r}")
        _log.debug(failures[-1], exc_info=True)


@cache
def _files(processor: tuple[str, ...]) -> CodeFiles:
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    settings = [str(getattr(numba.config, name, None)) for name in _SETTINGS]
    return CodeFiles(f"kernels-{digest(processor, versions, settings)}")


@cache
def _announce(writable: bool) -> None:
    advice = (
        "It is kept for later runs. `gdpc-stream warmup` compiles everything at once."
        if writable
        else "Set NUMBA_CACHE_DIR to a writable folder to do this only once."
    )
    _log.warning("gdpc-stream: compiling code for this machine, which can take 20 s. %s", advice)


class _KernelCache:
    """Takes the place of numba's cache for one kernel. What it does not define goes to the cache that it replaces."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._replaced = dispatcher._cache
        self._compile = dispatcher.compile
        self._name = f"{dispatcher.py_func.__module__.rpartition('.')[2]}.{dispatcher.py_func.__name__}"

    def __getattr__(self, name: str) -> Any:
        return getattr(self._replaced, name)

    @cached_property
    def _fingerprint(self) -> str:
        return fingerprint(self._dispatcher)

    @cached_property
    def _files(self) -> CodeFiles:
        return _files(self._dispatcher.targetctx.codegen().magic_tuple())

    def _file_name(self, signature: Any) -> str:
        return f"{self._name}-{self._fingerprint}-{digest(*map(describe_type, signature))}"

    def compile(self, signature: Any, *more: Any, **options: Any) -> Any:
        """As the dispatcher's own, but processes that lack the same code take turns, and only the first compiles."""
        with ExitStack() as stack:
            with _tolerated("looked up"):
                from numba.core.compiler_lock import global_compiler_lock

                name = self._file_name(signature)
                if self._files.read(name) is None:
                    first_run = not self._files.exist()
                    writable = self._files.writable_folder() is not None
                    _announce(writable)
                    if first_run and writable:
                        second_core.start()
                    # numba's lock comes first, or two threads could each hold the one that the other needs.
                    stack.enter_context(global_compiler_lock)
                    stack.enter_context(self._files.lock(name))
            return self._compile(signature, *more, **options)

    def load_overload(self, *arguments: Any, **_: Any) -> Any:
        with _tolerated("loaded"):
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            signature, context = arguments
            code = self._files.read(self._file_name(signature))
            if code is not None:
                rtsys.initialize(context)  # numba's cache refreshes the whole context, which takes half a second
                return CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, *arguments: Any, **_: Any) -> None:
        with _tolerated("saved"):
            from numba.core.serialize import dumps

            signature, result = arguments
            if result.library.has_dynamic_globals:
                raise ValueError(f"{self._name} holds an address of this process, such as that of a large array")
            self._files.write(self._file_name(signature), dumps(result._reduce()))
            self._files.remove_outdated(self._name, self._fingerprint)


def keep_on_disk(dispatcher: Any) -> None:
    with _tolerated("cached"):
        kept = _KernelCache(dispatcher)
        dispatcher._cache = kept
        dispatcher.compile = kept.compile
