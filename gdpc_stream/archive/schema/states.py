"""States: the limits on their words, and the categories that a categorical column declares."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import pandas as pd

from gdpc_stream.errors import InputError

MAX_WORD = 1 << 16  # characters
# The series table is read whole at every open, so a longer list of categories is kept only if the rows cannot tell it.
MAX_LISTED = 4096  # characters
_TEXT_DTYPES = ("str", "object", "string")


def check_words(words: Sequence[str], name: Hashable) -> None:
    longest = max(words, key=len, default="")
    if len(longest) > MAX_WORD:
        raise InputError(
            f"series {name!r} has text of {len(longest):,} characters, {longest[:30]!r}..., "
            f"and the limit is {MAX_WORD:,}"
        )
    try:
        "".join(words).encode()
    except UnicodeEncodeError as error:
        stray = error.object[error.start]
        raise InputError(f"series {name!r} has text with {stray!r}, which is not valid Unicode") from None


@dataclass(frozen=True)
class Categories:
    """The categories of a state series, as words. Rows may hold further ones, which follow these."""

    words: tuple[str, ...] = ()
    ordered: bool = False
    dtype: str = "str"  # of the categories themselves, which may also be numbers, times or intervals

    def __hash__(self) -> int:
        return len(self.words)  # hashing every word at each look-up would be slow

    @classmethod
    def of(cls, dtype: Any, name: Hashable) -> Self:
        """Of a pandas CategoricalDtype. Its categories must come back from their text as they are."""
        given = dtype.categories
        values = given.tolist()
        if all(isinstance(value, str) for value in values):
            check_words(values, name)
            return cls(
                tuple(values), bool(dtype.ordered), given.dtype.name if given.dtype.name in _TEXT_DTYPES else "str"
            )
        categories = cls(tuple(map(str, values)), bool(dtype.ordered), str(given.dtype))
        try:
            faithful = categories.pandas_dtype.categories.equals(given)
        except (ValueError, TypeError):
            faithful = False
        if not faithful:
            raise InputError(f"the categories of series {name!r} ({given.inferred_type}) cannot be stored: use text")
        return categories

    @property
    def textual(self) -> bool:
        return self.dtype in _TEXT_DTYPES

    @cached_property
    def alphabetical(self) -> bool:
        """Whether their order says nothing, since pandas would give it to any text."""
        return self.textual and not self.ordered and all(a < b for a, b in pairwise(self.words))

    @cached_property
    def long(self) -> bool:
        return sum(map(len, self.words)) > MAX_LISTED

    @cached_property
    def positions(self) -> dict[str, int]:
        return {word: position for position, word in enumerate(self.words)}

    @cached_property
    def pandas_dtype(self) -> Any:
        return pd.CategoricalDtype(_parsed(self.words, self.dtype), self.ordered)

    def including(self, words: Sequence[str]) -> Self:
        """With any new words at the end, or in their places if the list is alphabetical."""
        new = [word for word in words if word not in self.positions]
        if not new:
            return self
        merged = (*self.words, *new)
        return replace(self, words=tuple(sorted(merged)) if self.alphabetical else merged)

    def merged(self, later: Self) -> Self:
        """What the series table lists once later rows have declared their own categories."""
        grown = self.including(later.words)
        return self if grown.alphabetical and grown.long and not later.long else grown


def _parsed(words: tuple[str, ...], dtype_name: str) -> Any:
    if dtype_name in _TEXT_DTYPES:
        return pd.Index(words, dtype=dtype_name)
    dtype = pd.api.types.pandas_dtype(dtype_name)
    if isinstance(dtype, pd.IntervalDtype):
        ends = [word[1:-1].split(", ") for word in words]
        left, right = (_parsed(tuple(end[side] for end in ends), str(dtype.subtype)) for side in (0, 1))
        return pd.IntervalIndex.from_arrays(left, right, dtype.closed)
    if dtype.kind == "b":
        return pd.Index([word == "True" for word in words], dtype=dtype)
    if dtype.kind in "iuf":
        return pd.Index(list(map(float if dtype.kind == "f" else int, words)), dtype=dtype)
    return pd.Index(words, dtype=object).astype(dtype)
