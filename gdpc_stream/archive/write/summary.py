"""What an archive holds, and at what cost."""

from collections.abc import Iterable
from dataclasses import dataclass

from gdpc_stream.archive.metadata.manifest import Manifest, Totals
from gdpc_stream.archive.metadata.patches import Patch

_STAMP_BYTES = 8


@dataclass(frozen=True, kw_only=True)
class Summary:
    """What an archive holds, and at what cost.

    `bytes` counts its chunks of values and time and its metadata. `ratio` is the size in memory of its readings and
    stamps over that: gaps do not count. `worst_error` is the largest absolute error of any value, as the encoder
    measured it. `notes` tell what was done with the input, where that might come as a surprise.
    """

    rows: int
    series: int
    bytes: int
    ratio: float
    worst_error: float
    windows: int
    refreshes: int
    notes: tuple[str, ...] = ()


def totals_of(manifest: Manifest, log: Iterable[Patch] = ()) -> Totals:
    """Of all windows, with their amendments, and of the readings in the log."""
    amendments = manifest.amendments.values()
    added = Totals(
        bytes=sum(amendment.size + amendment.correction_bytes for amendment in amendments),
        readings=sum(amendment.readings for amendment in amendments) + sum(patch.panel.readings for patch in log),
    )
    return manifest.totals.plus(manifest.tail_totals).plus(added)


def raw_bytes(manifest: Manifest, rows: int, readings: int) -> int:
    """The size in memory of so many readings, and of the stamps of so many rows."""
    values = readings * manifest.table.row_bytes // max(len(manifest.table), 1)
    return values + (rows * _STAMP_BYTES if manifest.clock else 0)


def summary_of(manifest: Manifest, totals: Totals, *, rows: int, windows: int) -> Summary:
    return Summary(
        rows=rows,
        series=len(manifest.table),
        bytes=totals.bytes,
        ratio=raw_bytes(manifest, rows, totals.readings) / totals.bytes,
        worst_error=totals.worst_error,
        windows=windows,
        refreshes=totals.refreshes,
    )
