"""What `read_files` gives, and its short way for one plain array."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gdpc_stream.sources.files.formats.arrays import Array
from gdpc_stream.sources.files.formats.sources import Sources
from gdpc_stream.sources.files.notes import Notes
from gdpc_stream.sources.files.survey.sentinels import Sentinels
from gdpc_stream.sources.files.survey.survey import InputSurvey
from gdpc_stream.sources.names import distinct, listed
from gdpc_stream.sources.parse import Reading
from gdpc_stream.sources.parse.cells import batch_rows

NO_TIME = "Time: none, so rows go by position."


class Tables(ABC):
    """Iterates, as often as wanted, over DataFrames with the same columns and dtypes, in order of time.

    `notes` says what was understood, `omissions` are those on what was skipped, and
    `size` is the inputs' own in bytes. `counter` names a column that is called
    time but has no dates, and so is kept as a series. `keys` are the key columns of long form, and `constants` the
    columns of one word that are among `attrs`.
    """

    notes: list[str]
    columns: Sequence[Hashable]
    rows: int
    size: int
    counter: str | None = None
    omissions: Sequence[str] = ()
    keys: Sequence[str] = ()
    units: Mapping[str, str] = {}
    attrs: Mapping[str, Any] = {}
    constants: Mapping[str, str] = {}

    @abstractmethod
    def __iter__(self) -> Iterator[pd.DataFrame]: ...

    def arguments(self) -> dict[str, Any]:
        """The keywords that hand these tables to `compress` in the most frugal way."""
        return {"data": self}

    def _described(self, time: str, notes: Notes) -> list[str]:
        names = listed([str(name) for name in self.columns], most=4)
        return [time, f"Series: {len(self.columns):,} ({names}), in {self.rows:,} rows.", *notes]

    def _described_frame(self, frame: pd.DataFrame) -> pd.DataFrame:
        frame.attrs = {**self.attrs, **({"units": dict(self.units)} if self.units else {})}
        return frame


class SurveyedTables(Tables):
    _survey: InputSurvey

    def _finish(self, units: dict[str, str]) -> None:
        """Take over what the survey found, once the rows and columns are known."""
        survey = self._survey
        self.size, self.counter = survey.sources.size, survey.counter
        self.keys, self.constants = survey.keys.names, survey.constants
        attrs = survey.notes.attrs | survey.constants
        for name in [name for name in attrs if str(name).lower() in ("unit", "units")]:
            if isinstance(attrs[name], str) and len(survey.dtypes) == 1:
                units = dict.fromkeys(map(str, set(self.columns) - survey.dictionaries.keys()), attrs[name]) | units
            attrs["unit"] = attrs.pop(name)  # "units" is taken
        self.units, self.attrs = units, attrs
        time = survey.clock.describe() if survey.clock else NO_TIME
        if self.counter is not None:
            time = f"Time: none. {self.counter!r} has no dates and is kept as a series; --time-unit makes it the time."
        self.notes = self._described(time, survey.notes)
        self.omissions = survey.notes.omissions()


class ArrayTables(Tables):
    """An array with nothing to interpret, which `compress` can read block by block however wide it is."""

    def __init__(self, sources: Sources, notes: Notes) -> None:
        assert sources.only_array
        self._sources, self._array = sources, sources.only_array  # the former keeps any temporary copy
        array, index = self._array, self._array.index
        self.columns = distinct(array.names) if array.names else range(array.width)
        self.rows, self.size = array.rows, array.size
        first = array.read(array.parts[0], 0, batch_rows(array.width)).T
        with np.errstate(invalid="ignore"):
            first = first.astype(np.float64)
        sentinels = Sentinels()
        ends = zip(np.fmin.reduce(first, axis=1).tolist(), np.fmax.reduce(first, axis=1).tolist(), strict=True)
        sentinels.add(names := [str(name) for name in self.columns], first, list(ends))
        sentinels.report(notes, set(names))
        self.units, self.attrs, self.omissions = notes.units, notes.attrs, notes.omissions()
        time = NO_TIME if index is None else f"Time: {index.name!r}, from {index[0]} to {index[-1]}."
        self.notes = self._described(time, notes)

    @staticmethod
    def suits(array: Array, reading: Reading) -> bool:
        in_order = array.index is None or array.index.is_monotonic_increasing
        return len(array.parts) == 1 and array.rows > 0 and in_order and reading == Reading(variable=reading.variable)

    def __iter__(self) -> Iterator[pd.DataFrame]:
        array, names = self._array, pd.Index(self.columns)
        index = pd.RangeIndex(self.rows) if array.index is None else array.index
        for start in range(0, self.rows, step := batch_rows(array.width)):
            values = array.read(array.parts[0], start, start + step)
            yield self._described_frame(pd.DataFrame(values, index[start : start + step], names, copy=False))

    def arguments(self) -> dict[str, Any]:
        names = self.columns if self._array.names else None
        described = {key: value for key, value in (("units", self.units), ("attrs", self.attrs)) if value}
        return {"data": self._array.parts[0], "time": self._array.index, "columns": names} | described
