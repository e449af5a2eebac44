"""One parsed record, and its form in a checkpoint."""

import base64
from collections.abc import Callable, Container, Sequence
from functools import partial
from itertools import compress
from operator import eq
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

MAX_HELD = 1 << 22  # values waiting for their turn; each flush saves them all

Value = float | int | str  # NaN is a gap, an int is one that no float64 equals, and a str is a state


class Origin(NamedTuple):
    """What the rejects file tells of a record."""

    where: str
    line: bytes
    arrived: int  # nanoseconds since 1970


class Record(NamedTuple):
    stamp: int  # nanoseconds
    names: tuple[str, ...]
    values: Sequence[Value]
    origin: Callable[[], Origin]  # worked out only for the few that are rejected
    keyed: bool = True  # one key's readings, which others of the same stamp may join
    delayed: bool = False  # its stamp is its arrival, and it had waited at a broker

    def readings(self) -> dict[str, Value]:
        return dict(compress(zip(self.names, self.values, strict=True), map(eq, self.values, self.values)))

    def present(self) -> Sequence[str]:
        """The names that have a reading."""
        return list(compress(self.names, map(eq, self.values, self.values)))

    def without(self, names: Container[str]) -> "Record":
        kept = [at for at, name in enumerate(self.names) if name not in names]
        return self._replace(names=tuple(self.names[at] for at in kept), values=[self.values[at] for at in kept])

    def only(self, names: Container[str]) -> "Record":
        return self.without({name for name in self.names if name not in names})


Reject = Callable[[Record, str], None]  # with the reason


def held_origin() -> Origin:
    return Origin("a row that the last run held", b"", 0)


def pack(records: Sequence[Record], *, origins: bool = False) -> dict[str, Any] | None:
    """Records as JSON, every value exact."""
    if not records:
        return None
    layouts: dict[tuple[str, ...], int] = {}
    heads = [[each.stamp, layouts.setdefault(each.names, len(layouts)), each.keyed] for each in records]
    values = [value for record in records for value in record.values]
    packed: dict[str, Any] = {"names": [list(names) for names in layouts], "heads": heads}
    if set(map(type, values)) <= {float}:
        packed["values"] = base64.b64encode(pa.compress(np.array(values, "<f8").tobytes(), "zstd")).decode()
    else:  # JSON has no NaN, so a float goes as text, and a word as a list of one
        packed["values"] = [[v] if isinstance(v, str) else v if isinstance(v, int) else str(v) for v in values]
    if origins:
        found = (record.origin() for record in records)
        packed["origins"] = [[where, line.decode("latin-1"), arrived] for where, line, arrived in found]
    return packed


def unpack(packed: dict[str, Any] | None) -> list[Record]:
    if not packed:
        return []
    layouts = [tuple(names) for names in packed["names"]]
    ends = np.cumsum([0] + [len(layouts[layout]) for _, layout, _ in packed["heads"]]).tolist()
    if isinstance(packed["values"], str):
        flat = np.frombuffer(pa.decompress(base64.b64decode(packed["values"]), 8 * ends[-1], "zstd"), "<f8").tolist()
    else:
        flat = [v[0] if isinstance(v, list) else float(v) if isinstance(v, str) else v for v in packed["values"]]
    records = [
        Record(stamp, layouts[layout], flat[start:stop], held_origin, keyed)
        for (stamp, layout, keyed), start, stop in zip(packed["heads"], ends, ends[1:], strict=False)
    ]
    for at, (where, line, arrived) in enumerate(packed.get("origins", ())):
        records[at] = records[at]._replace(origin=partial(Origin, where, line.encode("latin-1"), arrived))
    return records
