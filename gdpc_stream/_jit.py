"""The one way to declare a numba kernel: serial, free of the GIL, and cached wherever that is possible."""

import gc
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.typing import Signature
from numba.extending import lower_builtin, type_callable

from gdpc_stream._cache import cache_for

F = TypeVar("F", bound=Callable[..., Any])


class _PauseCollection(event.Listener):  # type: ignore[misc]
    """The compiler makes so many objects that collecting them takes a seventh of its time."""

    def __init__(self) -> None:
        self._was_on: list[bool] = []

    def on_start(self, _: Any) -> None:
        self._was_on.append(gc.isenabled())
        gc.disable()

    def on_end(self, _: Any) -> None:
        if self._was_on.pop():
            gc.enable()


event.register("numba:compile", _PauseCollection())


def _compiled(function: F, *, loose: bool = False, **options: Any) -> F:
    # Reference counting is dear to compile, and only a function that makes arrays needs it.
    options["_nrt"] = not {"empty", "zeros"}.isdisjoint(function.__code__.co_names)
    options["fastmath"] = {"reassoc", "contract", "nsz", "arcp"} if loose else False
    return cast(F, numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function))


def _cached(function: F, *, loose: bool) -> F:
    compiled: Any = _compiled(function, loose=loose, nogil=True)
    if compiled is not function:  # the JIT may be switched off
        compiled._cache = cache_for(function)
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile with strict IEEE arithmetic, so that results are the same on every machine."""
    return _cached(function, loose=False)


def fitting_kernel(function: F) -> F:
    """Compile with sums free to be reordered and fused. For fits only: never for what a decoder repeats."""
    return _cached(function, loose=True)


def routine(function: F) -> F:
    """A part of a kernel, which Python cannot call."""
    return _compiled(function, no_cpython_wrapper=True, forceinline=False)


def fitting_routine(function: F) -> F:
    return _compiled(function, loose=True, no_cpython_wrapper=True, forceinline=False)


def inlined(function: F) -> F:
    """A routine so small or so hot that it is compiled into its callers."""
    return _compiled(function, no_cpython_wrapper=True, forceinline=True)


def lowered(generate: Callable[..., Any], signature: Any) -> Callable[[F], F]:
    """Have kernels run the LLVM that `generate` builds in place of a function, which serves with the JIT off.

    `signature` may be a function of the arguments' types.
    """

    def register(function: F) -> F:
        def typer(*kinds: Any) -> Any:
            return signature if isinstance(signature, Signature) else signature(*kinds)

        typer.pysig = inspect.signature(function)  # type: ignore[attr-defined]
        type_callable(function)(lambda context: typer)
        lower_builtin(function, numba.types.VarArg(numba.types.Any))(generate)
        return function

    return register
