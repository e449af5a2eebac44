"""Objects by key, in a folder or an object store. Bytes go in and come out; rows and series are unknown here.

    storage      what every kind of storage can do
    folder       a local folder, on `disk`, which hides the differences between operating systems
    remote/      Zarr stores and URLs
    replacement  overwriting an archive without losing it; `redirect` is how readers follow that
    urls         what a URL means, and what of it may be printed
    transfer     single files to and from URLs

It imports only `errors` and `_extras`. Zarr is slow to import, so a path goes without `remote`.
"""

import os

from gdpc_stream.store import urls
from gdpc_stream.store.folder import Folder
from gdpc_stream.store.storage import Outbox, Storage, Target

__all__ = ["Outbox", "Storage", "Target", "storage_at"]


def storage_at(target: Target) -> Storage:
    """The storage behind a path, a URL or a Zarr store."""
    if isinstance(target, os.PathLike):
        return Folder(target)
    if isinstance(target, str) and (path := urls.local_path(target)) is not None:
        return Folder(path)
    from gdpc_stream.store.remote.storage import remote_storage_at

    return remote_storage_at(target)
