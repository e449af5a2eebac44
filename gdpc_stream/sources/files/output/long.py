"""Long form: readings of (time, series, value), sorted by time, and handed on without ever being made dense."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.archive.input.batch import Batch, from_panel
from gdpc_stream.archive.input.columns import series_type
from gdpc_stream.archive.input.long import place_readings
from gdpc_stream.panel import TEXT, SparsePanel, raw_view
from gdpc_stream.sources.files.output.ordering import Records, SortedRecords, packed, unpacked
from gdpc_stream.sources.files.output.tables import SurveyedTables
from gdpc_stream.sources.files.survey.spool import NO_WORD
from gdpc_stream.sources.files.survey.survey import InputSurvey
from gdpc_stream.sources.names import distinct, listed
from gdpc_stream.sources.parse import SeriesNames
from gdpc_stream.sources.parse.cells import batch_rows

_NO_SERIES = -1  # marks a time at which every value is missing


@dataclass(frozen=True)
class _Repeatable:
    start: Callable[[], Iterator[Batch]]

    def __iter__(self) -> Iterator[Batch]:
        return self.start()


class LongTables(SurveyedTables):
    """While readings are sorted, a series goes by the number key * fields + field. Those that occur are then named."""

    def __init__(self, survey: InputSurvey) -> None:
        self._survey = survey
        assert survey.clock
        self._clock = survey.clock
        self._fields = self._without_key_counter(survey.fields)
        self._readings = SortedRecords(self._melted(), reverse=survey.clock.course.newest_first)
        self._numbers, counts = self._count()
        keys, self._field_of = np.divmod(self._numbers, len(self._fields))
        pairs = [(key, self._fields[field]) for key, field in zip(keys.tolist(), self._field_of.tolist(), strict=True)]
        parts, names = survey.keys.parts, SeriesNames()
        lone = len(self._fields) == 1 and not survey.by_field
        self.columns = distinct([names.name(".".join(filter(None, parts[k])), "" if lone else f) for k, f in pairs])
        self._is_state = np.array([f in survey.dictionaries and survey.states.by_key[f][k] for k, f in pairs])
        self._dtypes = [
            np.dtype(np.int32) if is_state else self._dtype(field, whole=count == self.rows)
            for (_, field), is_state, count in zip(pairs, self._is_state, counts, strict=True)
        ]
        source = "measurement and tags" if survey.by_field else listed(survey.keys.names)
        survey.notes.add(
            "long", f"Long form: the series are named by {source}, with values from {listed(self._fields)}."
        )
        unit_parts = [at for at, name in enumerate(survey.keys.names) if name.lower() in ("unit", "units")]
        units = {
            name: parts[key][unit_parts[0]] if unit_parts and lone else survey.notes.units.get(field, "")
            for name, (key, field) in zip(self.columns, pairs, strict=True)
        }
        self._finish({str(name): unit for name, unit in units.items() if unit})

    def _without_key_counter(self, fields: list[str]) -> list[str]:
        """A first column that just numbers the keys from 0, in their order, is no series."""
        survey = self._survey
        filled = [name for name in fields if name in survey.dtypes and survey.columns.by_name[name].low < np.inf]
        if len(filled) < 2 or survey.dtypes[name := filled[0]].kind != "i" or survey.columns.by_name[name].low != 0:
            return fields
        if not all((survey.numbers(rows.parsed, name) == rows.keys).all() for rows in survey):
            return fields
        survey.notes.add("key counter", f"Skipped {name!r}, which only numbers the series.")
        empty = [other for other in fields if other in survey.dtypes and other not in filled]
        return [other for other in fields if other != name and other not in empty]

    def _melted(self) -> Iterator[Records]:
        """Among several columns a gap is no reading, since another row may hold that value."""
        survey = self._survey
        for times, keys, batch, keep in survey:
            fields = [(number, name) for number, name in enumerate(self._fields) if name in batch.positions]
            bits = np.zeros((len(batch), max(len(fields), 1)), np.int64)
            series = np.full(bits.shape, _NO_SERIES)
            present = np.zeros(bits.shape, np.bool_)
            for place, (number, name) in enumerate(fields):
                series[:, place] = keys * len(self._fields) + number
                if name in survey.dtypes:
                    values = survey.numbers(batch, name)
                    bits[:, place] = packed(values)
                    present[:, place] = values == values
                if name in survey.dictionaries:
                    worded = survey.states.by_key[name][keys]
                    bits[worded, place] = batch.codes(name)[worded]
                    present[worded, place] = bits[worded, place] != NO_WORD
            empty = ~present.any(axis=1)
            if len(self._fields) > 1:
                series[empty, 0] = _NO_SERIES
            present[empty, 0] = True
            present &= keep[:, None]
            yield np.column_stack([np.repeat(times, present.sum(axis=1)), series[present], bits[present]])

    def _count(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The series that occur, and the readings of each. Also counts the rows."""
        numbers = counts = np.empty(0, np.int64)
        self.rows = repeats = 0
        for records in self._readings:
            times, rows, readings = _placed(records)
            self.rows += len(times)
            repeats += int(np.count_nonzero(np.append(False, times[1:] == times[:-1])[rows]))
            found, more = np.unique(readings[:, 1], return_counts=True)
            numbers, places = np.unique(np.concatenate([numbers, found]), return_inverse=True)
            counts = np.bincount(places, np.concatenate([counts, more])).astype(np.int64)
        if repeats:
            text = f"{repeats:,} readings repeat a series' time, and got further rows with that time."
            self._survey.notes.add("repeats", text)
        return numbers, counts

    def _dtype(self, field: str, *, whole: bool) -> np.dtype[Any]:
        own = self._survey.dtypes[field]
        if own.kind == "f":
            return np.promote_types(own, np.float32)
        return own if whole else self._survey.columns.as_float(field)

    def _panels(self) -> Iterator[tuple[pd.DatetimeIndex, SparsePanel]]:
        survey = self._survey
        codes = np.where(self._is_state, TEXT, [series_type(dtype).code for dtype in self._dtypes]).astype(np.uint8)
        widened = np.array([dtype == np.float64 for dtype in self._dtypes])
        for records in self._readings:
            times, rows, readings = _placed(records)
            series = np.searchsorted(self._numbers, readings[:, 1])
            bits = np.empty(len(series), np.uint64)
            words: dict[int, tuple[str, ...]] = {}
            by_field = np.argsort(self._field_of[series], kind="stable")
            starts = np.searchsorted(self._field_of[series[by_field]], np.arange(1, len(self._fields)))
            for number, (name, own) in enumerate(zip(self._fields, np.split(by_field, starts), strict=True)):
                worded = self._is_state[series[own]]
                if name in survey.dictionaries:
                    states = survey.dictionaries[name].categorical(readings[own[worded], 2])
                    bits[own[worded]] = raw_view(states.codes.astype(np.int32))
                    holders = np.flatnonzero(self._is_state & (self._field_of == number)).tolist()
                    words |= dict.fromkeys(holders, tuple(states.categories.tolist()))
                if len(own := own[~worded]):
                    values = unpacked(readings[own, 2], survey.dtypes[name])
                    narrow = values.astype(np.float32) if values.dtype == np.float16 else values
                    with np.errstate(invalid="ignore"):
                        bits[own] = np.where(
                            widened[series[own]], raw_view(values.astype(np.float64)), raw_view(narrow)
                        )
            panel = SparsePanel.from_readings(
                len(times), codes, row_numbers=rows, series_numbers=series, bits=bits, words=words
            )
            yield self._clock.index(times), panel

    def arguments(self) -> dict[str, Any]:
        return {"data": _Repeatable(self._batches)}

    def _batches(self) -> Iterator[Batch]:
        for index, panel in self._panels():
            batch = from_panel(panel.with_used_words(), self.columns, index, units=self.units, attrs=self.attrs)
            kinds = zip(batch.types, self._dtypes, strict=True)
            yield replace(
                batch, types=tuple(series_type(dtype) if dtype.kind == "b" else kind for kind, dtype in kinds)
            )

    def __iter__(self) -> Iterator[pd.DataFrame]:
        step = batch_rows(len(self.columns))
        for index, panel in self._panels():
            for start in range(0, panel.rows, step):
                dense = panel.take_rows(start, min(start + step, panel.rows)).dense()
                columns = {
                    name: pd.Categorical.from_codes(dense.column(at), dense.words[at])
                    if self._is_state[at]
                    else dense.column(at).astype(self._dtypes[at], copy=False)
                    for at, name in enumerate(self.columns)
                }
                yield self._described_frame(pd.DataFrame(columns, index[start : start + step]))


def _placed(records: Records) -> tuple[NDArray[np.int64], NDArray[np.int64], Records]:
    """The time of each row, the row of each reading, and the readings without the marks of empty times."""
    marks = records[:, 1] == _NO_SERIES
    series = np.where(marks, -1 - np.arange(len(records)), records[:, 1])  # marks must not repeat each other
    times, rows = place_readings(np.ascontiguousarray(records[:, 0]), series)
    return (times, rows[~marks], records[~marks]) if marks.any() else (times, rows, records)
