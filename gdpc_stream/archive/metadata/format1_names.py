"""Format 1 has the names in its series table, and again for Zarr in a chunk for each block, which verify checks."""

import struct
import zlib
from collections.abc import Hashable, Sequence

import google_crc32c

from gdpc_stream.archive.schema.names import name_as_text
from gdpc_stream.errors import DamageError

CODECS = [
    {"name": "vlen-utf8", "configuration": {}},
    {"name": "gzip", "configuration": {"level": 6}},
    {"name": "crc32c"},
]
_GZIP_WINDOW = 31  # zlib's way to ask for a gzip header


def key(block: int) -> str:
    return f"series/c.{block}"


def check(chunk: bytes | None, names: Sequence[Hashable], block: int) -> None:
    """Raise unless the chunk starts with these names. A writer may have added more."""
    if chunk is None:
        raise DamageError("it is missing")
    if len(chunk) <= 4 or struct.pack("<I", google_crc32c.value(chunk[:-4])) != chunk[-4:]:
        raise DamageError("its checksum does not match")
    texts = (name_as_text(name).encode(errors="replace") for name in names)
    expected = struct.pack("<I", block) + b"".join(struct.pack("<I", len(text)) + text for text in texts)
    try:
        found = zlib.decompressobj(_GZIP_WINDOW).decompress(chunk[:-4], len(expected))
    except zlib.error as error:
        raise DamageError("it cannot be decompressed") from error
    if found != expected:
        raise DamageError("it holds other names")
