"""Long form: the columns that name the series, and the names that they give."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from gdpc_stream.sources.names import select
from gdpc_stream.sources.parse.cells import LITERAL, Cells
from gdpc_stream.sources.parse.columns.find_time import find_time, sample
from gdpc_stream.sources.parse.columns.time_columns import TimeColumns
from gdpc_stream.sources.parse.options import Reading
from gdpc_stream.sources.parse.texts.forms import Kind, kind_of
from gdpc_stream.sources.parse.vocabulary import is_key_name


@dataclass(frozen=True)
class Roles:
    """`lone` says that a key is a series' whole name, since there is only one value to a row."""

    time: TimeColumns
    keys: list[str]
    values: list[str]
    lone: bool


def find_roles(cells: Cells, reading: Reading, now: int | None = None) -> Roles:
    """From the first rows alone, as a feed must. A key that is not declared then has to show by its name."""
    keys = declared_keys(cells, reading)
    time = find_time(cells, reading, now)
    others = [name for name in cells.columns if name not in keys + time.names]
    if not keys:
        keys = evident_keys(others)
    if not keys:
        named = [name for name in others if is_key_name(name) and name.lower() != "id" and name not in reading.text]
        keys = [name for name in named if Kind.TEXT in map(kind_of, sample(cells.columns[name]))]
        keys = keys if len(keys) < len(others) else []
    values = [name for name in others if name not in keys]
    # Where fields come and go, a lone temp and a lone humidity must not share their key's name.
    lone = len(values) == 1 and not cells.key and (cells.delimiter is not None or values[0].lower() == "value")
    return Roles(time, keys, values, lone and bool(keys))


def declared_keys(cells: Cells, reading: Reading) -> list[str]:
    """Those of the format and of the user. A feed's topic comes first."""
    keys = ([cells.key] if cells.key else []) + select(reading.key, list(cells.columns), flag="--key")
    return sorted(dict.fromkeys(keys), key=lambda name: name != "topic" or not cells.key)


def evident_keys(names: Sequence[str]) -> list[str]:
    """Of the columns that hold no time, one such as `sensor` beside just `value` is a key whatever it holds."""
    others = [name for name in names if name.lower() != "value"]
    if len(names) != 2 or len(others) != 1 or others[0].lower() == "id":  # a bare id may as well number the records
        return []
    return others if is_key_name(others[0]) else []


def keys_of(cells: Cells, names: Sequence[str]) -> tuple[NDArray[np.int64], list[str]]:
    """Each row's position in a list of the distinct keys. A key joins those of its columns that are not blank."""
    if not names:
        return np.zeros(len(cells), np.int64), [""]
    parts = [pc.utf8_ltrim(cells.text(name), LITERAL) for name in names]
    coded = pc.binary_join_element_wise(*parts, LITERAL).dictionary_encode()
    keys = [".".join(filter(None, key.split(LITERAL))) for key in coded.dictionary.to_pylist()]
    return coded.indices.to_numpy().astype(np.int64), keys


@dataclass
class SeriesNames:
    """Names a series `key.field`, and numbers a name that another key and field already spell.

    `owners` has the field of each name.

    >>> names = SeriesNames()
    >>> names.name("a.b", "c"), names.name("a", "b.c"), names.name("a.b", "c")
    ('a.b.c', 'a.b.c.2', 'a.b.c')
    """

    owners: dict[str, str] = field(default_factory=dict)

    def name(self, key: str, field: str) -> str:
        name = plain = ".".join(filter(None, (key, field)))
        number = 1
        while self.owners.setdefault(name, field) != field:
            number += 1
            name = f"{plain}.{number}"
        return name
