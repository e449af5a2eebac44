"""From rows that correct or insert readings to patches. Nothing here has an effect, so a refusal changes nothing."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.archive.input.batch import Batch
from gdpc_stream.archive.input.conform import conform
from gdpc_stream.archive.input.intake import admit
from gdpc_stream.archive.metadata.manifest import Manifest
from gdpc_stream.archive.metadata.patches import NEW_ROW, Ints, Patch, PlacedReadings, scatter
from gdpc_stream.archive.read.snapshot import Snapshot
from gdpc_stream.archive.schema.clock import NANOSECONDS, Clock, Stamps
from gdpc_stream.archive.schema.names import occurrences, plain_name
from gdpc_stream.archive.schema.series import SeriesTable
from gdpc_stream.errors import InputError, OptionError
from gdpc_stream.panel import (
    FLOAT32,
    FLOAT64,
    TEXT,
    AnyPanel,
    Panel,
    SparsePanel,
    concatenate,
    from_bits,
    may_have_gaps,
)


def check_updatable(manifest: Manifest, name: str, rows: int) -> None:
    if manifest.by_variance:
        raise OptionError(
            f"{name} keeps explained_variance, a promise about each whole window, which changing a value could "
            "break: it cannot be updated. Compress the corrected data anew"
        )
    if rows and manifest.clock is None:
        raise OptionError(f"{name} has no time stamps, and an update finds its rows by them")


def one_batch(batches: Iterable[Batch]) -> Batch | None:
    """All their rows, with the series of them all. None if there are no rows."""
    table = SeriesTable()
    panels: list[AnyPanel] = []
    stamps: list[Stamps] = []
    for batch in batches:
        if batch.panel.rows:
            stamps.append(_stamps_of(batch))
            table, panel = conform(table, batch, window=0, has_rows=bool(panels))
            panels.append(panel.copy())
    if not panels:
        return None
    if len({found.zone is None for found in stamps}) > 1:
        raise InputError("some of the time stamps are naive and some zoned: the two cannot be mixed")
    unit = min((found.unit for found in stamps), key=NANOSECONDS.__getitem__)
    ticks = [found.ticks.view(f"M8[{found.unit}]").astype(f"M8[{unit}]").view(np.int64) for found in stamps]
    joined = concatenate([panel.cast(table.codes[: panel.series]).widened(table.codes) for panel in panels])
    return Batch(joined, table.types, table.names, replace(stamps[0], ticks=np.concatenate(ticks), unit=unit))


def _stamps_of(batch: Batch) -> Stamps:
    if batch.stamps is None:
        raise InputError("these rows have no time stamps, and an update finds its rows by them")
    return batch.stamps


def update_patches(snapshot: Snapshot, manifest: Manifest, batch: Batch) -> tuple[Manifest, list[Patch]]:
    """The manifest with any new series or wider dtypes, and the batch's readings."""
    batch = _in_order(batch) if batch.panel.rows else batch
    if not batch.panel.readings:
        return manifest, []
    stamps = _stamps_of(batch)
    _, ticks = (manifest.clock or Clock.of(stamps)).accept(stamps, after=None, first_row=0)
    rows = _Rows(snapshot, ticks)
    if batch.names is None and batch.panel.series == len(manifest.table):
        batch = replace(batch, names=manifest.table.names)
    given = batch.panel.sparse()
    names = batch.names
    if names is not None and not rows.inserts:
        batch = _without_gaps_in_integers(batch, manifest.table)
    # For rows that are only in the log, all that matters is whether there are any.
    admitted = admit(manifest, batch, rows=snapshot.manifest.rows or min(snapshot.rows, 1), last_tick=None)
    table = admitted.manifest.table
    places = np.arange(len(table)) if names is None else _places(table, names)

    # An integer series has no gaps, so one that has readings in only some of the rows gets a patch of its own.
    counts = given.counts()
    partial = ~may_have_gaps(table.codes[places]) & (counts > 0) & (counts < given.rows)
    groups = [(np.sort(places[(counts > 0) & ~partial]), np.ones(given.rows, bool))]
    for column in np.flatnonzero(partial).tolist():
        groups.append((places[[column]], np.isin(np.arange(given.rows), given.row_numbers[given.entries(column)])))
    patches = []
    for series, chosen in groups:
        if len(series):
            patch = Patch.of(ticks, rows.back, series, admitted.panel.take_series(series)).take(chosen)
            patches += _disambiguated(snapshot, patch, rows.ambiguous[chosen]).split()
    return admitted.manifest, patches


def _places(table: SeriesTable, names: Sequence[Hashable]) -> Ints:
    """The position of each name in the table, or -1."""
    return np.array([table.positions.get(key, -1) for key in occurrences(map(plain_name, names))], np.int64)


def _in_order(batch: Batch) -> Batch:
    """Sorted by time, and with every NaN as a gap, whatever its bits."""
    stamps = _stamps_of(batch)
    order = np.argsort(stamps.ticks, kind="stable")
    panel = batch.panel.sparse()
    codes = panel.codes[panel.series_numbers()]
    kept = np.ones(panel.readings, bool)
    for code in (FLOAT64, FLOAT32):
        kept[codes == code] = ~np.isnan(from_bits(panel.bits[codes == code], code))
    starts = np.concatenate([[0], kept.cumsum()])[panel.starts]
    readings = SparsePanel(panel.rows, panel.codes, starts, panel.row_numbers[kept], panel.bits[kept], panel.words)
    sorted_panel = scatter(
        [PlacedReadings(readings, np.arange(panel.series), order.argsort())], panel.rows, panel.codes
    )
    return replace(batch, panel=sorted_panel, stamps=replace(stamps, ticks=stamps.ticks[order]))


def _without_gaps_in_integers(batch: Batch, table: SeriesTable) -> Batch:
    """With zeros where it has no reading of an integer series, which would else be made a float, to have gaps."""
    assert batch.names is not None
    places = _places(table, batch.names)
    integers = np.flatnonzero(~may_have_gaps(table.codes))
    lacking = np.setdiff1d(integers, places).tolist()
    codes = np.concatenate([batch.panel.codes, table.codes[lacking]])
    types = [*batch.types, *(table.types[index] for index in lacking)]
    given = np.flatnonzero(np.isin(places, integers) & (batch.panel.codes != TEXT))
    for column in given[batch.panel.counts()[given] == 0].tolist():
        types[column] = table.types[places[column]]
        codes[column] = types[column].code
    filled = np.concatenate([given, np.arange(batch.panel.series, len(codes))])
    rows = np.arange(batch.panel.rows)
    zeros = Panel.from_bits(np.zeros((len(rows), len(filled)), np.uint64), codes[filled])
    pieces = [
        PlacedReadings(zeros, filled, rows),
        PlacedReadings(batch.panel.sparse(), np.arange(batch.panel.series), rows),
    ]
    names = (*batch.names, *(table.names[index] for index in lacking))
    return replace(batch, panel=scatter(pieces, len(rows), codes), types=tuple(types), names=names)


class _Rows:
    """How rows with these ascending stamps meet the archive's. The rows of one stamp are paired off in order."""

    def __init__(self, snapshot: Snapshot, ticks: Ints) -> None:
        stored = _count_rows(snapshot, ticks)
        first = ticks.searchsorted(ticks)
        occurrence = np.arange(len(ticks)) - first
        self.back = np.where(occurrence < stored, stored - 1 - occurrence, NEW_ROW)
        self.inserts = bool((self.back == NEW_ROW).any())
        self.ambiguous = ticks.searchsorted(ticks, "right") - first < stored


def _count_rows(snapshot: Snapshot, ticks: Ints) -> Ints:
    """How many rows of the archive have each of these ascending stamps."""
    counts = np.zeros(len(ticks), np.int64)
    window = snapshot.first_window_reaching(int(ticks[0]))
    while window < snapshot.windows.stop:
        stored = snapshot.ticks(window)
        start, stop = ticks.searchsorted(stored[0]), ticks.searchsorted(stored[-1], "right")
        counts[start:stop] += stored.searchsorted(ticks[start:stop], "right") - stored.searchsorted(ticks[start:stop])
        start = ticks.searchsorted(stored[-1])
        if start == len(ticks):
            break
        window = max(window + 1, snapshot.first_window_reaching(int(ticks[start])))
    return counts


def _disambiguated(snapshot: Snapshot, patch: Patch, ambiguous: NDArray[np.bool_]) -> Patch:
    """Where the archive has more rows of a stamp than the update, a reading replaces its series' only one there."""
    if not ambiguous.any():
        return patch
    panel = patch.panel.sparse()
    series_numbers = panel.series_numbers()
    back = patch.back[panel.row_numbers]
    for tick in np.unique(patch.ticks[ambiguous]).tolist():
        entries = np.flatnonzero(patch.ticks[panel.row_numbers] == tick)
        series = patch.series[series_numbers[entries]]
        present = _present(snapshot, tick, series)
        unclear = (present.sum(axis=0) > 1) | (np.bincount(series)[series] > 1)
        if unclear.any():
            table, clock = snapshot.manifest.table, snapshot.manifest.clock
            assert clock is not None
            which = int(series[unclear.argmax()])
            name = f"series {table.names[which]!r}" if which < len(table) else "a new series"
            raise InputError(
                f"the archive has {len(present)} rows stamped {clock.stamp(tick)}, so it is not clear which reading "
                f"of {name} to change: give all {len(present)} rows, in their order"
            )
        back[entries] = np.where(present.any(axis=0), present[::-1].argmax(axis=0), 0)
    # A row of the update may now go to several rows, so each part of it becomes a row of its own.
    pairs, rows = np.unique(np.column_stack([panel.row_numbers, back]), axis=0, return_inverse=True)
    split = SparsePanel.from_readings(
        len(pairs),
        panel.codes,
        row_numbers=rows.ravel(),
        series_numbers=series_numbers,
        bits=panel.bits,
        words=panel.words,
    )
    return Patch.of(patch.ticks[pairs[:, 0]], pairs[:, 1], patch.series, split)


def _present(snapshot: Snapshot, tick: int, series: Ints) -> NDArray[np.bool_]:
    """Which of the rows with this stamp have a reading of each of these series."""
    manifest = snapshot.manifest
    found = []
    for window in range(snapshot.first_window_reaching(tick), snapshot.windows.stop):
        ticks = snapshot.ticks(window)
        start, stop = int(ticks.searchsorted(tick)), int(ticks.searchsorted(tick, "right"))
        present = np.zeros((stop - start, max(len(manifest.table), int(series.max()) + 1)), bool)
        for block in set((series // manifest.block).tolist()) & set(manifest.all_blocks):
            rows = snapshot.panel(window, block).take_rows(start, stop).sparse()
            present[rows.row_numbers, block * manifest.block + rows.series_numbers()] = True
        found.append(present[:, series])
        if stop < len(ticks):
            break
    return np.concatenate(found)
