"""Records, each with fields of its own, gathered into columns."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gdpc_stream.sources.parse.cells import BATCH_CELLS, Cells
from gdpc_stream.sources.parse.records.templates import Template

Record = dict[str, str]
LEAST_QUICK_LINES = 16  # fewer are split sooner one by one than as a block
_MOST_MISSES = 8  # templates that hardly any line matched, before the rest is split one by one


class Split(NamedTuple):
    """The rows of a block of lines, and what is wrong with some of them. Both go by a line's position in the block."""

    batches: list[Cells]
    faults: dict[int, str]


def split_by_templates(
    lines: Sequence[bytes],
    template_of: Callable[[bytes], Template | None],
    split_slowly: Callable[[Sequence[bytes]], Split],
    finish: Callable[[Cells], Cells] = lambda cells: cells,
) -> Split:
    """What `split_slowly` gives, sooner. `finish` completes the cells that a template has matched."""
    if len(lines) < LEAST_QUICK_LINES:
        return split_slowly(lines)
    array = pc.binary_join_element_wise(pa.array(lines, pa.binary()), b"", b"\n")
    waiting = np.arange(len(lines))
    parts: list[Cells] = []
    odd: list[int] = []
    while len(waiting) >= LEAST_QUICK_LINES and len(odd) < _MOST_MISSES:
        template = template_of(lines[waiting[0]])
        matched, columns = template.match(array) if template else (np.zeros(len(waiting), np.bool_), {})
        if np.count_nonzero(matched) > len(waiting) // 100 + 1:
            parts.append(finish(Cells("", columns, waiting[matched])))
        else:
            odd.append(waiting[0])
            matched = waiting == waiting[0]
        waiting = waiting[~matched]
        array = array.filter(~matched)
    rest = np.array([*odd, *waiting], np.int64)
    batches, faults = split_slowly([lines[position] for position in rest.tolist()])
    if not parts:
        return Split(batches, faults)
    merged = _merged(parts + [replace(batch, lines=rest[batch.lines]) for batch in batches])
    return Split([merged], {int(rest[at]): why for at, why in faults.items()}) if merged else split_slowly(lines)


def _merged(parts: list[Cells]) -> Cells | None:
    """In the order of their lines. None if that would be large and mostly empty."""
    if len(parts) == 1:
        return parts[0]
    parts.sort(key=lambda part: int(part.lines[0]))
    names = dict.fromkeys(name for part in parts for name in part.columns)
    lines = np.concatenate([part.lines for part in parts])
    if len(names) * len(lines) > max(16 * sum(len(part) * len(part.columns) for part in parts), BATCH_CELLS):
        return None
    columns = {name: pa.concat_arrays([part.column(name).cast(pa.string()) for part in parts]) for name in names}
    return replace(parts[0], columns=columns, lines=lines).take(np.argsort(lines, kind="stable"))


def batches_of(records: Iterable[tuple[int, Record]], path: str = "", key: str | None = None) -> Iterator[Cells]:
    """From records and their lines. A batch ends before records that share no fields make it large."""
    lines: list[int] = []
    fields: dict[str, dict[int, str]] = {}  # by name and row

    def column(texts: dict[int, str]) -> pa.Array:
        spread: list[str | None] = [None] * len(lines)
        for row, text in texts.items():
            spread[row] = text
        return pa.array(spread, pa.string())

    def batch() -> Cells:
        columns = {name: column(texts) for name, texts in fields.items()}
        return Cells(path, columns, np.array(lines, np.int64), unnamed=frozenset(fields.keys() & {"0"}), key=key)

    for line, record in records:
        for name, text in record.items():
            fields.setdefault(name, {})[len(lines)] = text
        lines.append(line)
        if len(lines) * len(fields) >= BATCH_CELLS // 4:
            yield batch()
            lines.clear()
            fields.clear()
    if lines:
        yield batch()
