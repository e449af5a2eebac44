"""Paths and URLs go in, and tables in order of time come out, with notes on what was understood.

The stages are `fetch` (bytes and text), `formats` (cells; by way of `layout` for CSV and sheets), `survey` (parses and
checks all of it, once) and `output` (sorts, and lays out long form). Each imports only those before it, and `parse`.
"""

import os
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from gdpc_stream.errors import OptionError
from gdpc_stream.sources.files.fetch.inputs import expanded, is_zarr
from gdpc_stream.sources.files.formats.sources import Sources
from gdpc_stream.sources.files.notes import Notes
from gdpc_stream.sources.files.output.long import LongTables
from gdpc_stream.sources.files.output.tables import NO_TIME, ArrayTables, Tables
from gdpc_stream.sources.files.output.wide import WideTables
from gdpc_stream.sources.files.survey.survey import InputSurvey
from gdpc_stream.sources.names import listed
from gdpc_stream.sources.parse import Reading

__all__ = ["NO_TIME", "ArrayTables", "Notes", "Tables", "expanded", "is_zarr", "read_files"]

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


def read_files(paths: Paths, **options: Any) -> Tables:
    """Read files as one table. The options are the reading flags of the command line, with None for unset.

    The files are checked from end to end here, so that any fault is raised before anything is written.

    >>> import pandas as pd
    >>> path = getfixture("tmp_path") / "air.csv"
    >>> _ = path.write_text("Date;Temp\\n14.03.2024;20,5\\n13.03.2024;n/a\\n")
    >>> tables = read_files(path)
    >>> pd.concat(tables)["Temp"].tolist()
    [nan, 20.5]
    >>> tables.notes[0]
    "Time: 'Date' (day first), from 2024-03-13 00:00:00 to 2024-03-14 00:00:00."
    """
    if unknown := options.keys() - {field.name for field in fields(Reading)}:
        raise OptionError(f"there is no reading option {listed(sorted(unknown), 'or')}")
    reading = Reading(**{name: value for name, value in options.items() if value is not None})
    names = [os.fspath(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    if not names:
        raise OptionError("name at least one input")
    sources = Sources(names, reading, notes := Notes())
    if sources.only_array and ArrayTables.suits(sources.only_array, reading):
        return ArrayTables(sources, notes)
    survey = InputSurvey(sources, reading, notes)
    return LongTables(survey) if survey.keys.names else WideTables(survey)
