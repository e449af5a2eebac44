"""The archive as a feed sees it: what its series can hold, what they held before, and rows on their way in."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import tzinfo
from itertools import chain, count
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.archive.query.archive import Archive
from gdpc_stream.archive.schema.clock import zone_name
from gdpc_stream.archive.schema.names import MAX_NAME, name_as_text
from gdpc_stream.archive.schema.series import MAX_SERIES_COUNT
from gdpc_stream.archive.schema.states import MAX_WORD
from gdpc_stream.archive.write.feed import FeedWriter
from gdpc_stream.errors import InputError
from gdpc_stream.panel import FLOAT64, GAP_BITS, TEXT, AnyPanel, Panel, SparsePanel, dtype_code, raw_view
from gdpc_stream.sources.live.ordering.record import Record, Value
from gdpc_stream.store import Target


class Sink:
    """Finds here, one value at a time, whatever would make the writer refuse a whole batch."""

    def __init__(self, writer: FeedWriter, target: Target, *, replace: bool) -> None:
        """With `replace`, a reading overwrites the one that its series has at the same stamp."""
        self._writer = writer
        self._target = target
        self._replace = replace
        self._labels = {name_as_text(label): label for label in reversed(writer.columns)}
        self.last_stamps = {name_as_text(label): stamp for label, stamp in writer.last_stamps().items()}
        kinds = {name_as_text(label): kind for label, kind in writer.kinds().items()}
        # The first reading settles a series' kind, so one that has had only gaps is in none of these.
        self.states = {name for name, kind in kinds.items() if str(kind) == "state"}
        self.integers = {name: kind for name, kind in kinds.items() if isinstance(kind, np.dtype)}  # past float64
        self.floats = {name for name, kind in kinds.items() if str(kind) == "number"}
        dtypes = zip(map(name_as_text, writer.columns), writer.dtypes, strict=True)
        self._durations = {name for name, dtype in dtypes if getattr(dtype, "kind", "") == "m"}
        self.floats -= self._durations
        self.last_time: pd.Timestamp | None = writer.last_time  # as the run found it
        if self.last_time is not None and not 1677 < self.last_time.year < 2262:
            raise InputError(f"the archive ends at {self.last_time}, and a feed's stamps reach only from 1678 to 2261")
        self.untimed = self.last_time is None and len(writer) > 0
        self._archive: Archive | None = None
        self._stored: dict[str, tuple[int, set[int]]] = {}  # by series: a time, and its stamps from then on

    def __len__(self) -> int:
        return len(self._labels)

    def has_reading(self, name: str, stamp: int) -> bool:
        """Asked only about readings behind what an earlier run stored, so the archive is seldom read."""
        if name not in self._stored or stamp < self._stored[name][0]:
            self._archive = self._archive or Archive(self._target)
            zone = "UTC" if self.last_time and self.last_time.tz else None
            start = pd.Timestamp(stamp, tz=zone)
            end = pd.Timestamp(self.last_stamps[name] + 1, tz=zone)
            found = self._archive.read(start, end, columns=[self._labels[name]]).dropna().index
            self._stored[name] = (stamp, set(found.as_unit("ns").asi8.tolist()))
        return stamp in self._stored[name][1]

    def admit(self, name: str, value: Value) -> None:
        """Make sure that the series exists and is of the value's kind, or raise InputError and change nothing."""
        if reason := self._name_fault(name) or self._value_fault(name, value):
            raise InputError(reason)
        self._labels.setdefault(name, name)
        if value == value and name not in self.integers:
            (self.states if isinstance(value, str) else self.floats).add(name)

    def _name_fault(self, name: str) -> str | None:
        if name in self._labels:
            return None
        if len(self) >= MAX_SERIES_COUNT:
            return f"{name[:80]!r} would take the archive past the limit of {MAX_SERIES_COUNT:,} series"
        if len(name) > MAX_NAME:
            return f"the name {name[:40]!r}... is past the limit of {MAX_NAME:,} characters"
        if not name or "\0" in name or name.encode(errors="replace").decode() != name:
            return f"{name!r} cannot be the name of a series"
        return None

    def _value_fault(self, name: str, value: Value) -> str | None:
        dtype = self.integers.get(name)
        if name in self._durations and value == value:
            return f"{name[:80]!r} is a series of durations, which a feed cannot write"
        if isinstance(value, str):
            if name in self.floats or dtype:
                return f"{name[:80]!r} has {value[:40]!r}, which is not a number (see --missing and --exclude)"
            return f"{name[:80]!r} is past the limit of {MAX_WORD:,} characters" if len(value) > MAX_WORD else None
        if dtype:
            whole = isinstance(value, int) or value.is_integer()
            fits = whole and np.iinfo(dtype).min <= int(value) <= np.iinfo(dtype).max
        else:
            fits = not isinstance(value, int) and (name not in self.states or value != value)
        kind = dtype or ("states" if name in self.states else "float64")
        return None if fits else f"{name[:80]!r} is a series of {kind}, which cannot hold {value} exactly"

    def add_rows(self, rows: Sequence[Record], stamps: NDArray[np.int64] | None, zone: tzinfo | None) -> None:
        """Hand the writer only the series that these rows have, so that the cost follows the readings."""
        positions: defaultdict[str, int] = defaultdict(count().__next__)
        series = np.fromiter(map(positions.__getitem__, chain.from_iterable(row.names for row in rows)), np.int64)
        names = list(positions) or [next(iter(self._labels))]  # empty cells of a grid still need a panel
        codes = np.array([self._code(name) for name in names], np.uint8)
        bits, words = _bits(list(chain.from_iterable(row.values for row in rows)), series, codes)
        row_numbers = np.repeat(np.arange(len(rows)), [len(row.names) for row in rows])
        panel: AnyPanel
        if 2 * len(bits) < len(rows) * len(names):
            panel = SparsePanel.from_readings(
                len(rows), codes, row_numbers=row_numbers, series_numbers=series, bits=bits, words=words
            )
        else:
            cells = np.repeat(GAP_BITS[codes][:, None], len(rows), axis=1)
            cells[series, row_numbers] = bits
            panel = Panel.from_bits(cells.T, codes, words)
        self.add(names, panel, stamps, zone)

    def add(self, names: Sequence[str], panel: AnyPanel, stamps: NDArray[np.int64] | None, zone: tzinfo | None) -> None:
        self._writer.add([self._labels[name] for name in names], panel, stamps, zone_name(zone), replace=self._replace)

    def _code(self, name: str) -> int:
        return TEXT if name in self.states else dtype_code(self.integers[name]) if name in self.integers else FLOAT64


def _bits(
    values: list[Any], series: NDArray[np.int64], codes: NDArray[np.uint8]
) -> tuple[NDArray[np.uint64], dict[int, tuple[str, ...]]]:
    """Each value's bits under the code of its series, and the words of the states."""
    words: dict[int, dict[str, int]] = {index: {} for index in np.flatnonzero(codes == TEXT).tolist()}
    others = np.flatnonzero(codes[series] != FLOAT64)
    other_bits = []
    for at, index in zip(others.tolist(), series[others].tolist(), strict=True):
        value = values[at]
        values[at] = 0.0
        if index not in words:
            other_bits.append(int(value) % 2**64)
        elif isinstance(value, str):
            other_bits.append(words[index].setdefault(value, len(words[index])))
        else:
            other_bits.append(int(GAP_BITS[TEXT]))
    bits = raw_view(np.array(values, np.float64))
    bits[others] = np.array(other_bits, np.uint64)
    return bits, {index: tuple(known) for index, known in words.items()}
