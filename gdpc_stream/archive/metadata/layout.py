"""The archive as Zarr sees it: keys, metadata documents, and the chunks of the two coordinates."""

import gzip
import struct
import zlib
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import google_crc32c
import numpy as np
from numpy.typing import NDArray

from gdpc_stream.archive.metadata.index import FAN
from gdpc_stream.archive.metadata.manifest import ATTRIBUTE, ROOT, UNPINNED, Manifest, compact_json
from gdpc_stream.archive.schema.names import name_as_text
from gdpc_stream.errors import DamageError

ENTRIES = (ROOT, "values", "time", "series", "meta")  # all that an archive has at its top level

_GROUP = {"zarr_format": 3, "node_type": "group", "attributes": {}}
_BLOSC = {"cname": "zstd", "clevel": 5, "shuffle": "bitshuffle", "typesize": 8, "blocksize": 0}
_CF_UNITS = {"ns": "nanoseconds", "us": "microseconds"}


def values_key(window: int, block: int) -> str:
    return f"values/c.{window}.{block}"


def time_key(window: int) -> str:
    return f"time/c.{window}"


def names_key(block: int) -> str:
    return f"series/c.{block}"


def place_of(identity: int, window: int, block: int) -> int:
    return zlib.crc32(struct.pack("<IQI", identity, window, block))


class Label(NamedTuple):
    """What a chunk of values carries to show where it belongs: four bytes, and rarely a few more."""

    place: int
    stands_for: int = UNPINNED  # the pin of the finished chunk that is to replace it
    recoded: bool = False  # its rows may have been quantized before they were coded here, and must not be again

    def pack(self) -> bytes:
        pin = b"" if self.stands_for == UNPINNED else struct.pack("<I", self.stands_for)
        return struct.pack("<I", self.place) + pin + (b"\1" if self.recoded else b"")

    @classmethod
    def unpack(cls, label: bytes) -> "Label":
        stands_for = int.from_bytes(label[4:8], "little") if len(label) >= 8 else UNPINNED
        return cls(int.from_bytes(label[:4], "little"), stands_for, len(label) % 2 == 1)


def pin_of(chunk: bytes) -> int:
    """The checksum that ends a chunk of values."""
    return int.from_bytes(chunk[-4:], "little")


def time_pin_of(ticks: NDArray[np.int64]) -> int:
    return zlib.crc32(ticks.astype("<i8").tobytes())


def _array(
    dimensions: list[str], shape: list[int], chunk: list[int], dtype: str, fill: Any, codecs: list[Any]
) -> dict[str, Any]:
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "data_type": dtype,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [max(size, 1) for size in chunk]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": fill,
        "codecs": codecs,
        "dimension_names": dimensions,
        "attributes": {},
    }


def members(manifest: Manifest) -> dict[str, dict[str, Any]]:
    """The metadata of each node under the root group."""
    table, clock, dtype = manifest.table, manifest.clock, manifest.table.common_dtype
    nodes = {
        "values": _array(
            ["time", "series"],
            [manifest.rows, len(table)],
            [manifest.window, min(len(table), manifest.block)],
            dtype.name,
            "NaN" if dtype.kind == "f" else 0,
            [{"name": "gdpc_stream", "configuration": {"managed": True}}],
        )
    }
    if clock is not None:
        codecs = [
            {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "blosc", "configuration": _BLOSC},
            {"name": "crc32c"},
        ]
        attributes = {"units": f"{_CF_UNITS[clock.tick]} since 1970-01-01", "calendar": "proleptic_gregorian"}
        attributes |= {} if clock.zone is None else {"time_zone": clock.zone}
        nodes["time"] = _array(["time"], [manifest.rows], [manifest.window], "int64", -(2**63), codecs)
        nodes["time"]["attributes"] = attributes
    if not isinstance(table.names, range):
        codecs = [
            {"name": "vlen-utf8", "configuration": {}},
            {"name": "gzip", "configuration": {"level": 6}},
            {"name": "crc32c"},
        ]
        nodes["series"] = _array(["series"], [len(table)], [manifest.block], "string", "", codecs)
    if manifest.side_keys or manifest.full_windows >= FAN:
        nodes["meta"] = _GROUP
    extra = manifest.node_attributes
    return {name: node | {"attributes": extra.get(name, {}) | node["attributes"]} for name, node in nodes.items()}


def root_document(manifest: Manifest) -> bytes:
    """With the members' metadata consolidated, so that Zarr and xarray see all shapes change at once."""
    consolidated = {"kind": "inline", "must_understand": False, "metadata": members(manifest)}
    attributes = manifest.attributes | {ATTRIBUTE: manifest.to_json()}
    return compact_json(_GROUP | {"attributes": attributes, "consolidated_metadata": consolidated})


def _with_checksum(data: bytes) -> bytes:
    return data + struct.pack("<I", google_crc32c.value(data))


def _checked(chunk: bytes | None) -> bytes:
    if chunk is None:
        raise DamageError("it is missing")
    if len(chunk) <= 4 or _with_checksum(chunk[:-4]) != chunk:
        raise DamageError("its checksum does not match")
    return chunk[:-4]


def _blosc() -> Any:
    from numcodecs import Blosc  # slow to import, and many archives have no time

    return Blosc(_BLOSC["cname"], _BLOSC["clevel"], Blosc.BITSHUFFLE)


def encode_time(ticks: NDArray[np.int64], window: int) -> bytes:
    padded = np.full(window, ticks[-1], "<i8")
    padded[: len(ticks)] = ticks
    # Blosc's threads store a chunk's blocks in the order they finish; a lone block has one order.
    codec = _blosc()
    codec.blocksize = padded.nbytes
    return _with_checksum(bytes(codec.encode(padded)))


def decode_time(chunk: bytes | None, window: int) -> NDArray[np.int64]:
    data = _checked(chunk)
    if len(data) < 16 or struct.unpack_from("<I4xI", data, 4) != (8 * window, len(data)):
        raise DamageError("it has the wrong length")
    try:
        return np.frombuffer(_blosc().decode(data), "<i8").astype(np.int64, copy=False)
    except RuntimeError as error:
        raise DamageError("it cannot be decompressed") from error


def _name_items(names: Sequence[Hashable], block: int) -> bytes:
    texts = (name_as_text(name).encode(errors="replace") for name in names)
    return struct.pack("<I", block) + b"".join(struct.pack("<I", len(text)) + text for text in texts)


def encode_names(names: Sequence[Hashable], block: int) -> bytes:
    return _with_checksum(gzip.compress(_name_items(names, block) + bytes(4 * (block - len(names))), 6, mtime=0))


def check_names(chunk: bytes | None, names: Sequence[Hashable], block: int) -> None:
    """Raise unless the chunk starts with these names. A writer may have added more."""
    expected = _name_items(names, block)
    try:
        found = zlib.decompressobj(wbits=31).decompress(_checked(chunk), len(expected))
    except zlib.error as error:
        raise DamageError("it cannot be decompressed") from error
    if found != expected:
        raise DamageError("it holds other names")
