"""From the arguments of `decode`, which are text, to the table that they ask for."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from gdpc_stream.archive.query.aggregate import Aggregation
from gdpc_stream.archive.query.arrow import text_names, units_by_text
from gdpc_stream.archive.read.frames import OnDamage, read_frames
from gdpc_stream.archive.read.readings import read_long_frames
from gdpc_stream.archive.read.rows import rows_between
from gdpc_stream.archive.read.selection import Selection
from gdpc_stream.archive.read.source import Source
from gdpc_stream.archive.schema.names import distinct
from gdpc_stream.errors import OptionError
from gdpc_stream.export.table import Table
from gdpc_stream.sources.names import select
from gdpc_stream.sources.parse import parse_stamps


@dataclass(frozen=True, kw_only=True)
class Request:
    start: str | None = None
    end: str | None = None
    columns: Sequence[str] | None = None
    preview: bool = False
    long: bool = False
    every: str | None = None
    how: Sequence[str] | None = None
    on_damage: OnDamage = None

    def __post_init__(self) -> None:
        if self.how and self.every is None:
            raise OptionError("--how needs --every, as in --every 1h --how mean")
        if self.every is not None and self.long:
            raise OptionError("--long gives single readings and --every sums them up: give one of them")

    def selection(self, source: Source) -> Selection:
        """The series, under names that are text and all different."""
        names = text_names(source.snapshot.manifest)[1]
        series = None
        if self.columns:
            positions = {name: position for position, name in enumerate(names)}
            chosen = dict.fromkeys(select(self.columns, names, flag="--columns"))
            series = np.array([positions[name] for name in chosen], np.intp)
        return Selection(source, series, residuals=not self.preview, names=pd.Index(names, object))

    def rows(self, source: Source) -> range:
        manifest = source.snapshot.manifest
        timed = manifest.clock is not None
        start = _bound(self.start, "--start", timed)
        end = _bound(self.end, "--end", timed)
        return rows_between(source, start, end, tolerant=self.on_damage is not None)

    def table(self, source: Source) -> Table:
        selection = self.selection(source)
        rows = self.rows(source)
        return self.table_of(selection, [rows]) if self.every is None else self._aggregated(selection, rows)

    def table_of(self, selection: Selection, stretches: Sequence[range]) -> Table:
        manifest = selection.manifest
        read = read_long_frames if self.long else read_frames
        frames: Iterator[Any] = chain.from_iterable(read(selection, rows, self.on_damage) for rows in stretches)
        index_name = text_names(manifest)[0]
        columns = list(selection.labels)
        if self.long:
            columns = ["series", "value"]
            index_name = distinct([*columns, "text", _index_name(selection)])[-1]
        return Table(
            frames=frames,
            columns=columns,
            index_name=index_name,
            promise=manifest.fidelity.kind,
            levels=np.broadcast_to(manifest.fidelity.level, len(manifest.table))[selection.series],
            units=units_by_text(selection),
            attrs=manifest.attributes,
            long_types=selection.kinds if self.long else None,
        )

    def _aggregated(self, selection: Selection, rows: range) -> Table:
        """With every digit. Several statistics give the columns `series/statistic`."""
        given = [self.how] if isinstance(self.how, str) else self.how or ["mean"]
        how = [name.strip() for names in given for name in names.split(",")]
        aggregation = Aggregation(selection, rows, self.every, how, named=bool(self.columns))
        names = aggregation.selection.labels[aggregation.series]
        statistics = [aggregation.statistics[which] for which in aggregation.which]
        pairs = list(zip(names, statistics, strict=True))
        columns = list(names) if len(how) == 1 else [f"{name}/{statistic}" for name, statistic in pairs]
        known = units_by_text(selection)
        return Table(
            frames=aggregation.frames(self.on_damage),
            columns=columns,
            index_name=distinct([*columns, _index_name(selection)])[-1],
            levels=np.zeros(len(columns)),
            units={
                column: known[name]
                for column, (name, statistic) in zip(columns, pairs, strict=True)
                if name in known and statistic != "count"
            },
            attrs=selection.manifest.attributes,
        )


def _index_name(selection: Selection) -> str:
    clock = selection.manifest.clock
    return "row" if clock is None else clock.name or "time"


def _bound(text: str | None, flag: str, timed: bool) -> Any:
    """A time as the archive takes it, or a row's position where there is no time."""
    if text is None:
        return None
    if not timed:
        if not re.fullmatch(r"-?\d{1,19}", text):
            raise OptionError(f"{flag}: the archive has no time stamps, so give a row's position, not {text!r}")
        return int(text)
    if re.match(r"\d{4}-\d\d-\d\d", text):
        return text
    stamps = parse_stamps([text], unit="compact" if text.isdigit() and len(text) in (4, 8, 14) else None)
    if not stamps.valid[0]:
        raise OptionError(f"{flag}: write the time with the year first, as in '2026-03-01 12:00', not {text!r}")
    return pd.Timestamp(int(stamps.nanos[0]), tz="UTC" if stamps.zoned[0] else None)
