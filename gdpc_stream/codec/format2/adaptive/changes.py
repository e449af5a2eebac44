"""Groups of integer series, coded by their changes. The time goes with the changes, not with the rows.

>>> levels = np.array([5, 5, 5, 7, 7, 5, 1, 1, 1, 1])
>>> starts = np.array([0, 6, 10])
>>> out = np.empty(10, np.int64)
>>> decode_changes(encode_changes(levels, starts), starts, out)
>>> out
array([5, 5, 5, 7, 7, 5, 1, 1, 1, 1])
"""

import numpy as np

from gdpc_stream._jit import kernel
from gdpc_stream.codec.format2.adaptive.change_model import MAX_RECALL, Changes, Plan, code_changes
from gdpc_stream.codec.format2.adaptive.fields import read_fields, write_fields
from gdpc_stream.codec.format2.adaptive.integers import Ints, plus, u64
from gdpc_stream.codec.format2.adaptive.model import ALL_DIGITS
from gdpc_stream.codec.format2.adaptive.range_coder import Coder, check_decoding, encode, start_decoding
from gdpc_stream.errors import DamageError

_LIMITS = np.array([1, 2**62, 1, 0, MAX_RECALL, 63, ALL_DIGITS, 63, ALL_DIGITS])


def encode_changes(levels: Ints, starts: Ints) -> bytes:
    """Series j is levels[starts[j] : starts[j + 1]]. A series may lean on earlier ones of its length."""
    from gdpc_stream.codec.format2.adaptive.planner import plan_levels  # which a reader does not need

    return write_changes(*plan_levels(levels, starts))


def decode_changes(data: bytes, starts: Ints, out: Ints, count: int | None = None) -> None:
    """Put the first `count` series, or all, at their places in `out`."""
    starts = np.ascontiguousarray(starts, np.int64)
    count = len(starts) - 1 if count is None else count
    if len(out) < starts[count]:
        raise ValueError(f"{starts[count]} levels do not fit in an array of {len(out)}")
    changes, plan = read_changes(data, np.diff(starts), count, int(starts[-1]))
    _expand(changes, plan.differenced, starts[: count + 1], out)


def write_changes(changes: Changes, plan: Plan) -> bytes:
    entries = np.diff(changes.starts)
    changing = entries > 1
    header = [entries, changes.values[changes.starts[:-1][entries > 0]]]

    def write(coder: Coder) -> None:
        write_fields(coder, header[:1])
        write_fields(coder, header[1:] + [field[changing] for field in plan])
        _code(coder, changes, plan, len(entries))

    return encode(write, int(changes.lengths.sum()), 3 * int(changes.starts[-1]) + 16)


def read_changes(data: bytes, lengths: Ints, count: int, most_entries: int) -> tuple[Changes, Plan]:
    coder = start_decoding(data, int(lengths.sum()))
    [entries] = read_fields(coder, [len(lengths)])
    if ((entries < np.minimum(lengths, 1)) | (entries > lengths)).any() or entries.sum() > most_entries:
        raise DamageError("a series has more changes than rows")
    changing = np.flatnonzero(entries > 1)
    firsts, *fields = read_fields(coder, [np.count_nonzero(entries)] + [len(changing)] * len(Plan._fields))
    table = np.zeros((len(fields), len(lengths)), np.int64)
    table[:, changing] = fields
    plan = Plan(*table)
    wrong = (table < 0) | (table > _LIMITS[:, None])
    wrong[3] = False
    if wrong.any() or (plan.reference > np.arange(len(lengths))).any() or (lengths[np.arange(len(lengths)) - plan.reference] != lengths).any():
        raise DamageError("a series is coded in an unknown way")
    starts = np.concatenate([[0], entries.cumsum()])
    changes = Changes(lengths, starts, np.zeros(starts[-1], np.int64), np.zeros(starts[-1], np.int64))
    changes.values[starts[:-1][entries > 0]] = firsts
    _code(coder, changes, plan, count)
    check_decoding(coder, data, "changes", finished=count == len(lengths))
    return changes, plan


def _code(coder: Coder, changes: Changes, plan: Plan, count: int) -> None:
    busy = np.zeros(changes.lengths.max(initial=0), np.uint8)
    code_changes(coder, changes, plan, count, np.empty(MAX_RECALL, np.int64), busy)


@kernel
def _expand(changes: Changes, differenced: Ints, starts: Ints, out: Ints) -> None:
    for j in range(len(starts) - 1):
        first = changes.starts[j]
        stop = changes.starts[j + 1]
        for i in range(first, stop):
            value = changes.values[i]
            end = starts[j] + changes.rows[i + 1] if i + 1 < stop else starts[j + 1]
            for place in range(starts[j] + changes.rows[i], end):
                out[u64(place)] = value
        if differenced[j]:
            total = out[starts[j]]
            for place in range(starts[j] + 1, starts[j + 1]):
                total = plus(total, out[u64(place)])
                out[u64(place)] = total
