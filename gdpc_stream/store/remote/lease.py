"""The writer's lock in a store: an object created by a conditional write, and renewed while its holder lives."""

import json
import os
import secrets
import threading
import time
import weakref
from contextlib import suppress
from typing import Any

from gdpc_stream.errors import ArchiveError
from gdpc_stream.store.failures import attempts
from gdpc_stream.store.holder import locked_error, parse_holder, this_machine, this_writer
from gdpc_stream.store.remote.client import StoreClient

TERM = 60.0  # seconds without renewal after which a holder on another machine counts as dead
RENEWALS_PER_TERM = 4
RACE_SECONDS = 1.0  # for a rival's write to arrive, in a store that does not refuse it

_held: weakref.WeakValueDictionary[str, "Lease"] = weakref.WeakValueDictionary()


class Lease:
    """Takes the lock at `key`. `name` is the archive's, for messages."""

    def __init__(self, client: StoreClient, key: str, name: str) -> None:
        self._client = client
        self._key = key
        self._name = name
        self._token = secrets.token_hex(8)
        self._holder = this_writer() | {"token": self._token}
        self._mutex = threading.Lock()
        self._ended = threading.Event()
        self._conditional = True  # whether the store refuses to create an object twice
        self._trusted_until = time.time() + TERM / 2
        _held[self._token] = self
        try:
            self._acquire(key)
        except BaseException:
            del _held[self._token]
            raise
        threading.Thread(target=_renew_until, args=(self._ended, weakref.ref(self)), daemon=True).start()

    def _document(self, **more: bool) -> bytes:
        return json.dumps(self._holder | more | {"expires": time.time() + TERM}).encode()

    def _holder_of(self, key: str) -> dict[str, Any] | None:
        [document] = self._client.get([key])
        return None if document is None else parse_holder(document)

    def _is_ours(self, holder: dict[str, Any] | None) -> bool:
        return holder is not None and holder.get("token") == self._token

    def _acquire(self, key: str) -> None:
        for _ in attempts():
            # Look first: a store that ignores the condition would let us write over a living holder.
            holder = self._holder_of(key)
            if holder is None:
                holder = self._create(key)
            if holder is not None:
                break
        else:
            raise ArchiveError(f"cannot lock {self._name}: the store keeps reporting a conflict with another write")
        if self._is_ours(holder):
            return
        if _alive(holder):
            raise locked_error(self._name, holder)
        # Several writers may find the same dead holder. The right to succeed it is itself a lock.
        succession = f"{key}.{holder.get('token', 'unknown')}"
        self._acquire(succession)
        try:
            if (current := self._holder_of(key)) != holder:
                raise locked_error(self._name, current or {})
            self._client.put({key: self._document()})
        finally:
            self._client.delete([succession])

    def _create(self, key: str) -> dict[str, Any] | None:
        """Returns the holder after trying to become it. None means a conflict that nobody won."""
        self._client.create(key, self._document())
        if not self._is_ours(holder := self._holder_of(key)):
            return holder
        self._client.create(key, self._document(created_twice=True))
        if (holder := self._holder_of(key)) is not None and holder.get("created_twice"):
            self._conditional = False
            time.sleep(RACE_SECONDS)  # the last to write wins, and all rivals then read the same winner
            return self._holder_of(key)
        return holder

    def confirm(self, *, renew: bool = False) -> None:
        """Raise unless the lock is still ours, and make sure that half its term is left."""
        with self._mutex:
            holder = self._holder_of(self._key)
            if holder is None or not self._is_ours(holder):
                self._trusted_until = 0.0
                raise ArchiveError(f"this writer has lost its lock on {self._name}: it was removed or taken over")
            now = time.time()
            if renew or holder["expires"] < now + TERM / 2:
                self._client.put({self._key: self._document()})
                self._trusted_until = now + TERM / 2

    def confirm_if_due(self) -> None:
        """No other writer takes over while half the term is left, so until then the store need not be asked."""
        if not self._conditional or time.time() >= self._trusted_until:
            self.confirm()

    def release(self) -> None:
        self._ended.set()
        _held.pop(self._token, None)
        with self._mutex, suppress(Exception):  # if the store is down, the lease runs out by itself
            if self._is_ours(self._holder_of(self._key)):
                self._client.delete([self._key])


def _renew_until(ended: threading.Event, reference: weakref.ref[Lease]) -> None:
    while not ended.wait(TERM / RENEWALS_PER_TERM) and (lease := reference()) is not None:
        with suppress(Exception):  # the writer's next write reports it
            lease.confirm(renew=True)
        del lease


def _alive(holder: dict[str, Any]) -> bool:
    """A holder that took the store as a folder has no token and no term, and can be judged only on its own machine."""
    leased = "token" in holder
    if leased and holder.get("expires", 0) < time.time():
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
