import os
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from gdpc_stream.errors import OptionError
from gdpc_stream.sources.files.parsed import ParsedTables
from gdpc_stream.sources.files.reading import Notes, Reading
from gdpc_stream.sources.files.sources import Sources
from gdpc_stream.sources.files.tables import ArrayTables, Tables
from gdpc_stream.sources.names import listed

__all__ = ["Tables", "read_files"]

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
    return ParsedTables(sources, reading, notes)
