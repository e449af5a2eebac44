"""Moving a window's rows out of the log: into corrections of its chunks, into its overlay, or on to the open window.

No stored value is coded again, and no stored row moves. All that is written here lies beyond what the manifest
counts, so readers see none of it before the commit, and it can be written again after a crash.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gdpc_stream.archive.metadata import layout
from gdpc_stream.archive.metadata.layout import TIME, ChunkHeader
from gdpc_stream.archive.metadata.log import framed
from gdpc_stream.archive.metadata.manifest import UNCHECKED, Amendment, Manifest
from gdpc_stream.archive.metadata.patches import (
    DROPPED,
    Ints,
    Patch,
    PlacedReadings,
    chosen_rows,
    gather,
    joined,
    place,
    ticks_of,
)
from gdpc_stream.archive.metadata.routing import reaches_stored_rows
from gdpc_stream.archive.read.snapshot import Snapshot
from gdpc_stream.archive.write.encoder import gaps
from gdpc_stream.codec.chunk import Chunk, Part, exact_part, pack
from gdpc_stream.codec.settings import Fidelity
from gdpc_stream.panel import AnyPanel, SparsePanel
from gdpc_stream.store import Outbox
from gdpc_stream.stream.corrections import corrected
from gdpc_stream.stream.engine import Engine


class Amended(NamedTuple):
    amendment: Amendment
    to_append: list[Patch]  # the rows that come after all stored ones


def amend(snapshot: Snapshot, window: int, outbox: Outbox) -> Amended:
    """Store what the snapshot's log has for this window, but for the rows that can simply be appended."""
    manifest, stored, patches = snapshot.manifest, snapshot.stored, snapshot.log[window]
    amendment = stored.amendment(window)
    last = manifest.last_tick
    if last is None or not reaches_stored_rows(manifest, patches):
        return Amended(amendment, patches)

    ticks = ticks_of(patches)
    with snapshot.blaming(window, TIME):
        overlay = stored.overlay_meeting(window, patches)
        placement = place(stored.ticks(window), overlay + patches)
    stored_rows = np.full(len(placement.ticks), DROPPED)
    stored_rows[placement.old_rows] = np.arange(len(placement.old_rows))
    corrected_rows = stored_rows[placement.patch_rows[-len(ticks) :]]
    inserted = (corrected_rows == DROPPED) & (ticks < last)
    if (corrected_rows != DROPPED).any():
        pieces = placement._replace(patch_rows=corrected_rows).pieces(patches)
        amendment = _correct(snapshot, window, pieces, outbox)
    if inserted.any():
        late = placement.ticks[(stored_rows == DROPPED) & (placement.ticks < last)]
        unseen = 0 if overlay else amendment.rows
        first = amendment.first if unseen else int(late[0])
        amendment = amendment._replace(rows=unseen + len(late), first=first, last=int(late[-1]))
        amendment = _insert(snapshot, window, amendment, chosen_rows(patches, inserted), outbox)
    return Amended(amendment, chosen_rows(patches, (corrected_rows == DROPPED) & ~inserted))


def _correct(snapshot: Snapshot, window: int, pieces: list[PlacedReadings], outbox: Outbox) -> Amendment:
    manifest, stored = snapshot.manifest, snapshot.stored
    amendment = stored.amendment(window)
    rows = manifest.rows_in(window)
    last_block = max(int(piece.series[-1]) for piece in pieces) // manifest.block
    counts = [*amendment.corrections, *[0] * (last_block + 1 - len(amendment.corrections))]
    for block in range(last_block + 1):
        series = np.arange(len(manifest.table))[manifest.series_of(block)]
        changes = gather([piece.narrowed(series) for piece in pieces], rows, manifest.table.codes[series])
        exists = block in stored.blocks(window)
        if exists and not changes.readings:
            continue
        with snapshot.blaming(window, block):
            chunk = stored.chunk(window, block) if exists else _empty_chunk(manifest, window, block)
            parts = corrected(chunk, changes, manifest.settings(block)) if changes.readings else chunk.parts
            data = pack(parts, _header(snapshot, window, block).pack())
            filled = _readings(Chunk.parse(data), changes, rows) - _readings(chunk, changes, rows)
        outbox.put(layout.values_key(window, block), data)
        counts[block] += bool(changes.readings)
        # The open window's bytes are counted anew when it is stored again.
        added_bytes = len(data) - chunk.size * exists if window < manifest.full_windows else 0
        amendment = amendment._replace(
            correction_bytes=amendment.correction_bytes + added_bytes, readings=amendment.readings + filled
        )
    return amendment._replace(corrections=tuple(counts))


def _empty_chunk(manifest: Manifest, window: int, block: int) -> Chunk:
    """For a block of series that came after the window."""
    codes = manifest.table.codes[manifest.series_of(block)]
    return Chunk.parse(pack([exact_part(gaps(manifest.rows_in(window), codes))]))


def _header(snapshot: Snapshot, window: int, block: int) -> ChunkHeader:
    """A corrected chunk answers to the checksum that the index has, so the index need not change."""
    checksums = snapshot.index.entry(window).checksums
    location = layout.location_hash(snapshot.manifest.identity, window, block)
    return ChunkHeader(location, checksums[block] if block < len(checksums) else UNCHECKED)


def _readings(chunk: Chunk, changes: SparsePanel, rows: int) -> int:
    """How many the chunk has of the series that are changed."""
    series = np.flatnonzero(changes.counts()[: chunk.series])
    return int(chunk.decode(series, sparse=chunk.sparse).take_rows(0, rows).readings) if len(series) else 0


def _insert(
    snapshot: Snapshot, window: int, amendment: Amendment, patches: Sequence[Patch], outbox: Outbox
) -> Amendment:
    manifest, storage = snapshot.manifest, snapshot.storage
    key = layout.overlay_key(window)
    patches = joined(patches, manifest.table.codes)
    data = b"".join(framed(patch.pack(partial(_encoded, manifest)), key) for patch in patches)
    if storage.appendable and amendment.size:
        storage.append(key, data, at=amendment.size)
    else:
        outbox.put(key, snapshot.stored.overlay_bytes(window) + data)
    readings = sum(patch.panel.readings for patch in patches)
    return amendment._replace(size=amendment.size + len(data), readings=amendment.readings + readings)


def _encoded(manifest: Manifest, panel: AnyPanel, series: Ints) -> list[Part]:
    """Within the archive's bounds. Exact rows add no error and take no variance away, which keeps that promise."""
    block = int(series[0]) // manifest.block
    settings = manifest.settings(block)
    level = settings.fidelity.level
    if manifest.by_variance:
        settings = replace(settings, fidelity=Fidelity())
    elif isinstance(level, np.ndarray):
        settings = replace(settings, fidelity=Fidelity(manifest.kind, level[series - block * manifest.block]))
    engine = Engine(settings)
    engine.extend(panel)
    return engine.seal()()
