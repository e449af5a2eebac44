"""Changes with no model: runs and jumps, as planes of bytes under Zstandard.

This is some 20 times as quick as the model, and about 40% larger unless long stretches repeat. The series are taken
as one sequence.
"""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gdpc_stream._jit import inlined, kernel
from gdpc_stream.codec.arrays import Ints, i64, steps_of, u64
from gdpc_stream.codec.format2.adaptive.change_records import Changes
from gdpc_stream.codec.format2.adaptive.integers import plus
from gdpc_stream.codec.varints import Cursor, blocks, varints
from gdpc_stream.errors import DamageError

_LEVEL = 1  # level 5 takes twice the time to save 3%

Planes = NDArray[np.uint8]  # row k has byte k of each number


def pack_changes(changes: Changes) -> bytes:
    count = int(changes.starts[-1])
    ends = changes.lengths.cumsum()
    places = changes.rows[:count] + (ends - changes.lengths).repeat(changes.starts[1:] - changes.starts[:-1])
    runs = np.append(places[1:], ends[-1]) - places
    jumps = steps_of(changes.values[:count])
    return varints(count) + _pack(runs - 1) + _pack(jumps << 1 ^ jumps >> 63)


def unpack_changes(data: bytes, lengths: Ints) -> Changes:
    """Of series of these lengths."""
    cursor = Cursor(data)
    count = cursor.number()
    if not 0 < count <= lengths.sum():
        raise DamageError("the packed changes are more than the rows")
    runs = _unpack(cursor, count)
    jumps = _unpack(cursor, count)
    changes = Changes(lengths, np.zeros(len(lengths) + 1, np.int64), *np.empty((2, count + len(lengths)), np.int64))
    if not _cut_into_series(runs, jumps, changes) or cursor.rest():
        raise DamageError("the packed changes do not match the rows")
    return changes


@inlined
def _number(planes: Planes, index: int) -> int:
    number = i64(0)
    for place in range(len(planes)):
        number |= i64(planes[place, u64(index)]) << 8 * place
    return number


@kernel
def _cut_into_series(runs: Planes, jumps: Planes, out: Changes) -> bool:
    """False unless the runs end with the last series."""
    entry = taken = 0
    value = left = i64(0)  # of the present run
    for j in range(len(out.lengths)):
        row = i64(0)
        while row < out.lengths[j]:
            if left == 0:
                if taken == runs.shape[1] or _number(runs, taken) >> 62:
                    return False
                left = _number(runs, taken) + 1
                folded = _number(jumps, taken)
                value = plus(value, i64(u64(folded) >> u64(1)) ^ -(folded & 1))
                taken += 1
            out.rows[u64(entry)] = row
            out.values[u64(entry)] = value
            entry += 1
            held = min(left, out.lengths[j] - row)
            row += held
            left -= held
        out.starts[j + 1] = entry
    return bool(left == 0 and taken == runs.shape[1])


def _pack(numbers: Ints) -> bytes:
    width = (int(numbers.view(np.uint64).max()).bit_length() + 7) // 8
    planes = numbers.astype("<i8", copy=False).view(np.uint8).reshape(-1, 8).T[:width]
    codec = pa.Codec("zstd", _LEVEL)
    return varints(width) + blocks(*(codec.compress(plane.tobytes(), asbytes=True) for plane in planes))


def _unpack(cursor: Cursor, count: int) -> Planes:
    width = cursor.number()
    if width > 8:
        raise DamageError("the packed changes are wider than 64 bits")
    planes = np.empty((width, count), np.uint8)
    for plane in planes:
        try:
            plane[:] = np.frombuffer(pa.decompress(cursor.block(), count, "zstd"), np.uint8)
        except OSError as error:
            raise DamageError(f"the packed changes cannot be read: {error}") from error
    return planes
