"""No bytes make a decoder fail in any other way than by DamageError, or give what its caller cannot rely on."""

import contextlib

import numpy as np
import pytest

from gdpc_stream.codec.arrays import Channels
from gdpc_stream.codec.format2.adaptive import words
from gdpc_stream.codec.format2.adaptive.change_records import COPY, METHOD, REFERENCE, VALUE_DIGITS
from gdpc_stream.codec.format2.adaptive.changes import decode_changes, encode_changes, read_changes, write_changes
from gdpc_stream.codec.format2.adaptive.fields import encode_fields, read_field_list
from gdpc_stream.codec.format2.adaptive.planner import plan_levels
from gdpc_stream.codec.format2.adaptive.presence import decode_presence, encode_presence
from gdpc_stream.errors import DamageError
from tests.codec.adaptive.series import assorted, end_to_end
from tests.processes import call_in_process

ROWS = 120
LEVELS, STARTS = end_to_end(series for name, series in assorted(ROWS).items() if name != "noise")


def read_levels(data):
    guarded = np.full(len(LEVELS) + 2, 77)
    decode_changes(data, STARTS, guarded[1:-1])
    assert guarded[0] == guarded[-1] == 77


def read_patterns(data):
    starts, row_numbers = decode_presence(data, ROWS, 3, 2 * ROWS)
    assert (len(starts), starts[0], starts[-1]) == (4, 0, len(row_numbers))
    for pattern in np.split(row_numbers, starts[1:-1]):
        assert (np.diff(pattern, prepend=-1, append=ROWS) > 0).all()


def patterns(*lists):
    row_numbers, starts = end_to_end(lists)
    return encode_presence(ROWS, starts, row_numbers)


def turns():
    owners = np.random.default_rng(0).integers(3, size=ROWS)
    return patterns(*(np.flatnonzero(owners == j) for j in range(3)))


CASES = {
    "changes": (lambda: encode_changes(Channels.end_to_end(LEVELS, STARTS)).data, read_levels),
    "packed": (lambda: encode_changes(Channels.end_to_end(LEVELS, STARTS), fast=True).data, read_levels),
    "fields": (lambda: encode_fields([[1, 2, 3], [], [10**12, -5]]), lambda data: read_field_list(data, 3, 50)),
    "raw fields": (lambda: encode_fields([np.arange(40) * 37 % 101], True), lambda data: read_field_list(data, 1, 50)),
    "gaps": (lambda: patterns(range(30), [3, 50, 119], range(100, 120)), read_patterns),
    "turns": (turns, read_patterns),
    "few words": (lambda: words.encode_words(["running", "running late", "not running"]), words.decode_words),
    "many words": (lambda: words.encode_words([f"{i:05}" for i in range(300)]), words.decode_words),
}


def flip_bits(name, step=1):
    write, read = CASES[name]
    data = write()
    refused = 0
    for bit in range(0, 8 * len(data), step):
        damaged = bytearray(data)
        damaged[bit // 8] ^= 1 << bit % 8
        try:
            read(bytes(damaged))
        except DamageError:
            refused += 1
    return refused


@pytest.mark.parametrize("name", CASES)
def test_every_flipped_bit(name):
    assert flip_bits(name) > 0


@pytest.mark.slow
@pytest.mark.parametrize(("name", "step"), [("changes", 97), ("gaps", 3)])
def test_flipped_bits_reach_outside_no_array_where_python_checks_the_bounds(name, step):
    assert call_in_process(flip_bits, name, step, environment={"NUMBA_DISABLE_JIT": "1"}) == flip_bits(name, step)


@pytest.mark.parametrize("name", CASES)
def test_cut_and_random_bytes(name):
    write, read = CASES[name]
    data = write()
    rng = np.random.default_rng(0)
    for length in range(len(data)):
        for tail in (b"", bytes(40), b"\xff" * 40, rng.bytes(40)):
            with contextlib.suppress(DamageError):
                read(data[:length] + tail)
    for damaged in (b"", data + bytes(9)):
        with pytest.raises(DamageError):
            read(damaged)


@pytest.mark.parametrize(("column", "value"), [(METHOD, COPY + 1), (VALUE_DIGITS, 5), (REFERENCE, 1)])
def test_an_impossible_plan(column, value):
    levels, starts = end_to_end([[1, 2], [1, 5, 5, 5, 5, 5, 5, 2]])
    changes, plans = plan_levels(Channels.end_to_end(levels, starts))
    plans[1, column] = value
    with pytest.raises(DamageError, match="impossible plan"):
        read_changes(write_changes(changes, plans).data, changes.lengths, 2, len(levels))


def test_a_few_bytes_cannot_ask_for_much_memory(monkeypatch):
    with pytest.raises(DamageError, match="header fields"):
        read_field_list(encode_fields([np.zeros(1000)]), 1, 999)
    with pytest.raises(DamageError, match="at most 119 fit"):
        decode_presence(patterns(range(ROWS)), ROWS, 1, ROWS - 1)
    data = words.encode_words(["a" * 5000])
    monkeypatch.setattr(words, "MAX_BYTES", 4000)
    with pytest.raises(DamageError, match="too long"):
        words.decode_words(data)
