"""The writer's lock in a store: an object created by a conditional write, and renewed while its holder lives."""

import json
import os
import secrets
import threading
import time
import weakref
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from gdpc_stream.errors import ArchiveError
from gdpc_stream.store.storage import LOCK, this_machine, this_writer

if TYPE_CHECKING:
    from gdpc_stream.store.stores import StoreStorage

TERM = 60.0  # seconds without renewal after which a holder on another machine counts as dead
RENEWALS_PER_TERM = 4

_held: weakref.WeakValueDictionary[str, "Lease"] = weakref.WeakValueDictionary()


class Lease:
    def __init__(self, storage: "StoreStorage") -> None:
        self._storage = storage
        self._token = secrets.token_hex(8)
        self._holder = this_writer() | {"token": self._token}
        self._mutex = threading.Lock()
        self._ended = threading.Event()
        self._trusted_until = time.time() + TERM / 2
        _held[self._token] = self
        try:
            self._claim(LOCK)
        except BaseException:
            del _held[self._token]
            raise
        threading.Thread(target=_renew_until, args=(self._ended, weakref.ref(self)), daemon=True).start()

    def _document(self) -> bytes:
        return json.dumps(self._holder | {"expires": time.time() + TERM}).encode()

    def _holder_of(self, key: str) -> dict[str, Any]:
        try:
            return dict(json.loads(self._storage.get(key) or b"{}"))
        except (ValueError, TypeError):
            return {}

    def _claim(self, key: str) -> None:
        self._storage.put({key: self._document()}, replace=False)
        holder = self._holder_of(key)
        if holder.get("token") == self._token:
            return
        if _alive(holder):
            raise self._storage.busy(holder)
        # Several writers may find the same dead holder. The right to succeed it is itself a lock.
        succession = f"{key}.{holder.get('token', 'unknown')}"
        self._claim(succession)
        try:
            if (current := self._holder_of(key)) != holder:
                raise self._storage.busy(current)
            self._storage.put({key: self._document()})
        finally:
            self._storage.delete([succession])

    def confirm(self, *, renew: bool = False) -> None:
        """Raise unless the lock is still ours, and make sure that half its term is left."""
        with self._mutex:
            holder = self._holder_of(LOCK)
            if holder.get("token") != self._token:
                self._trusted_until = 0.0
                raise ArchiveError(
                    f"this writer has lost its lock on {self._storage.name}: it was removed or taken over"
                )
            if renew or holder["expires"] < time.time() + TERM / 2:
                began = time.time()
                self._storage.put({LOCK: self._document()})
                self._trusted_until = began + TERM / 2

    def confirm_if_due(self) -> None:
        """No other writer may take over while half the term is left, so until then the store need not be asked."""
        if time.time() >= self._trusted_until:
            self.confirm(renew=True)

    def release(self) -> None:
        self._ended.set()
        _held.pop(self._token, None)
        with self._mutex, suppress(ArchiveError):  # if the store is down, the lease runs out by itself
            if self._holder_of(LOCK).get("token") == self._token:
                self._storage.delete([LOCK])


def _renew_until(ended: threading.Event, reference: weakref.ref[Lease]) -> None:
    while not ended.wait(TERM / RENEWALS_PER_TERM) and (lease := reference()) is not None:
        with suppress(ArchiveError):  # the writer's next write reports it
            lease.confirm(renew=True)
        del lease


def _alive(holder: dict[str, Any]) -> bool:
    """A holder that took the store as a folder has no token and no term, and can be judged only on its own machine."""
    leased = "token" in holder
    if leased and holder["expires"] < time.time():
        return False
    if holder.get("machine") != this_machine():
        return leased
    if holder["pid"] == os.getpid():
        return not leased or holder["token"] in _held
    if os.name == "posix":  # on Windows, os.kill ends the process whatever the signal
        try:
            os.kill(holder["pid"], 0)
        except OSError as error:
            return not isinstance(error, ProcessLookupError)
    return True
