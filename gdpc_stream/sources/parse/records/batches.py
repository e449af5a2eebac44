"""Records, each with fields of its own, gathered into columns."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gdpc_stream.sources.parse.cells import BATCH_CELLS, Cells

Record = dict[str, str]
LEAST_QUICK_LINES = 16  # fewer are split sooner one by one than by pyarrow


class Split(NamedTuple):
    """The rows of a block of lines, and what is wrong with some of them. Both go by a line's position in the block."""

    batches: list[Cells]
    faults: dict[int, str]


def batches_of(records: Iterable[tuple[int, Record]], path: str = "", key: str | None = None) -> Iterator[Cells]:
    """From records and their lines. A batch ends before records that share no fields make it large."""
    held: list[tuple[int, Record]] = []
    names: Record = {}

    def batch() -> Cells:
        columns = {name: pa.array([record.get(name) for _, record in held], pa.string()) for name in names}
        lines = np.array([line for line, _ in held], np.int64)
        return Cells(path, columns, lines, unnamed=frozenset(names.keys() & {"0"}), key=key)

    for line, record in records:
        held.append((line, record))
        names.update(record)
        if len(held) * len(names) >= BATCH_CELLS // 4:
            yield batch()
            held.clear()
            names.clear()
    if held:
        yield batch()
