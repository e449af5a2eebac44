"""Long form: a row for each reading, with a key that says whose it is. It becomes sparse batches."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.archive.input.batch import Batch
from gdpc_stream.archive.input.columns import (
    HUGE,
    StoredColumn,
    categorical_type,
    from_series,
    gap_among_huge,
)
from gdpc_stream.archive.input.frames import as_pandas, is_table, split_time
from gdpc_stream.archive.schema.attributes import Attributes
from gdpc_stream.archive.schema.clock import Stamps
from gdpc_stream.archive.schema.names import name_as_text
from gdpc_stream.archive.schema.types import BLANK, SeriesType
from gdpc_stream.errors import InputError, OptionError
from gdpc_stream.panel import FLOAT64, SparsePanel, raw_view

PIECE_READINGS = 1 << 20  # placed at once, at about 100 bytes each


def place_readings(ticks: NDArray[np.int64], series: NDArray[Any]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The stamp of each row, and the row of each reading. `ticks` ascend.

    Readings with one stamp share a row, but a series' second reading with that stamp opens another.

    >>> place_readings(np.array([5, 5, 5, 9]), np.array([0, 1, 0, 1]))
    (array([5, 5, 9]), array([0, 0, 1, 2]))
    """
    if not len(ticks):
        return ticks, ticks
    opens_stamp = np.concatenate([[True], ticks[1:] != ticks[:-1]])
    stamp_numbers = opens_stamp.cumsum() - 1
    pairs = stamp_numbers * (int(series.max()) - int(series.min()) + 1) + series
    order = np.argsort(pairs, kind="stable")
    opens_pair = np.concatenate([[True], np.diff(pairs[order]) != 0])
    places = np.arange(len(ticks))
    repeats = np.empty(len(ticks), np.int64)  # earlier readings of the same series with the same stamp
    repeats[order] = places - np.maximum.accumulate(places * opens_pair)
    rows_of_stamp = np.maximum.reduceat(repeats, np.flatnonzero(opens_stamp)) + 1
    first_rows = rows_of_stamp.cumsum() - rows_of_stamp
    return np.repeat(ticks[opens_stamp], rows_of_stamp), first_rows[stamp_numbers] + repeats


def long_batches(
    frames: Iterable[Any], key: Sequence[Hashable], time: Stamps | str | None, values: Sequence[Hashable] | None
) -> Iterator[Batch]:
    """`values` picks among the columns. A table may be in any order, but must not go back before the last one's end."""
    held: tuple[Any, Stamps] | None = None  # the readings of the last stamp, of which the next frame may have more
    last_batch: Iterable[Batch] = ()  # the same, in case there is no next frame
    row = 0
    for table in frames:
        if not is_table(table):
            raise InputError(f"with a key, an iterable must yield DataFrames, not {type(table).__name__}")
        frame = as_pandas(table)
        given = time.take(row, row + len(frame)) if isinstance(time, Stamps) else time
        row += len(frame)
        frame, stamps = _readings_of(frame, key, given, values)
        if held is not None and len(frame):
            frame, stamps = _joined(*held, frame, stamps)
        if not len(frame):
            continue
        readings = _LongFrame.of(frame, key, stamps)
        last = stamps.ticks == stamps.ticks.max()
        held = frame[last], replace(stamps, ticks=stamps.ticks[last])
        settled = len(frame) - len(held[0])
        last_batch = list(readings.batches(settled, len(frame)))
        yield from readings.batches(0, settled)
    yield from last_batch
    if isinstance(time, Stamps) and len(time) != row:
        raise InputError(f"there are {row} readings but {len(time)} time stamps")


def _readings_of(
    frame: Any, key: Sequence[Hashable], time: Stamps | str | None, values: Sequence[Hashable] | None
) -> tuple[Any, Stamps]:
    if isinstance(frame.index, pd.MultiIndex) or {*key, time if isinstance(time, str) else ""} & {frame.index.name}:
        frame = frame.reset_index()
    for name in (*key, *(values or ()), *([time] if isinstance(time, str) else [])):
        if name not in frame.columns:
            columns = ", ".join(map(repr, frame.columns[:8]))
            raise OptionError(f"there is no column {name!r} in the table. The columns are {columns}")
    frame, stamps = (frame, time) if isinstance(time, Stamps) else split_time(frame, time)
    if stamps is None:
        raise InputError("long form needs a time for each reading: give time= the name of its column")
    if len(stamps) != len(frame):
        raise InputError("there are more readings than time stamps")
    frame = frame if values is None else frame[list(dict.fromkeys([*key, *values]))]
    if not frame.columns.is_unique or frame.shape[1] == len(key):
        raise InputError("long form needs columns of different names, and one or more of values beside time and key")
    return frame, stamps


def _joined(earlier: Any, earlier_stamps: Stamps, later: Any, later_stamps: Stamps) -> tuple[Any, Stamps]:
    frame = pd.concat([earlier, later], ignore_index=True)
    frame.attrs = later.attrs
    for name in later.columns.intersection(earlier.columns):
        if isinstance(later[name].dtype, pd.CategoricalDtype) and frame[name].dtype != later[name].dtype:
            frame[name] = frame[name].astype("category")  # pandas gives up on categories that differ
    return frame, earlier_stamps.followed_by(later_stamps)


@dataclass(frozen=True)
class _Field:
    """A column of values, and the series that it has for each key."""

    column: StoredColumn
    series: NDArray[np.intp]  # by the key's number
    rows: NDArray[np.bool_] | None = None  # those that are its own, where numbers and text share a column


@dataclass(frozen=True)
class _LongFrame:
    """One DataFrame in long form, with its keys numbered."""

    stamps: Stamps
    keys: NDArray[Any]
    fields: list[_Field]
    names: tuple[Hashable, ...]
    types: tuple[SeriesType, ...]
    attributes: Attributes

    @classmethod
    def of(cls, frame: Any, key: Sequence[Hashable], stamps: Stamps) -> "_LongFrame":
        keys, labels = _numbered_keys(frame, key)
        columns = [name for name in frame.columns if name not in key]
        names = _series_names(labels, columns)
        types = [BLANK] * len(names)
        fields = []
        for place, name in enumerate(columns):
            series = np.arange(len(labels)) * len(columns) + place
            for values, rows in _of_one_family(frame[name]):
                fields.append(_Field(_with_gaps(values, name), series, rows))
                for number in (series if rows is None else series[np.unique(keys[rows])]).tolist():
                    if not types[number].blank:
                        raise InputError(f"series {names[number]!r} has both numbers and text")
                    types[number] = fields[-1].column.kind
        return cls(stamps, keys, fields, names, tuple(types), _attributes(frame, names, columns))

    @cached_property
    def _order(self) -> NDArray[np.intp] | None:
        """Of time; None if they are in it already."""
        ticks = self.stamps.ticks
        return None if (ticks[1:] >= ticks[:-1]).all() else np.argsort(ticks, kind="stable")

    def batches(self, start: int, end: int) -> Iterator[Batch]:
        """Of these readings in order of time. No stamp's readings are parted."""
        order = self._order
        ticks = self.stamps.ticks if order is None else self.stamps.ticks[order]
        step = max(1, PIECE_READINGS // len(self.fields))
        while start < end:
            stop = int(np.searchsorted(ticks, ticks[min(start + step, end) - 1], side="right"))
            yield self._batch(slice(start, stop) if order is None else order[start:stop])
            start = stop

    def _batch(self, chosen: slice | NDArray[np.intp]) -> Batch:
        keys = self.keys[chosen]
        row_ticks, rows = place_readings(self.stamps.ticks[chosen], keys)
        codes = np.array([kind.code for kind in self.types], np.uint8)
        entries = []
        words: dict[int, tuple[str, ...]] = {}
        for field in self.fields:
            own = slice(None) if field.rows is None else field.rows[chosen]
            bits = raw_view(field.column.cells[chosen][own]).astype(np.uint64, copy=False)
            entries.append((rows[own], field.series[keys[own]], bits))
            if field.column.kind.is_state:
                words |= {number: field.column.words for number in field.series.tolist() if self.types[number].is_state}
        row_numbers, series_numbers, bits = map(np.concatenate, zip(*entries, strict=True))
        panel = SparsePanel.from_readings(
            len(row_ticks), codes, row_numbers=row_numbers, series_numbers=series_numbers, bits=bits, words=words
        )
        stamps = replace(self.stamps, ticks=row_ticks)
        return Batch(panel.with_used_words(), self.types, self.names, stamps, attributes=self.attributes)


def _numbered_keys(frame: Any, key: Sequence[Hashable]) -> tuple[NDArray[Any], list[tuple[Hashable, ...]]]:
    """The number of each row's key, in order of first appearance, and each key's parts."""
    for name in key:
        if frame[name].hasnans:
            raise InputError(f"the key column {name!r} is empty in row {np.argmax(frame[name].isna())}")
    try:
        numbers, labels = (frame[key[0]] if len(key) == 1 else pd.MultiIndex.from_frame(frame[list(key)])).factorize()
    except (TypeError, NotImplementedError) as error:
        raise InputError(f"the key {', '.join(map(repr, key))} cannot name series: {error}") from None
    return numbers.astype(np.int32), [(label,) for label in labels.tolist()] if len(key) == 1 else labels.tolist()


def _series_names(keys: list[tuple[Hashable, ...]], columns: list[Hashable]) -> tuple[Hashable, ...]:
    """As from files: the parts of the key, and the column if there are several, joined by points."""
    suffixes = [(name,) for name in columns] if len(columns) > 1 else [()]
    parts = [(*key, *suffix) for key in keys for suffix in suffixes]
    names = tuple(part[0] if len(part) == 1 else ".".join(map(name_as_text, part)) for part in parts)
    if len(set(names)) < len(names):
        twice = pd.Index(names)[pd.Index(names).duplicated()][0]
        raise InputError(f"two different keys both give the series name {twice!r}: take the points out of them")
    return names


def _of_one_family(values: Any) -> list[tuple[Any, NDArray[np.bool_] | None]]:
    """A column as it is, or as its numbers and its text with the rows of each."""
    if values.dtype != object or pd.api.types.infer_dtype(values) not in ("mixed", "mixed-integer"):
        return [(values, None)]
    text = np.array([isinstance(value, str) for value in values])
    return [(values.where(rows, None), rows) for rows in (~text & values.notna().to_numpy(), text)]


def _with_gaps(values: Any, name: Hashable) -> StoredColumn:
    """In a type that can have gaps, since a series has none of the other series' rows."""
    declared = categorical_type(values, name) if isinstance(values.dtype, pd.CategoricalDtype) else None
    cells, kind, words = from_series(values, name, declared)
    if kind.is_state or kind.stored.kind == "f":
        return StoredColumn(cells, kind, words)
    if max(int(cells.max()), -int(cells.min())) > HUGE:
        raise gap_among_huge(name)
    if kind.name == "bool":
        return StoredColumn(cells.astype(np.float64), SeriesType("boolean", FLOAT64))
    return StoredColumn(cells.astype(np.float64), kind.with_gaps())


def _attributes(frame: Any, names: Sequence[Hashable], columns: Sequence[Hashable]) -> Attributes:
    """A column's unit is that of all its series."""
    units = frame.attrs.get("units")
    if not isinstance(units, dict):
        return Attributes.of(frame.attrs, names)
    by_series = {name: units.get(columns[number % len(columns)]) for number, name in enumerate(names)}
    return Attributes.of({**frame.attrs, "units": by_series | units}, names)
