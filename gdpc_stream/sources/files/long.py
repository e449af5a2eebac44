"""Long format to rows: readings of (time, series, value), in order of time, laid out with a column for each series."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.sources.files.cells import batch_rows
from gdpc_stream.sources.files.keys import Keys, is_key_name
from gdpc_stream.sources.files.ordering import Records
from gdpc_stream.sources.files.reading import Notes
from gdpc_stream.sources.files.records import gap_bits, packed, unpacked
from gdpc_stream.sources.files.survey import Survey
from gdpc_stream.sources.names import distinct, listed

_NO_SERIES = -1  # marks a time at which every value is missing


def melt(times: NDArray[np.int64], keys: NDArray[np.int64], columns: Sequence[NDArray[Any]]) -> Records:
    """Readings from rows. Among several columns a gap is no reading, since another row may hold that value."""
    series = keys[:, None] * len(columns) + np.arange(len(columns))
    present = np.column_stack([(column == column) | (len(columns) == 1) for column in columns])
    empty = ~present.any(axis=1)
    series[empty, 0], present[empty, 0] = _NO_SERIES, True
    bits = np.column_stack([packed(column) for column in columns])
    return np.column_stack([np.repeat(times, present.sum(axis=1)), series[present], bits[present]])


class Pivot:
    """Counts the series and rows in one pass, and lays them out in each later one."""

    def __init__(
        self, readings: Iterable[Records], keys: Keys, survey: Survey, notes: Notes, *, by_field: bool
    ) -> None:
        self._readings = readings
        fields, parts = list(survey.dtypes), keys.parts
        counts: dict[int, int] = {}
        self.rows = stamps = clashes = shared = 0
        mergers = _mergers(parts, len(fields)) if keys.doubt else []
        needless = [True] * len(mergers)
        for batch in readings:
            real = batch[batch[:, 1] != _NO_SERIES]
            for code, count in zip(*np.unique(real[:, 1], return_counts=True), strict=True):
                counts[int(code)] = counts.get(int(code), 0) + int(count)
            times = _place(batch)[0]
            self.rows += len(times)
            stamps += len(np.unique(times))
            found = _clashes(real[:, 0], real[:, 1])
            clashes += found
            shared += len(real) - _clashes(real[:, 0], real[:, 1] // len(fields))
            needless = [
                so_far and _clashes(real[:, 0], merger[real[:, 1]]) == found
                for so_far, merger in zip(needless, mergers, strict=True)
            ]
        total = sum(counts.values())
        named = len(fields) == 1 and any(map(is_key_name, keys.names))
        if keys.doubt and (
            len(parts) < 2 or any(needless) or clashes > total / 20 or (shared < 1.2 * stamps and not named)
        ):
            raise keys.doubt

        self._codes = np.array(sorted(counts), np.int64)
        pairs = [divmod(code, len(fields)) for code in sorted(counts)]
        suffixes = [[name] if by_field or len(fields) > 1 else [] for name in fields]
        self.names = distinct([".".join(filter(None, parts[key] + suffixes[field])) for key, field in pairs])
        self._own = [survey.dtypes[fields[field]] for _, field in pairs]
        self.dtypes = [
            own if own.kind == "f" or counts[key * len(fields) + field] == self.rows else survey.as_float(fields[field])
            for own, (key, field) in zip(self._own, pairs, strict=True)
        ]
        source = "measurement and tags" if by_field else listed(keys.names)
        notes.add("long", f"Long format: the series are named by {source}, with values from {listed(fields)}.")
        if clashes:
            notes.add("clashes", f"{clashes:,} readings repeat a series' time, and got further rows with that time.")
        if total < self.rows * len(counts) / 20:
            hint = "If a part of the key changes along a series, leave it out with --exclude."
            notes.add("sparse", f"Only {total / (self.rows * len(counts)):.2%} of the cells have a value. {hint}")

    def __iter__(self) -> Iterator[tuple[NDArray[np.int64], Records]]:
        """Times, and the bits of the values by series and row."""
        gaps = np.array([gap_bits(dtype) for dtype in self.dtypes], np.int64)
        widened = {own for own, dtype in zip(self._own, self.dtypes, strict=True) if own != dtype}
        needs = {own: np.array([o == own != d for o, d in zip(self._own, self.dtypes, strict=True)]) for own in widened}
        step = batch_rows(len(gaps))
        for batch in self._readings:
            times, rows = _place(batch)
            order = np.argsort(rows, kind="stable")
            order = order[batch[order, 1] != _NO_SERIES]
            rows, series, bits = rows[order], np.searchsorted(self._codes, batch[order, 1]), batch[order, 2]
            for own, needed in needs.items():
                bits[needed[series]] = packed(unpacked(bits[needed[series]], own).astype(np.float64))
            for start in range(0, len(times), step):
                part = slice(*np.searchsorted(rows, [start, start + step]))
                table = np.repeat(gaps[:, None], len(times[start : start + step]), axis=1)
                table[series[part], rows[part] - start] = bits[part]
                yield times[start : start + step], table


def _place(batch: Records) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The time of each row, and the row of each reading. A series' second reading at one time opens another row."""
    times, which = np.unique(batch[:, 0], return_inverse=True)
    order = np.lexsort((batch[:, 1], which))
    fresh = np.ones(len(batch), np.bool_)
    fresh[1:] = (np.diff(which[order]) != 0) | (np.diff(batch[order, 1]) != 0)
    positions = np.arange(len(batch))
    ranks = np.empty(len(batch), np.int64)
    ranks[order] = positions - np.maximum.accumulate(positions * fresh)
    ranks[batch[:, 1] == _NO_SERIES] = 0
    counts = np.maximum.reduceat(ranks, np.searchsorted(which, np.arange(len(times)))) + 1
    return np.repeat(times, counts), (np.cumsum(counts) - counts)[which] + ranks


def _clashes(times: NDArray[np.int64], series: NDArray[np.int64]) -> int:
    order = np.lexsort((series, times))
    return int(((np.diff(times[order]) == 0) & (np.diff(series[order]) == 0)).sum())


def _mergers(parts: list[list[str]], fields: int) -> list[NDArray[np.int64]]:
    """For each key column that splits series, what the series would be without it.

    If no two readings would then clash, the column is a remark on the readings, such as their quality, and no key.
    """
    mergers = []
    for column in range(len(parts[0])):
        rest: dict[tuple[str, ...], int] = {}
        keys = np.array([rest.setdefault((*key[:column], *key[column + 1 :]), len(rest)) for key in parts])
        if 1 < len(rest) < len(parts):
            mergers.append((keys[:, None] * fields + np.arange(fields)).ravel())
    return mergers
