"""From rows that correct or insert readings to a patch. Nothing here has an effect, so a refusal changes nothing."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gdpc_stream.archive.input.batch import Batch
from gdpc_stream.archive.input.conform import conform
from gdpc_stream.archive.input.intake import admit
from gdpc_stream.archive.metadata.manifest import Manifest
from gdpc_stream.archive.metadata.patches import NEW_ROW, Ints, Patch, Piece, scatter
from gdpc_stream.archive.read.snapshot import Snapshot
from gdpc_stream.archive.schema.clock import NANOSECONDS, Clock, Stamps
from gdpc_stream.archive.schema.names import occurrences, plain_name
from gdpc_stream.archive.schema.series import SeriesTable
from gdpc_stream.errors import InputError, OptionError
from gdpc_stream.panel import FLOAT32, FLOAT64, AnyPanel, SparsePanel, concatenate, from_bits, may_have_gaps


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


def update_patch(snapshot: Snapshot, manifest: Manifest, batch: Batch) -> tuple[Manifest, Patch | None]:
    """The manifest with any new series or wider dtypes, and the batch's readings, if it has any."""
    batch = _in_order(batch) if batch.panel.rows else batch
    if not batch.panel.readings:
        return manifest, None
    stamps = _stamps_of(batch)
    stored_rows = snapshot.manifest.rows or (snapshot.rows and 1)  # only whether there are any matters for the log's
    _, ticks = (manifest.clock or Clock.of(stamps)).accept(stamps, after=None, first_row=0)
    rows = _Rows(snapshot, ticks)
    names = batch.names
    if not rows.inserts:
        batch = _with_integers(batch, manifest)
    admitted = admit(manifest, batch, rows=stored_rows, last_tick=None)
    assert admitted.ticks is not None
    panel, table = admitted.panel, admitted.manifest.table
    series = np.arange(len(table))
    if names is not None:
        series = np.sort([table.positions[key] for key in occurrences(map(plain_name, names))])
    series = series[panel.counts()[series] > 0]
    patch = Patch.of(admitted.ticks, rows.back, series, panel.take_series(series))
    return admitted.manifest, _disambiguated(snapshot, patch, rows.ambiguous)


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
    sorted_panel = scatter([Piece(readings, np.arange(panel.series), order.argsort())], panel.rows, panel.codes)
    return replace(batch, panel=sorted_panel, stamps=replace(stamps, ticks=stamps.ticks[order]))


def _with_integers(batch: Batch, manifest: Manifest) -> Batch:
    """The batch with zeros for the integer series that it lacks, which would else be made floats, to have gaps."""
    table = manifest.table
    if batch.names is None:
        return batch
    given = set(map(plain_name, batch.names))
    lacking = [
        index for index in np.flatnonzero(~may_have_gaps(table.codes)).tolist() if table.names[index] not in given
    ]
    return replace(
        batch,
        panel=batch.panel.widened(np.concatenate([batch.panel.codes, table.codes[lacking]])),
        types=(*batch.types, *(table.types[index] for index in lacking)),
        names=(*batch.names, *(table.names[index] for index in lacking)),
    )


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
