"""The quick way in for rows that come one dict at a time."""

import datetime
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.archive.input.batch import SPARSE_SHARE, Batch, from_panel
from gdpc_stream.archive.metadata.manifest import Manifest
from gdpc_stream.archive.schema.clock import LARGEST_TICK, NANOSECONDS
from gdpc_stream.archive.schema.states import MAX_WORD
from gdpc_stream.panel import EXACT_IN_FLOAT64, FLOAT64, GAP_BITS, NO_WORD, TEXT, Panel, SparsePanel

CELLS = 1 << 16  # held before they go on as a batch
_FLOATS = frozenset({float, np.float64, np.float32, type(None)})
_NUMBERS = _FLOATS | {int, bool, np.int64, np.int32}
_STAMPS = (datetime.datetime, np.datetime64)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d{1,9})?)?(Z|[+-]\d\d:\d\d)?")


class RowBuffer:
    """Holds rows that are sure to be admitted as a batch. Any other it declines, and leaves to the full checks."""

    def __init__(self, manifest: Manifest, last_tick: int | None) -> None:
        self.rows = 0
        self.last_tick = last_tick
        self._table = manifest.table
        self._clock = manifest.clock
        self._ticks: list[int] = []
        self._series: list[NDArray[np.intp]] = []  # that each row has
        self._values = np.empty(CELLS + len(self._table))  # row after row; for a state, its word's position
        self._count = 0  # of those values
        self._words: dict[int, dict[str, int]] = {}
        # Most rows have the keys of the row before.
        self._keys: list[Any] | None = None
        self._places = np.empty(0, np.intp)  # of those keys among the series
        self._states: list[int] = []  # which of those keys are states

    @property
    def full(self) -> bool:
        return max(self._count, self.rows) >= CELLS

    def take(self, row: Mapping[Any, Any], time: Any) -> bool:
        if self.full or self._table.huge or not self._locate(list(row)):
            return False
        values = list(row.values())
        for index in self._states:
            word = values[index]
            if word is not None and not (type(word) is str and len(word) <= MAX_WORD and word.isprintable()):
                return False
            known = self._words.setdefault(int(self._places[index]), {})
            values[index] = NO_WORD if word is None else known.setdefault(word, len(known))
        types = set(map(type, values))
        if not types <= _NUMBERS:
            return False
        if not types <= _FLOATS and any(abs(int(v)) > EXACT_IN_FLOAT64 for v in values if type(v) not in _FLOATS):
            return False
        tick = self._tick(time)
        if tick is None and (time is not None or self._clock is not None):
            return False
        if tick is not None:
            self._ticks.append(tick)
            self.last_tick = tick
        self._series.append(self._places)
        self._values[self._count : self._count + len(values)] = values
        self._count += len(values)
        self.rows += 1
        return True

    def _locate(self, keys: list[Any]) -> bool:
        if keys == self._keys:
            return True
        try:
            places = [self._table.positions[key, 0] for key in keys]
        except KeyError:
            return False
        kinds = [self._table.types[place] for place in places]
        if any(kind.family not in ("numbers", "text") for kind in set(kinds)):
            return False
        self._keys = keys
        self._places = np.array(places, np.intp)
        self._states = [index for index, kind in enumerate(kinds) if kind.is_state]
        return True

    def _tick(self, time: Any) -> int | None:
        clock = self._clock
        if clock is None or not (isinstance(time, _STAMPS) or (isinstance(time, str) and _ISO.fullmatch(time))):
            return None
        try:
            stamp = pd.Timestamp(time)
        except ValueError:
            return None
        if stamp is pd.NaT:
            return None
        if (stamp.tz is None) != (clock.zone is None) or NANOSECONDS[stamp.unit] < NANOSECONDS[clock.unit]:
            return None
        tick = int(stamp.asm8.view(np.int64)) * NANOSECONDS[stamp.unit] // NANOSECONDS[clock.tick]
        return tick if self.last_tick is not None and self.last_tick <= tick <= LARGEST_TICK else None

    def batch(self) -> Batch:
        stamps = None if self._clock is None else self._clock.stamps(np.array(self._ticks, np.int64))
        codes = np.full(len(self._table), FLOAT64, np.uint8)
        codes[list(self._words)] = TEXT
        series = np.concatenate(self._series)
        rows = np.repeat(np.arange(self.rows), list(map(len, self._series)))
        values = self._values[: self._count]
        bits = values.view(np.uint64).copy()
        if self._words:
            of_states = codes[series] == TEXT
            bits[of_states] = values[of_states].astype(np.int32).view(np.uint32)
        words = {place: tuple(known) for place, known in self._words.items()}
        if self._count < SPARSE_SHARE * self.rows * len(codes):
            sparse = SparsePanel.from_readings(
                self.rows, codes, row_numbers=rows, series_numbers=series, bits=bits, words=words
            )
            return from_panel(sparse, self._table.names, stamps)
        cells = np.tile(GAP_BITS[codes], (self.rows, 1))
        cells[rows, series] = bits
        return from_panel(Panel.from_bits(cells, codes, words), self._table.names, stamps)
