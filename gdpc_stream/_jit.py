"""The one way to declare a numba kernel: serial, free of the GIL, and cached wherever that is possible."""

import gc
import inspect
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.typing import Signature
from numba.extending import lower_builtin, type_callable

from gdpc_stream._cache import second_core
from gdpc_stream._cache.dispatcher import keep_on_disk

F = TypeVar("F", bound=Callable[..., Any])

# Every kernel of the modules imported so far. Empty if the JIT is switched off.
kernels: list[Any] = []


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


@cache
def _is_known(option: str) -> bool:
    """Options that only save time are private to numba, and are left out if it no longer has them."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return False
    return hasattr(CPUTargetOptions, option)


def _compiled(function: F, *, loose: bool = False, nogil: bool = False, **hints: bool) -> F:
    # Reference counting is dear to compile, and only a function that makes arrays needs it.
    hints["_nrt"] = not {"empty", "zeros"}.isdisjoint(function.__code__.co_names)
    hints["no_cfunc_wrapper"] = True
    known = {option: value for option, value in hints.items() if _is_known(option)}
    fastmath = {"reassoc", "contract", "nsz", "arcp"} if loose else False
    return cast(F, numba.njit(error_model="numpy", fastmath=fastmath, nogil=nogil, **known)(function))


def _cached(function: F, *, loose: bool) -> F:
    compiled = _compiled(function, loose=loose, nogil=True)
    if compiled is function:  # the JIT is switched off; integers wrap and floats overflow as silently as they would
        return np.errstate(all="ignore")(function)
    keep_on_disk(compiled)
    kernels.append(compiled)
    return compiled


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


def rehearsal(function: Callable[[], None]) -> Callable[[], None]:
    """Mark a function that calls kernels with tiny arguments of their usual types, only to have them compiled.

    `warmup` calls it, and so does a second process on the very first run. Write one for a kernel that is slow to
    compile, or that only rare data reaches.
    """
    second_core.rehearsals.append(function)
    return function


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
        vars(function)["lowering"] = generate, signature  # where the fingerprint of a kernel finds them
        return function

    return register
