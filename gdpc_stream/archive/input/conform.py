"""Fitting a batch to the archive's series: by name, with NaN for gaps, and with no value changed by a cast."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.archive.input.batch import EXACT_IN_FLOAT64, Batch, gap_among_huge
from gdpc_stream.archive.schema.names import OTHERS, occurrences, plain_name
from gdpc_stream.archive.schema.series import MAX_SERIES_COUNT, PLAIN_TYPES, SeriesTable, SeriesType
from gdpc_stream.codec.settings import tighten
from gdpc_stream.errors import InputError
from gdpc_stream.panel import DTYPES, FLOAT64, Panel, dtype_code, raw_view

HUGE = EXACT_IN_FLOAT64 // 2  # leaves room for a decoded value to lie beyond its original
_WIDE_INTEGERS = frozenset(map(dtype_code, ("i8", "u8")))


def conform(table: SeriesTable, batch: Batch, *, window: int, has_rows: bool) -> tuple[SeriesTable, Panel]:
    """The table after this batch (the same object if unchanged), and the batch in its order and dtypes."""
    known = len(table)
    table, places = _place(table, batch, window)
    panel = batch.panel
    if places is not None or table.types != batch.types or (has_rows and len(table) > known):
        places = np.arange(len(table)) if places is None else places
        gappy = set(range(known)).difference(places.tolist()).union(range(known, len(table)) if has_rows else ())
        types = _retype(table, batch, places, gappy)
        table = table if types == table.types else replace(table, types=types)
        panel = _arrange(table, panel, places)
    huge = huge_series(panel)
    return (table if huge <= table.huge else replace(table, huge=table.huge | huge)), panel


def with_series(
    table: SeriesTable, names: Sequence[Hashable], types: tuple[SeriesType, ...], *, window: int
) -> SeriesTable:
    """The table with further series, from `window` on."""
    count = len(table) + len(names)
    if count > MAX_SERIES_COUNT:
        raise InputError(f"that would make {count:,} series, and an archive takes {MAX_SERIES_COUNT:,} at most")
    if len(table) or not isinstance(names, range):
        names = tuple(map(plain_name, names))
    levels = table.levels
    if levels is not None:
        added = levels_by_name(table.awaited, names) if table.awaited else np.zeros(len(names))
        levels = np.concatenate([levels, added])
    arrived = set(names) - {OTHERS} if table.awaited else ()
    return replace(
        table,
        names=(*table.names, *names) if len(table) else names,
        types=table.types + types,
        levels=levels,
        awaited={name: level for name, level in table.awaited.items() if name not in arrived},
        growth=(*(step for step in table.growth if step[0] < window), (window, count)),
    )


def levels_by_name(bounds: Mapping[Hashable, float], names: Sequence[Hashable]) -> NDArray[np.float64]:
    """A series with no bound of its own is kept exact."""
    otherwise = bounds.get(OTHERS, 0.0)
    return tighten(np.array([bounds.get(name, otherwise) for name in names], np.float64))


def huge_series(panel: Panel) -> frozenset[int]:
    found: list[int] = []
    for code in _WIDE_INTEGERS.intersection(panel.codes.tobytes()):
        which = np.flatnonzero(panel.codes == code)
        if panel.rows:
            values = panel.cells if len(which) == panel.series else panel.take_series(which).cells
            found += which[(values.max(axis=0) > HUGE) | (values.min(axis=0) < -HUGE)].tolist()
    return frozenset(found)


def _place(table: SeriesTable, batch: Batch, window: int) -> tuple[SeriesTable, NDArray[np.intp] | None]:
    """The table with any new series, and where each of the batch's goes: None if they line up."""
    names = batch.names
    if not len(table):
        if not batch.panel.series:
            return table, None
        table = replace(table, axis_names=tuple(map(plain_name, batch.axis_names)))
        return with_series(table, range(batch.panel.series) if names is None else names, batch.types, window=0), None
    if names is None and batch.panel.series != len(table):
        raise InputError(
            f"the rows have {batch.panel.series} values but the archive has {len(table)} series: "
            "to leave series out or add some, name them in a DataFrame or dict"
        )
    if names is None or names == table.names:
        return table, None
    keys = occurrences(names)
    if not all(key in table.positions for key in keys):
        keys = occurrences(map(plain_name, names))
    new = [index for index, key in enumerate(keys) if key not in table.positions]
    if new:
        table = with_series(table, [names[i] for i in new], tuple(batch.types[i] for i in new), window=window)
    return table, np.array([table.positions[key] for key in keys], np.intp)


def _fits(values: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[np.bool_]:
    """Whether each column's numbers are the same in `dtype`."""
    if values.dtype == dtype:
        return np.ones(values.shape[1], bool)
    with np.errstate(all="ignore"):
        cast = values.astype(dtype)
        same = (cast.astype(values.dtype) == values) & (np.signbit(cast) == np.signbit(values))
        for floats, integers in ((values, cast), (cast, values)):
            if floats.dtype.kind == "f" and integers.dtype.kind in "iu":  # some processors saturate the cast
                same &= floats.astype(np.float64) < float(np.iinfo(integers.dtype).max + 1)
    return np.asarray((same | np.isnan(values)).all(axis=0))


def _retype(table: SeriesTable, batch: Batch, places: NDArray[np.intp], gappy: set[int]) -> tuple[SeriesType, ...]:
    """Each series' type, promoted where it cannot hold the batch's values or a gap."""
    types = list(table.types)
    groups: defaultdict[tuple[int, SeriesType], list[int]] = defaultdict(list)
    for index, place in enumerate(places.tolist()):
        groups[batch.types[index].code, types[place]].append(index)
    for (_, kind), indices in groups.items():
        values = batch.panel.take_series(np.array(indices)).cells
        if kind.stored.kind != "f":
            gappy = gappy.union(places[indices][np.isnan(values).any(axis=0)].tolist())
        for column in np.flatnonzero(~_fits(values, kind.natural)):
            types[places[indices[column]]] = PLAIN_TYPES[dtype_code(np.promote_types(kind.stored, values.dtype))]
    for place in gappy:
        if types[place].stored.kind != "f":
            types[place] = SeriesType(types[place].name, FLOAT64) if types[place].nullable else PLAIN_TYPES[FLOAT64]
    for place in table.huge:
        if types[place].stored.kind == "f":
            raise gap_among_huge(table.names[place])
    return tuple(types)


def _arrange(table: SeriesTable, panel: Panel, places: NDArray[np.intp]) -> Panel:
    bits = Panel.from_array(np.empty((panel.rows, 0))).widened(table.codes).bits().copy()
    targets = table.codes[places]
    for given, wanted in set(zip(panel.codes.tolist(), targets.tolist(), strict=True)):
        which = np.flatnonzero((panel.codes == given) & (targets == wanted))
        source = panel.take_series(which)
        if not (fits := _fits(source.cells, DTYPES[wanted])).all():
            raise gap_among_huge(table.names[places[which[fits.argmin()]]])
        bits[:, places[which]] = raw_view(source.to_array(DTYPES[wanted]))
    return Panel.from_bits(bits, table.codes)
