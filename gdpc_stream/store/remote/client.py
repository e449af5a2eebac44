"""Batches of concurrent requests to a Zarr store. Errors are the store's own."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import TypeVar

from zarr.abc.store import OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync

from gdpc_stream.store.remote.forks import fork_safe
from gdpc_stream.store.storage import BATCH_OBJECTS, ByteRange

K = TypeVar("K")
T = TypeVar("T")


class StoreClient:
    uses_obstore = False

    def __init__(self, store: Store) -> None:
        self.store = store

    @fork_safe
    def get(self, keys: Sequence[str]) -> list[bytes | None]:
        return self._each(self._get, keys)

    @fork_safe
    def get_ranges(self, key: str, ranges: Sequence[ByteRange]) -> list[bytes | None]:
        return self._each(lambda span: self._get_range(key, *span), ranges)

    @fork_safe
    def put(self, objects: Mapping[str, bytes]) -> None:
        self._each(lambda key: self._put(key, objects[key]), objects)

    @fork_safe
    def create(self, key: str, data: bytes) -> None:
        """Write unless the object exists. Only reading it back tells whether that happened."""
        buffer = default_buffer_prototype().buffer.from_bytes(data)
        self._each(lambda key: self.store.set_if_not_exists(key, buffer), [key])

    @fork_safe
    def copy(self, sources: Mapping[str, str]) -> None:
        self._each(lambda key: self._copy(sources[key], key), sources)

    @fork_safe
    def delete(self, keys: Sequence[str]) -> None:
        self._each(self.store.delete, keys)

    @fork_safe
    def list_keys(self, prefix: str, *, recursive: bool) -> list[str]:
        """The whole keys beneath the prefix, or the names directly under it."""
        listing = self.store.list_prefix if recursive else self.store.list_dir

        async def collect(prefix: str) -> list[str]:
            return [key async for key in listing(prefix)]

        return self._each(collect, [prefix])[0]

    @fork_safe
    def size(self, prefix: str) -> int:
        return self._each(self.store.getsize_prefix, [prefix])[0]

    def _each(self, request: Callable[[K], Awaitable[T]], items: Iterable[K]) -> list[T]:
        """Make the requests concurrently. None is still under way when an error is raised."""
        failures: list[Exception] = []

        async def one(item: K, slots: asyncio.Semaphore) -> list[T]:
            async with slots:
                try:
                    return [] if failures else [await request(item)]  # each might retry for a long time
                except Exception as error:
                    failures.append(error)
                    return []

        async def gather() -> list[list[T]]:
            await self.store._ensure_open()
            slots = asyncio.Semaphore(2 * BATCH_OBJECTS)
            return await asyncio.gather(*(one(item, slots) for item in items))

        answers = sync(gather())
        if failures:
            raise failures[0]
        return [answer for [answer] in answers]

    async def _get(self, key: str) -> bytes | None:
        buffer = await self.store.get(key, default_buffer_prototype())
        return None if buffer is None else buffer.to_bytes()

    async def _get_range(self, key: str, start: int, stop: int | None) -> bytes | None:
        if stop is not None and stop <= start:
            return b"" if await self.store.exists(key) else None
        request = OffsetByteRequest(start) if stop is None else RangeByteRequest(start, stop)
        try:
            buffer = await self.store.get(key, default_buffer_prototype(), request)
        except Exception as error:
            # Object stores refuse a range that starts at or past the end, each with an error of its own.
            with suppress(Exception):
                if "range" in str(error).lower() and await self.store.getsize(key) <= start:
                    return b""
            raise
        return None if buffer is None else buffer.to_bytes()

    async def _put(self, key: str, data: bytes) -> None:
        await self.store.set(key, default_buffer_prototype().buffer.from_bytes(data))

    async def _copy(self, source: str, key: str) -> None:
        if (data := await self._get(source)) is None:
            raise FileNotFoundError(f"{source} is missing")
        await self._put(key, data)
