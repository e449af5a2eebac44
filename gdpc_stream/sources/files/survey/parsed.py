"""A batch of rows as it waits in the spool."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.sources.files.survey.spool import NO_WORD
from gdpc_stream.sources.parse import Cells, DateOrder, Numbers


@dataclass
class Parsed:
    places: Cells  # with no columns: just where the rows stand
    nanos: dict[DateOrder, NDArray[np.int64]]  # under each order of day and month that was still possible
    zoned: NDArray[np.bool_]
    positions: dict[str, int]  # of the columns in `numbers`
    numbers: Numbers
    words: dict[str, NDArray[np.int64]]

    def __len__(self) -> int:
        return len(self.places)

    def codes(self, name: str) -> NDArray[np.int64]:
        return self.words[name] if name in self.words else np.full(len(self), NO_WORD)

    def bits(self, name: str) -> NDArray[np.uint16]:
        """None are set if these rows lack the column."""
        return self.numbers.bits[self.positions[name]] if name in self.positions else np.zeros(len(self), np.uint16)
