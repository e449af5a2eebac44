"""Taking a header's fields one after another. Kernels do not check indices, so every number is checked here."""

from operator import ge, le
from typing import NamedTuple, Self

from gdpc_stream.codec.arrays import Ints
from gdpc_stream.codec.format2.adaptive.fields import read_field_list
from gdpc_stream.errors import DamageError

ANY = (-(2**63), 2**63 - 1)


def require(holds: object, fault: str) -> None:
    if not holds:
        raise DamageError(fault)


class Limits(NamedTuple):
    """The least and the greatest that a number may be, in each of several fields."""

    lows: tuple[int, ...]
    highs: tuple[int, ...]

    @classmethod
    def of(cls, *pairs: tuple[int, int]) -> Self:
        return cls(*zip(*pairs, strict=True))


class Fields:
    def __init__(self, data: bytes, count: int, most_numbers: int) -> None:
        self._numbers, self._starts, self._lows, self._highs = read_field_list(data, count, most_numbers)
        self._next = 0

    def take(self, what: str, length: int | None, limits: tuple[int, int] = ANY) -> Ints:
        field = self._next
        self._next += 1
        start, stop = self._starts[field : field + 2]
        if length is not None and stop - start != length:
            raise DamageError(f"its list of {what} has the wrong length")
        if self._lows[field] < limits[0] or self._highs[field] > limits[1]:
            raise DamageError(f"one of its {what} is out of range")
        return self._numbers[start:stop]

    def several(self, what: str, limits: Limits) -> tuple[Ints, list[int]]:
        """Fields of any lengths: an array that holds them, and where they start in it and the last ends."""
        first = self._next
        self._next = stop = first + len(limits.lows)
        if not (all(map(ge, self._lows[first:], limits.lows)) and all(map(le, self._highs[first:], limits.highs))):
            raise DamageError(f"one of its {what} is out of range")
        return self._numbers, self._starts[first : stop + 1]

    def table(self, what: str, length: int, limits: Limits) -> Ints:
        """A row for each field."""
        numbers, starts = self.several(what, limits)
        if starts != [starts[0] + length * row for row in range(len(starts))]:
            raise DamageError(f"its list of {what} has the wrong length")
        return numbers[starts[0] : starts[-1]].reshape(len(starts) - 1, length)
