"""A range of an archive written out, a few windows at a time."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from gdpc_stream.archive.read.reader import Archive
from gdpc_stream.archive.schema.names import name_as_text
from gdpc_stream.codec.settings import Fidelity
from gdpc_stream.errors import DamageError, OptionError
from gdpc_stream.export.output import Target
from gdpc_stream.sources.names import distinct, select
from gdpc_stream.sources.stamps import parse_stamps


def export(
    archive: Archive,
    output: str | BinaryIO,
    *,
    form: str | None = None,
    start: str | None = None,
    end: str | None = None,
    columns: Sequence[str] | None = None,
    preview: bool = False,
    on_damage: Callable[[DamageError], object] | None = None,
    progress: Callable[[int], object] | None = None,
) -> int:
    """Write the rows with start <= time < end, and return how many. The arguments are as `decode` gets them."""
    target = Target.of(output, form)
    which, frames = _select(archive, start, end, columns, residuals=not preview, on_damage=on_damage)
    level, rows = archive.fidelity.level, 0

    def counted() -> Iterator[pd.DataFrame]:
        nonlocal rows
        for frame in frames:
            yield frame
            rows += len(frame)
            if progress:
                progress(rows)

    target.write(counted(), replace(archive.fidelity, level=level[which] if isinstance(level, np.ndarray) else level))
    return rows


def read_range(archive: Archive, *, start: str | None, end: str | None, columns: Sequence[str] | None) -> pd.DataFrame:
    """The rows that `export` would write."""
    return pd.concat(_select(archive, start, end, columns)[1])


def write_frame(frame: pd.DataFrame, output: str) -> None:
    """Write a table with every digit, in the format that the file's name tells."""
    Target.of(output, None).write(iter([frame.rename(columns=name_as_text)]), Fidelity())


def _select(
    archive: Archive, start: str | None, end: str | None, columns: Sequence[str] | None, **options: Any
) -> tuple[list[int], Iterator[pd.DataFrame]]:
    """The positions of the series, and their frames under distinct names in text."""
    labels = archive.columns
    position = {name: index for index, name in enumerate(distinct([name_as_text(label) for label in labels]))}
    names = list(dict.fromkeys(select(columns, list(position), flag="--columns") if columns else position))
    which = [position[name] for name in names]
    timed = isinstance(archive.times(0, 0), pd.DatetimeIndex)
    bounds = _bound(start, "--start", timed), _bound(end, "--end", timed)
    if not columns:
        return which, (frame.set_axis(names, axis=1) for frame in archive.batches(*bounds, **options))
    # The archive gives every series of a name, and several may have one.
    asked = {label: place for place, label in enumerate(dict.fromkeys(labels[index] for index in which))}
    given = sorted((index for index, label in enumerate(labels) if label in asked), key=lambda n: asked[labels[n]])
    order = pd.Index(given).get_indexer(which)
    frames = archive.batches(*bounds, columns=list(asked), **options)
    return which, (frame.iloc[:, order].set_axis(names, axis=1) for frame in frames)


def _bound(text: str | None, flag: str, timed: bool) -> Any:
    """A time as the archive takes it, or a row's position where there is no time."""
    if text is None:
        return None
    if not timed:
        if not re.fullmatch(r"-?\d+", text):
            raise OptionError(f"{flag}: the archive has no time stamps, so give a row's position, not {text!r}")
        return int(text)
    if re.match(r"\d{4}-\d\d-\d\d", text):
        return text
    stamps = parse_stamps([text], unit="compact" if text.isdigit() and len(text) in (4, 8, 14) else None)
    if not stamps.valid[0]:
        raise OptionError(f"{flag}: write the time with the year first, as in '2026-03-01 12:00', not {text!r}")
    return pd.Timestamp(int(stamps.nanos[0]), tz="UTC" if stamps.zoned[0] else None)
