"""Changes with no model: runs and jumps, as planes of bytes under Zstandard.

This is some 20 times as quick as the model, and about 40% larger unless long stretches repeat. The series are taken
as one sequence.
"""

import numpy as np
import pyarrow as pa

from gdpc_stream.codec.arrays import Flags, Ints
from gdpc_stream.codec.varints import Cursor, blocks, varints
from gdpc_stream.errors import DamageError

_LEVEL = 1  # level 5 takes twice the time to save 3%


def pack_changes(levels: Ints, changed: Flags) -> bytes:
    """`changed` says of each level but the first whether it differs from the one before."""
    places = np.concatenate([[0], np.flatnonzero(changed) + 1])
    runs = np.diff(places, append=len(levels))
    jumps = np.diff(levels[places], prepend=0)
    return varints(len(places)) + _pack(runs - 1) + _pack(jumps << 1 ^ jumps >> 63)


def unpack_changes(data: bytes, length: int) -> tuple[Ints, Ints]:
    """Where each run starts, and its value."""
    cursor = Cursor(data)
    count = cursor.number()
    if not 0 < count <= length:
        raise DamageError("the packed changes are more than the rows")
    runs = _unpack(cursor, count) + 1
    folded = _unpack(cursor, count)
    ends = runs.cumsum()
    if runs.min() < 1 or runs.max() > length or ends[-1] != length or cursor.rest():
        raise DamageError("the packed changes do not match the rows")
    jumps = (folded.view(np.uint64) >> 1).view(np.int64) ^ -(folded & 1)
    return ends - runs, jumps.cumsum()


def _pack(numbers: Ints) -> bytes:
    width = (int(numbers.view(np.uint64).max()).bit_length() + 7) // 8
    planes = numbers.astype("<i8", copy=False).view(np.uint8).reshape(-1, 8).T[:width]
    codec = pa.Codec("zstd", _LEVEL)
    return varints(width) + blocks(*(codec.compress(plane.tobytes(), asbytes=True) for plane in planes))


def _unpack(cursor: Cursor, count: int) -> Ints:
    width = cursor.number()
    if width > 8:
        raise DamageError("the packed changes are wider than 64 bits")
    table = np.zeros((count, 8), np.uint8)
    for place in range(width):
        try:
            table[:, place] = np.frombuffer(pa.decompress(cursor.block(), count, "zstd"), np.uint8)
        except OSError as error:
            raise DamageError(f"the packed changes cannot be read: {error}") from error
    return table.view("<i8").ravel().astype(np.int64, copy=False)
