"""Finding all that is damaged in an archive."""

import json
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

from gdpc_stream._threads import Pool
from gdpc_stream.archive.metadata import layout
from gdpc_stream.archive.metadata.index import page_key
from gdpc_stream.archive.metadata.manifest import ROOT, Manifest, load, read_checkpoint
from gdpc_stream.archive.read.snapshot import TIME, Fetched, Snapshot, key_of
from gdpc_stream.errors import DamageError


@dataclass(frozen=True, kw_only=True)
class Damage:
    """A damaged object. For a chunk of values or time, also the window, rows and times that it takes with it."""

    key: str
    message: str
    window: int | None = None
    start: int | None = None
    stop: int | None = None
    start_time: Any = None
    end_time: Any = None

    def __str__(self) -> str:
        return self.message


def find_damage(snapshot: Snapshot, threads: int) -> list[Damage]:
    snapshot = Snapshot(snapshot.storage, snapshot.manifest)  # with no pages cached
    manifest = snapshot.manifest
    found: list[Damage] = []
    for key, check in _metadata_checks(snapshot):
        try:
            check()
        except DamageError as error:
            if all(str(error) != damage.message for damage in found):  # a page's children repeat its fault
                found.append(Damage(key=key, message=str(error)))
    places = (
        (window, block)
        for window in range(manifest.windows)
        for block in ([TIME] if manifest.clock else []) + list(manifest.blocks(window))
    )
    with closing(Pool(threads)) as pool:
        return [*found, *filter(None, pool.map(partial(_check_chunk, snapshot), snapshot.fetch(places)))]


def _check_chunk(snapshot: Snapshot, fetched: Fetched) -> Damage | None:
    window, block, _ = fetched
    try:
        if block == TIME:
            snapshot.ticks(fetched)
        else:
            chunk = snapshot.chunk(fetched)
            with snapshot.blaming(window, block):
                chunk.decode()
                chunk.decode(residuals=False)  # a full read skips components that serve only the preview
    except DamageError as error:
        (start, stop), (first, last) = snapshot.manifest.span(window), snapshot.time_range(window)
        key = key_of(window, block)
        return Damage(
            key=key, message=str(error), window=window, start=start, stop=stop, start_time=first, end_time=last
        )
    return None


def _metadata_checks(snapshot: Snapshot) -> Iterator[tuple[str, Callable[[], object]]]:
    manifest = snapshot.manifest
    yield ROOT, partial(_check_root, snapshot)
    if manifest.rows:
        for name in layout.members(manifest):
            yield f"{name}/{ROOT}", partial(_check_member, snapshot, name)
    if not isinstance(manifest.table.names, range):
        for block in range(-(-len(manifest.table) // manifest.block)):
            yield layout.names_key(block), partial(_check_names, snapshot, block)
    for level, number in snapshot.index.stored_pages():
        yield page_key(level, number), partial(snapshot.index.page, level, number)


def _corrupt(snapshot: Snapshot, key: str, fault: object) -> DamageError:
    return DamageError(f"{snapshot.storage.name} is damaged: {key}: {fault}")


def _check_root(snapshot: Snapshot) -> None:
    """The manifest has a checksum. What lies around it is for Zarr, and follows from it."""
    storage = snapshot.storage
    document = storage.get(ROOT)
    manifest = load(storage)
    try:
        read_checkpoint(storage, manifest)
        root, expected = json.loads(document or b""), json.loads(layout.root_document(manifest))
        expected["attributes"] = {}
        if root.get("consolidated_metadata") is None:  # Zarr drops it when asked not to use it
            root["consolidated_metadata"] = expected["consolidated_metadata"]
        if root.keys() != expected.keys() or not _says(root, expected):
            raise _corrupt(snapshot, ROOT, "its Zarr metadata does not match the manifest")
    except (DamageError, ValueError):
        if storage.get(ROOT) == document:  # else a writer has moved on meanwhile
            raise


def _check_member(snapshot: Snapshot, name: str) -> None:
    key = f"{name}/{ROOT}"
    document = snapshot.storage.get(key)
    try:
        node = json.loads(document or b"")
    except ValueError:
        raise _corrupt(snapshot, key, "it is missing" if document is None else "it is not JSON") from None
    if not _describes(node, snapshot.manifest, name) and not _describes(node, load(snapshot.storage), name):
        raise _corrupt(snapshot, key, "it does not match the manifest")


def _describes(node: Any, manifest: Manifest, name: str) -> bool:
    expected = layout.members(manifest)[name]
    # A writer updates it just after the manifest, so it may tell of fewer rows or series, and their dtype.
    if "shape" in expected and isinstance(node, dict) and _smaller(node.get("shape"), expected["shape"]):
        expected = {key: expected[key] for key in ("zarr_format", "node_type", "codecs", "dimension_names")}
    return _says(node, expected)


def _smaller(shape: Any, full: list[int]) -> bool:
    if not isinstance(shape, list) or len(shape) != len(full) or shape == full:
        return False
    return all(isinstance(size, int) and 0 <= size <= most for size, most in zip(shape, full, strict=True))


def _says(found: Any, expected: Any) -> bool:
    """Whether `found` has all of `expected`. Zarr adds defaults when it rewrites a document, and users attributes."""
    if isinstance(expected, dict):
        return isinstance(found, dict) and all(key in found and _says(found[key], expected[key]) for key in expected)
    if isinstance(expected, list):
        return isinstance(found, list) and len(found) == len(expected) and all(map(_says, found, expected))
    return bool(found == expected)


def _check_names(snapshot: Snapshot, block: int) -> None:
    manifest, key = snapshot.manifest, layout.names_key(block)
    try:
        layout.check_names(snapshot.storage.get(key), manifest.table.names[manifest.series_of(block)], manifest.block)
    except DamageError as error:
        raise _corrupt(snapshot, key, error) from error
