"""Publishing: chunks first, then the manifest that names them, in the root document or in the log."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from gdpc_stream.archive.metadata import format1_names, index, summaries, zarr_documents
from gdpc_stream.archive.metadata.fields import (
    Fields,
    attribute_fields,
    large_fields,
    log_record,
    side_keys,
    small_fields,
    stamps_field,
    table_fields,
    with_checksum,
)
from gdpc_stream.archive.metadata.layout import NAMES, time_key
from gdpc_stream.archive.metadata.manifest import FORMAT, ROOT, Manifest, Totals, compact_json
from gdpc_stream.archive.metadata.patches import Patch
from gdpc_stream.archive.schema.packing import pack_names
from gdpc_stream.archive.write.encoder import Stored
from gdpc_stream.archive.write.log_writer import LogWriter
from gdpc_stream.store import Outbox, Storage

LOG_RECORDS = 1024  # a reader goes through all of them when it opens the archive


class Committer:
    """Keeps the index as windows are stored, and publishes. `committed` is None until the archive exists."""

    def __init__(self, storage: Storage, committed: Manifest | None) -> None:
        self.storage = storage
        self.outbox = Outbox(storage)
        self.committed = committed
        self.log: LogWriter | None = None
        start = committed or Manifest()
        self.full_windows = start.full_windows
        self._index = start.index
        # Rows that are taken over keep their error, which the encoder can no longer see.
        self._totals = start.totals.plus(Totals(worst_error=start.tail_totals.worst_error))
        self._summarizer = summaries.Summarizer(storage, start)
        self._log_number = start.log
        self._rooted = start  # as of the last `commit`, which stored the large fields and the names
        self._rooted_fields: Fields = {}
        self._logged_fields: Fields = {}
        self._documents = {} if committed is None else _found_documents(storage, committed)
        self._node_attributes = start.node_attributes | dict(_attributes(self._documents))
        self._sizes: dict[str, int] = {}  # of the root document, the names, the side objects and the summaries
        if committed is not None:
            keys = [ROOT, NAMES, *committed.side_keys]
            self._sizes = {key: len(data) for key, data in zip(keys, storage.read(keys), strict=True) if data}

    @property
    def outdated(self) -> bool:
        """Whether the last writer died between the root document and the members' documents, which repeat it."""
        if self.committed is None:
            return False
        nodes = zarr_documents.members(replace(self.committed, node_attributes=self._node_attributes))
        return self._documents != zarr_documents.member_documents(nodes)

    @property
    def metadata_bytes(self) -> int:
        return sum(self._sizes.values()) + sum(map(len, self._documents.values())) + (self.log.size if self.log else 0)

    def add(self, stored: Stored) -> None:
        """Record the next full window."""
        self._totals = self._totals.plus(stored.totals)
        self._index = index.appended(self._index, self.full_windows, stored.entry, self._put_page)
        self._summarize(stored)
        self.full_windows += 1

    def _summarize(self, stored: Stored | None) -> None:
        if stored is not None and stored.summary is not None:
            self._summarizer.add(self.full_windows, stored.summary, self._put_counted)

    def _put_counted(self, key: str, data: bytes) -> None:
        """For an object that may be replaced, so that its bytes cannot simply be added to the totals."""
        self.outbox.put(key, data)
        self._sizes[key] = len(data)

    def _store_summaries(self, manifest: Manifest) -> None:
        """After the commit, and with no sync: without them, a chart is only slower."""
        pages: dict[str, bytes] = {}
        self._summarizer.publish(manifest, pages.__setitem__)
        if pages:
            self.storage.write_unsynced(pages)
            self._sizes |= {key: len(data) for key, data in pages.items()}

    def _put_page(self, key: str, page: bytes) -> None:
        self._totals = self._totals.plus(Totals(len(page)))
        self.outbox.put(key, page)

    def deduct(self, trimmed: Totals) -> None:
        self._totals = self._totals.minus(trimmed)

    def _with_windows(self, manifest: Manifest, tail: Stored | None) -> Manifest:
        return replace(
            manifest,
            format=FORMAT,
            rows=self.full_windows * manifest.window + (tail.rows if tail else 0),
            index=self._index,
            totals=self._totals,
            tail=tail and tail.entry,
            tail_totals=tail.totals if tail else Totals(),
            log=self.log.number if self.log else 0,
            open_stamps=tail.unsynced_stamps if tail else b"",
            side_keys=self._rooted.side_keys,
            node_attributes=self._node_attributes,
        )

    def commit(self, manifest: Manifest, tail: Stored | None, log: Sequence[Patch] | None = None) -> None:
        """Publish the windows recorded so far, and the open one. With `log`, begin a new log that has those rows."""
        self._log_number += log is not None
        manifest = replace(self._with_windows(manifest, tail), log=0 if log is None else self._log_number)
        if manifest.open_stamps:  # they were in the log that now ends
            self.outbox.put(time_key(self.full_windows), manifest.open_stamps)
            manifest = replace(manifest, open_stamps=b"")
        large, side_objects = large_fields(manifest)
        manifest = replace(manifest, side_keys=frozenset(side_keys(large)))
        fields = small_fields(manifest) | large
        superseded = [*(self._rooted.side_keys - manifest.side_keys), *(self.log.keys if self.log else ())]
        self._put_side_objects(manifest, side_objects)
        self._summarize(tail)
        if log is None:
            self.log = None
        else:
            first = log_record(fields | attribute_fields(manifest), log)
            self.log = LogWriter(self.storage, self.outbox, manifest.log, first)

        root_document, documents = _documents(manifest, fields)
        changed = self._changed(documents)
        # A member's own document repeats what the root says of it. It must exist before the root has rows in it,
        # and otherwise must not run ahead of the root.
        for key in [key for key in changed if key not in self._documents and manifest.rows]:
            self.outbox.put(key, changed.pop(key))
        self.outbox.send()
        self.storage.write({ROOT: root_document})
        if changed:
            self.storage.write(changed)
        if self._rooted.format == 1:
            superseded += map(format1_names.key, self._rooted.all_blocks)
        if superseded:
            self.storage.delete(superseded)
        if emptied := self._documents.keys() - documents.keys():
            self.storage.remove([key.partition("/")[0] for key in emptied])

        self.committed = self._rooted = manifest
        self._rooted_fields = large
        self._logged_fields = fields
        self._documents = documents
        self._sizes = {key: size for key, size in self._sizes.items() if key not in superseded}
        self._sizes[ROOT] = len(root_document)
        self._store_summaries(self.committed)

    def _put_side_objects(self, manifest: Manifest, side_objects: dict[str, bytes]) -> None:
        """Those that are not stored yet. Names are only ever added, so their chunk is replaced in place."""
        before = self._rooted
        objects = {key: data for key, data in side_objects.items() if key not in before.side_keys}
        names = manifest.table.names
        # After a log, the names that were loaded may have come from there.
        known = before.format == FORMAT and (self._rooted_fields or not before.log) and names == before.table.names
        if not isinstance(names, range) and not known:
            objects[NAMES] = pack_names(names)
        for key, data in objects.items():
            self._put_counted(key, data)

    def _changed(self, documents: dict[str, bytes]) -> dict[str, bytes]:
        return {key: document for key, document in documents.items() if document != self._documents.get(key)}

    def record(self, manifest: Manifest, tail: Stored | None, patches: Sequence[Patch] = ()) -> None:
        """Publish through the log alone, which Zarr does not see. Only the fields that changed are written."""
        assert self.log is not None
        assert self.committed is not None
        manifest = self._with_windows(manifest, tail)
        fields = small_fields(manifest)
        changes = {key: value for key, value in fields.items() if value != self._logged_fields[key]}
        changes |= stamps_field(self.committed.open_stamps, manifest.open_stamps)
        if manifest.table is not self.committed.table:
            changes |= table_fields(manifest.table)
        if manifest.checkpoint is not self.committed.checkpoint:
            changes["checkpoint"] = manifest.checkpoint
        self.outbox.send()
        self.log.add(log_record(changes, patches))
        self.committed = manifest
        self._logged_fields = fields

    def flush(self, manifest: Manifest, tail: Stored | None) -> None:
        """Publish for Zarr too, as cheaply as the storage allows.

        Replacing the root document durably takes two syncs, and as many for the members. Adding to the log takes
        one, after which Zarr's documents need none.
        """
        before = self._rooted
        same_schema = all(
            getattr(manifest, name) is getattr(before, name) for name in ("table", "amendments", "latest", "attributes")
        )
        if not (self.log and self.log.records < LOG_RECORDS and same_schema and before.rows):
            self.commit(manifest, tail, () if self.storage.appendable else None)
            return
        self.record(manifest, tail)
        assert self.committed is not None
        # The checkpoint is in the log, where it needs no object of its own.
        root_document, documents = _documents(self.committed, self._logged_fields | self._rooted_fields)
        self.storage.write_unsynced({ROOT: root_document})
        self.storage.write_unsynced(self._changed(documents))
        self._documents = documents
        self._sizes[ROOT] = len(root_document)
        self._store_summaries(self.committed)


def _documents(manifest: Manifest, fields: Fields) -> tuple[bytes, dict[str, bytes]]:
    """The root document, and those of the members."""
    nodes = zarr_documents.members(manifest)
    root_node = zarr_documents.root_node(manifest, nodes, with_checksum(fields))
    return compact_json(root_node), zarr_documents.member_documents(nodes)


def _attributes(documents: dict[str, bytes]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each member's, which users may have set through Zarr."""
    for key, document in documents.items():
        with suppress(ValueError, LookupError, TypeError):  # it is about to be written anew
            yield key.partition("/")[0], dict(json.loads(document)["attributes"])


def _found_documents(storage: Storage, manifest: Manifest) -> dict[str, bytes]:
    keys = [f"{name}/{ROOT}" for name in zarr_documents.members(manifest)]
    return {key: document for key, document in zip(keys, storage.read(keys), strict=True) if document is not None}
