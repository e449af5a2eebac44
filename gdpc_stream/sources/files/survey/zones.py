"""Wall-clock times to instants, through the hour that comes twice and the one that never comes."""

from datetime import tzinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.errors import InputError
from gdpc_stream.sources.files.survey.course import Course
from gdpc_stream.sources.names import flag
from gdpc_stream.sources.parse import Cells, instants
from gdpc_stream.sources.parse.texts.stamps import DAY


class Localizer:
    """For one pass over the rows. In a repeated hour, each key is in the first round until its time turns."""

    def __init__(self, zone: tzinfo, course: Course) -> None:
        self._zone, self._course = zone, course
        self._seen: dict[tuple[int, int], tuple[int, bool]] = {}  # by key and day: the last time, and if it turned

    def instants(
        self, wall: NDArray[np.int64], keys: NDArray[np.int64], empty: NDArray[np.bool_], places: Cells
    ) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        """The instants, and which exist. Only a row that is `empty` may stand for an hour that the clocks skipped."""
        early, late, exist = instants(wall, self._zone)
        for row in np.flatnonzero(~exist & ~empty)[:1]:
            winter = pd.Timestamp(wall[row] - DAY).tz_localize(self._zone).isoformat()[-len("+01:00") :]
            raise InputError(
                f"{places.place(row)}: there was no {pd.Timestamp(wall[row])} in {self._zone}, where the clocks "
                f"skipped it. If the logger ignores daylight saving, give {flag('timezone', winter)}."
            )
        first, second = (late, early) if self._course.newest_first else (early, late)
        direction = -1 if self._course.newest_first else 1
        for row in np.flatnonzero(early != late).tolist():
            now = int(wall[row])
            which = int(keys[row]), now // DAY
            last, turned = self._seen.get(which, (now - direction, False))
            turns = (now - last) * direction < 0 or (now == last and self._course.hourly)
            if turns and turned:
                raise InputError(
                    f"{places.place(row)}: {pd.Timestamp(now)} came twice in {self._zone}, "
                    "and the order of the rows does not tell which is meant."
                )
            self._seen[which] = now, turned or turns
            if turned or turns:
                first[row] = second[row]
        return first, exist
