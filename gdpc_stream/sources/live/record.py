"""One parsed record, and its form in a checkpoint."""

import base64
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

MAX_HELD = 1 << 22  # values waiting for their turn; each flush saves them all

Values = Sequence[float] | NDArray[np.float64]


class Record(NamedTuple):
    stamp: int  # nanoseconds
    names: tuple[str, ...]
    values: Values  # a list where it holds integers that no float64 equals
    partial: bool = True  # one key's readings, which others of the same stamp may join
    where: str = ""
    line: bytes = b""

    def has_integers(self) -> bool:
        return isinstance(self.values, list) and int in map(type, self.values)


Reject = Callable[[str, bytes, str], None]  # where, the line, the reason


def pack(records: Sequence[Record]) -> dict[str, Any] | None:
    """Records as JSON, every value exact."""
    if not records:
        return None
    layouts: dict[tuple[str, ...], int] = {}
    heads = [[r.stamp, layouts.setdefault(r.names, len(layouts)), r.partial] for r in records]
    values: list[int | str] | str
    if any(record.has_integers() for record in records):
        values = [value if isinstance(value, int) else str(value) for record in records for value in record.values]
    else:
        flat = np.concatenate([record.values for record in records]).astype("<f8")
        values = base64.b64encode(pa.compress(flat.tobytes(), "zstd")).decode()
    return {"names": [list(names) for names in layouts], "heads": heads, "values": values}


def unpack(packed: dict[str, Any] | None) -> list[Record]:
    if not packed:
        return []
    layouts = [tuple(names) for names in packed["names"]]
    ends = np.cumsum([0] + [len(layouts[layout]) for _, layout, _ in packed["heads"]]).tolist()
    flat: Values
    if isinstance(packed["values"], str):
        flat = np.frombuffer(pa.decompress(base64.b64decode(packed["values"]), 8 * ends[-1], "zstd"), "<f8")
    else:
        flat = [float(value) if isinstance(value, str) else value for value in packed["values"]]
    return [
        Record(stamp, layouts[layout], flat[start:stop], partial)
        for (stamp, layout, partial), start, stop in zip(packed["heads"], ends, ends[1:], strict=False)
    ]
