"""Overwriting an archive so that at every moment either the old one or the new one opens.

    1. The new archive is written to a staging folder inside the old one.     readers see the old archive
    2. The root document is replaced by a redirect to that folder.            from here on, the new one
    3. The old entries are deleted, and the new ones copied into their place.
    4. The redirect is replaced by the new root document.
    5. The staging folder is deleted.

Only steps 2 and 4 change what a reader sees, and each is one atomic write. Step 3 leaves the staging folder whole,
so after an interrupt the next writer simply does it again.
"""

import secrets
from collections.abc import Sequence

from gdpc_stream.errors import DamageError
from gdpc_stream.store.folder import SCRATCH
from gdpc_stream.store.redirect import ROOT, STAGING, Redirect
from gdpc_stream.store.storage import BATCH_OBJECTS, Storage

_COPIES_AT_ONCE = 8 * BATCH_OBJECTS  # between two checks of the lock


class Replacement:
    """Replaces the top-level entries `names` by those written to `staging`. The caller holds the lock."""

    def __init__(self, storage: Storage, names: Sequence[str]) -> None:
        self._storage = storage
        self._redirect = Redirect(STAGING + secrets.token_hex(4), tuple(names))
        self._committing = False
        self.staging = storage.within(self._redirect.folder)

    def commit(self) -> None:
        self._committing = True
        self._storage.write({ROOT: self._redirect.document()})
        _move_into_place(self._storage, self._redirect)

    def discard(self) -> None:
        """Does nothing once a commit was tried: even a write that failed may have arrived."""
        if not self._committing:
            self._storage.remove([self._redirect.folder])


def recover(storage: Storage) -> None:
    """Finish an interrupted replacement, and delete what interrupted writes left. The caller holds the lock."""
    if redirect := storage.find_redirect():
        _move_into_place(storage, redirect)
    if leftovers := [name for name in storage.entries() if name.startswith((STAGING, SCRATCH))]:
        storage.remove(leftovers)


def _move_into_place(storage: Storage, redirect: Redirect) -> None:
    root = storage.get(redirect.applied(ROOT))
    if root is None:
        raise DamageError(f"{storage.name} is damaged: {redirect.applied(ROOT)} is missing")
    names = [name for name in redirect.names if name != ROOT]
    staged = {key.partition("/")[2]: key for key in storage.keys_below(redirect.folder)}
    keys = [key for key in staged if key.partition("/")[0] in names]
    # Zarr can open an array without the root, and takes a missing chunk for gaps. So its metadata goes first,
    # and comes last.
    metadata = [f"{name}/{ROOT}" for name in names if f"{name}/{ROOT}" in staged]
    chunks = sorted(set(keys) - set(metadata))
    storage.remove([f"{name}/{ROOT}" for name in names] + names)
    for start in range(0, len(chunks), _COPIES_AT_ONCE):
        storage.copy({key: staged[key] for key in chunks[start : start + _COPIES_AT_ONCE]})
    storage.copy({key: staged[key] for key in metadata})
    storage.write({ROOT: root})
    storage.remove([redirect.folder])
