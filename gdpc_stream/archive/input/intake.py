"""What options and rows do to the manifest."""

import math
import zlib
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.archive.input.batch import Batch
from gdpc_stream.archive.input.conform import conform, levels_by_name
from gdpc_stream.archive.metadata.manifest import Manifest, compact_json
from gdpc_stream.archive.schema.attributes import Attributes
from gdpc_stream.archive.schema.clock import Clock
from gdpc_stream.archive.schema.names import OTHERS, unknown_series
from gdpc_stream.archive.schema.options import Level, Options
from gdpc_stream.archive.schema.series import Promise, SeriesTable
from gdpc_stream.codec.settings import MAX_CELLS, default_window, tighten
from gdpc_stream.errors import InputError, OptionError
from gdpc_stream.panel import AnyPanel, SparsePanel

_MOST_GROWTH = 32  # times the readings that a window was chosen for, should a wide table's gaps fill up


def new_manifest(options: Options) -> Manifest:
    level = options.level
    table = SeriesTable(units=options.units, inherited=options.inherited)
    if isinstance(level, dict):
        table = replace(table, levels=np.empty(0), awaited=level)
    elif isinstance(level, np.ndarray):
        table = replace(table, levels=tighten(level))
    return Manifest(
        window=options.window or 0,
        kind=options.kind or "lossless",
        level=level if isinstance(level, float) else 0.0,
        tuning=options.tuning,
        table=table,
        attributes=options.attrs,
    )


def resumed_manifest(stored: Manifest, options: Options, name: str) -> Manifest:
    """How windows are searched may change from one writer to the next; the promise and the window may not."""
    table = stored.table
    if options.window is not None and stored.window not in (0, options.window):
        raise OptionError(f"{name} has windows of {stored.window} rows, not {options.window}: leave the window out")
    if options.kind is not None and not (options.kind == stored.kind and _same_level(stored, options.level)):
        raise OptionError(
            f"{name} has the fidelity {promise_of(stored)}, and a different {options.kind} would break that "
            "promise: leave the fidelity out to resume with the stored one"
        )
    if isinstance(options.level, dict) and table.levels is not None:
        present = set(table.names) - {OTHERS}
        table = replace(table, awaited={key: level for key, level in options.level.items() if key not in present})
    if not options.units.items() <= table.units.items():
        table = replace(table, units={**table.units, **options.units})
    return replace(
        stored,
        window=stored.window or options.window or 0,
        tuning=stored.tuning | options.tuning,
        table=table,
        attributes=stored.attributes | options.attrs,
    )


def _same_level(stored: Manifest, level: Level) -> bool:
    table = stored.table
    if table.levels is None and isinstance(level, float):
        return level == stored.level
    kept = np.full(len(table), tighten(np.array(stored.level))) if table.levels is None else table.levels
    if isinstance(level, dict):
        return bool(np.array_equal(levels_by_name(level, table.names), kept))
    if isinstance(level, float):
        return bool(len(kept) and (tighten(np.array(level)) == kept).all())
    # Series that arrived after a list of bounds was given are exact.
    return bool(np.array_equal(tighten(level), kept[: len(level)]) and not kept[len(level) :].any())


def promise_of(manifest: Manifest) -> Promise:
    table = manifest.table
    levels = np.array([manifest.level]) if table.levels is None else table.levels
    ends = (float(levels.min()), float(levels.max())) if len(levels) else (0.0, 0.0)
    return Promise(manifest.kind, *ends, max(manifest.totals.worst_error, manifest.tail_totals.worst_error))


def check_named_bounds(manifest: Manifest, options: Options) -> None:
    """Where all series are known, a name on one side only is a slip. Only a feed can wait for more."""
    names = manifest.table.names
    if unknown := options.units.keys() - set(names if options.units else ()):
        raise unknown_series(min(unknown, key=str), names, "the input, as units says")
    if not isinstance(options.level, dict):
        return
    strays: list[Hashable] = [name for name in manifest.table.awaited if name != OTHERS]
    if strays:
        raise unknown_series(strays[0], names, f"the input, as {options.kind} says")
    numbers = (name for name, kind in zip(names, manifest.table.types, strict=True) if kind.family == "numbers")
    if OTHERS not in options.level and (bare := [name for name in numbers if name not in options.level]):
        raise OptionError(
            f"{options.kind} has no bound for series {', '.join(map(repr, bare[:5]))}{', ...' if bare[5:] else ''}: "
            f"give each a bound (0 keeps it exact), or give one for all others under the name {OTHERS!r}"
        )


@dataclass(frozen=True)
class Admitted:
    """Rows that the archive can take, and its manifest (rows aside) once it has."""

    manifest: Manifest
    panel: AnyPanel
    ticks: NDArray[np.int64] | None


def admit(manifest: Manifest, batch: Batch, *, rows: int, last_tick: int | None, planned: bool = False) -> Admitted:
    """Check a batch against an archive of `rows` rows, and cast it to fit.

    The first rows fix the clock and the identity, unless a sample has `planned` them already.
    """
    first = not rows and not planned
    if batch.panel.rows and not batch.panel.series and (batch.names is None or not len(manifest.table)):
        raise InputError("the rows have no series: there is nothing to store")
    clock, ticks = _admit_stamps(manifest, batch, rows, last_tick, first)
    known = manifest.table
    if not len(known) and known.levels is not None and len(known.levels) and batch.panel.series:
        if len(known.levels) != batch.panel.series:
            raise OptionError(f"{manifest.kind} has {len(known.levels)} bounds for {batch.panel.series} series")
        table, panel = conform(replace(known, levels=None), batch, window=0, has_rows=False)
        table = replace(table, levels=known.levels)
    else:
        table, panel = conform(known, batch, window=rows and rows // manifest.window, has_rows=rows > 0)
    if table is not known or clock is not manifest.clock:
        manifest = with_table(replace(manifest, clock=clock), table, expected_readings(batch))
    manifest = _with_attributes(manifest, batch.attributes)
    if first and panel.rows:
        manifest = replace(manifest, identity=_identity(manifest, panel, ticks))
    return Admitted(manifest, panel, ticks)


def expected_readings(batch: Batch) -> float | None:
    """In each row to come, if these first ones are mostly gaps."""
    panel = batch.panel
    if not isinstance(panel, SparsePanel) or not panel.rows:
        return None
    return max(panel.readings / panel.rows, panel.series / _MOST_GROWTH if batch.may_fill else 0.0)


def with_table(manifest: Manifest, table: SeriesTable, readings_per_row: float | None = None) -> Manifest:
    """The first series choose the window. `readings_per_row` is of rows that are mostly gaps."""
    window = manifest.window or (default_window(len(table), readings_per_row) if len(table) else 0)
    width = min(len(table) if readings_per_row is None else math.ceil(readings_per_row), manifest.block)
    if not len(manifest.table) and window * width > MAX_CELLS:
        raise OptionError(f"a window of {window} rows is too long for {width} series: the most is {MAX_CELLS // width}")
    if manifest.kind == "explained_variance" and manifest.level < 1:
        for kind in (kind for kind, _ in table.runs if kind.is_time):
            raise OptionError(
                f"explained_variance cannot keep the {kind.family} of series {table.names[table.types.index(kind)]!r} "
                "exact: use an error bound, or leave the series out"
            )
    return replace(manifest, table=table, window=window)


def _with_attributes(manifest: Manifest, given: Attributes) -> Manifest:
    """What the data says of itself fills in what options and earlier rows have not said."""
    table = manifest.table
    if not given.units.keys() <= table.units.keys():
        manifest = replace(manifest, table=replace(table, units={**given.units, **table.units}))
    if not given.attrs.keys() <= manifest.attributes.keys():
        manifest = replace(manifest, attributes={**given.attrs, **manifest.attributes})
    return manifest


def _admit_stamps(
    manifest: Manifest, batch: Batch, rows: int, last_tick: int | None, first: bool
) -> tuple[Clock | None, NDArray[np.int64] | None]:
    if not first and (batch.stamps is None) != (manifest.clock is None):
        given, kept = ("no time stamps", "them") if manifest.clock else ("time stamps", "none")
        raise InputError(f"the rows from {rows} on have {given}, but the earlier ones have {kept}")
    if batch.stamps is None:
        return None, None
    clock = Clock.of(batch.stamps) if first or manifest.clock is None else manifest.clock
    return clock.accept(batch.stamps, after=last_tick, first_row=rows)


def _identity(manifest: Manifest, panel: AnyPanel, ticks: NDArray[np.int64] | None) -> int:
    """From the settings and the first values, not by chance: the same input must give the same bytes."""
    settings = compact_json([manifest.kind, manifest.level, manifest.window, None if ticks is None else int(ticks[0])])
    values = panel.take_rows(0, 1).take_series(manifest.series_of(0)).with_used_words().dense()
    return zlib.crc32(settings + values.bits().astype("<u8").tobytes())
