"""Deleting objects that no manifest leads to any more. A writer that dies in here leaves the rest to the next."""

import re

from gdpc_stream.archive.metadata import index, layout
from gdpc_stream.archive.metadata.manifest import Manifest
from gdpc_stream.store import Storage

_CHUNK = re.compile(r"c\.(\d+)(?:\.\d+)?")
_PAGE = re.compile(r"(?:index|summary)\.(\d+)\.(\d+)(?:\.\d+)?")
_OVERLAY = re.compile(r"late\.(\d+)")
_LOG = re.compile(r"log\.(\d+)\.\d+")
_SIDE_OBJECT = re.compile(r"\w+\.[0-9a-f]{8}")


def delete_garbage(storage: Storage, manifest: Manifest) -> None:
    """What dead writers left in `meta`, and trimmed windows. Only the latter takes a listing of the chunks."""
    last_trimmed = layout.values_key(manifest.first_window - 1, 0)
    trimmed = manifest.first_window > 0 and storage.read_ranges(last_trimmed, [(0, 1)]) is not None
    keys = [
        f"{folder}/{name}"
        for folder in (("meta", "time", "values") if trimmed else ("meta",))
        for name in storage.entries(folder)
        if _is_garbage(name, manifest)
    ]
    if others := [key for key in keys if key != last_trimmed]:
        storage.delete(others)
    if trimmed:
        storage.delete([last_trimmed])  # it tells the next writer that there is more to delete, so it goes last


def _is_garbage(name: str, manifest: Manifest) -> bool:
    if match := _CHUNK.fullmatch(name):
        return int(match[1]) < manifest.first_window
    if match := _PAGE.fullmatch(name):
        return int(match[2]) < index.first_page(int(match[1]), manifest.first_window)
    if match := _OVERLAY.fullmatch(name):
        return int(match[1]) not in manifest.amendments
    if match := _LOG.fullmatch(name):
        return int(match[1]) != manifest.log
    return bool(_SIDE_OBJECT.fullmatch(name)) and f"meta/{name}" not in manifest.side_keys
