"""The one way to declare a numba kernel: serial, free of the GIL, and cached wherever that is possible."""

import hashlib
import logging
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, NullCache

F = TypeVar("F", bound=Callable[..., Any])

_OUR_IMPORTS = re.compile(rb"^from (gdpc_stream[\w.]*) import", re.MULTILINE)


@cache
def _fingerprint(module: str) -> str:
    """A digest of a module's source and of all of ours that it imports."""
    file = Path(__file__).parent.parent.joinpath(*module.split(".")).with_suffix(".py")
    source = file.read_bytes() if file.is_file() else b""
    imported = "".join(_fingerprint(name.decode()) for name in _OUR_IMPORTS.findall(source))
    return hashlib.sha256(source + imported.encode()).hexdigest()


@cache
def _announce(advice: str) -> None:
    logging.getLogger("gdpc_stream").warning("gdpc-stream: compiling for this machine, up to 20 s. %s", advice)


class _Cache(FunctionCache):  # type: ignore[misc]
    """numba's own cache misses a change to a callee or a constant in another file."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return (*super()._index_key(sig, codegen), _fingerprint(self._py_func.__module__))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        compiled = super().load_overload(sig, target_context)
        if compiled is None:
            _announce("Later runs start at once.")
        return compiled

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            logging.getLogger("gdpc_stream").debug("compiled code was not cached: %s", error)


class _NoCache(NullCache):  # type: ignore[misc]
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _announce("Set NUMBA_CACHE_DIR to a writable folder to do this only once.")


def _compiled(function: F, **options: Any) -> F:
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    if compiled is not function:  # the JIT may be switched off
        try:
            compiled._cache = _Cache(function)
        except RuntimeError:  # nowhere is writable
            compiled._cache = _NoCache()
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile with strict IEEE arithmetic, so that results are the same on every machine."""
    return _compiled(function, fastmath=False)


def fitting_kernel(function: F) -> F:
    """Compile with sums free to be reordered and fused. For fits only: never for what a decoder repeats."""
    return _compiled(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def inlined(function: F) -> F:
    """A small step of a kernel, compiled into its callers. It cannot allocate, nor be called from Python."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True, "_nrt": False}
    return cast(F, numba.njit(error_model="numpy", fastmath=False, **options)(function))
