"""The archive as Zarr sees it: the metadata of the group and of its arrays, which all follows from the manifest."""

from typing import Any

from gdpc_stream.archive.metadata import format1_names
from gdpc_stream.archive.metadata.index import FAN
from gdpc_stream.archive.metadata.manifest import ATTRIBUTE, Manifest, compact_json
from gdpc_stream.archive.schema.packing import names_codecs
from gdpc_stream.codec.stamps import STAMPS_CODEC_NAME

Node = dict[str, Any]

TRIMMED_KEYS = "gdpc_stream"  # the name of the chunk key encoding in zarr_keys.py
_GROUP = {"zarr_format": 3, "node_type": "group", "attributes": {}}
_CF_UNITS = {"ns": "nanoseconds", "us": "microseconds"}
_VALUES_CODECS = [{"name": "gdpc_stream", "configuration": {"managed": True}}]
_BLOSC = {"cname": "zstd", "clevel": 5, "shuffle": "bitshuffle", "typesize": 8, "blocksize": 0}
_TIME_CODECS: dict[int, list[Any]] = {  # by format
    1: [
        {"name": "bytes", "configuration": {"endian": "little"}},
        {"name": "blosc", "configuration": _BLOSC},
        {"name": "crc32c"},
    ],
    2: [{"name": STAMPS_CODEC_NAME}],
}


def members(manifest: Manifest) -> dict[str, Node]:
    """The metadata of each node under the root group."""
    nodes = {"values": _values(manifest)}
    if manifest.clock is not None:
        nodes["time"] = _time(manifest)
    if not isinstance(manifest.table.names, range):
        nodes["series"] = _series(manifest)
    overlays = any(amendment.size for amendment in manifest.amendments.values())
    if manifest.side_keys or manifest.full_windows >= FAN or manifest.log or overlays:
        nodes["meta"] = _GROUP  # or Zarr would warn of a folder that it does not know
    extra = manifest.node_attributes
    return {name: node | {"attributes": extra.get(name, {}) | node["attributes"]} for name, node in nodes.items()}


def root_node(manifest: Manifest, nodes: dict[str, Node], fields: dict[str, Any]) -> Node:
    """With the members' metadata consolidated, so that Zarr and xarray see all shapes change at once."""
    consolidated = {"kind": "inline", "must_understand": False, "metadata": nodes}
    return _GROUP | {"attributes": manifest.attributes | {ATTRIBUTE: fields}, "consolidated_metadata": consolidated}


def member_documents(nodes: dict[str, Node]) -> dict[str, bytes]:
    return {f"{name}/zarr.json": compact_json(node) for name, node in nodes.items()}


def _values(manifest: Manifest) -> Node:
    series, dtype = len(manifest.table), manifest.table.common_dtype
    dimensions = {"time": (manifest.kept_rows, manifest.window), "series": (series, min(series, manifest.block))}
    return _array(dimensions, dtype.name, "NaN" if dtype.kind == "f" else 0, _VALUES_CODECS) | _keys(manifest)


def _time(manifest: Manifest) -> Node:
    clock = manifest.clock
    assert clock is not None
    attributes = {"units": f"{_CF_UNITS[clock.tick]} since 1970-01-01", "calendar": "proleptic_gregorian"}
    if clock.zone is not None:
        attributes["time_zone"] = clock.zone
    node = _array({"time": (manifest.kept_rows, manifest.window)}, "int64", -(2**63), _TIME_CODECS[manifest.format])
    return node | _keys(manifest) | {"attributes": attributes}


def _series(manifest: Manifest) -> Node:
    count = len(manifest.table)
    if manifest.format == 1:
        return _array({"series": (count, manifest.block)}, "string", "", format1_names.CODECS)
    return _array({"series": (count, count)}, "string", "", names_codecs()) | {"chunk_key_encoding": {"name": "v2"}}


def _keys(manifest: Manifest) -> Node:
    """Zarr numbers an array's chunks from 0, while a trim leaves the windows their numbers."""
    if not manifest.first_window:
        return {}
    return {"chunk_key_encoding": {"name": TRIMMED_KEYS, "configuration": {"first": manifest.first_window}}}


def _array(dimensions: dict[str, tuple[int, int]], dtype: str, fill: Any, codecs: list[Any]) -> Node:
    """`dimensions` has the length of the array and of a chunk along each."""
    chunk_shape = [max(chunk, 1) for _, chunk in dimensions.values()]
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": [length for length, _ in dimensions.values()],
        "data_type": dtype,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk_shape}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": fill,
        "codecs": codecs,
        "dimension_names": list(dimensions),
        "attributes": {},
    }
