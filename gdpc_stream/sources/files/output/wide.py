"""A table that has a column for each series already."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gdpc_stream.sources.files.output.ordering import SortedRecords, packed, unpacked
from gdpc_stream.sources.files.output.tables import SurveyedTables
from gdpc_stream.sources.files.survey.survey import InputSurvey
from gdpc_stream.sources.parse.cells import batch_rows


class WideTables(SurveyedTables):
    def __init__(self, survey: InputSurvey) -> None:
        self._survey = survey
        self.columns = survey.fields
        self.rows = survey.columns.rows
        self._sorted = None
        clock = survey.clock
        if clock and not clock.in_order:
            records = (np.vstack([times, bits]).T for times, bits in self._unsorted())
            self._sorted = SortedRecords(records, reverse=clock.course.newest_first)
            self.rows = self._sorted.count
        elif clock and survey.reading.zone:  # this pass also raises what is wrong with local times
            self.rows = sum(int(rows.keep.sum()) for rows in survey)
        if clock:
            clock.check_repeats(survey.notes, self._sorted and (records[:, 0] for records in self._sorted))
        self._finish({name: unit for name, unit in survey.notes.units.items() if name in self.columns})

    def __iter__(self) -> Iterator[pd.DataFrame]:
        survey, names = self._survey, pd.Index(self.columns)
        dtypes = set(survey.dtypes.values())
        start = 0
        batches = ((records[:, 0].copy(), records[:, 1:].T) for records in self._sorted or ())
        for times, bits in batches if self._sorted else self._unsorted():
            index = survey.clock.index(times) if survey.clock else pd.RangeIndex(start, start + len(times))
            start += len(times)
            if len(dtypes) == 1 and not survey.dictionaries:
                frame = pd.DataFrame(unpacked(bits, *dtypes).T, index, names, copy=False)
            else:
                columns = {
                    name: survey.dictionaries[name].categorical(own)
                    if name in survey.dictionaries
                    else unpacked(own, survey.dtypes[name])
                    for name, own in zip(survey.fields, bits, strict=True)
                }
                frame = pd.DataFrame(columns, index)
            yield self._described_frame(frame)

    def _unsorted(self) -> Iterator[tuple[NDArray[np.int64], NDArray[np.int64]]]:
        """Times, and the bits of the values or the codes of the words by column and row, as the files have them."""
        survey = self._survey
        step = 2 * batch_rows(len(survey.fields))  # a batch may have had far fewer columns than all have together
        for times, _, batch, keep in survey:
            absent = {name: survey.gap(name) for name in survey.fields if name not in batch.positions}
            own = {
                name: batch.codes(name) if name in survey.dictionaries else packed(survey.numbers(batch, name))
                for name in survey.fields
                if name not in absent
            }
            for start in range(0, len(times), step):
                part = slice(start, start + step)
                bits = np.empty((len(survey.fields), len(times[part])), np.int64)
                for row, name in zip(bits, survey.fields, strict=True):
                    row[:] = absent[name] if name in absent else own[name][part]
                if keep[part].any():
                    yield (times[part], bits) if keep.all() else (times[part][keep[part]], bits[:, keep[part]])
