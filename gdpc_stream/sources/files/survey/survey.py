"""One pass over the inputs, and all that is settled after it."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from gdpc_stream.errors import InputError
from gdpc_stream.sources.files.formats.sources import Sources
from gdpc_stream.sources.files.notes import Notes
from gdpc_stream.sources.files.survey.columns import Columns
from gdpc_stream.sources.files.survey.keys import Keys, KeySearch, check_present
from gdpc_stream.sources.files.survey.parsed import Parsed
from gdpc_stream.sources.files.survey.spool import NO_WORD, Spool
from gdpc_stream.sources.files.survey.states import Dictionary, States
from gdpc_stream.sources.files.survey.timeline import Timeline
from gdpc_stream.sources.files.survey.zones import Localizer
from gdpc_stream.sources.names import flag, listed, split
from gdpc_stream.sources.parse import Cells, Kind, Reading, is_key_name, is_time_name, kind_of
from gdpc_stream.sources.parse.columns.find_time import find_time, sample
from gdpc_stream.sources.parse.columns.roles import declared_keys, evident_keys
from gdpc_stream.sources.parse.texts import forms


class SettledRows(NamedTuple):
    """A batch with its time and keys settled, in the order of the files. `keep` is false for placeholder rows."""

    times: NDArray[np.int64]
    keys: NDArray[np.int64]
    parsed: Parsed
    keep: NDArray[np.bool_]


class InputSurvey:
    """Parses and checks all of the input when it is made. Iterating then gives its rows, as often as wanted.

    `fields` are the columns of values. `dtypes` has those with numbers, and `dictionaries` those with states.
    """

    def __init__(self, sources: Sources, reading: Reading, notes: Notes) -> None:
        self.sources, self.reading, self.notes = sources, reading, notes
        self._read(())
        if late := self.states.unspelled:  # rare: digits have turned out to be the words of states
            self._read(self.columns.verbatim | late)
        fields = self.columns.kept([name for name in self.columns.by_name if name not in self.keys.names], notes)
        self.constants = self._constants(fields)
        self.fields = [name for name in fields if name not in self.constants]
        if not self.fields:
            raise InputError(f"{sources.names[0]} has no column of values.")
        by_key = self.states.by_key
        self.dtypes, self._comma = self.columns.settle(
            [name for name in self.fields if name not in by_key or not by_key[name].all()], notes
        )
        worded = {name: self.columns.by_name[name].words for name in self.fields if name in by_key}
        self.dictionaries = {name: Dictionary(words, reading) for name, words in worded.items() if words}
        if self.dictionaries:
            notes.add("states", f"Kept as text, exactly: {listed(list(self.dictionaries))}.")

    def _read(self, verbatim: Collection[str]) -> None:
        batches = iter(self.sources)
        first = next(batches, None)
        if first is None:
            raise InputError(f"{', '.join(self.sources.names[:3])} has no rows of data.")
        time = find_time(first, self.reading)
        self.counter, self.by_field = time.counter, first.key is not None
        self.clock = Timeline(time, self.reading, named=first.unnamed.isdisjoint(time.names)) if time.parts else None
        others = [name for name in first.columns if name not in time.names]
        texts = split(self.reading.text, first.columns)
        declared = declared_keys(first, self.reading)
        evident = [name for name in evident_keys(others) if name not in texts and self.clock]
        if not self.clock:
            self._check_timeless(first, declared, texts)
        self.columns = Columns(
            self.reading, [*verbatim, *declared, *evident, *texts, *self._likely_keys(first, others)]
        )
        self._spool = Spool[Parsed]()
        for cells in chain([first], batches):
            nanos, zoned = self.clock.add(cells) if self.clock else ({}, np.empty(0, np.bool_))
            names = [name for name in cells.columns if name not in time.names]
            numbers, words = self.columns.add(cells, names)
            positions = {name: index for index, name in enumerate(names)}
            places = replace(cells, columns={}, unnamed=frozenset())
            self._spool.append(Parsed(places, nanos, zoned, positions, numbers, words))
        keys = declared or evident
        if self.clock:
            self.clock.settle(self.notes)
            names = [name for name in self.columns.by_name if name not in texts]
            keys = keys or KeySearch(self._spool, self.clock.order, self.columns, names).find(len(self.columns.by_name))
        self.keys = Keys(keys, self.columns)
        for batch in self._spool if keys else ():
            check_present(batch, self.keys, guessed=not declared)
            self.keys.encode(batch)
        self.states = States(self._spool, self.keys, self.columns, self.reading)

    def _likely_keys(self, first: Cells, others: list[str]) -> list[str]:
        """Columns named as keys that hold words, or whole numbers while stamps repeat. Their digits are names."""
        found = []
        for name in filter(is_key_name, others):
            texts = first.text(name)
            numbered = name != others[-1] and pc.all(pc.utf8_is_decimal(texts)).as_py()
            numbered = numbered and len(texts.unique()) <= len(texts) / 2 and self.clock and self.clock.repeats(first)
            found += [name] if numbered or Kind.TEXT in map(kind_of, sample(texts)) else []
        return found

    def _check_timeless(self, first: Cells, declared: list[str], texts: list[str]) -> None:
        """Where no time was found, something that should have been one must not pass unnoticed."""
        if declared:
            raise InputError(f"{first.path}: a key needs a time, and none was found. See --time.")
        if self.reading.time:
            return
        for name in filter(is_time_name, first.columns):
            cells = sample(first.columns[name])
            unread = [text for text in cells if kind_of(text) == Kind.TEXT and any(map(str.isdigit, text))]
            if name not in texts and 2 * len(unread) > len(cells):
                raise InputError(
                    f"{first.quote(0, name)} is no time in a known spelling. Give its --time-format, "
                    f"or {flag('time', 'none')} to keep it as text."
                )
        if self.notes.if_timeless:
            raise self.notes.if_timeless

    def _constants(self, fields: list[str]) -> dict[str, str]:
        """Columns of one word throughout, which become attributes."""
        found = {}
        asked = split(self.reading.text, fields)
        for name in fields:
            column = self.columns.by_name[name]
            whole = column.beside_numbers and not column.unspelled and column.rows == self.columns.rows > 2
            is_word = name in self.states.by_key and not column.bits & forms.NUMBER and name not in asked
            if whole and is_word and column.words and len(column.words.listed) == 1:
                found[name] = column.words.listed[0]
        if not any(self.columns.by_name[name].bits & forms.NUMBER for name in fields):
            return {}
        if found:
            self.notes.add(
                "constants", f"Kept as attributes, since each has one word throughout: {listed(list(found))}."
            )
        return found

    def __iter__(self) -> Iterator[SettledRows]:
        zone = self.reading.zone
        localizer = Localizer(zone, self.clock.course) if self.clock and zone else None
        for batch in self._spool:
            batch.numbers.settled(self.reading, [name in self._comma for name in batch.positions])
            keys = self.keys.encode(batch)
            times = batch.nanos[self.clock.order] if self.clock else keys
            keep = np.ones(len(batch), np.bool_)
            if localizer and (naive := ~batch.zoned).any():
                filled = np.any([batch.bits(name) & (forms.NUMBER | forms.TEXT) for name in self.fields], axis=0)
                places = batch.places.take(naive)
                times[naive], keep[naive] = localizer.instants(times[naive], keys[naive], ~filled[naive], places)
                for row in np.flatnonzero(~keep)[:1]:
                    text = f"Skipped empty rows at an hour that the clocks skipped, from {batch.places.place(row)}."
                    self.notes.add("skipped hour", text)
            yield SettledRows(times, keys, batch, keep)

    def numbers(self, batch: Parsed, name: str) -> NDArray[Any]:
        return batch.numbers.column(batch.positions[name], self.dtypes[name])

    def gap(self, name: str) -> int:
        """The bits, or the code, of a gap in a column that some rows lack."""
        if name in self.dictionaries:
            return NO_WORD
        return int(np.array(np.nan, self.dtypes[name]).view(f"i{self.dtypes[name].itemsize}"))
