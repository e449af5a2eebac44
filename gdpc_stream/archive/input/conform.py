"""Fitting a batch to the archive's series: by name, with gaps where it has none, and no value changed by a cast."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.archive.input.batch import SPARSE_SHARE, Batch
from gdpc_stream.archive.input.columns import HUGE, gap_among_huge
from gdpc_stream.archive.schema.names import OTHERS, occurrences, plain_name
from gdpc_stream.archive.schema.series import MAX_SERIES_COUNT, SeriesTable
from gdpc_stream.archive.schema.types import INT64, PLAIN_TYPES, SeriesType
from gdpc_stream.codec.settings import tighten
from gdpc_stream.errors import InputError
from gdpc_stream.panel import DTYPES, FLOAT64, TEXT, UINT64, AnyPanel, Panel, dtype_code, from_bits

_FEW_CELLS = 1 << 10  # quicker to hold dense, however many are gaps


def conform(table: SeriesTable, batch: Batch, *, window: int, has_rows: bool) -> tuple[SeriesTable, AnyPanel]:
    """The table after this batch (the same object if unchanged), and the batch in its order and dtypes."""
    known = len(table)
    table, places = _place(table, batch, window)
    panel = batch.panel
    if places is not None or table.types != batch.types or (has_rows and len(table) > known):
        places = np.arange(len(table)) if places is None else places
        gappy = np.arange(len(table)) < known if panel.rows else np.zeros(len(table), bool)
        gappy[places] = False
        gappy[known:] = has_rows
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


def union(tables: Sequence[SeriesTable]) -> SeriesTable:
    """The series of inputs that follow each other, each in a type that holds the values and gaps of them all."""
    found: defaultdict[tuple[Hashable, int], list[SeriesType]] = defaultdict(list)
    for table in tables:
        for key, kind in zip(table.positions, table.types, strict=True):
            found[key].append(kind)
    types = []
    for (name, _), kinds in found.items():
        used = [kind for kind in dict.fromkeys(kinds) if not kind.blank] or kinds[:1]
        kind = used[0]
        for later in used[1:]:
            if later.family != kind.family:
                raise _other_family(name, kind, later)
            kind = kind.merged(later) if kind.is_state else _promoted(kind.merged(later), later)
        gappy = len(kinds) < len(tables) or any(kind.blank for kind in kinds)
        types.append(kind.with_gaps() if gappy else kind)
    unnamed = all(isinstance(table.names, range) for table in tables)
    names = range(len(types)) if unnamed else tuple(name for name, _ in found)
    return with_series(SeriesTable(), names, tuple(types), window=0)


def levels_by_name(bounds: Mapping[Hashable, float], names: Sequence[Hashable]) -> NDArray[np.float64]:
    """A series with no bound of its own is kept exact."""
    otherwise = bounds.get(OTHERS, 0.0)
    return tighten(np.array([bounds.get(name, otherwise) for name in names], np.float64))


def huge_series(panel: AnyPanel) -> frozenset[int]:
    if not {INT64, UINT64}.intersection(panel.codes.tobytes()):
        return frozenset()
    which = np.flatnonzero((panel.codes == INT64) | (panel.codes == UINT64))
    extremes = (panel if len(which) == panel.series else panel.take_series(which)).extremes()
    return frozenset(which[(np.abs(extremes) > HUGE).any(axis=0)].tolist())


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


def _retype(
    table: SeriesTable, batch: Batch, places: NDArray[np.intp], gappy: NDArray[np.bool_]
) -> tuple[SeriesType, ...]:
    """Each series' type, promoted where it cannot hold the batch's values or a gap."""
    types = list(table.types)
    groups: defaultdict[tuple[SeriesType, SeriesType], list[int]] = defaultdict(list)
    for index, place in enumerate(places.tolist()):
        if batch.types[index] != types[place]:
            groups[batch.types[index], types[place]].append(index)
    for (given, kept), indices in groups.items():
        values = batch.panel.take_series(np.array(indices))
        gappy[places[indices]] |= (_counts(values) < values.rows) | kept.blank
        for place, kind in zip(places[indices].tolist(), _types_for(values, given, kept), strict=True):
            if kind is None:
                raise _other_family(table.names[place], kept, given)
            types[place] = kind
    for place in np.flatnonzero(gappy).tolist():
        types[place] = types[place].with_gaps()
    for place in table.huge:
        if types[place].stored.kind == "f":
            raise gap_among_huge(table.names[place])
    return tuple(types)


def _types_for(values: AnyPanel, given: SeriesType, kept: SeriesType) -> list[SeriesType | None]:
    """For series that were `kept` and are now `given`: the type that holds both, or None if none does."""
    if kept.blank:  # its earlier rows are float64, to which any number can be promoted
        return [given if given.is_state or given.family != "numbers" else PLAIN_TYPES[FLOAT64]] * values.series
    if given.family != kept.family:
        return [None if count else kept for count in _counts(values).tolist()]
    kept = kept.merged(given)
    if kept.is_state:
        return [kept] * values.series
    promoted = _promoted(kept, given)
    return [kept if fits else promoted for fits in _fits(values, kept.natural).tolist()]


def _promoted(kept: SeriesType, given: SeriesType) -> SeriesType:
    wider = dtype_code(np.promote_types(kept.stored, given.stored))
    return kept._replace(code=wider) if kept.is_time else PLAIN_TYPES[wider]


def _other_family(name: Hashable, kept: SeriesType, given: SeriesType) -> InputError:
    return InputError(f"series {name!r} holds {kept.family}, so it cannot take {given.family}")


def _count_where(panel: AnyPanel, test: Callable[[NDArray[Any]], NDArray[np.bool_]]) -> NDArray[np.int64]:
    """How many values of each series pass a test that NaN fails. The series share one dtype code."""
    if isinstance(panel, Panel):
        return np.asarray(test(panel.cells).sum(axis=0))
    passed = test(from_bits(panel.bits, panel.codes[0]))
    return np.bincount(panel.series_numbers()[passed], minlength=panel.series)


def _counts(panel: AnyPanel) -> NDArray[np.int64]:
    """Of readings, where a NaN is a gap whatever its bits: only floats can keep them."""
    return panel.counts() if panel.words else _count_where(panel, lambda values: ~np.isnan(values))


def _fits(panel: AnyPanel, dtype: np.dtype[Any]) -> NDArray[np.bool_]:
    """Whether each series' numbers are the same in `dtype`."""
    return np.asarray(_count_where(panel, lambda values: ~_unchanged(values, dtype)) == 0)


def _unchanged(values: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[np.bool_]:
    with np.errstate(all="ignore"):
        cast = values.astype(dtype)
        same = (cast.astype(values.dtype) == values) & (np.signbit(cast) == np.signbit(values))
        for floats, integers in ((values, cast), (cast, values)):
            if floats.dtype.kind == "f" and integers.dtype.kind in "iu":  # some processors saturate the cast
                same &= floats.astype(np.float64) < float(np.iinfo(integers.dtype).max + 1)
    return np.asarray(same | np.isnan(values))


def _arrange(table: SeriesTable, panel: AnyPanel, places: NDArray[np.intp]) -> AnyPanel:
    codes = table.codes[places]
    for given, wanted in set(zip(panel.codes.tolist(), codes.tolist(), strict=True)):
        if given != wanted and TEXT not in (given, wanted):
            which = np.flatnonzero((panel.codes == given) & (codes == wanted))
            if not (fits := _fits(panel.take_series(which), DTYPES[wanted])).all():
                raise gap_among_huge(table.names[places[which[fits.argmin()]]])
    if panel.series < SPARSE_SHARE * len(table) and panel.rows * len(table) > _FEW_CELLS:
        panel = panel.sparse()
    absent = np.ones(len(table), bool)
    absent[places] = False
    order = np.concatenate([places, np.flatnonzero(absent)])
    panel = panel.cast(codes).widened(table.codes[order])
    return panel if (order[1:] > order[:-1]).all() else panel.take_series(np.argsort(order))
