"""Groups of integer series, coded by their changes. The time goes with the changes, not with the rows.

>>> levels = np.array([5, 5, 5, 7, 7, 5, 1, 1, 1, 1])
>>> starts = np.array([0, 6, 10])
>>> out = np.empty(10, np.int64)
>>> decode_changes(encode_changes(levels, starts), starts, out)
>>> out
array([5, 5, 5, 7, 7, 5, 1, 1, 1, 1])
"""

import numpy as np

from gdpc_stream._jit import kernel, rehearsal
from gdpc_stream.codec.arrays import Ints, u64
from gdpc_stream.codec.format2.adaptive.change_model import RECALLED, code_changes
from gdpc_stream.codec.format2.adaptive.change_records import COPY, Changes, Plan, plan_of
from gdpc_stream.codec.format2.adaptive.fields import read_fields, write_fields
from gdpc_stream.codec.format2.adaptive.integers import HASH_BITS, plus
from gdpc_stream.codec.format2.adaptive.model import MAX_DAMPING, MAX_DIGITS, new_coder
from gdpc_stream.codec.format2.adaptive.packed_changes import pack_changes, unpack_changes
from gdpc_stream.codec.format2.adaptive.range_coder import Stream, check_decoding, encode, start_decoding
from gdpc_stream.errors import DamageError

_MODELLED = b"\x00"
_PACKED = b"\x01"
_FEW_BYTES = 256  # so few take no time to model, and are mostly headers when packed
_EVERY_ROW = -1  # in place of a series' count of changes
_LEAST_PLAN = np.array(Plan(0, 0, -(2**63), 0, 0, 0, 0))
_MOST_PLAN = np.array(Plan(1, COPY, 2**63 - 1, 2**31, MAX_DIGITS, MAX_DIGITS, MAX_DAMPING))
_MIN_SLOT_BITS = 9


def encode_changes(levels: Ints, starts: Ints, fast: bool = False) -> bytes:
    """Series j is levels[starts[j] : starts[j + 1]], of any int64. It may lean on an earlier one of its length.

    With `fast`, many changes are packed without trying the model.
    """
    from gdpc_stream.codec.format2.adaptive.planner import plan_levels  # which a reader does not need

    forms = []
    if starts[-1] > starts[0]:
        forms.append(_PACKED + pack_changes(np.asarray(levels[starts[0] : starts[-1]], np.int64)))
    if not (fast and forms and len(forms[0]) > _FEW_BYTES):
        forms.append(_MODELLED + write_changes(*plan_levels(levels, starts)))
    return min(forms, key=len)


def decode_changes(data: bytes, starts: Ints, out: Ints, count: int | None = None) -> None:
    """Put the first `count` series, or all, at their places in `out`, which is contiguous."""
    starts = np.ascontiguousarray(starts, np.int64)
    count = len(starts) - 1 if count is None else count
    if len(out) < starts[count]:
        raise ValueError(f"{starts[count]} levels do not fit in an array of {len(out)}")
    total = int(starts[-1] - starts[0])
    if data[:1] == _MODELLED:
        changes, plans = read_changes(data[1:], starts[1:] - starts[:-1], count, total)
        _expand(changes, plans[:count], starts, out)
    elif data[:1] == _PACKED:
        rows, values = unpack_changes(data[1:], total)
        wanted = starts[count] - starts[0]
        changes = Changes(np.array([wanted]), np.array([0, rows.searchsorted(wanted)]), rows, values)
        _expand(changes, np.zeros((1, len(Plan._fields)), np.int64), starts, out)
    else:
        raise DamageError("the changes are in an unknown form")


def write_changes(changes: Changes, plans: Ints) -> bytes:
    entries = np.diff(changes.starts)
    filled = entries > 0
    counts = np.where(entries == changes.lengths, _EVERY_ROW, entries - 1)

    def write(stream: Stream) -> None:
        write_fields(stream, [counts[filled], changes.values[changes.starts[:-1][filled]]])
        write_fields(stream, list(plans[entries > 1].T))
        _code(stream, changes, plans)

    return encode(write, 2 * int(changes.starts[-1]) + 4 * len(plans))


def read_changes(data: bytes, lengths: Ints, count: int, most_entries: int) -> tuple[Changes, Ints]:
    """The entries of the first `count` series, and the plans of all."""
    stream = start_decoding(data)
    filled = lengths.nonzero()[0]
    counts, first_values = read_fields(stream, [len(filled)] * 2)
    entries = lengths.copy()
    entries[filled] = np.where(counts == _EVERY_ROW, lengths[filled], counts + 1)
    starts = np.zeros(len(lengths) + 1, np.int64)
    entries.cumsum(out=starts[1:])
    if ((counts < _EVERY_ROW) | (counts >= lengths[filled])).any() or starts[-1] > most_entries:
        raise DamageError("a series has more changes than rows")
    plans = _read_plans(stream, lengths, entries)
    changes = Changes(lengths, starts, *np.zeros((2, starts[-1]), np.int64))
    changes.values[starts[filled]] = first_values
    _code(stream, changes, plans[:count])
    check_decoding(stream, data, "changes", finished=count == len(lengths))
    return changes, plans


def _read_plans(stream: Stream, lengths: Ints, entries: Ints) -> Ints:
    changing = (entries > 1).nonzero()[0]
    table = np.array(read_fields(stream, [len(changing)] * len(Plan._fields))).T
    plan = Plan(*table.T)
    references = changing - plan.reference
    if ((table < _LEAST_PLAN) | (table > _MOST_PLAN)).any() or (references < 0).any():
        raise DamageError("a series is coded in an unknown way")
    unlike_copies = (plan.method == COPY) & ((references == changing) | (entries[references] != entries[changing]))
    if (unlike_copies | (lengths[references] != lengths[changing])).any():
        raise DamageError("a series does not match its reference")
    plans = np.zeros((len(lengths), len(Plan._fields)), np.int64)
    plans[changing] = table
    return plans


def _code(stream: Stream, changes: Changes, plans: Ints) -> None:
    coder = new_coder(stream, min(max(int(changes.starts[-1]).bit_length() + 2, _MIN_SLOT_BITS), HASH_BITS))
    busy = np.zeros(changes.lengths.max(initial=0), np.uint8)
    code_changes(coder, changes, plans, np.empty(1 + RECALLED, np.int64), busy)


@kernel
def _expand(changes: Changes, plans: Ints, starts: Ints, out: Ints) -> None:
    for j in range(len(plans)):
        stop = changes.starts[j + 1]
        for i in range(changes.starts[j], stop):
            value = changes.values[u64(i)]
            end = changes.rows[u64(i + 1)] if i + 1 < stop else changes.lengths[j]
            for place in range(starts[j] + changes.rows[u64(i)], starts[j] + end):
                out[u64(place)] = value
        if plan_of(plans, j).differenced:
            total = out[starts[j]]
            for place in range(starts[j] + 1, starts[j + 1]):
                total = plus(total, out[u64(place)])
                out[u64(place)] = total


@rehearsal
def _rehearse() -> None:
    """A reader's kernels. They are the slowest to compile, and `planner` rehearses its own."""
    changes = Changes(np.array([1]), np.array([0, 1]), np.array([0]), np.array([0]))
    data = write_changes(changes, np.zeros((1, len(Plan._fields)), np.int64))
    decode_changes(_MODELLED + data, changes.starts, changes.values)
