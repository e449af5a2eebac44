"""The stamps codec: exact, small, appendable, checked, and readable through Zarr."""

import json
import struct

import google_crc32c
import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from numcodecs import Blosc

from gdpc_stream.codec.stamps import STAMPS_CODEC_NAME, decode_stamps, encode_stamps, is_format1_stamps
from gdpc_stream.errors import ArchiveError, DamageError

START = 1_767_225_600 * 10**9
NAT = -(2**63)
any_ticks = st.lists(st.integers(NAT, 2**63 - 1) | st.sampled_from([NAT, 0, 2**63 - 1]), max_size=80)
ordered_ticks = st.lists(st.integers(0, 500), max_size=100).map(
    lambda steps: (START + 1000 * np.cumsum(steps, dtype=int)).tolist()
)


def log():
    """A record of each form, and the stamps of all."""
    steps = np.random.default_rng(0).integers(1, 9, 100)
    pieces = [np.arange(10) * 5, np.array([60]), np.array([61, 61, 70]), 100 + steps.cumsum()]
    return [encode_stamps(START + piece) for piece in pieces], START + np.concatenate(pieces)


def checked(data):
    return data + struct.pack("<I", google_crc32c.value(data))


@settings(deadline=None)
@given(st.lists(any_ticks | ordered_ticks, max_size=4), st.binary(max_size=20))
def test_records_concatenate_and_a_torn_tail_is_ignored(pieces, tail):
    data = b"".join(map(encode_stamps, pieces))
    ticks = [tick for piece in pieces for tick in piece]
    assert decode_stamps(data + tail, len(ticks)).tolist() == ticks
    assert decode_stamps(data, len(ticks) // 2).tolist() == ticks[: len(ticks) // 2]
    assert not is_format1_stamps(data)


def test_a_regular_clock_costs_a_few_bytes():
    ticks = START + np.arange(131_072) * 10**9
    assert len(encode_stamps(ticks)) == 20
    assert len(encode_stamps(ticks[:1])) == 13
    assert len(encode_stamps(np.delete(ticks, [5, 70_000, 70_001]))) < 50


def test_more_stamps_than_a_record_holds():
    ticks = np.arange(2**20 + 5)
    assert np.array_equal(decode_stamps(encode_stamps(ticks), len(ticks)), ticks)


def test_random_arrivals_cost_their_entropy():
    steps = np.random.default_rng(0).exponential(200, 50_000).astype(int)
    assert 8 * len(encode_stamps(START + 1000 * steps.cumsum())) < 1.015 * len(steps) * np.log2(np.e * 200)


def test_every_truncation_and_every_flipped_bit_is_refused():
    records, ticks = log()
    data = b"".join(records)
    for place in range(len(data)):
        flips = [data[:place] + bytes([data[place] ^ 1 << bit]) + data[place + 1 :] for bit in range(8)]
        for damaged in [data[:place], *flips]:
            with pytest.raises(DamageError):
                decode_stamps(damaged, len(ticks))


@pytest.mark.parametrize("head", [b"\x00", b"\x05", b"\x07", b"\x80\x80\x80\x04"])
def test_nonsense_behind_a_valid_checksum_is_refused(head):
    with pytest.raises(DamageError, match="makes no sense"):
        decode_stamps(checked(head + bytes(8 + (head != b"\x00"))), 1)


@pytest.fixture
def time_array(tmp_path):
    def opened(rows, *chunks):
        zarr.create_array(tmp_path, shape=(rows,), chunks=(200,), dtype="i8", fill_value=NAT)
        metadata = json.loads((tmp_path / "zarr.json").read_text()) | {"codecs": [{"name": STAMPS_CODEC_NAME}]}
        (tmp_path / "zarr.json").write_text(json.dumps(metadata))
        (tmp_path / "c").mkdir()
        for number, chunk in enumerate(chunks):
            (tmp_path / "c" / str(number)).write_bytes(chunk)
        return zarr.open_array(tmp_path)

    return opened


def test_zarr_reads_a_window_of_format_1_and_then_a_growing_log(time_array):
    old = np.arange(200) * 3
    records, ticks = log()
    format1 = checked(bytes(Blosc("zstd", 5, Blosc.BITSHUFFLE).encode(old)))
    array = time_array(200 + len(ticks) + 1, format1, b"".join(records) + records[0][:9])
    assert array[:].tolist() == [*old, *ticks, NAT]
    with pytest.raises(ArchiveError, match="Writer"):
        array[:] = 0


def test_zarr_refuses_damage_inside_a_log(time_array):
    records, ticks = log()
    records[1] = records[1][:-1] + bytes([records[1][-1] ^ 1])
    with pytest.raises(DamageError, match="checksum does not match, after 10 stamps"):
        time_array(len(ticks), b"".join(records))[:]
