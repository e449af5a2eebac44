"""Taking a header's fields one after another. Kernels do not check indices, so every number is checked here."""

from collections.abc import Sequence

from gdpc_stream.codec.arrays import Ints
from gdpc_stream.codec.format2.adaptive.fields import read_field_list
from gdpc_stream.errors import DamageError

Limits = tuple[int, int]  # the least and the greatest that a number may be


def require(holds: object, fault: str) -> None:
    if not holds:
        raise DamageError(fault)


class Fields:
    def __init__(self, data: bytes, count: int, most_numbers: int) -> None:
        self._list = read_field_list(data, count, most_numbers)
        self._next = 0

    def take(self, what: str, length: int | None, limits: Limits | None = None) -> Ints:
        start = self._list.starts[self._next]
        self._check(what, length, limits)
        return self._list.numbers[start : self._list.starts[self._next]]

    def table(self, what: str, length: int, limits: Sequence[Limits]) -> Ints:
        """A row for each of `limits`."""
        start = self._list.starts[self._next]
        for own in limits:
            self._check(what, length, own)
        return self._list.numbers[start : self._list.starts[self._next]].reshape(len(limits), length)

    def _check(self, what: str, length: int | None, limits: Limits | None) -> None:
        _, starts, lows, highs = self._list
        field = self._next
        self._next += 1
        found = starts[field + 1] - starts[field]
        if length is not None and found != length:
            raise DamageError(f"its list of {what} has the wrong length")
        if limits and found and (lows[field] < limits[0] or highs[field] > limits[1]):
            raise DamageError(f"one of its {what} is out of range")
