"""Locking the target, and making sure that what lies there is ours to write."""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

from gdpc_stream.archive.metadata.layout import ENTRIES
from gdpc_stream.archive.metadata.manifest import ATTRIBUTE
from gdpc_stream.errors import ArchiveError
from gdpc_stream.store.redirect import ROOT
from gdpc_stream.store.replacement import Replacement, recover
from gdpc_stream.store.storage import LOCK, Storage

# "interrupted" is what a killed `compress` leaves: chunks with no metadata.
Found = Literal["nothing", "interrupted", "archive"]

_OUR_OBJECTS = re.compile(
    r"(c|index|late|log|summary)(\.\d+)+|\d+|(amended|checkpoint|latest|series)\.[0-9a-f]{8}|zarr\.json|backfill"
)
_LOG = re.compile(r"log\.\d+\.\d+")
_MANAGED = re.compile(rb'"managed":\s*true')


def lock_target(storage: Storage) -> tuple[Found, Callable[[], None]]:
    """Take the writer's lock, and finish an interrupted overwrite. Returns what is there, and how to unlock."""
    _inspect(storage)  # so that not even a lock is put among other people's files
    unlock = storage.lock()
    try:
        recover(storage)
        return _inspect(storage), unlock
    except BaseException:
        unlock()
        raise


class NewArchive:
    """The place for a whole new archive. Write it to `storage`, `publish` it, and `close` in any case.

    An archive that it replaces stays readable until `publish`, so it may be the source of the new one.
    """

    def __init__(self, target: Storage, *, overwrite: bool) -> None:
        found, self._unlock = lock_target(target)
        try:
            if found == "archive" and not overwrite:
                raise ArchiveError(
                    f"{target.name} already holds an archive: to replace it, use overwrite=True or --overwrite"
                )
            if found == "interrupted":
                target.remove(ENTRIES)
        except BaseException:
            self._unlock()
            raise
        self._replacement = Replacement(target, ENTRIES) if found == "archive" else None
        self._published = False
        self.storage = self._replacement.staging if self._replacement else target

    def publish(self) -> None:
        self._published = True
        if self._replacement:
            self._replacement.commit()

    def close(self) -> None:
        """Delete what was not published, and unlock."""
        try:
            with suppress(ArchiveError):  # the first failure is the one to report
                if self._replacement:
                    self._replacement.discard()
                elif not self._published:
                    self.storage.remove(ENTRIES)
        finally:
            self._unlock()


def _inspect(storage: Storage) -> Found:
    visible = {name for name in storage.entries() if not name.startswith((LOCK, "."))}
    if not visible:
        return "nothing"
    root, values = storage.read([ROOT, f"values/{ROOT}"])
    if root is not None and _has_manifest(root):
        return "archive"
    if root is not None and not root.strip(b"\0") and any(map(_LOG.fullmatch, storage.entries("meta"))):
        return "archive"  # a power cut emptied the root document, and the log has the manifest
    if visible <= set(ENTRIES):
        if root is None and values is None:
            if all(_OUR_OBJECTS.fullmatch(name) for folder in visible for name in storage.entries(folder)):
                return "interrupted"
        elif _MANAGED.search((root or b"") + (values or b"")):
            return "archive"  # damaged, but ours
    raise ArchiveError(
        f"{storage.name} is not empty and is not a gdpc-stream archive (it holds {min(visible)!r}): "
        "it will not be touched, so choose another place"
    )


def _has_manifest(root: bytes) -> bool:
    try:
        return ATTRIBUTE in json.loads(root)["attributes"]
    except (ValueError, LookupError, TypeError):
        return False
