"""Whether an archive's pages of summaries are sound."""

from collections.abc import Callable, Iterator
from functools import partial

from gdpc_stream.archive.metadata import index
from gdpc_stream.archive.metadata.manifest import Manifest
from gdpc_stream.archive.metadata.summaries.pages import SummaryPage, summary_key
from gdpc_stream.errors import DamageError
from gdpc_stream.store import Storage


def summary_checks(storage: Storage, manifest: Manifest) -> Iterator[tuple[str, Callable[[], object]]]:
    """Each page's key, and a function that raises DamageError if it is corrupt. Any page may be absent."""
    for level in range(max(len(manifest.index), 1)):
        span = index.FAN ** (level + 1)
        for number in range(manifest.first_window // span, -(-manifest.windows // span)):
            for block in manifest.all_blocks:
                key = summary_key(level, number, block)
                yield key, partial(_check, storage, key)


def _check(storage: Storage, key: str) -> None:
    data = storage.get(key)
    try:
        if data and any(data):  # pages are not synced, so a power cut may leave one empty, or all zeros
            SummaryPage.unpack(data)
    except DamageError as error:
        raise DamageError(f"{storage.name} is damaged: {key}: {error}. No value is lost: it may be deleted") from error
