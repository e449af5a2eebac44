"""Making sure that what lies at the target is ours to write."""

import json
import re
from collections.abc import Callable
from typing import Literal

from gdpc_stream.archive.metadata.layout import ENTRIES
from gdpc_stream.archive.metadata.manifest import ATTRIBUTE, ROOT
from gdpc_stream.errors import ArchiveError
from gdpc_stream.store.storage import LOCK, Storage

# "interrupted" is what a killed `compress` leaves: chunks with no metadata.
Found = Literal["nothing", "interrupted", "archive"]

_OURS = re.compile(r"c(\.\d+)+|index\.\d+\.\d+|(series|checkpoint)\.[0-9a-f]{8}|zarr\.json|backfill")
_MANAGED = re.compile(rb'"managed":\s*true')


def claim(storage: Storage) -> tuple[Found, Callable[[], None]]:
    """Take the writer's lock. Returns what is there, and the function that lets go."""
    _inspect(storage)  # so that not even a lock is put among other people's files
    release = storage.lock()
    try:
        return _inspect(storage), release
    except BaseException:
        release()
        raise


def _inspect(storage: Storage) -> Found:
    visible = {name for name in storage.entries() if not name.startswith((LOCK, "."))}
    if not visible:
        return "nothing"
    root, values = storage.read([ROOT, f"values/{ROOT}"])
    if root is not None and _has_manifest(root):
        return "archive"
    if visible <= set(ENTRIES):
        if root is None and values is None:
            if all(_OURS.fullmatch(name) for folder in visible for name in storage.entries(folder)):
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
