"""The quick way in for rows that come one dict at a time."""

import datetime
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gdpc_stream.archive.input.batch import EXACT_IN_FLOAT64, Batch, from_array
from gdpc_stream.archive.metadata.manifest import Manifest
from gdpc_stream.archive.schema.clock import LARGEST_TICK, NANOSECONDS, Stamps

CELLS = 1 << 16
_FLOATS = frozenset({float, np.float64, np.float32, type(None)})
_NUMBERS = _FLOATS | {int, bool, np.int64, np.int32}
_STAMPS = (datetime.datetime, np.datetime64)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d{1,9})?)?(Z|[+-]\d\d:\d\d)?")


class RowBuffer:
    """Holds rows that are sure to be admitted as a batch. Any other it declines, and leaves to the full checks."""

    def __init__(self, manifest: Manifest, last_tick: int | None) -> None:
        self.rows, self.last_tick = 0, last_tick
        self._table, self._clock = manifest.table, manifest.clock
        self._values = np.empty((max(1, CELLS // len(self._table)), len(self._table)))
        self._ticks = np.empty(len(self._values), np.int64)
        self._keys: list[Any] | None = None
        self._places: Any = None  # of those keys among the series

    @property
    def full(self) -> bool:
        return self.rows == len(self._values)

    def take(self, row: Mapping[Any, Any], time: Any) -> bool:
        keys, values = list(row), list(row.values())
        types = set(map(type, values))
        if self._table.huge or not types <= _NUMBERS or not self._locate(keys):
            return False
        if not types <= _FLOATS and any(abs(v) > EXACT_IN_FLOAT64 for v in values if type(v) not in _FLOATS):
            return False
        tick = self._tick(time)
        if tick is None and (time is not None or self._clock is not None):
            return False
        self._values[self.rows] = np.nan
        self._values[self.rows, self._places] = values
        if tick is not None:
            self._ticks[self.rows] = self.last_tick = tick
        self.rows += 1
        return True

    def _locate(self, keys: list[Any]) -> bool:
        if keys != self._keys:
            positions = self._table.positions
            try:
                self._places = np.array([positions[key, 0] for key in keys], np.intp)
            except KeyError:
                return False
            self._keys = keys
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
        rows, clock, stamps = self.rows, self._clock, None
        if clock is not None:
            stamps = Stamps(
                self._ticks[:rows] // (NANOSECONDS[clock.unit] // NANOSECONDS[clock.tick]), clock.unit, clock.zone
            )
        return from_array(self._values[:rows], stamps, None)
