"""An archive in a Zarr store, or behind a URL."""

import asyncio
import os
import weakref
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import timedelta
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

from zarr.abc.store import OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import LocalStore, ObjectStore, StorePath

from gdpc_stream._extras import require
from gdpc_stream.errors import ArchiveError, OptionError
from gdpc_stream.store.folder import Folder
from gdpc_stream.store.lease import Lease
from gdpc_stream.store.storage import BATCH_OBJECTS, ByteRange, Storage, Usage, reporting

K = TypeVar("K")
T = TypeVar("T")

# A fault that outlasts these is reported. The default would keep a command silent for three minutes.
RETRIES = {"max_retries": 6, "retry_timeout": timedelta(seconds=30)}


def storage_in_store(target: object) -> Storage:
    if isinstance(target, str):
        return UrlStorage(target)
    store, prefix = (target.store, target.path) if isinstance(target, StorePath) else (target, "")
    if not isinstance(store, Store):
        raise OptionError(f"an archive is named by a path, a URL or a Zarr store, not by {type(target).__name__}")
    if type(store) is LocalStore and not store.read_only:
        return Folder(Path(store.root, prefix))
    return StoreStorage(store, prefix, name=str(target))


class StoreStorage(Storage):
    remote = True

    def __init__(self, store: Store, prefix: str = "", *, name: str) -> None:
        self.name = name
        self._store = store
        self._prefix = f"{prefix}/" if prefix else ""
        self._lease: weakref.ref[Lease] | None = None  # weak, so that the lock goes with an abandoned writer

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_lease": None}

    def _each(self, action: str, request: Callable[[K], Awaitable[T]], keys: Iterable[K]) -> list[T]:
        """Make the requests concurrently. None is still under way when an error is raised."""

        async def gather() -> list[T | BaseException]:
            await self._store._ensure_open()
            slots = asyncio.Semaphore(2 * BATCH_OBJECTS)

            async def one(key: K) -> T:
                async with slots:
                    return await request(key)

            return await asyncio.gather(*map(one, keys), return_exceptions=True)

        results = []
        with self.reporting(action):
            for result in sync(gather()):
                if isinstance(result, BaseException):
                    raise result
                results.append(result)
        return results

    def read(self, keys: Sequence[str]) -> list[bytes | None]:
        prototype = default_buffer_prototype()
        found = self._each("read", lambda key: self._store.get(self._prefix + key, prototype), keys)
        return [None if buffer is None else buffer.to_bytes() for buffer in found]

    def read_ranges(self, key: str, ranges: Sequence[ByteRange]) -> list[bytes] | None:
        found = self._each("read", lambda span: self._get_range(self._prefix + key, *span), ranges)
        parts = [part for part in found if part is not None]
        return parts if len(parts) == len(found) else None

    async def _get_range(self, key: str, start: int, stop: int | None) -> bytes | None:
        if stop is not None and stop <= start:
            return b"" if await self._store.exists(key) else None
        request = OffsetByteRequest(start) if stop is None else RangeByteRequest(start, stop)
        try:
            buffer = await self._store.get(key, default_buffer_prototype(), request)
        except Exception:
            # Object stores refuse a range that starts at or past the end, each with an error of its own.
            with suppress(Exception):
                if await self._store.getsize(key) <= start:
                    return b""
            raise
        return None if buffer is None else buffer.to_bytes()

    def write_unchecked(self, objects: Mapping[str, bytes]) -> None:
        if lease := self._lease and self._lease():
            lease.confirm_if_due()
        self.put(objects)

    def _confirm(self) -> None:
        if lease := self._lease and self._lease():
            lease.confirm()

    def write(self, objects: Mapping[str, bytes]) -> None:
        self._confirm()
        self.put(objects)

    def put(self, objects: Mapping[str, bytes], *, replace: bool = True) -> None:
        """Write with no regard for the lock."""
        store = self._store.set if replace else self._store.set_if_not_exists
        wrap = default_buffer_prototype().buffer.from_bytes
        self._each("write to", lambda key: store(self._prefix + key, wrap(objects[key])), objects)

    def delete(self, keys: Sequence[str]) -> None:
        self._each("delete from", self._store.delete, [self._prefix + key for key in keys])

    def remove(self, keys: Sequence[str]) -> None:
        self._confirm()
        for key in keys:
            self.delete([key])
            self._each("delete from", self._store.delete, self._list(self._store.list_prefix, f"{key}/"))

    def _list(self, lister: Callable[[str], Any], below: str = "") -> list[str]:
        async def collect(prefix: str) -> list[str]:
            return [key async for key in lister(prefix)]

        return self._each("list", collect, [self._prefix + below])[0]

    def entries(self, folder: str = "") -> set[str]:
        return set(self._list(self._store.list_dir, folder))

    def usage(self) -> Usage:
        [size] = self._each("list", self._store.getsize_prefix, [self._prefix])
        return Usage(len(self._list(self._store.list_prefix)), size, None)

    def lock(self) -> Callable[[], None]:
        lease = Lease(self)
        self._lease = weakref.ref(lease)
        return lease.release


def store_at(url: str) -> Store:
    """The Zarr store behind a URL, with credentials from the environment."""
    obstore = require("obstore.store", extra="s3", purpose=f"Reaching {url.partition(':')[0]}:// URLs")
    with reporting(f"reach {url}"):
        options = _s3_options(url) if url.startswith(("s3://", "s3a://")) else {}
        if url.startswith("http://"):
            options["client_options"] = {"allow_http": True}
        return ObjectStore(obstore.from_url(url.rstrip("/"), retry_config=RETRIES, **options))


class UrlStorage(StoreStorage):
    def __init__(self, url: str) -> None:
        if "@" in urlsplit(url).netloc:  # it would be repeated in every message
            raise OptionError("an archive's URL must not hold credentials: give them in the environment")
        super().__init__(store_at(url), name=url)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process finds its own credentials: ours do not travel."""
        return UrlStorage, (self.name,)


def _s3_options(url: str) -> dict[str, Any]:
    """What AWS's own tools take from the environment, and obstore alone does not."""
    env = os.environ
    options: dict[str, Any] = {}
    endpoint = env.get("AWS_ENDPOINT_URL_S3") or env.get("AWS_ENDPOINT_URL") or env.get("AWS_ENDPOINT") or ""
    if endpoint.startswith("http://"):
        options["client_options"] = {"allow_http": True}
    if any(env.get(name) for name in ("AWS_ACCESS_KEY_ID", "AWS_SKIP_SIGNATURE", "AWS_WEB_IDENTITY_TOKEN_FILE")):
        return options
    if find_spec("boto3"):  # it knows profiles and single sign-on
        session = require("boto3", extra="s3", purpose="Reading AWS profiles").Session()
        if session.get_credentials() is not None:
            providers = require("obstore.auth.boto3", extra="s3", purpose="Reading AWS profiles")
            return options | {"credential_provider": providers.Boto3CredentialProvider(session)}
    elif env.get("AWS_EC2_METADATA_DISABLED", "").lower() != "true":
        return options  # obstore asks for the machine's own role
    raise ArchiveError(
        f"no credentials for {url}: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, "
        "or AWS_SKIP_SIGNATURE=true for a public bucket"
    )
