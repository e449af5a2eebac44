"""A stable sort by time of more rows than fit in memory."""

import tempfile
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.errors import InputError

Records = NDArray[np.int64]  # one a row, with its time first

RUN_BYTES = 1 << 24
_PAGES_A_RUN = 1 << 10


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
        self._file = tempfile.SpooledTemporaryFile(RUN_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._runs: list[_Run] = []
        self._reverse = reverse
        self._width = self._page = 1
        held: list[Records] = []
        for batch in batches:
            held.append(batch)
            if sum(records.nbytes for records in held) >= RUN_BYTES:
                self._write(held)
        if held:
            self._write(held)

    def __iter__(self) -> Iterator[Records]:
        runs = self._runs[::-1] if self._reverse else self._runs
        marks = np.sort(np.concatenate([run.marks for run in runs]))
        done = [0] * len(runs)
        for last in np.unique([*marks[_PAGES_A_RUN // 2 :: _PAGES_A_RUN // 2], np.iinfo(np.int64).max]):
            pieces = [self._read(run, start, last) for run, start in zip(runs, done, strict=True)]
            done = [start + len(piece) for start, piece in zip(done, pieces, strict=True)]
            if len(records := np.concatenate(pieces)):
                yield _by_time(records)

    def _write(self, held: list[Records]) -> None:
        records = np.concatenate(held)
        held.clear()
        records = _by_time(records[::-1] if self._reverse else records)
        self._width = records.shape[1]
        self._page = max(RUN_BYTES // (8 * self._width * _PAGES_A_RUN), 1)
        self._runs.append(_Run(self._file.tell(), len(records), records[:: self._page, 0].copy()))
        try:
            self._file.write(records.data)
        except OSError as error:
            raise InputError(
                f"sorting needs room in {tempfile.gettempdir()}: {error.strerror}. Set TMPDIR to a larger disk."
            ) from error

    def _read(self, run: _Run, start: int, last: int) -> Records:
        """From `start`, the records of a run whose time is at most `last`."""
        stop = min(int(np.searchsorted(run.marks, last, "right")) * self._page, run.count)
        self._file.seek(run.offset + start * self._width * 8)
        records = np.frombuffer(self._file.read(max(stop - start, 0) * self._width * 8), np.int64).reshape(
            -1, self._width
        )
        return records[: np.searchsorted(records[:, 0], last, "right")]


def _by_time(records: Records) -> Records:
    return records[np.argsort(records[:, 0], kind="stable")]
