"""The client for obstore, which reaches S3, Google Cloud Storage, Azure and HTTP."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta
from functools import cached_property
from typing import Any

from zarr.storage import ObjectStore

from gdpc_stream._extras import require
from gdpc_stream.store import failures, urls
from gdpc_stream.store.remote import aws
from gdpc_stream.store.remote.client import StoreClient
from gdpc_stream.store.remote.forks import fork_safe

_PART_BYTES = 8 << 20  # of a download; obstore gives each request 30 seconds


class BucketClient(StoreClient):
    uses_obstore = True
    store: ObjectStore[Any]

    @property
    def _without_retries(self) -> Any:
        return self.store.store

    @fork_safe
    def create(self, key: str, data: bytes) -> None:
        """Retries by itself, since obstore would take a 501 for a passing fault."""
        from obstore.exceptions import AlreadyExistsError, GenericError

        self.store._check_writable()
        for _ in failures.attempts():
            try:
                with suppress(AlreadyExistsError):  # a 412, or a 409 while another write is under way
                    self._each(lambda key: self._without_retries.put_async(key, data, mode="create"), [key])
                return
            except NotImplementedError:  # an HTTP server, or AWS_CONDITIONAL_PUT=disabled
                self.put({key: data})
                return
            except GenericError as error:
                failure = error
            if re.search("501 Not Implemented|<Code>NotImplemented", str(failure)):
                raise OSError(
                    "it answers 501 Not Implemented to a conditional write (If-None-Match), which the writer's lock "
                    "uses. Upgrade the server, or set AWS_CONDITIONAL_PUT=disabled for a weaker lock"
                ) from failure
            if re.search(r"status code: 4(?!08|29)\d\d", str(failure)):
                break
        raise failure

    @fork_safe
    def delete(self, keys: Sequence[str]) -> None:
        if len(keys) > 1 and not self.store.read_only:
            with suppress(Exception):  # not every server deletes in bulk, and some mind a missing key
                self._each(self._without_retries.delete_async, [list(keys)])
                return
        super().delete(keys)

    @fork_safe
    def download(self, key: str, path: str) -> None:
        [head] = self._each(self.store.store.head_async, [key])

        async def part(start: int) -> Any:
            span = (start, min(start + _PART_BYTES, head["size"]))
            unchanged = {"if_match": head["e_tag"]} if head["e_tag"] else {}
            response = await self.store.store.get_async(key, options={"range": span} | unchanged)
            return await response.bytes_async()

        with open(path, "wb") as file:
            for start in range(0, head["size"], _PART_BYTES):
                file.writelines(self._each(part, [start]))

    @fork_safe
    def upload(self, path: str, key: str) -> None:
        with open(path, "rb") as file:
            self._each(lambda key: self.store.store.put_async(key, file), [key])

    async def _get(self, key: str) -> bytes | None:
        try:
            response = await self.store.store.get_async(key)
            return bytes(await response.bytes_async())
        except FileNotFoundError as error:
            if re.search("NoSuchBucket|ContainerNotFound", str(error)):
                raise
            return None

    async def _copy(self, source: str, key: str) -> None:
        await self.store.store.copy_async(source, key)


class _UrlClient(BucketClient):
    def __init__(self, url: str) -> None:
        self._name = url
        self._url = urls.folder_url(url)
        scheme = urls.parse(url).scheme
        self._obstore = require("obstore.store", extra="s3", purpose=f"Reaching {scheme}:// URLs")
        self._options = aws.s3_options(url) if scheme in ("s3", "s3a") else {}
        if scheme == "http":
            self._options["client_options"] = {"allow_http": True}
        retries = {
            "max_retries": 10_000,  # so that only the time ends them
            "retry_timeout": timedelta(seconds=failures.RETRY_SECONDS),
            "backoff": {
                "init_backoff": timedelta(seconds=failures.FIRST_PAUSE),
                "max_backoff": timedelta(seconds=failures.LONGEST_PAUSE),
            },
        }
        super().__init__(ObjectStore(self._obstore.from_url(self._url, retry_config=retries, **self._options)))

    @cached_property
    def _without_retries(self) -> Any:
        return self._obstore.from_url(self._url, retry_config={"max_retries": 0}, **self._options)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process finds its own credentials: ours do not travel."""
        return connect, (self._name,)


def connect(url: str) -> BucketClient:
    """The client for the folder of objects at a URL, with credentials from the environment."""
    with failures.reporting(f"reach {urls.redacted(url)}"):
        return _UrlClient(url)
