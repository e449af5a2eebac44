"""A stable sort by time of more rows than fit in memory."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.sources.files.survey.spool import Scratch

Records = NDArray[np.int64]  # one a row, with its time first

RUN_BYTES = 1 << 24
_PAGES_A_RUN = 1 << 10


def packed(values: NDArray[Any]) -> NDArray[np.int64]:
    """Values of any dtype as 64 bits each, so that whole rows can be sorted as one array."""
    return values.view(f"i{values.itemsize}").astype(np.int64, copy=False)


def unpacked(bits: NDArray[np.int64], dtype: np.dtype[Any]) -> NDArray[Any]:
    return bits.astype(f"i{dtype.itemsize}", copy=False).view(dtype)


@dataclass(frozen=True)
class _Run:
    offset: int
    count: int
    marks: NDArray[np.int64]  # the time at the start of each page


class SortedRecords:
    """Sorted runs in a temporary file. Each pass cuts time into spans, and gathers a span from all the runs.

    So records of one time always come in one batch. With `reverse`, they come in the opposite of their first order.
    """

    def __init__(self, batches: Iterable[Records], *, reverse: bool) -> None:
        self._file = Scratch()
        self.count = 0
        self._runs: list[_Run] = []
        self._reverse = reverse
        self._width = self._page = 1
        held: list[Records] = []
        for batch in batches:
            held += [batch] if len(batch) else []
            self.count += len(batch)
            if sum(records.nbytes for records in held) >= RUN_BYTES:
                self._write(held)
        if held:
            self._write(held)

    def __iter__(self) -> Iterator[Records]:
        runs = self._runs[::-1] if self._reverse else self._runs
        marks = np.sort(np.concatenate([np.empty(0, np.int64), *(run.marks for run in runs)]))
        done = [0] * len(runs)
        for last in np.unique([*marks[_PAGES_A_RUN // 2 :: _PAGES_A_RUN // 2], np.iinfo(np.int64).max]):
            pieces = [self._read(run, start, last) for run, start in zip(runs, done, strict=True)]
            done = [start + len(piece) for start, piece in zip(done, pieces, strict=True)]
            if pieces and len(records := np.concatenate(pieces)):
                yield _by_time(records)

    def _write(self, held: list[Records]) -> None:
        records = np.concatenate(held)
        held.clear()
        records = _by_time(records[::-1] if self._reverse else records)
        self._width = records.shape[1]
        self._page = max(RUN_BYTES // (8 * self._width * _PAGES_A_RUN), 1)
        offset = self._file.add(records.data.cast("B"))
        self._runs.append(_Run(offset, len(records), records[:: self._page, 0].copy()))

    def _read(self, run: _Run, start: int, last: int) -> Records:
        """From `start`, the records of a run whose time is at most `last`."""
        stop = min(int(np.searchsorted(run.marks, last, "right")) * self._page, run.count)
        size = 8 * self._width
        records = self._file.read(run.offset + start * size, max(stop - start, 0) * size).view(np.int64)
        records = records.reshape(-1, self._width)
        return records[: np.searchsorted(records[:, 0], last, "right")]


def _by_time(records: Records) -> Records:
    return np.ascontiguousarray(records.take(np.argsort(records[:, 0], kind="stable"), axis=0))
