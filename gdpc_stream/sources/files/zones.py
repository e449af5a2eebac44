"""Wall-clock times to instants, through the hour that comes twice."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.errors import InputError
from gdpc_stream.sources.files.cells import Cells
from gdpc_stream.sources.files.course import DAY, Course


class Localizer:
    """For one pass over the rows. In a repeated hour, each key is in the first round until its time turns."""

    def __init__(self, zone: str, course: Course) -> None:
        self._zone, self._course = zone, course
        self._seen: dict[tuple[int, int], tuple[int, bool]] = {}  # by key and day: the last time, and if it turned

    def instants(
        self, wall: NDArray[np.int64], keys: NDArray[np.int64], cells: Cells, rows: NDArray[np.intp]
    ) -> NDArray[np.int64]:
        """`wall` and `keys` are those of `rows` of the cells."""
        index = pd.DatetimeIndex(wall.view("M8[ns]"))
        summer, winter = (index.tz_localize(self._zone, np.full(len(wall), dst), "NaT") for dst in (True, False))
        for at in np.flatnonzero(summer.isna())[:1]:
            raise InputError(
                f"{cells.place(rows[at])}: there was no {index[at]} in {self._zone}, where the clocks skipped it. "
                "If the logger ignores daylight saving, give its offset, as in --timezone +01:00."
            )
        early, late = np.minimum(summer.asi8, winter.asi8), np.maximum(summer.asi8, winter.asi8)
        first, second = (late, early) if self._course.newest_first else (early, late)
        direction = -1 if self._course.newest_first else 1
        for at in np.flatnonzero(early != late):
            now, which = int(wall[at]), (int(keys[at]), int(wall[at] // DAY))
            last, turned = self._seen.get(which, (now - direction, False))
            turns = (now - last) * direction < 0 or (now == last and self._course.hourly)
            if turns and turned:
                raise InputError(
                    f"{cells.place(rows[at])}: {index[at]} came twice in {self._zone}, "
                    "and the order of the rows does not tell which is meant."
                )
            self._seen[which] = now, turned or turns
            if turned or turns:
                first[at] = second[at]
        return np.asarray(first)
