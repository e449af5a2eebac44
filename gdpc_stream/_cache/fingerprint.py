"""A digest of everything that a kernel's machine code depends on.

numba freezes the globals of a function into its code, but notices only a change to the function's own file. So we
follow the objects themselves, as the compiler does: callees, constants and tables, however they were imported.
"""

import hashlib
import inspect
import sys
from collections.abc import Iterator
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted

_DIGITS = 16  # 64 bits tell the versions of one kernel apart, and keep paths short enough for Windows


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:_DIGITS]


def fingerprint(kernel: Any) -> str:
    walk = _Walk(kernel.py_func.__module__.partition(".")[0])
    return digest(*walk.describe(kernel))


def describe_type(kind: Any) -> object:
    """A numba type, with the field names that its own name leaves out."""
    members = [describe_type(member) for member in getattr(kind, "types", ())]
    return str(kind), getattr(kind, "fields", None), members


def _names_in(code: CodeType) -> list[str]:
    inner = [name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names_in(constant)]
    return [*code.co_names, *inner]


class _Walk:
    """Describes objects down to the edge of one package. Other libraries count by name and version."""

    def __init__(self, package: str) -> None:
        self._package = package
        self._seen: dict[int, int] = {}

    def _is_ours(self, module: str | None) -> bool:
        """Not the modules that declare kernels: their lists of kernels grow with each import."""
        package, _, rest = (module or "").partition(".")
        return package == self._package and not rest.startswith(("_jit", "_cache"))

    def describe(self, value: Any) -> Iterator[object]:
        if value is None or isinstance(value, bool | int | float | complex | str | bytes | np.generic | np.dtype):
            yield repr(value)
        elif isinstance(value, np.ndarray):
            yield value.dtype, value.shape, value.strides, hashlib.sha256(value.tobytes()).digest()
        elif isinstance(value, set | frozenset):
            yield sorted(map(repr, value))
        elif isinstance(value, dict):
            yield from self.describe(list(value.items()))
        elif isinstance(value, tuple | list):
            yield len(value), getattr(value, "_fields", None)
            for item in value:
                yield from self.describe(item)
        elif isinstance(value, CodeType):
            yield value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames, value.co_argcount
            yield from self.describe(value.co_consts)
        elif id(value) in self._seen:
            yield "again", self._seen[id(value)]
        else:
            self._seen[id(value)] = len(self._seen)
            yield from self._describe_object(value)

    def _describe_object(self, value: Any) -> Iterator[object]:
        if is_jitted(value):
            yield from self.describe(dict(sorted(value.targetoptions.items())))
            yield from self._describe_function(value.py_func)
        elif isinstance(value, ModuleType):
            yield value.__name__
        elif isinstance(value, partial):
            yield from self.describe([value.func, value.args, value.keywords])
        elif isinstance(value, type) and hasattr(value, "_fields"):
            yield from self.describe([value.__qualname__, vars(value).get("_field_defaults"), value._fields])
        elif isinstance(value, FunctionType | type) and self._is_ours(value.__module__):
            yield from self._describe_extension(value)
        elif hasattr(value, "__wrapped__"):  # an intrinsic, or a function behind functools.cache
            yield from self.describe(value.__wrapped__)
        elif hasattr(value, "__qualname__"):
            yield getattr(value, "__module__", None), value.__qualname__
        else:
            yield from self.describe(type(value))
            text = str(value)
            yield from self.describe(getattr(value, "__dict__", None) if " at 0x" in text else text)

    def _describe_function(self, function: FunctionType) -> Iterator[object]:
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        yield function.__module__, function.__qualname__
        yield from self.describe([function.__code__, function.__defaults__, function.__kwdefaults__, closure])
        yield from self._describe_names(function.__globals__, _names_in(function.__code__), ())

    def _describe_names(self, namespace: dict[str, Any], names: list[str], path: tuple[Any, ...]) -> Iterator[object]:
        """Bytecode lists globals and attributes alike, so each name is also looked up in each module that it names."""
        for name in names:
            if name in namespace and not name.startswith("__"):
                value = namespace[name]
                yield name
                yield from self.describe(value)
                if isinstance(value, ModuleType) and self._is_ours(value.__name__) and value not in path:
                    yield from self._describe_names(vars(value), names, (*path, value))

    def _describe_extension(self, value: FunctionType | type) -> Iterator[object]:
        """A function or type that numba has been taught. Its module does the teaching, so all of that counts."""
        if isinstance(value, FunctionType):
            yield from self._describe_function(value)
            yield from self.describe(vars(value))
        else:
            yield value.__qualname__
            yield from self.describe([member for member in vars(value).values() if inspect.isfunction(member)])
        module = sys.modules[value.__module__]
        if id(vars(module)) not in self._seen:
            self._seen[id(vars(module))] = len(self._seen)
            yield module.__loader__.get_data(module.__file__)  # type: ignore[union-attr]
            helpers = [member for member in vars(module).values() if inspect.isfunction(member)]
            yield from self.describe([helper for helper in helpers if helper.__module__ == module.__name__])
