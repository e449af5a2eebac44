"""The columns that name the series in long format."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from gdpc_stream.errors import InputError
from gdpc_stream.sources.files.cells import Cells, mask, trimmed
from gdpc_stream.sources.files.forms import Kind, kind_of
from gdpc_stream.sources.files.reading import Reading
from gdpc_stream.sources.files.survey import text_error
from gdpc_stream.sources.files.times import is_numeric, sample, words
from gdpc_stream.sources.names import select

MAX_KEYS = 1_000_000
_KEY_WORD = re.compile(
    r"id|(?:key|name|series|sensor|tag|channel|station|site|location|device|meter|node|host|metric|variable|parameter"
    r"|symbol|ticker|instrument|asset)(?:id|no|code)?"
)
_JOINT = "\0"  # which no text file has


class Keys:
    """Numbers each combination of the key columns in order of appearance.

    If the user named no key, `doubt` is the error to raise should the text columns turn out not to be one.
    """

    def __init__(self, first: Cells, others: Sequence[str], reading: Reading, *, repeats: bool) -> None:
        """`others` are the columns that do not hold time, and `repeats` says if the first rows share stamps."""
        self.names = ([first.key] if first.key else []) + select(reading.key, list(first.columns), flag="--key")
        self.doubt: InputError | None = None
        self.codes: dict[str, int] = {}
        if not self.names:
            self.names = [name for name in others if _is_text(first, name, reading)]
            if self.names:
                column = trimmed(first.columns[self.names[0]]).to_pylist()
                row = next(row for row, text in enumerate(column) if kind_of(text) == Kind.TEXT)
                self.doubt = text_error(first, row, *self.names)
            elif repeats:
                self.names = [name for name in others[:-1] if _is_numbered_key(first, name)][:1]

    @property
    def parts(self) -> list[list[str]]:
        return [key.split(_JOINT) for key in self.codes]

    def encode(self, cells: Cells) -> NDArray[np.int64]:
        if not self.names:
            return np.zeros(len(cells), np.int64)
        texts = [trimmed(cells.column(name)) for name in self.names]
        for name, column in zip(self.names, texts, strict=True):
            if (self.doubt or len(texts) == 1) and (blank := mask(pc.equal(column, ""))).any():
                raise self.doubt or InputError(f"{cells.quote(int(blank.argmax()), name)}: the row has no key.")
        coded = pc.binary_join_element_wise(*texts, _JOINT).dictionary_encode()
        codes = [self.codes.setdefault(key, len(self.codes)) for key in coded.dictionary.to_pylist()]
        if len(self.codes) > MAX_KEYS:
            raise self.doubt or InputError(f"{cells.place(0)}: the key names more than {MAX_KEYS:,} series.")
        return np.asarray(np.array(codes, np.int64)[coded.indices.to_numpy()])


def is_key_name(name: str) -> bool:
    return any(map(_KEY_WORD.fullmatch, words(name)[-1:]))


def _is_text(cells: Cells, name: str, reading: Reading) -> bool:
    """Words among numbers are a fault in a column of numbers, unless its name says otherwise."""
    if is_numeric(cells.columns[name]) and not is_key_name(name):
        return False
    kinds = {kind_of(text, reading.missing_words) for text in sample(cells.columns[name])}
    return Kind.TEXT in kinds and (Kind.NUMBER not in kinds or is_key_name(name))


def _is_numbered_key(cells: Cells, name: str) -> bool:
    if not is_key_name(name):
        return False
    column = trimmed(cells.columns[name])
    return bool(pc.all(pc.utf8_is_decimal(column)).as_py()) and 1 < len(column.unique()) <= len(column) / 2
