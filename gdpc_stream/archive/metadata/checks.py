"""Verifying an archive's metadata, each object against the layout of the archive's own format."""

import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from gdpc_stream.archive.metadata import format1_names, root, zarr_documents
from gdpc_stream.archive.metadata.index import Index
from gdpc_stream.archive.metadata.layout import page_key
from gdpc_stream.archive.metadata.manifest import ROOT, Manifest
from gdpc_stream.errors import DamageError
from gdpc_stream.store import Storage


def metadata_checks(storage: Storage, manifest: Manifest) -> Iterator[tuple[str, Callable[[], object]]]:
    """Each object's key, and a function that raises DamageError if it is damaged."""
    yield ROOT, partial(_unless_rewritten, _check_root, storage)
    if manifest.rows:
        for name in zarr_documents.members(manifest):
            yield f"{name}/{ROOT}", partial(_unless_rewritten, partial(_check_member, name), storage)
    if manifest.format == 1 and not isinstance(manifest.table.names, range):
        for block in manifest.all_blocks:
            yield format1_names.key(block), partial(_unless_rewritten, partial(_check_names, block), storage)
    index = Index(storage, manifest)
    for level, number in index.stored_pages():
        yield page_key(level, number), partial(index.page, level, number)


def _unless_rewritten(check: Callable[[Storage, bytes], None], storage: Storage) -> None:
    """Zarr's objects follow the root document as it is now, which a writer may replace at any moment."""
    document = storage.get(ROOT)
    try:
        check(storage, document or b"")
    except DamageError:
        if storage.get(ROOT) == document:
            raise


def _corrupt(storage: Storage, key: str, fault: object) -> DamageError:
    return DamageError(f"{storage.name} is damaged: {key}: {fault}")


def _check_root(storage: Storage, document: bytes) -> None:
    """The manifest has a checksum. What lies around it is for Zarr, and follows from it."""
    current, _, log_damage = root.load(storage)
    if log_damage:
        raise DamageError(log_damage)
    root.read_checkpoint(storage, current)
    root.read_latest(storage, current)
    manifest = root.manifest_in(storage, document)
    found = json.loads(document)
    expected = zarr_documents.root_node(manifest, zarr_documents.members(manifest), {})
    expected["attributes"] = {}
    if found.get("consolidated_metadata") is None:  # Zarr drops it when asked not to use it
        found["consolidated_metadata"] = expected["consolidated_metadata"]
    if found.keys() != expected.keys() or not _says(found, expected):
        raise _corrupt(storage, ROOT, "its Zarr metadata does not match the manifest")


def _check_member(name: str, storage: Storage, root_document: bytes) -> None:
    key = f"{name}/{ROOT}"
    manifest = root.manifest_in(storage, root_document)
    expected = zarr_documents.members(manifest).get(name)
    if expected is None or not manifest.rows:
        return
    document = storage.get(key)
    try:
        node = json.loads(document or b"")
    except ValueError:
        raise _corrupt(storage, key, "it is missing" if document is None else "it is not JSON") from None
    if not _says(node, expected) and not _lags(node, expected, manifest):
        raise _corrupt(storage, key, "it does not match the manifest")


def _lags(node: Any, expected: dict[str, Any], manifest: Manifest) -> bool:
    """A writer updates a member just after the root, so it may still have an earlier shape, dtype or codec."""
    if "shape" not in expected or not _says(node, {key: expected[key] for key in ("node_type", "dimension_names")}):
        return False
    shape = node.get("shape")
    if not isinstance(shape, list) or len(shape) != len(expected["shape"]):
        return False
    limits = [manifest.rows if name == "time" else len(manifest.table) for name in expected["dimension_names"]]
    possible = all(isinstance(size, int) and 0 <= size <= most for size, most in zip(shape, limits, strict=True))
    earlier_format = zarr_documents.members(replace(manifest, format=1))
    known_codecs = any(_says(node.get("codecs"), known.get("codecs")) for known in (expected, *earlier_format.values()))
    changed = shape != expected["shape"] or not _says(node.get("codecs"), expected["codecs"])
    return possible and known_codecs and (changed or bool(manifest.log))


def _says(found: Any, expected: Any) -> bool:
    """Whether `found` has all of `expected`. Zarr adds defaults when it rewrites a document, and users attributes."""
    if isinstance(expected, dict):
        return isinstance(found, dict) and all(key in found and _says(found[key], expected[key]) for key in expected)
    if isinstance(expected, list):
        return isinstance(found, list) and len(found) == len(expected) and all(map(_says, found, expected))
    return bool(found == expected)


def _check_names(block: int, storage: Storage, root_document: bytes) -> None:
    manifest = root.manifest_in(storage, root_document)
    if manifest.format == 1:
        key = format1_names.key(block)
        try:
            format1_names.check(storage.get(key), manifest.table.names[manifest.series_of(block)], manifest.block)
        except DamageError as error:
            raise _corrupt(storage, key, error) from error
