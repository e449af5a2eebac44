"""The root document that sends readers to a staging folder, while the archive in it is being moved into place."""

import json
import re
from typing import NamedTuple

ROOT = "zarr.json"
STAGING = ".staging-"  # and a random suffix, so that a straggler of one overwrite cannot write into the next
FORMAT1_STAGING = ".partial-new"  # release 1.0 moved entries out of this folder one by one, the root document last

_FIELD = "gdpc_stream_redirect"
_START = f'{{"{_FIELD}"'.encode()
# A redirect says what to delete, so it must not be able to name anything outside the archive.
_FOLDER = re.compile(re.escape(STAGING) + "[0-9a-f]+")
_ENTRY = re.compile(r"\w[\w.]*", re.ASCII)


class Redirect(NamedTuple):
    folder: str
    names: tuple[str, ...]  # the top-level entries that are to be looked for in `folder`

    def applied(self, key: str) -> str:
        return f"{self.folder}/{key}" if key.partition("/")[0] in self.names else key

    def document(self) -> bytes:
        """Zarr refuses a group with a field that it must understand, and release 1.0 one of a newer format."""
        field = {"must_understand": True, "folder": self.folder, "names": self.names}
        group = {"zarr_format": 3, "node_type": "group", "attributes": {"gdpc_stream": {"format": 2}}}
        return json.dumps({_FIELD: field} | group).encode()


def parse_redirect(root: bytes) -> Redirect | None:
    """None for any other root document. Raises ValueError for a damaged redirect."""
    if not root.startswith(_START):
        return None
    try:
        field = json.loads(root)[_FIELD]
        redirect = Redirect(field["folder"], tuple(field["names"]))
        valid = _FOLDER.fullmatch(redirect.folder) and all(map(_ENTRY.fullmatch, redirect.names))
    except (LookupError, TypeError) as error:
        raise ValueError("it lacks a field") from error
    if not valid or ROOT not in redirect.names:
        raise ValueError("it has a name that is not ours")
    return redirect


def format1_redirect(staged_root: bytes, staged_names: set[str]) -> Redirect:
    """Finds the new archive of an overwrite that release 1.0 left half done.

    Its entries are still staged, or have arrived. What it never had may be left over from the old archive.
    """
    try:
        members = set(json.loads(staged_root)["consolidated_metadata"]["metadata"])
    except (ValueError, LookupError, TypeError):
        members = {"values", "time", "series", "meta"}
    arrived = members - staged_names
    names = (ROOT, "values", "time", "series", "meta")
    return Redirect(FORMAT1_STAGING, tuple(name for name in names if name not in arrived))
