"""Whether a table is in long form, and which columns then name the series."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.errors import InputError
from gdpc_stream.sources.files.survey.columns import MAX_KEYS, Columns
from gdpc_stream.sources.files.survey.parsed import Parsed
from gdpc_stream.sources.files.survey.spool import NO_WORD, Words
from gdpc_stream.sources.names import flag, listed
from gdpc_stream.sources.parse import DateOrder, Kind, is_key_name, is_time_name, kind_of
from gdpc_stream.sources.parse.texts import forms
from gdpc_stream.sources.parse.vocabulary import is_state_name

_ZONE = re.compile(r"(?i)time.?zone|tz(?:_\w+)?")
_SAMPLE_ROWS = 100_000
_SCRAMBLER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, which spreads regular stamps evenly


def groups(columns: Iterable[NDArray[np.int64]], count: int) -> NDArray[np.int64]:
    """Numbers the distinct rows of these columns, in order of appearance."""
    numbers = np.zeros(count, np.int64)
    for column in columns:
        codes, distinct = pd.factorize(column)
        numbers = pd.factorize(numbers * len(distinct) + codes)[0]
    return numbers


class Keys:
    """Numbers each combination of the key columns in order of appearance. With no such columns, every row has key 0."""

    def __init__(self, names: Sequence[str], columns: Columns) -> None:
        self.names = list(names)
        self._words = [columns.by_name[name].words or Words(0) for name in names]
        self._numbers: dict[tuple[int, ...], int] = {} if names else {(): 0}
        if len(names) == 1:
            self._numbers = {(code,): code for code in range(len(self._words[0].listed))}

    def __len__(self) -> int:
        return len(self._numbers)

    @property
    def parts(self) -> list[list[str]]:
        return [list(map(Words.word, self._words, key)) for key in self._numbers]

    def encode(self, batch: Parsed) -> NDArray[np.int64]:
        if not self.names:
            return np.zeros(len(batch), np.int64)
        codes = np.array([batch.codes(name) for name in self.names])
        if len(self.names) == 1 and self._words[0].all_listed:  # a lone column's words are numbered so already
            return np.asarray(codes[0])
        local = groups(codes, len(batch))
        firsts = np.flatnonzero(np.diff(np.maximum.accumulate(local), prepend=-1))
        numbers = [self._numbers.setdefault(tuple(key), len(self._numbers)) for key in codes[:, firsts].T.tolist()]
        if len(self) > MAX_KEYS or not all(words.all_listed for words in self._words):
            raise InputError(f"{batch.places.place(0)}: the key {listed(self.names)} names too many series.")
        return np.asarray(np.array(numbers, np.int64)[local])


class KeySearch:
    """Judges columns as keys by a sample of the stamps, with all the rows of each."""

    def __init__(self, batches: Iterable[Parsed], order: DateOrder, columns: Columns, names: Sequence[str]) -> None:
        """`names` are the columns that may be keys."""
        self._batches, self._columns = batches, columns
        self._names = [name for name in names if self._may_be_key(name)]
        held = np.empty((1 + len(self._names), 0), np.int64)
        limit = np.iinfo(np.int64).max
        for batch in batches if self._names else ():
            hashes = (batch.nanos[order].view(np.uint64) * _SCRAMBLER).view(np.int64)
            held = np.hstack([held, np.array([hashes, *map(batch.codes, self._names)])[:, hashes <= limit]])
            if held.shape[1] > 2 * _SAMPLE_ROWS:
                limit = np.partition(held[0], _SAMPLE_ROWS)[_SAMPLE_ROWS]
                held = held[:, held[0] <= limit]
        self._stamps = held[0]
        self._codes = dict(zip(self._names, held[1:], strict=True))

    def _may_be_key(self, name: str) -> bool:
        column = self._columns.by_name[name]
        if not column.words or not column.words.all_listed or not column.words.listed:
            return False
        if column.bits & forms.NUMBER or not column.bits & forms.TEXT:
            return is_key_name(name) and name in self._columns.verbatim
        first = column.words.listed[0]
        return kind_of(first) != Kind.STAMP and not (is_time_name(name) and first[0].isdigit())

    def _count(self, names: Iterable[str], *, stamped: bool = False) -> int:
        """The distinct keys, or the distinct pairs of key and stamp."""
        columns = [self._stamps] * stamped + [self._codes[name] for name in names]
        return int(groups(columns, len(self._stamps)).max(initial=-1)) + 1

    def find(self, others: int) -> list[str]:
        """The key columns; none if the table is wide. `others` counts all columns but the time."""
        rows, stamps = len(self._stamps), self._count([], stamped=True)
        most = max(self._columns.rows / 2, 2 * rows / max(stamps, 1), 10)  # a column with more words holds IDs
        names = [name for name in self._names if len(self._listed(name)) <= most]
        # A bare id that never repeats numbers the records, if there is another key.
        names = [n for n in names if n.lower() != "id" or len(self._listed(n)) < self._columns.rows] or names
        worded = [name for name in names if self._columns.by_name[name].bits & forms.TEXT]
        for tried in (worded, names):
            core = self._core(tried)
            placed = self._count(core, stamped=True)
            # Each stamp occurs in several rows, and the columns tell those rows apart.
            if core and len(core) < others and placed >= 1.2 * stamps and placed >= 0.95 * rows:
                return self._with_dependents(core, tried, others)
        named = [name for name in names if is_key_name(name) and self._count([name]) > 1]
        named = [name for name in named if name in worded] or named[:1]
        if not named or len(named) == others:
            return []
        # With several values to a row, a name that seldom changes is a state, such as the channel in use.
        changes = np.count_nonzero(np.diff(groups(map(self._codes.__getitem__, named), rows)))
        if (
            stamps <= 0.8 * rows
            or changes > rows / 10
            or others - len(worded) <= 1
            or "series" in map(str.lower, named)
        ):
            return self._with_dependents(named, worded, others)
        return []

    def _listed(self, name: str) -> list[str]:
        return (self._columns.by_name[name].words or Words(0)).listed

    def _core(self, names: list[str]) -> list[str]:
        """Without the columns that tell no further rows apart: remarks on the readings, such as their quality."""
        core = [name for name in names if not _ZONE.fullmatch(name)]  # it changes along every series in spring
        placed = self._count(core, stamped=True)
        for name in sorted(core, key=lambda name: (not is_state_name(name), -len(self._listed(name)))):
            rest = [other for other in core if other != name]
            if not is_key_name(name) and self._count(rest, stamped=True) == placed:
                core = rest
        return core

    def _with_dependents(self, core: list[str], names: list[str], others: int) -> list[str]:
        """A column that is constant along each series is a part of its name too: a station's town, or its unit."""

        def count_in_all(chosen: list[str]) -> int:
            keys = Keys(chosen, self._columns)
            for batch in self._batches:
                keys.encode(batch)
            return len(keys)

        extra = [name for name in names if name not in core and self._count([*core, name]) == self._count(core)]
        extra = [name for name in extra if (self._codes[name] != NO_WORD).all()]
        extra = [name for name in extra if not is_state_name(name) or name.lower().endswith("code")]
        if extra and len(self._stamps) < self._columns.rows:  # the sample may have missed a rare word
            count = count_in_all(core)
            extra = [name for name in extra if count_in_all([*core, name]) == count]
        chosen = {*core, *extra[: others - len(core) - 1]}
        return [name for name in self._names if name in chosen]


def check_present(batch: Parsed, keys: Keys, *, guessed: bool) -> None:
    """A row needs a key unless it is empty."""
    keyless = np.array([batch.codes(name) == NO_WORD for name in keys.names]).all(axis=0)
    for row in np.flatnonzero(keyless)[:1]:
        advice = f" If that is no key, give {flag('text', *keys.names)}." * guessed
        raise InputError(f"{batch.places.place(row)}, column {keys.names[0]!r}: the row has no key.{advice}")
