"""Publishing: chunks first, then the manifest that names them."""

import json
import zlib
from dataclasses import dataclass, replace
from typing import Any

from gdpc_stream.archive.metadata import index, layout
from gdpc_stream.archive.metadata.manifest import INLINE, ROOT, Manifest, Stored, Totals, compact_json, side_key
from gdpc_stream.store.storage import Outbox, Storage


@dataclass(frozen=True, kw_only=True)
class Summary:
    """What an archive holds, and at what cost.

    `bytes` counts its chunks of values and time and its metadata. `ratio` is the rows' size in memory, stamps
    included, over that. `worst_error` is the largest absolute error of any value, as the encoder measured it.
    """

    rows: int
    series: int
    bytes: int
    ratio: float
    worst_error: float
    windows: int
    refreshes: int


def raw_bytes(manifest: Manifest) -> int:
    return manifest.rows * (manifest.table.row_bytes + (8 if manifest.clock else 0))


class Ledger:
    """Keeps the index as windows are stored, and commits. `committed` is None until the archive exists."""

    def __init__(self, storage: Storage, committed: Manifest | None) -> None:
        self.storage = storage
        self.outbox = Outbox(storage)
        self.committed = committed
        base = committed or Manifest()
        self.full_windows = base.full_windows
        self._index = base.index
        # Rows that are taken over keep their error, which the encoder can no longer see.
        self._totals = base.totals.plus(Totals(worst_error=base.tail_totals.worst_error))
        self._documents = {} if committed is None else _found_documents(storage, committed)
        self._node_attributes = {key.partition("/")[0]: _attributes(found) for key, found in self._documents.items()}
        self._metadata_bytes = sum(map(len, self._documents.values()))
        if committed is not None:
            self._metadata_bytes += len(layout.root_document(committed))

    @property
    def outdated(self) -> bool:
        """Whether the last writer died between the manifest and the documents that repeat it."""
        return self.committed is not None and self._documents != _documents(self.committed)

    def add(self, stored: Stored) -> None:
        """Record the next full window."""
        self._totals = self._totals.plus(stored.totals)
        self._index = index.appended(self._index, self.full_windows, stored.entry, self._put_page)
        self.full_windows += 1

    def _put_page(self, key: str, page: bytes) -> None:
        self._totals = self._totals.plus(Totals(len(page)))
        self.outbox.put(key, page)

    def stow_checkpoint(self, encoded: bytes) -> dict[str, Any] | int:
        """What the next manifest is to say of this checkpoint. A large one stays out of the readers' way."""
        if len(encoded) <= INLINE:
            return dict(json.loads(encoded))
        checksum = zlib.crc32(encoded)
        self.outbox.put(side_key("checkpoint", checksum), encoded)
        return checksum

    def commit(self, manifest: Manifest, tail: Stored | None) -> None:
        """Publish the windows recorded so far, and the open one."""
        before = self.committed or Manifest()
        self._store_series(before, manifest)
        manifest = replace(
            manifest,
            rows=self.full_windows * manifest.window + (tail.rows if tail else 0),
            node_attributes=self._node_attributes,
            index=self._index,
            totals=self._totals,
            tail=tail and tail.entry,
            tail_totals=tail.totals if tail else Totals(),
        )
        documents = _documents(manifest)
        changed = {key: document for key, document in documents.items() if document != self._documents.get(key)}
        # A node's own document repeats what the root says of it. It must exist before the root has rows in it,
        # and otherwise must not run ahead of the root.
        for key in [key for key in changed if key not in self._documents and manifest.rows]:
            self.outbox.put(key, changed.pop(key))
        self.outbox.send()
        root = layout.root_document(manifest)
        self.storage.write({ROOT: root})
        superseded = (before.side_keys - manifest.side_keys) | (self._documents.keys() - documents.keys())
        self.committed, self._documents = manifest, documents
        self._metadata_bytes = len(root) + sum(map(len, documents.values()))
        if changed:
            self.storage.write(changed)
        if superseded:
            self.storage.delete(sorted(superseded))

    def _store_series(self, before: Manifest, manifest: Manifest) -> None:
        table = manifest.table
        if table is before.table:
            return
        if manifest.table_key:
            self.outbox.put(manifest.table_key, table.packed)
        if not isinstance(table.names, range) and table.names != before.table.names:
            first = 0 if isinstance(before.table.names, range) else len(before.table) // manifest.block
            for block in range(first, -(-len(table) // manifest.block)):
                chunk = layout.encode_names(table.names[manifest.series_of(block)], manifest.block)
                if block * manifest.block >= len(before.table):  # one that is rewritten grows by little
                    self._totals = self._totals.plus(Totals(len(chunk)))
                self.outbox.put(layout.names_key(block), chunk)

    @property
    def summary(self) -> Summary:
        manifest = self.committed or Manifest()
        totals = manifest.totals.plus(manifest.tail_totals)
        size = totals.bytes + self._metadata_bytes + (len(manifest.table.packed) if manifest.table_key else 0)
        return Summary(
            rows=manifest.rows,
            series=len(manifest.table),
            bytes=size,
            ratio=raw_bytes(manifest) / size,
            worst_error=totals.worst_error,
            windows=manifest.windows,
            refreshes=totals.refreshes,
        )


def _documents(manifest: Manifest) -> dict[str, bytes]:
    return {f"{name}/{ROOT}": compact_json(node) for name, node in layout.members(manifest).items()}


def _attributes(document: bytes) -> dict[str, Any]:
    try:
        return dict(json.loads(document)["attributes"])
    except (ValueError, LookupError, TypeError):  # it is about to be written anew
        return {}


def _found_documents(storage: Storage, manifest: Manifest) -> dict[str, bytes]:
    keys = list(_documents(manifest))
    return {key: document for key, document in zip(keys, storage.read(keys), strict=True) if document is not None}
