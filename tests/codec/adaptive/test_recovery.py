"""Whatever is encoded comes back."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gdpc_stream.codec.arrays import Channels
from gdpc_stream.codec.format2.adaptive import change_records, range_coder
from gdpc_stream.codec.format2.adaptive.changes import (
    decode_changes,
    decode_entries,
    encode_changes,
    expand,
    write_changes,
)
from gdpc_stream.codec.format2.adaptive.fields import encode_fields, read_field_list, write_fields
from gdpc_stream.codec.format2.adaptive.packed_changes import pack_changes
from gdpc_stream.codec.format2.adaptive.planner import list_changes, plan_levels
from gdpc_stream.codec.format2.adaptive.presence import decode_presence, encode_presence
from gdpc_stream.codec.format2.adaptive.words import decode_words, encode_words
from tests.codec.adaptive.series import HIGHEST, LOWEST, assorted, channels, end_to_end, estimated_bits
from tests.processes import call_in_process

quick = settings(deadline=None, max_examples=60)
numbers = st.integers(-3, 3) | st.integers(LOWEST, HIGHEST) | st.sampled_from([LOWEST, HIGHEST, 31, 32, -32, 2**20])
runs = st.lists(st.tuples(numbers, st.integers(1, 5) | st.integers(1, 3000)), max_size=12)


def recovered(series):
    """In both forms."""
    series = list(series)
    levels, starts = end_to_end(series)
    forms = [b"\0" + write_changes(*plan_levels(Channels.end_to_end(levels, starts))).data] + [
        b"\1" + pack_changes(list_changes(channels(series))) for _ in levels[:1]
    ]
    outs = np.full((len(forms), len(levels)), 77)
    for data, out in zip(forms, outs, strict=True):
        decode_changes(data, starts, out)
    return (outs == levels).all()


def recovered_patterns(rows, patterns):
    row_numbers, starts = end_to_end(patterns)
    data = encode_presence(rows, starts, row_numbers)
    back = decode_presence(data, rows, len(patterns), len(row_numbers))
    return np.array_equal(back[0], starts) and np.array_equal(back[1], row_numbers)


@quick
@given(st.lists(st.lists(numbers, max_size=20), max_size=6), st.sampled_from([1, 32]), st.booleans())
def test_fields(fields, repeats, fast):
    fields = [field * repeats for field in fields]
    listed = read_field_list(encode_fields(fields, fast), len(fields), sum(map(len, fields)))
    assert [listed.numbers[start:stop].tolist() for start, stop in pairwise(listed.starts)] == fields
    assert listed.lows == [min(field, default=HIGHEST) for field in fields]
    assert listed.highs == [max(field, default=LOWEST) for field in fields]


@quick
@given(st.lists(runs, max_size=5), st.sampled_from([None, 1, 2, 40, 5000]), st.booleans())
def test_changes(series, length, summed):
    series = [np.repeat(np.array([v for v, _ in one], np.int64), [n for _, n in one]) for one in series]
    series = [one if length is None else np.resize(one, length) for one in series]
    assert recovered([one.cumsum() for one in series] if summed else series)


def test_a_ramp_that_starts_at_its_own_step():
    assert recovered([np.arange(1, 50)])


def test_every_way_of_coding_a_series():
    series = assorted(4000)
    _, plans = plan_levels(channels(series.values()))
    assert set(plans[:, change_records.METHOD]) == set(range(change_records.COPY + 1))
    assert plans.any(axis=0).all()
    assert recovered(series.values())


def test_a_million_rows_that_wear_the_model_in():
    rng = np.random.default_rng(0)
    assert recovered([np.arange(1 << 20) % 3 + (rng.random(1 << 20) < 1e-5) * 1000])


@pytest.mark.parametrize("count", [0, 1, 4, 12])
@pytest.mark.parametrize("fast", [False, True])
def test_decoding_stops_after_the_first_series(count, fast):
    levels, starts = end_to_end(assorted(300).values())
    out = np.full_like(levels, 77)
    data = encode_changes(Channels.end_to_end(levels, starts), fast).data
    assert data[0] == fast
    changes, orders, _ = decode_entries(data, np.diff(starts), count)
    expand(changes, np.arange(count), orders, starts, out)
    assert np.array_equal(out[: starts[count]], levels[: starts[count]])
    assert (out[starts[count] :] == 77).all()


def test_an_output_that_is_too_short_is_refused():
    levels, starts = end_to_end([[1, 2, 3]])
    with pytest.raises(ValueError, match="3 levels do not fit in an array of 2"):
        decode_changes(encode_changes(Channels.end_to_end(levels, starts)).data, starts, levels[:2])


def test_a_stream_outgrows_its_first_room():
    def write(stream):
        write_fields(stream, [assorted(80)["noise"]])

    assert range_coder.encode(write, 1) == range_coder.encode(write, 1000)


@quick
@given(
    st.integers(0, 40).flatmap(lambda rows: st.lists(st.lists(st.booleans(), min_size=rows, max_size=rows), max_size=5))
)
def test_presence(flags):
    assert recovered_patterns(len(flags[0]) if flags else 9, [np.flatnonzero(pattern) for pattern in flags])


def test_presence_of_many_series_that_take_turns():
    owners = np.random.default_rng(0).integers(300, size=20_000)
    assert recovered_patterns(len(owners), [np.flatnonzero(owners == j) for j in range(300)])


@quick
@given(st.lists(st.text(st.characters(exclude_categories=[])), max_size=8), st.sampled_from([0, 500]))
def test_words(words, serial_numbers):
    words = [*words, *(f"order-{7 * i:06}" for i in range(serial_numbers)), "\ud83d\ude00", "\x00\xff"]
    assert decode_words(encode_words(words)) == words


def test_no_words():
    assert decode_words(encode_words([])) == []


def small_streams():
    series = assorted(120).values()
    assert recovered(series)
    return [encode_changes(channels(series)).data.hex(), estimated_bits(series).tolist()]


@pytest.mark.slow
def test_plain_python_gives_the_same_bytes_as_the_vector_code():
    assert call_in_process(small_streams, environment={"NUMBA_DISABLE_JIT": "1"}) == small_streams()
