"""An archive that is open for writing: the order in which its objects change, so that any step may be the last."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gdpc_stream._threads import serial_blas
from gdpc_stream.archive.input.intake import new_manifest, resumed_manifest
from gdpc_stream.archive.metadata import layout, root
from gdpc_stream.archive.metadata.manifest import FORMAT, Amendment, Manifest, Totals
from gdpc_stream.archive.metadata.patches import Ints, Patch, chosen_rows, joined, place, scatter, ticks_of
from gdpc_stream.archive.metadata.routing import reaches_stored_rows
from gdpc_stream.archive.metadata.stored import StoredWindows
from gdpc_stream.archive.read.snapshot import Snapshot
from gdpc_stream.archive.schema.options import Options
from gdpc_stream.archive.write.amend import amend
from gdpc_stream.archive.write.committer import Committer
from gdpc_stream.archive.write.encoder import Encoder, Stored, blocks_of, unchecked
from gdpc_stream.archive.write.garbage import delete_garbage
from gdpc_stream.archive.write.summary import Summary, summary_of, totals_of
from gdpc_stream.archive.write.trim import cost_before
from gdpc_stream.codec.chunk import appended, exact_part
from gdpc_stream.codec.stamps import encode_stamps
from gdpc_stream.errors import DamageError
from gdpc_stream.panel import AnyPanel, concatenate
from gdpc_stream.store import Storage


class WriteSession:
    """Rows are either appended to the encoder and then published, or published in the log and then folded."""

    def __init__(self, storage: Storage, options: Options, *, exists: bool) -> None:
        found = root.load(storage) if exists else None
        if found and found.log_damage:
            raise DamageError(f"{found.log_damage}. Copy what can be read to a new archive: see decode --skip-damaged")
        stored = found.manifest if found else None
        manifest = new_manifest(options) if stored is None else resumed_manifest(stored, options, storage.name)
        self.storage = storage
        self.log: list[Patch] = list(found.patches) if found else []  # the published rows that no window has yet
        self.committer = Committer(storage, stored)
        self._threads = options.threads
        self._unstored: list[tuple[AnyPanel, Ints | None]] = []  # rows that the open window's chunks lack
        self._tail: Stored | None = None
        if manifest.tail is not None:
            rows = manifest.rows % manifest.window
            self._tail = Stored(rows, manifest.tail, manifest.tail_totals, unsynced_stamps=manifest.open_stamps)
        # Warm windows would keep the old components and lags.
        self._encoder = self._resumed(manifest, warm=stored is None or manifest.tuning == stored.tuning)
        self._published_as = manifest
        if stored is None or stored.log or self.committer.outdated or manifest.attributes != stored.attributes:
            self.commit()
        if stored is not None:
            delete_garbage(storage, self.committed)

    def _resumed(self, manifest: Manifest, *, warm: bool) -> Encoder:
        committer = self.committer
        encoder = Encoder(manifest, committer.outbox, committer.add, threads=self._threads, first_row=manifest.rows)
        if manifest.kept_rows:
            encoder.resume(Snapshot(self.storage, manifest), warm=warm)
        return encoder

    @property
    def manifest(self) -> Manifest:
        """With all changes so far, but for the fields that tell of windows: those are the committer's."""
        return self._encoder.manifest

    def change(self, manifest: Manifest) -> None:
        self._encoder.adapt(manifest)

    @property
    def committed(self) -> Manifest:
        assert self.committer.committed is not None
        return self.committer.committed

    @property
    def appended_rows(self) -> int:
        """Since the archive's beginning, published or not."""
        return self._encoder.rows

    @property
    def published_rows(self) -> int:
        committed = self.committed
        return self.snapshot().rows if self.log or committed.amendments else committed.kept_rows

    @property
    def changed(self) -> bool:
        return self._encoder.rows > self._encoder.published or self.manifest is not self._published_as

    @property
    def has_unpublished_window(self) -> bool:
        return self._encoder.rows - self._encoder.open_rows > self._encoder.published

    def snapshot(self, patches: Sequence[Patch] = ()) -> Snapshot:
        """What is published, with further patches."""
        manifest = self.manifest
        schema = {name: getattr(manifest, name) for name in ("table", "clock", "window", "identity")}
        return Snapshot(self.storage, replace(self.committed, **schema), [*self.log, *patches])

    def summary(self) -> Summary:
        snapshot = Snapshot(self.storage, self.committed, self.log)
        totals = totals_of(self.committed, self.log).plus(Totals(self.committer.metadata_bytes))
        return summary_of(self.committed, totals, rows=snapshot.rows, windows=len(snapshot.windows))

    def append(self, panel: AnyPanel, ticks: Ints | None) -> None:
        """The rows are kept, not copied."""
        encoder = self._encoder
        if not panel.rows:
            return
        if encoder.open_rows + panel.rows >= self.manifest.window:
            self._prepare_tail()
            self._unstored = []
        elif encoder.open_sizes:
            self._unstored.append((panel, ticks))
        with serial_blas():
            encoder.add(panel, ticks)
            encoder.drain()

    def _prepare_tail(self) -> None:
        """Before the chunks of published rows are replaced, readers must know what the new ones may be like."""
        tail, committed = self._tail, self.committed
        if tail is None or self.has_unpublished_window:
            return
        if any(tail.entry.checksums) or committed.table is not self.manifest.table or committed.format < FORMAT:
            self._tail = unchecked(tail)
            log = self.log if self.log or self.committer.log else None
            self._commit(replace(committed, table=self.manifest.table), log)

    def _commit(self, manifest: Manifest, log: Sequence[Patch] | None) -> None:
        self.committer.commit(manifest, self._tail, log)
        self._tail = self._tail and self._tail._replace(unsynced_stamps=b"")

    def flush(self) -> None:
        """Publish the rows that were appended, and all other changes."""
        if not self.changed:
            return
        self._store_tail(park=False)
        if self.log:
            self._commit(self.manifest, self.log)
        else:
            self.committer.flush(self.manifest, self._tail)
        self._published()

    def commit(self, *, keep_log: bool = False) -> None:
        """Publish the windows as they are stored. A log is begun if it has rows, or is to be kept."""
        self._commit(self.manifest, self.log if self.log or keep_log else None)
        self._published()

    def _published(self) -> None:
        encoder = self._encoder
        encoder.published = encoder.rows
        self._published_as = self.manifest
        if encoder.held_back:
            self.storage.write(encoder.held_back)
            encoder.held_back = {}

    def _store_tail(self, *, park: bool) -> None:
        encoder = self._encoder
        drafted = self._tail is not None and not any(self._tail.entry.checksums)
        if encoder.rows == encoder.published and not (park and drafted):
            return
        same_blocks = len(encoder.open_sizes) == len(self.manifest.all_blocks)
        if self.storage.appendable and same_blocks and not park:
            self._grow_tail()
        else:
            self._prepare_tail()
            with serial_blas():
                self._tail = encoder.store_open(park=park)
        self._unstored = []

    def _grow_tail(self) -> None:
        """Add the new rows to the end of the open window's chunks, where readers ignore them until the commit."""
        assert self._tail is not None
        manifest, encoder, window = self.manifest, self._encoder, self.committer.full_windows
        codes = manifest.table.codes
        panel = concatenate([rows.cast(codes[: rows.series]).widened(codes) for rows, _ in self._unstored])
        size = 0
        for block, piece in enumerate(blocks_of(panel, manifest)):
            data = appended(exact_part(piece))
            self.storage.append(layout.values_key(window, block), data, at=encoder.open_sizes[block])
            encoder.open_sizes[block] += len(data)
            size += len(data)
        entry = self._tail.entry
        if manifest.clock is not None:
            ticks = np.concatenate([ticks for _, ticks in self._unstored if ticks is not None])
            data = encode_stamps(ticks)
            # Stamps are small enough to go into the log as well, which saves a sync.
            self.storage.append(layout.time_key(window), data, at=len(encoder.open_stamps), sync=False)
            encoder.open_stamps += data
            size += len(data)
            entry = entry._replace(last=int(ticks[-1]), time_checksum=layout.time_checksum(ticks, entry.time_checksum))
        totals = self._tail.totals.plus(Totals(size, readings=panel.readings))
        self._tail = Stored(self._tail.rows + panel.rows, entry, totals, unsynced_stamps=encoder.open_stamps)

    def record(self, patches: Sequence[Patch]) -> None:
        """Publish rows, and all other changes, through the log. None may be waiting in the encoder."""
        self.log += patches
        if self.committer.log is None:
            self.commit(keep_log=True)
        else:
            self.committer.record(self.manifest, self._tail, patches)
            self._published()

    def fold(self, patches: Sequence[Patch] = (), *, before: int | None = None, park: bool = False) -> None:
        """Move the rows of the log and of further patches into windows; those stamped `before` a tick, if given.

        `commit` must follow. Until then the archive is as it was, or has the further patches in its log.
        """
        last = self.committed.last_tick
        if reaches_stored_rows(self.committed, patches):
            self.record(patches)  # Zarr sees a correction at once, so it must outlive a crash
            patches = ()
        waiting = [*self.log, *patches]
        ticks = ticks_of(waiting)
        held = np.zeros(len(ticks), bool) if before is None else ticks >= before
        if last is not None:
            held &= ticks > last
        snapshot = Snapshot(self.storage, self.snapshot().manifest, chosen_rows(waiting, ~held))
        with serial_blas():
            to_append = self._amend(snapshot)
        if to_append:
            placement = place(ticks[:0], to_append)
            panel = scatter(placement.pieces(to_append), len(placement.ticks), self.manifest.table.codes)
            self.append(panel, None if self.manifest.clock is None else placement.ticks)
        self._store_tail(park=park)
        self.log = joined(chosen_rows(waiting, held), self.manifest.table.codes)

    def _amend(self, snapshot: Snapshot) -> list[Patch]:
        """Store all rows of the snapshot's log that are not after the stored ones, and return the others."""
        amendments = dict(self.manifest.amendments)
        open_window = snapshot.manifest.full_windows
        if reaches_stored_rows(snapshot.manifest, snapshot.log.get(open_window, ())):
            self._prepare_tail()
        to_append = []
        for window in snapshot.log:
            amendment, later = amend(snapshot, window, self.committer.outbox)
            to_append += later
            if amendment != Amendment():
                amendments[window] = amendment
        if amendments != self.manifest.amendments:
            self.change(replace(self.manifest, amendments=amendments))
        if amendments.get(open_window, Amendment()).corrections != snapshot.stored.amendment(open_window).corrections:
            self._reload_tail()
        return to_append

    def _reload_tail(self) -> None:
        """Have the engines go on from the open window's chunks, which have been corrected."""
        manifest = self.manifest
        self.committer.outbox.send()
        self._encoder.close()
        self._encoder = self._resumed(replace(self.snapshot().manifest, amendments=manifest.amendments), warm=True)
        self.change(manifest)

    def trim(self, first_window: int) -> None:
        """Drop the windows before this one. The log must have no rows of theirs."""
        committed = self.committed
        self.committer.deduct(cost_before(StoredWindows(self.storage, committed), first_window))
        amendments = {window: found for window, found in committed.amendments.items() if window >= first_window}
        self.change(replace(self.manifest, first_window=first_window, amendments=amendments))
        self.commit(keep_log=self.committer.log is not None)
        delete_garbage(self.storage, self.committed)

    def finish(self, patches: Sequence[Patch] = (), *, before: int | None = None) -> None:
        """Publish everything, with the open window stored compactly and with no log, unless rows must stay in it."""
        tail = self._tail
        if self.log or patches:
            self.fold(patches, before=before, park=True)
        else:
            self._store_tail(park=True)
        if self.changed or self._tail is not tail or self.committer.log is not None:
            self.commit()

    def close(self) -> None:
        self._encoder.close()
