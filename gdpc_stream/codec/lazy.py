"""A property worked out once."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class lazy(Generic[T]):
    """As functools.cached_property, which in Python 3.11 makes the threads of all instances wait on one lock."""

    def __init__(self, method: Callable[[Any], T]) -> None:
        self._method, self.__doc__ = method, method.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> T:
        if instance is None:
            raise AttributeError("only instances have this attribute")
        value = instance.__dict__[self._method.__name__] = self._method(instance)
        return value
