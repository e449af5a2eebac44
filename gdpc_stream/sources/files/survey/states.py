"""Which series are states. In long form one column may hold the numbers of some series and the words of others."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from gdpc_stream.errors import InputError
from gdpc_stream.sources.files.survey.columns import Columns
from gdpc_stream.sources.files.survey.keys import Keys
from gdpc_stream.sources.files.survey.parsed import Parsed
from gdpc_stream.sources.files.survey.spool import NO_WORD, Words
from gdpc_stream.sources.names import flag, select
from gdpc_stream.sources.parse import Reading, is_key_name, words_of
from gdpc_stream.sources.parse.texts import forms
from gdpc_stream.sources.parse.vocabulary import is_state_name

_COUNTED = (forms.TEXT, forms.NUMBER, forms.AMBIGUOUS)
_MOST_SUGGESTED = 5  # words, each of which needs a flag of its own


class States:
    """`by_key` says, for each column that has states, under which keys.

    `unspelled` are those among them where some cell's text was not kept, as it looked like a number or a gap.
    """

    def __init__(self, batches: Iterable[Parsed], keys: Keys, columns: Columns, reading: Reading) -> None:
        worded = {name: column for name, column in columns.by_name.items() if column.words and name not in keys.names}
        counts = {name: np.zeros((len(_COUNTED), len(keys)), np.int64) for name in worded}
        for batch in batches if worded else ():
            numbers = keys.encode(batch)
            for name in worded:
                for row, bit in enumerate(_COUNTED):
                    counts[name][row] += np.bincount(numbers[batch.bits(name) & bit > 0], minlength=len(keys))
        labels = np.array([".".join(filter(None, parts)) for parts in keys.parts], object)
        asked = select(reading.text, [*columns.by_name, *filter(None, labels)], flag="--text")
        self.by_key: dict[str, NDArray[np.bool_]] = {}
        self.unspelled: set[str] = set()
        strays = {}
        for name, (words, numbers, ambiguous) in counts.items():
            coded = is_state_name(name) or is_key_name(name)
            states = (words > (0 if coded else numbers)) | ((numbers == 0) & (ambiguous > 0))
            states |= (name in asked) | (np.isin(labels, asked) & (words > 0))
            if (stray := ~states & (words > 0)).any():
                strays[name] = stray
            if states.any():
                self.by_key[name] = states
                if name not in columns.verbatim and (numbers[states].any() or worded[name].unspelled & ~forms.BLANK):
                    self.unspelled.add(name)
        if strays:
            raise _stray_error(batches, keys, columns, strays, labels)


def _stray_error(
    batches: Iterable[Parsed], keys: Keys, columns: Columns, strays: Mapping[str, NDArray[np.bool_]], labels: Any
) -> InputError:
    """A few words among numbers could be gaps, or could make the series text."""
    first = ""
    found: dict[str, None] = {}
    for batch in batches:
        numbers = keys.encode(batch)
        for name, stray in strays.items():
            rows = np.flatnonzero((batch.bits(name) & forms.TEXT > 0) & stray[numbers])
            codes = pd.unique(batch.codes(name)[rows])[: _MOST_SUGGESTED + 1].tolist()
            words = list(map((columns.by_name[name].words or Words(0)).word, codes))
            found |= dict.fromkeys(words if len(found) <= _MOST_SUGGESTED else ())
            if words and not first:
                first = f"{batch.places.place(rows[0])}, column {name!r}: {words[0][:60]!r}"
    series = labels[np.any(list(strays.values()), axis=0)].tolist() if keys.names else list(strays)
    remedies = [f"{flag('text', *series)} to keep all as text"]
    if len(found) <= _MOST_SUGGESTED and all(0 < len(word) <= 60 for word in found):
        remedies.insert(0, f"{' '.join(flag('missing', word) for word in found)} if that means no reading")
    if not keys.names and len(strays) < len(columns.by_name):
        remedies.append(flag("exclude", *strays))
    return InputError(f"{first} is a word among numbers. Give {', or '.join(remedies)}.")


class Dictionary:
    """A column's codes as categoricals. If all its words are listed, every batch gets the same categories."""

    def __init__(self, words: Words, reading: Reading) -> None:
        self._words, self._reading = words, reading
        self._whole = self._categories(words.listed) if words.all_listed else None

    def _categories(self, words: Sequence[str]) -> tuple[NDArray[np.int32], pd.CategoricalDtype]:
        """Each word's place among the categories, and then one more for NO_WORD."""
        states = words_of(pa.array([*words, ""], pa.string()), self._reading)
        distinct = states.drop_null().unique().sort()
        places = pa.compute.index_in(states, distinct).fill_null(NO_WORD).to_numpy()
        return places, pd.CategoricalDtype(distinct.to_pylist())

    def categorical(self, codes: NDArray[np.int64]) -> pd.Categorical:
        if self._whole:
            places, dtype = self._whole
        else:
            distinct, codes = np.unique(codes, return_inverse=True)
            places, dtype = self._categories(list(map(self._words.word, distinct.tolist())))
        return pd.Categorical.from_codes(places[codes], dtype=dtype, validate=False)
