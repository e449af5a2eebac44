"""Making sure that what lies at the target is ours to write."""

import json
from collections.abc import Callable
from typing import Literal

from gdpc_stream.archive.folder import SCRATCH
from gdpc_stream.archive.layout import ENTRIES
from gdpc_stream.archive.manifest import ATTRIBUTE, ROOT
from gdpc_stream.archive.storage import LOCK, Storage
from gdpc_stream.errors import ArchiveError

# "interrupted" is what a killed `compress` leaves: chunks and a dead lock, with no metadata.
Found = Literal["nothing", "interrupted", "archive"]


def claim(storage: Storage) -> tuple[Found, Callable[[], None]]:
    """Take the writer's lock. Returns what is there, and the function that lets go."""
    before = storage.entries()
    _inspect(storage, before)  # so that not even a lock is put among other people's files
    release = storage.lock()
    try:
        return _inspect(storage, (storage.entries() - {LOCK}) | (before & {LOCK})), release
    except BaseException:
        release()
        raise


def _inspect(storage: Storage, entries: set[str]) -> Found:
    visible = {name for name in entries if not name.startswith((LOCK, SCRATCH, "."))}
    if not visible:
        return "nothing"
    root, values = storage.read([ROOT, f"values/{ROOT}"])
    if root is not None and _has_manifest(root):
        return "archive"
    if visible <= set(ENTRIES):
        if root is None and values is None and LOCK in entries:
            return "interrupted"
        if ATTRIBUTE.encode() in (root or b"") + (values or b""):  # damaged, but ours
            return "archive"
    raise ArchiveError(
        f"{storage.name} is not empty and is not a gdpc-stream archive (it holds {min(visible)!r}): "
        "it will not be touched, so choose another place"
    )


def _has_manifest(root: bytes) -> bool:
    try:
        return ATTRIBUTE in json.loads(root)["attributes"]
    except (ValueError, LookupError, TypeError):
        return False
