"""The pages of summaries that an archive may have: which a trim deletes, and whether they are sound."""

from collections.abc import Callable, Iterator
from functools import partial

from gdpc_stream.archive.metadata import index
from gdpc_stream.archive.metadata.manifest import Manifest
from gdpc_stream.archive.metadata.summaries.pages import SummaryPage, summary_key
from gdpc_stream.errors import DamageError
from gdpc_stream.store import Storage


def _pages(manifest: Manifest, windows: range) -> Iterator[tuple[str, range]]:
    """The key and the windows of every page that may exist for some of these windows."""
    for level in range(max(len(manifest.index), 1)):
        span = index.FAN ** (level + 1)
        for number in range(windows.start // span, -(-windows.stop // span)):
            for block in manifest.all_blocks:
                yield summary_key(level, number, block), range(number * span, (number + 1) * span)


def keys_before(manifest: Manifest, window: int, since: int = 0) -> list[str]:
    """The pages that cover only windows before `window`, but for those that cover only windows before `since`."""
    return [key for key, covered in _pages(manifest, range(since, window)) if covered.stop <= window]


def summary_checks(storage: Storage, manifest: Manifest) -> Iterator[tuple[str, Callable[[], object]]]:
    """Each page's key, and a function that raises DamageError if it is corrupt. Any page may be absent."""
    for key, _ in _pages(manifest, range(manifest.first_window, manifest.windows)):
        yield key, partial(_check, storage, key)


def _check(storage: Storage, key: str) -> None:
    data = storage.get(key)
    try:
        if data is not None:
            SummaryPage.unpack(data)
    except DamageError as error:
        raise DamageError(f"{storage.name} is damaged: {key}: {error}. No value is lost: it may be deleted") from error
