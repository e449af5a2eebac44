"""A fencing token in the archive, without which no task writes there.

It shows that a worker sees the same storage as the client. And since Dask cannot stop a task that has begun,
taking it away keeps a straggler out of an archive that has been published, cleared or begun again.
"""

import pickle
import secrets
import socket
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, cast

from gdpc_stream.errors import ArchiveError, OptionError
from gdpc_stream.store import Storage
from gdpc_stream.store.folder import SCRATCH, Folder

KEY = "values/backfill"


@dataclass(frozen=True)
class FencingToken:
    secret: bytes

    def check(self, storage: Storage) -> None:
        if storage.get(KEY) != self.secret:
            raise ArchiveError(
                f"the worker on {socket.gethostname()} does not see the backfill that was begun in {storage.name}: "
                "the archive must be on a file system or in a store that the client and all workers share"
            )

    def guarding(self, storage: Storage) -> Storage:
        """The storage, checking the token before each write."""
        return cast(Storage, _Guarded(storage, self))


@dataclass(frozen=True)
class _Guarded:
    storage: Storage
    token: FencingToken

    def write(self, objects: Mapping[str, bytes]) -> None:
        self.token.check(self.storage)
        self.storage.write(objects)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.storage, name)


@contextmanager
def issued(storage: Storage) -> Iterator[FencingToken]:
    """A token that holds within the context."""
    token = FencingToken(secrets.token_hex(16).encode())
    unshared = f"workers cannot write to {storage.name}: use a path or a URL that they and the client share"
    try:
        # Made before the token is written, or a store in memory would take the token along to each worker.
        copy: Storage = pickle.loads(pickle.dumps(storage))
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise OptionError(f"{unshared} ({error})") from error
    storage.write({KEY: token.secret})
    try:
        if copy.get(KEY) != token.secret:
            raise OptionError(unshared)
        yield token
    except BaseException:
        with suppress(ArchiveError):  # the first failure is the one to report
            storage.delete([KEY])
        raise
    storage.delete([KEY])
    if isinstance(storage, Folder):  # a worker that died while writing left its drafts
        storage.remove([name for name in storage.entries() if name.startswith(SCRATCH)])
