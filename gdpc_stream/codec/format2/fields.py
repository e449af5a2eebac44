"""Taking a header's fields one after another. Kernels do not check indices, so every number is checked here."""

import numpy as np

from gdpc_stream.codec.arrays import Ints
from gdpc_stream.codec.format2.adaptive.fields import decode_fields
from gdpc_stream.errors import DamageError


def require(holds: object, fault: str) -> None:
    if not holds:
        raise DamageError(fault)


class Fields:
    def __init__(self, data: bytes, count: int, most_numbers: int) -> None:
        self._fields = iter(decode_fields(data, count, most_numbers))

    def take(self, what: str, length: int | None, limits: tuple[int, int] | None = None) -> Ints:
        field = next(self._fields)
        require(length is None or len(field) == length, f"its list of {what} has the wrong length")
        if limits is not None and len(field):
            require(limits[0] <= field.min() and field.max() <= limits[1], f"one of its {what} is out of range")
        return field

    def table(self, what: str, length: int, limits: Ints) -> Ints:
        """A field for each row of `limits`, which has its least and greatest value."""
        fields = [next(self._fields) for _ in limits]
        require(all(len(field) == length for field in fields), f"a list of its {what} has the wrong length")
        table = np.array(fields)
        require(((limits[:, :1] <= table) & (table <= limits[:, 1:])).all(), f"one of its {what} is out of range")
        return table
