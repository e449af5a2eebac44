"""Groups of integer series, coded by their changes. The time goes with the changes, not with the rows.

>>> levels = np.array([5, 5, 5, 7, 7, 5, 1, 1, 1, 1])
>>> starts = np.array([0, 6, 10])
>>> out = np.empty(10, np.int64)
>>> decode_changes(encode_changes(Channels.end_to_end(levels, starts)).data, starts, out)
>>> out
array([5, 5, 5, 7, 7, 5, 1, 1, 1, 1])
"""

from typing import NamedTuple

import numpy as np

from gdpc_stream._jit import kernel, rehearsal
from gdpc_stream.codec.arrays import Channels, Ints, i64, u64
from gdpc_stream.codec.format2.adaptive.change_model import code_changes
from gdpc_stream.codec.format2.adaptive.change_records import COPY, DIFFERENCED, METHOD, REFERENCE, Changes, SeriesPlan
from gdpc_stream.codec.format2.adaptive.fields import read_fields, write_fields
from gdpc_stream.codec.format2.adaptive.integers import HASH_BITS, plus
from gdpc_stream.codec.format2.adaptive.model import MAX_DAMPING, MAX_DIGITS
from gdpc_stream.codec.format2.adaptive.packed_changes import pack_changes, unpack_changes
from gdpc_stream.codec.format2.adaptive.range_coder import Stream, check_decoding, encode, start_decoding
from gdpc_stream.errors import DamageError

_MODELLED = b"\x00"
_PACKED = b"\x01"
_FEW_CHANGES = 256  # take less time to model than Zstandard takes to start
_FIRST_PLAN_FIELD = 2  # of the header, after the counts of changes and the first values
_HEADER_FIELDS = _FIRST_PLAN_FIELD + len(SeriesPlan._fields)
_EVERY_ROW = -1  # in place of a series' count of changes
_LEAST_PLAN = np.array(SeriesPlan(0, 0, -(2**63), 0, 0, 0, 0))
_MOST_PLAN = np.array(SeriesPlan(1, COPY, 2**63 - 1, 2**31, MAX_DIGITS, MAX_DIGITS, MAX_DAMPING))
_MIN_SLOT_BITS = 9


class CodedChanges(NamedTuple):
    data: bytes
    bits: Ints  # about those of each series


def encode_changes(levels: Channels, fast: bool = False) -> CodedChanges:
    """Series of any int64. Each may lean on an earlier one of its length.

    With `fast`, many changes are packed without trying the model.
    """
    from gdpc_stream.codec.format2.adaptive.planner import list_changes, plan_levels  # which a reader does not need

    changes = list_changes(levels)
    forms = []
    many = changes.starts[-1] - np.count_nonzero(changes.lengths) >= _FEW_CHANGES
    if not (many and fast):
        data, bits = write_changes(*plan_levels(levels))
        forms.append(CodedChanges(_MODELLED + data, bits))
    if many:
        data = _PACKED + pack_changes(changes)
        forms.append(CodedChanges(data, _shares_of(data, changes)))
    return min(forms, key=lambda form: len(form.data))


def _shares_of(data: bytes, changes: Changes) -> Ints:
    """The bits of the data, shared out by the series' entries."""
    return np.asarray(8 * len(data) * (changes.starts[1:] - changes.starts[:-1]) // changes.starts[-1])


class DecodedChanges(NamedTuple):
    changes: Changes
    orders: Ints  # 1 for a series whose levels are the running sums of what its entries give
    bits: Ints  # about those of each series, if all were decoded


def decode_entries(data: bytes, lengths: Ints, count: int) -> DecodedChanges:
    """Of the first `count` series."""
    if data[:1] == _MODELLED:
        changes, plans, bits = read_changes(data[1:], lengths, count, int(lengths.sum()))
        return DecodedChanges(changes, plans[:count, DIFFERENCED].copy(), bits)
    if data[:1] == _PACKED:
        changes = unpack_changes(data[1:], lengths)
        return DecodedChanges(changes, np.zeros(count, np.int64), _shares_of(data, changes)[:count])
    raise DamageError("the changes are in an unknown form")


def decode_changes(data: bytes, starts: Ints, out: Ints) -> None:
    """Put the levels of the series at their places in `out`, which is contiguous."""
    starts = np.ascontiguousarray(starts, np.int64)
    if len(out) < starts[-1]:
        raise ValueError(f"{starts[-1]} levels do not fit in an array of {len(out)}")
    changes, orders, _ = decode_entries(data, starts[1:] - starts[:-1], len(starts) - 1)
    expand(changes, np.arange(len(orders)), orders, starts, out)


def write_changes(changes: Changes, plans: Ints) -> CodedChanges:
    entries = changes.starts[1:] - changes.starts[:-1]
    filled = entries > 0
    counts = np.where(entries == changes.lengths, _EVERY_ROW, entries - 1)
    header = [counts[filled], changes.values[changes.starts[:-1][filled]], *plans[entries > 1].T]
    bits = np.zeros(len(plans), np.int64)

    def write(stream: Stream) -> None:
        write_fields(stream, header)
        bits[:] = _code(stream, changes, plans)

    return CodedChanges(encode(write, 2 * int(changes.starts[-1]) + 4 * len(plans) + _HEADER_FIELDS), bits)


def read_changes(data: bytes, lengths: Ints, count: int, most_entries: int) -> tuple[Changes, Ints, Ints]:
    """The entries of the first `count` series, the plans of all, and about the bits of each of the first."""
    stream = start_decoding(data)
    header = read_fields(stream, _HEADER_FIELDS, _HEADER_FIELDS * len(lengths))
    starts = np.zeros(len(lengths) + 1, np.int64)
    firsts = np.zeros(len(lengths), np.int64)
    plans = np.zeros((len(lengths), len(SeriesPlan._fields)), np.int64)
    if not _read_header(header.numbers, np.array(header.starts), lengths, starts, firsts, plans):
        raise DamageError("a series has an impossible plan or count of changes")
    if starts[-1] > most_entries:
        raise DamageError(f"there are {starts[-1]} changes, and at most {most_entries} fit")
    changes = Changes(lengths, starts, np.zeros(starts[-1], np.int64), firsts.repeat(starts[1:] - starts[:-1]))
    bits = _code(stream, changes, plans[:count])
    check_decoding(stream, data, "changes", finished=count == len(lengths))
    return changes, plans, bits


@kernel
def _read_header(numbers: Ints, fields: Ints, lengths: Ints, starts: Ints, firsts: Ints, plans: Ints) -> bool:
    """Spread the header's fields, which start at `fields`, over the series. False if they make no sense."""
    filled = 0
    changing = 0
    for j in range(len(lengths)):
        entries = 0
        if lengths[j]:
            if fields[1] + filled >= fields[2] or filled >= fields[1] or not _EVERY_ROW <= numbers[filled] < lengths[j]:
                return False
            entries = lengths[j] if numbers[filled] == _EVERY_ROW else numbers[filled] + 1
            firsts[j] = numbers[fields[1] + filled]
            filled += 1
        starts[j + 1] = starts[j] + entries
        if entries < 2:
            continue
        for column in range(plans.shape[1]):
            field = _FIRST_PLAN_FIELD + column
            place = fields[field] + changing
            if place >= fields[field + 1] or not _LEAST_PLAN[column] <= numbers[place] <= _MOST_PLAN[column]:
                return False
            plans[j, column] = numbers[place]
        changing += 1
        other = j - plans[j, REFERENCE]
        if other < 0 or lengths[other] != lengths[j]:
            return False
        if plans[j, METHOD] == COPY and (other == j or starts[other + 1] - starts[other] != entries):
            return False
    return len(numbers) == _FIRST_PLAN_FIELD * filled + len(_LEAST_PLAN) * changing


def _code(stream: Stream, changes: Changes, plans: Ints) -> Ints:
    bits = np.zeros(len(plans), np.int64)
    if changes.starts[-1] > np.count_nonzero(changes.lengths):  # else every series is constant
        slot_bits = min(max(int(changes.starts[-1]).bit_length() + 2, _MIN_SLOT_BITS), HASH_BITS)
        code_changes(stream, changes, plans, 1 << slot_bits, bits)
    return bits


@kernel
def expand(changes: Changes, series: Ints, orders: Ints, starts: Ints, out: Ints) -> None:
    """Give each of the series a level for every row, and take its running sums as often as its order says."""
    for j in series:
        levels = out[starts[j] : starts[j] + changes.lengths[j]]
        stop = changes.starts[j + 1]
        for i in range(changes.starts[j], stop):
            value = changes.values[u64(i)]
            for row in range(changes.rows[u64(i)], changes.rows[u64(i + 1)] if i + 1 < stop else len(levels)):
                levels[u64(row)] = value
        for _ in range(orders[j]):
            total = i64(0)
            for row in range(len(levels)):
                total = plus(total, levels[row])
                levels[row] = total


@rehearsal
def _rehearse() -> None:
    """A reader's kernels. They are the slowest to compile, and `planner` rehearses its own."""
    changes = Changes(np.array([2]), np.array([0, 2]), np.arange(2), np.arange(2))
    data = write_changes(changes, np.zeros((1, len(SeriesPlan._fields)), np.int64)).data
    for form in (_MODELLED + data, _PACKED + pack_changes(changes)):
        decode_changes(form, changes.starts, changes.values)
